// What can be done to entries, whether it was asked for by menu, key or drag.

import { codeOf, get, post, refusal } from "../lib/api.js";
import { moment, things } from "../lib/format.js";
import { refreshHead } from "../lib/live.js";
import { freeName, isWithin, join, nameOf, parentOf, shown, volumeName } from "../lib/names.js";
import { adjust, contentUrl, route } from "../lib/state.js";
import { runTask, tell } from "../ui/activity.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { readFolder } from "./folder.js";

/** The most deleted items for which Undo is offered, as it takes a commit for each. */
const UNDO_MAX = 100;
const URL_MAX = 100_000;

/** @param {Bundle} bundle */
const pathsOf = ({ place, entries }) =>
  entries.map(({ name }) => ({ path: join(place.path, name) }));

/** Decides, with the user, what each arrival is to be called in a folder. Gives none if cancelled.
 * @template {Named} Arrival
 * @param {Arrival[]} arrivals @param {Place} folder
 * @param {{duplicate?: boolean, merge?: boolean}} how `duplicate` keeps both without asking;
 *   `merge` says that a folder can replace a folder */
export async function chooseNames(arrivals, folder, { duplicate = false, merge = true } = {}) {
  const { entries } = await readFolder(folder);
  const present = new Map(entries.map(({ name, type }) => [name, type === "directory"]));
  const clashes = arrivals.filter(({ name }) => present.has(name));
  const replaceable = clashes.every(({ name, type }) =>
    present.get(name) === (type === "directory") && (merge || type !== "directory"));
  const choice = clashes.length === 0 || duplicate ? "Keep both" : await ask({
    title: `${things(clashes)} ${clashes.length === 1 ? "is" : "are"} already there`,
    body: [h("p", {}, replaceable
      ? "Replacing keeps the old version in history. Folders are merged."
      : "What arrives can get a numbered name, or be left out.")],
    choices: [{ label: "Keep both", look: "primary" },
      ...(replaceable ? [{ label: "Replace" }] : []), { label: "Skip" }],
  });
  const taken = new Set([...present.keys(), ...arrivals.map(({ name }) => name)]);
  const named = arrivals.flatMap((arrival) => {
    const clash = present.has(arrival.name);
    const name = clash && choice === "Keep both" ? freeName(arrival, taken) : arrival.name;
    taken.add(name);
    return !choice || (clash && choice === "Skip") ? [] : [{ arrival, name }];
  });
  return { named, replace: choice === "Replace" };
}

/** Whether the bundle could go into the folder.
 * @param {Bundle} bundle @param {Place} folder @param {boolean} move */
export function fits(bundle, folder, move) {
  const { place } = bundle;
  return place.volume !== folder.volume || place.time !== "" ||
    (!(move && place.path === folder.path) &&
      !pathsOf(bundle).some(({ path }) => isWithin(folder.path, path)));
}

/** Copies or moves, and resolves to the names in the folder.
 * @param {Bundle} bundle @param {Place} folder @param {boolean} move */
export async function transfer({ place, entries }, folder, move) {
  const within = place.volume === folder.volume;
  const duplicate = within && place.path === folder.path && !place.time;
  if (duplicate && move) {
    return [];
  }
  const { named, replace } =
    await chooseNames(entries, folder, { duplicate, merge: !(move && within) });
  if (named.length > 0) {
    const what = things(named.map(({ arrival }) => arrival));
    await runTask(`${move ? "Moving" : "Copying"} ${what}`, move ? "move" : "copy", {
      volume: place.volume,
      time: place.time,
      to_volume: within ? "" : folder.volume,
      replace,
      items: named.map(({ arrival, name }) =>
        ({ path: join(place.path, arrival.name), to: join(folder.path, name) })),
    });
    const where = `${within ? "" : `${volumeName(folder.volume)} `}${shown(folder.path)}`;
    tell(`${move ? "Moved" : "Copied"} ${what} to ${where}`);
  }
  return named.map(({ name }) => name);
}

/** Deletes entries. It asks first only if it cannot offer Undo. @param {Bundle} bundle */
export async function remove(bundle) {
  const { place: { volume }, entries } = bundle;
  const items = pathsOf(bundle);
  const undoable = items.length <= UNDO_MAX;
  if (!undoable && !await ask({
    title: `Delete ${things(entries)}?`,
    body: [h("p", {}, "They stay in history, and the timeline can bring them back.")],
    choices: [{ label: "Delete", look: "primary danger" }],
  })) {
    return;
  }
  /** @type {{view: string}} */
  const { view } = await runTask(`Deleting ${things(entries)}`, "delete", { volume, items });
  const undo = () => undelete(bundle, view);
  tell(`Deleted ${things(entries)}`,
    { action: undoable ? { label: "Undo", icon: "", run: undo } : undefined });
}

