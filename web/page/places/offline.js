// The dialogs that clone a volume to a disk, link a disk to a volume, and sync the two.

import { get } from "../lib/api.js";
import { ago, count, number, size } from "../lib/format.js";
import { refreshVolumes } from "../lib/live.js";
import { escape, shown, volumeName } from "../lib/names.js";
import { info } from "../lib/state.js";
import { runTask } from "../ui/activity.js";
import { ask, field, input, select } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { diskId } from "./manage.js";

/** @param {string} name of a volume of the server's cluster, if it has one */
const urlField = (name) => field("Volume", input("url", { required: true,
  placeholder: "varve://HOST:PORT/VOLUME", pattern: "\\s*varve://.+",
  value: info.value.cluster && `${shown(info.value.cluster)}/${name}` }));

/** Resolves to what was entered, or to null.
 * @param {string} title @param {string} verb @param {import("../ui/dom.js").Child[]} body */
async function enquire(title, verb, body) {
  /** @type {Record<string, string>} */
  let entered = {};
  const choice = await ask({ title, body, choices: [{ label: verb, look: "primary" }],
    submit: async (values) => (entered = values) });
  return choice ? entered : null;
}

/** @param {string} label @param {Flow} flow */
const flowRow = (label, { added, changed, renamed, removed, bytes }) =>
  h("tr", {}, h("th", { scope: "row" }, label),
    ...[added, changed, renamed, removed].map((value) => h("td", {}, number(value))),
    h("td", {}, size(bytes)));

/** @param {Synced} synced */
function conflictList({ conflicts, conflict_count: total }) {
  return total === 0 ? [h("p", {}, "There were no conflicts.")] : [
    h("h3", {}, count(total, "conflict") +
      (total > conflicts.length ? `; these are the first ${number(conflicts.length)}` : "")),
    h("ul", { class: "conflicts" }, ...conflicts.map(({ path, reason, kept_as: kept }) =>
      h("li", {}, h("strong", {}, shown(path)),
        h("small", {}, shown(reason) + (kept ? `; the disk's version is ${shown(kept)}` : ""))))),
  ];
}

/** Runs the task, and then shows what moved.
 * @param {string} route @param {string} doing @param {string} done
 * @param {{volume: string} & Arguments} body */
async function run(route, doing, done, body) {
  /** @type {Synced} */
  const synced = await runTask(`${doing} ${volumeName(body.volume)}`, route, body)
    .finally(refreshVolumes);
  const headings = ["", "Added", "Changed", "Renamed", "Removed", "Traffic"];
  await ask({
    title: `${done} ${volumeName(body.volume)}`,
    body: synced.deferred
      ? [h("p", {}, "The volume has files of its own, so nothing has moved. Sync to merge them.")]
      : [h("table", { class: "flows" },
        h("tr", {}, ...headings.map((text) => h("th", { scope: "col" }, text))),
        flowRow("Sent", synced.sent), flowRow("Received", synced.received)),
      synced.rolled_back && h("p", {},
        "The volume had gone back to before the last sync, so both trees were joined whole."),
      ...conflictList(synced)],
    choices: [],
    cancel: "Close",
  });
}

/** @param {Volume} [volume] of the server's cluster */
export async function clone(volume) {
  const values = await enquire("Clone a volume to a disk", "Clone", [
    h("p", {}, "The disk works without a network, and can be synced later."),
    urlField(volume?.name ?? ""),
    field("Name of the disk", input("name", { required: true, value: volume?.name })),
    volume?.encrypted !== false &&
      field("Passphrase", input("passphrase", { type: "password" }), "If it is encrypted."),
  ]);
  if (values) {
    await run("clone", "Cloning to", "Cloned to", { volume: diskId(values.name),
      url: escape(values.url.trim()), passphrase: values.passphrase });
  }
}

/** @param {Volume} disk */
export async function linkDisk(disk) {
  const values = await enquire(`Link ${shown(disk.name)} to a volume`, "Link", [
    h("p", {}, "A volume that does not exist yet is made, and gets the disk's files."),
    urlField(shown(disk.name).replace(/\.varve$/, "")),
  ]);
  if (values) {
    await run("link", "Linking", "Linked", { volume: disk.id, url: escape(values.url.trim()) });
  }
}

/** A disk that has no link yet is offered one. @param {Volume} disk */
export async function sync(disk) {
  /** @type {{links: DiskLink[]}} */
  const { links } = await get("links", { volume: disk.id });
  if (links.length === 0) {
    await linkDisk(disk);
    return;
  }
  const [{ synced, changed }] = links;
  const values = await enquire(`Sync ${shown(disk.name)}`, "Sync", [
    field("With", select("url", Object.fromEntries(links.map(({ url }) => [url, shown(url)]))),
      links.length === 1 && synced
        ? `Last synced ${ago(synced)}.${changed ? " The disk has changed since." : ""}` : ""),
    field("If both sides changed a file", select("policy",
      { both: "Keep both versions", server: "Take the server's version" })),
  ]);
  if (values) {
    await run("sync", "Syncing", "Synced",
      { volume: disk.id, url: values.url, server_wins: values.policy === "server" });
  }
}
