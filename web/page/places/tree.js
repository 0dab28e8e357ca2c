// The tree of volumes and their folders. The volume on show is listed at the time on show.

import { latest } from "../lib/api.js";
import { count } from "../lib/format.js";
import { join, parentOf, shown, volumeName } from "../lib/names.js";
import { go, head, isOnCluster, isUnreadable, outage, route, volumes } from "../lib/state.js";
import { acceptDrops } from "../files/drag.js";
import { readFolder, sorted } from "../files/folder.js";
import { h } from "../ui/dom.js";
import { icon } from "../ui/icons.js";

const CHILDREN_MAX = 500;
/** A folder of more entries is not listed unasked, as the list beside it is doing so already. */
const UNASKED_MAX = 5000;

/** @typedef {object} Branch an expanded folder
 * @property {string} volume
 * @property {string} path
 * @property {string[]} children
 * @property {boolean} asked expanded by the user
 * @property {boolean} loading
 * @property {boolean} stale changed while it was loading
 * @property {() => AbortSignal} restart */

/** @param {string} volume @param {string} path */
const keyOf = (volume, path) => volume + path;

/** @param {string} volume @param {string} path @returns {Place} */
const placeOf = (volume, path) =>
  ({ volume, path, time: volume === route.value.volume ? route.value.time : "" });

export class FolderTree {
  /** @type {Map<string, Branch>} */
  #branches = new Map();
  /** By key. They are kept from one drawing to the next, so that focus and drags are.
   * @type {Map<string, HTMLElement>} */
  #items = new Map();
  element = h("div", { class: "tree", role: "tree", "aria-label": "Folders" });