/** Brings deleted entries back, and asks first if others have taken their names since.
 * @param {Bundle} bundle @param {string} time */
async function undelete({ place, entries }, time) {
  const { named } = await chooseNames(entries, place, { merge: false }).catch((error) =>
    (codeOf(error) === "ENOENT" // The folder is gone too, and comes back with them.
      ? { named: entries.map((arrival) => ({ arrival, name: arrival.name })) }
      : Promise.reject(error)));
  const items = named.map(({ arrival, name }) => ({ path: join(place.path, arrival.name),
    to: name === arrival.name ? undefined : join(place.path, name) }));
  if (items.length > 0) {
    await restore(things(named), place.volume, time, items);
  }
}

/** Says what was restored, and offers to leave the past.
 * @param {string} what @param {string} time */
function tellRestored(what, time) {
  const action = { label: "Show", icon: "", run: () => adjust({ time: "" }) };
  tell(`Restored ${what} as of ${moment(time)}`, { action: route.value.time ? action : undefined });
}

/** Makes paths what they were at a time.
 * @param {string} what @param {string} volume @param {string} time
 * @param {{path: string, to?: string}[]} items */
export async function restore(what, volume, time, items) {
  /** @type {{view: string}} */
  const { view } = await runTask(`Restoring ${what}`, "restore", { volume, time, items });
  tellRestored(what, view);
}

/** Makes `path` one of its earlier versions. If that version had another path, whatever has that
 * path today is left alone.
 * @param {string} volume @param {string} path @param {Version} version */
export async function restoreVersion(volume, path, { time, type, path: from }) {
  const entry = { name: nameOf(path), type };
  const what = things([entry]);
  if (from === path) {
    await restore(what, volume, time, [{ path }]);
    return;
  }
  const folder = { volume, path: parentOf(path), time: "" };
  /** @type {Stat | null} */
  const present = await get("stat", { volume, path })
    .catch((error) => (codeOf(error) === "ENOENT" ? null : Promise.reject(error)));
  if (present && present.type !== "directory" && type !== "directory") {
    await runTask(`Restoring ${what}`, "copy",
      { volume, time, replace: true, items: [{ path: from, to: path }] });
    tellRestored(what, time);
    return;
  }
  // A restore to another path replaces nothing, so a folder comes back beside the present one.
  if (!present) {
    await post("mkdir", { volume, path: folder.path, parents: true });
  }
  const { named } = await chooseNames([entry], folder, { merge: false });
  if (named.length > 0) {
    const to = join(folder.path, named[0].name);
    await restore(things(named), volume, time, [{ path: from, to }]);
  }
}

/** @param {Place} folder @param {string} from @param {string} to */
export async function rename(folder, from, to) {
  if (to.includes("/") || to === "." || to === "..") {
    throw refusal("A name cannot hold a slash, or be “.” or “..”.");
  }
  await post("rename",
    { volume: folder.volume, path: join(folder.path, from), to: join(folder.path, to) });
  refreshHead();
}

/** Resolves to the new folder's name. @param {Place} folder @param {Named[]} entries */
export async function makeFolder(folder, entries) {
  const taken = new Set(entries.map((entry) => entry.name));
  const name = freeName({ name: "New folder", type: "directory" }, taken);
  await post("mkdir", { volume: folder.volume, path: join(folder.path, name) });
  refreshHead();
  return name;
}

/** One file comes as itself, and anything else as an archive; no entries mean the whole folder.
 * @param {Bundle} bundle */
export function downloadOf({ place, entries }) {
  const [first] = entries;
  if (entries.length === 1 && first.type === "file") {
    return { url: contentUrl("file", { ...place, path: join(place.path, first.name) }),
      name: first.name };
  }
  const names = entries.map(({ name }) => name).join("/");
  return { url: contentUrl("archive", { ...place, names }),
    name: `${entries.length === 1 ? first.name : "files"}.zip` };
}

/** @param {Bundle} bundle */
export function download(bundle) {
  const { url } = downloadOf(bundle);
  if (url.length > URL_MAX) {
    throw refusal("That is too many names for one download. Select fewer, or the whole folder.");
  }
  h("a", { href: url, download: true }).click();
}
