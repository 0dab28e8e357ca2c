// The page of volumes and disks.

import { ago, size } from "../lib/format.js";
import { shown } from "../lib/names.js";
import { cluster, info, outage, volumes } from "../lib/state.js";
import { badge, button, h, link, meter, notice, sentence } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { menuButton } from "../ui/menu.js";
import { outageNotice } from "../ui/trouble.js";
import { create, destroy, lock, unlock } from "./manage.js";
import { clone, linkDisk, sync } from "./offline.js";

/** Free space is that of the fullest node, because every node holds everything. */
export function clusterRoom() {
  const up = cluster.value?.nodes.filter(({ state }) => state !== "down") ?? [];
  return up.length > 0 ? Math.min(...up.map(({ available }) => available)) : undefined;
}

/** @param {Volume} volume */
export const freeSpace = (volume) => volume.free ?? clusterRoom();

/** @param {Volume} volume @returns {Action[][]} */
function actionsOf(volume) {
  const { read_only: fixed, admin, disks } = info.value;
  const onCluster = volume.kind === "cluster";
  const linkable = !fixed && !onCluster && !volume.error && !volume.locked;
  /** @type {(Action | false)[][]} */
  const groups = [
    [volume.encrypted && !volume.locked &&
      { label: "Lock", icon: "lock", run: () => lock(volume.id) },
    !fixed && onCluster && disks &&
      { label: "Clone to a disk", icon: "download", run: () => clone(volume) },
    linkable && { label: "Link to a volume", icon: "link", run: () => linkDisk(volume) }],
    [(onCluster ? admin : !fixed && volume.id.startsWith("disk:")) &&
      { label: "Destroy", icon: "trash", danger: true, run: () => destroy(volume) }],
  ];
  return groups.map((group) => group.filter((action) => action !== false && action !== undefined));
}

/** @param {Volume} volume */
function usage(volume) {
  const free = freeSpace(volume);
  return [
    h("p", { class: "figures" }, h("strong", {}, `${size(volume.used)} used`),
      free !== undefined && h("span", {}, `${size(free)} free`)),
    meter(volume.used / (volume.used + (free ?? Infinity)), "Space in use"),
    h("div", { class: "row badges" },
      volume.encrypted && (volume.locked ? badge("Locked", "warn") : badge("Unlocked", "good")),
      volume.size > 0 && badge(`At most ${size(volume.size)}`),
      badge(volume.compression === "none" ? "Uncompressed" : volume.compression),
      badge(`${size(volume.stored)} stored`)),
  ];
}

/** @param {Volume} volume */
function card(volume) {
  const name = shown(volume.name);
  const actions = actionsOf(volume);
  const syncs = volume.kind !== "cluster" && !info.value.read_only && !volume.error;
  return h("li", { class: "card volume", "aria-label": name },
    h("header", {},
      h("div", { class: "tile" }, icon(volume.kind === "cluster" ? "volume" : "disk")),
      h("div", { class: "grow" }, h("h3", {}, link({ volume: volume.id }, {}, name)),
        volume.changed && h("small", {}, `Changed ${ago(volume.changed)}`)),
      volume.locked ? button({ label: "Unlock", icon: "", run: () => unlock(volume.id) })
        : syncs && button({ label: "Sync", icon: "sync", run: () => sync(volume) }),
      actions.flat().length > 0 && menuButton(`Actions for ${name}`, "more", () => actions)),
    ...(volume.error ? [h("p", { class: "problem" }, sentence(shown(volume.error.message)))]
      : usage(volume)));
}

/** @param {string} title @param {Volume[]} members @param {HTMLElement} empty
 * @param {import("../ui/dom.js").Child[]} controls */
const section = (title, members, empty, ...controls) =>
  h("section", {},
    h("div", { class: "row section-head" }, h("h2", { class: "grow" }, title), ...controls),
    members.length > 0 ? h("ul", { class: "cards" }, ...members.map(card))
      : h("div", { class: "card" }, empty));

export function volumesPage() {
  const { cluster: url, disks, admin, key, read_only: fixed } = info.value;
  const all = volumes.value;
  if (!all) {
    return [h("div", { class: "spinner", role: "status", "aria-label": "Loading" })];
  }
  const local = all.filter(({ id }) => id.startsWith("store:"));
  return [
    url && section("On the cluster", all.filter(({ kind }) => kind === "cluster"),
      outage.value ? outageNotice(outage.value) : notice("volume", "No volumes", ""),
      admin && button({ label: "New volume", icon: "plus", disabled: outage.value !== null,
        run: () => create("volume") }, "primary")),
    local.length > 0 && h("ul", { class: "cards" }, ...local.map(card)),
    disks && section("Disks", all.filter(({ id }) => id.startsWith("disk:")),
      notice("disk", "No disks yet", "A disk is a whole volume in one file, with its history."),
      !fixed && key && button({ label: "Clone a volume", icon: "download", run: () => clone() }),
      !fixed && button({ label: "New disk", icon: "plus", run: () => create("disk") },
        url ? "" : "primary")),
  ];
}