  constructor() {
    volumes.watch((now, before) => {
      const lockedIn = (/** @type {Volume[] | null} */ list, /** @type {string} */ id) =>
        list?.find((volume) => volume.id === id)?.locked;
      this.#reload(({ volume }) =>
        before !== null && lockedIn(now, volume) !== lockedIn(before, volume));
      this.#draw();
    });
    route.watch((now, before) => {
      if (now.time !== before.time) {
        this.#reload(({ volume }) => volume === now.volume || volume === before.volume);
      }
      if (now.volume && (now.volume !== before.volume || now.path !== before.path)) {
        for (let path = now.path, done = false; !done; path = parentOf(path)) {
          this.#expand(now.volume, path, false);
          done = path === "/";
        }
      }
      this.#draw();
    });
    head.watch((news) => this.#reload(({ volume, path }) =>
      volume === news.volume && !route.value.time && news.touches(path)));
    outage.watch(() => this.#reload(({ volume }) => isOnCluster(volume)));
    this.element.addEventListener("keydown", (event) => this.#key(event));
    acceptDrops(this.element, (target) => {
      const element = target.closest("[role=treeitem]");
      const { volume, path } = element instanceof HTMLElement ? element.dataset : {};
      return element && volume && path ? { element, folder: placeOf(volume, path) } : undefined;
    });
  }

  /** @param {(branch: Branch) => boolean} affected */
  #reload(affected) {
    [...this.#branches.values()].filter(affected).forEach((branch) => this.#load(branch));
  }

  /** @param {string} volume @param {string} path @param {boolean} asked */
  #expand(volume, path, asked) {
    if (!this.#branches.has(keyOf(volume, path))) {
      const branch =
        { volume, path, children: [], asked, loading: false, stale: false, restart: latest() };
      this.#branches.set(keyOf(volume, path), branch);
      this.#load(branch);
    }
  }

  /** @param {Branch} branch */
  async #load(branch) {
    const place = placeOf(branch.volume, branch.path);
    if (isUnreadable(place)) {
      branch.restart();
      this.#draw();
      return;
    }
    branch.stale = branch.loading;
    if (branch.loading) {
      return;
    }
    branch.loading = true;
    const { volume, path } = place;
    const listing = await readFolder(place, branch.restart(), (part) => {
      if (!branch.asked && part.entries.length >= UNASKED_MAX) {
        this.#collapse(volume, path);
      }
    }).catch(() => null);
    const folders = listing?.entries.filter(({ type }) => type === "directory") ?? [];
    branch.children = sorted(folders, { column: "name", descending: false }).map((e) => e.name);
    branch.loading = false;
    this.#draw();
    if (branch.stale && this.#branches.get(keyOf(volume, path)) === branch) {
      this.#load(branch);
    }
  }

  /** @param {string} volume @param {string} path */
  #collapse(volume, path) {
    this.#branches.get(keyOf(volume, path))?.restart();
    return this.#branches.delete(keyOf(volume, path));
  }

  /** @param {string} volume @param {string} path */
  #toggle(volume, path) {
    if (!this.#collapse(volume, path)) {
      this.#expand(volume, path, true);
    }
    this.#draw();
  }

  #draw() {
    /** @type {Map<string, HTMLElement>} */
    const items = new Map();
    /** @type {(volume: string, path: string, label: string, picture: string, level: number)
     *   => void} */
    const visit = (volume, path, label, picture, level) => {
      const branch = this.#branches.get(keyOf(volume, path));
      const { children = [] } = branch ?? {};
      const key = `${picture} ${keyOf(volume, path)}`;
      const item = this.#items.get(key) ?? this.#newItem(volume, path, label, picture, level);
      item.ariaExpanded = !branch ? "false" : children.length > 0 ? "true" : null;
      item.ariaSelected = String(volume === route.value.volume && path === route.value.path);
      item.title = children.length > CHILDREN_MAX
        ? `The first ${CHILDREN_MAX} of ${count(children.length, "folder")}` : label;
      items.set(key, item);
      children.slice(0, CHILDREN_MAX).forEach((name) =>
        visit(volume, join(path, name), shown(name), "directory", level + 1));
    };
    /** @type {{id: string, locked?: boolean}[]} */
    const roots = [...volumes.value ?? []];
    const current = route.value.volume;
    if (outage.value && current && !roots.some(({ id }) => id === current)) {
      roots.unshift({ id: current });
    }
    for (const { id, locked } of roots) {
      visit(id, "/", volumeName(id), locked ? "lock" : isOnCluster(id) ? "volume" : "disk", 1);
    }
    this.#items.forEach((item, key) => items.has(key) || item.remove());
    this.#items = items;
    const all = [...items.values()];
    const entry = all.find((item) => item.ariaSelected === "true") ?? all[0];
    let next = this.element.firstElementChild;
    for (const item of all) {
      item.tabIndex = item === entry ? 0 : -1;
      if (item === next) {
        next = item.nextElementSibling;
      } else {
        this.element.insertBefore(item, next);
      }
    }
  }

  /** @param {string} volume @param {string} path @param {string} label @param {string} picture
   * @param {number} level */
  #newItem(volume, path, label, picture, level) {
    const twisty = h("span", { class: "twisty", onclick: (/** @type {Event} */ event) => {
      event.stopPropagation();
      this.#toggle(volume, path);
    } }, icon("right"));
    const item = h("div", { role: "treeitem", "aria-level": level, "data-volume": volume,
      "data-path": path, onclick: () => go(placeOf(volume, path)) },
    twisty, icon(picture), h("bdi", {}, label));
    item.style.setProperty("--level", String(level - 1));
    return item;
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const all = [...this.#items.values()];
    const at = all.findIndex((item) => item === event.target);
    const { dataset: { volume = "", path = "" }, ariaExpanded, ariaLevel } = all[at];
    const parent = all.slice(0, at).findLast((item) => Number(item.ariaLevel) < Number(ariaLevel));
    const toggle = () => this.#toggle(volume, path);
    const act = {
      ArrowDown: () => all[at + 1]?.focus(),
      ArrowUp: () => all[at - 1]?.focus(),
      Home: () => all[0].focus(),
      End: () => all.at(-1)?.focus(),
      ArrowRight: () => (ariaExpanded === "false" ? toggle() : all[at + 1]?.focus()),
      ArrowLeft: () => (ariaExpanded === "true" ? toggle() : parent?.focus()),
      Enter: () => all[at].click(),
    }[event.key];
    if (act) {
      event.preventDefault();
      act();
    }
  }
}
