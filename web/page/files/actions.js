// The actions on the folder and its selection, for the toolbar, the menus and the keyboard alike.

import { get } from "../lib/api.js";
import { things } from "../lib/format.js";
import { join, nameOf, parentOf, shown, volumeName } from "../lib/names.js";
import { adjust, here, info, isWritable, route } from "../lib/state.js";
import { showVersions } from "../time/viewer.js";
import { tell } from "../ui/activity.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { download, makeFolder, remove, rename, restore, transfer } from "./operations.js";
import { picker, upload } from "./upload.js";

export class Actions {
  /** @type {(Bundle & {move: boolean}) | null} */
  #clipboard = null;
  /** @type {Set<string>} */
  #cutNames = new Set();
  #list;
  #reload;
  pickers = [false, true].map((folders) =>
    picker(folders, (pieces) => this.#arrive((folder) => upload(pieces, folder))));

  /** @param {import("./list.js").FileList} list @param {() => Promise<void>} reload */
  constructor(list, reload) {
    this.#list = list;
    this.#reload = reload;
  }

  get bundle() {
    return { place: here(), entries: this.#list.selection.chosen };
  }

  /** @param {string} name */
  isCut(name) {
    return this.#cutNames.has(name) && this.#isHere(this.#clipboard?.place);
  }

  /** @param {Place} [place] */
  #isHere(place) {
    return JSON.stringify(place) === JSON.stringify(here());
  }

  /** @param {Named} entry */
  async open({ name, type }) {
    const path = join(route.value.path, name);
    /** @type {Stat | null} */
    const target = type === "link"
      ? await get("stat", { ...here(), path, follow: true }).catch(() => null) : null;
    adjust((target?.type ?? type) === "directory" ? { path, file: "" } : { file: name });
  }

  /** Runs what brings names into this folder, and selects them if the user is still here.
   * @param {(folder: Place) => Promise<string[]>} work */
  async #arrive(work) {
    const folder = here();
    const names = await work(folder);
    if (names.length > 0 && this.#isHere(folder)) {
      await this.#reload();
      this.#list.reveal(names);
    }
    return this.#isHere(folder);
  }

  async #rename() {
    const { place, entries: [entry] } = this.bundle;
    const name = await this.#list.editName(entry);
    if (name !== entry.name) {
      await rename(place, entry.name, name);
      if (this.#isHere(place) && route.value.file === entry.name) {
        adjust({ file: name }, true);
      }
      // If the edit ended with a click on another entry, that one stays selected.
      const selected = this.#isHere(place) && this.#list.selection.names.has(entry.name);
      await this.#arrive(async () => (selected ? [name] : []));
    }
  }

  async #newFolder() {
    const { entries } = this.#list.selection;
    if (await this.#arrive(async (folder) => [await makeFolder(folder, entries)])) {
      await this.all().rename.run();
    }
  }

  /** @param {(Bundle & {move: boolean}) | null} content */
  #hold(content) {
    this.#clipboard = content;
    this.#cutNames = new Set(content?.move ? content.entries.map(({ name }) => name) : []);
    this.#list.changed();
    if (content) {
      tell(`${things(content.entries)} will be ${content.move ? "moved" : "copied"} ` +
        "where you paste");
    }
  }

  async #paste() {
    const content = this.#clipboard;
    if (content) {
      await this.#arrive((folder) => transfer(content, folder, content.move));
    }
    if (content?.move && content === this.#clipboard) {
      this.#hold(null);
    }
  }

  /** With everything selected, the folder is asked for rather than each name. */
  #download() {
    const { place, entries } = this.bundle;
    const whole = entries.length > 1 && entries.length === this.#list.selection.entries.length;
    download({ place, entries: whole ? [] : entries });
  }

  /** With nothing selected, it is the folder that is restored. */
  async #restore() {
    const { place, entries } = this.bundle;
    const paths = entries.map(({ name }) => join(place.path, name));
    const folder = `“${shown(nameOf(place.path)) || volumeName(place.volume)}”`;
    if (paths.length > 0) {
      await restore(things(entries), place.volume, place.time, paths.map((path) => ({ path })));
    } else if (await ask({
      title: `Restore all of ${folder}?`,
      body: [h("p", {}, "It becomes what you see. What has been added or changed since " +
        "leaves the present, and stays in history.")],
      choices: [{ label: "Restore", look: "primary" }],
    })) {
      await restore(folder, place.volume, place.time, [{ path: place.path }]);
    }
  }

  all() {
    const place = here();
    const { selection } = this.#list;
    const number = selection.names.size;
    const fixed = !isWritable(place);
    /** @type {(label: string, icon: string, keys: string, disabled: boolean,
     *   run: () => unknown) => Action} */
    const action = (label, icon, keys, disabled, run) =>
      ({ label, icon, keys, disabled, run: () => disabled || run() });
    return {
      open: action("Open", "right", "Enter", number !== 1, () => this.open(selection.chosen[0])),
      up: action("Up", "up", "Backspace", place.path === "/",
        () => adjust({ path: parentOf(place.path), file: "" })),
      versions: action("Versions", "clock", "", number !== 1,
        () => showVersions(selection.chosen[0].name)),
      download: action(number > 0 ? "Download" : "Download this folder", "download", "",
        selection.entries.length === 0, () => this.#download()),
      restore: action(number > 0 ? "Restore" : "Restore this folder", "restore", "",
        info.value.read_only || !place.time, () => this.#restore()),
      newFolder: action("New folder", "new-folder", "", fixed, () => this.#newFolder()),
      uploadFiles: action("Upload files", "file", "", fixed, () => this.pickers[0].click()),
      uploadFolder: action("Upload a folder", "directory", "", fixed,
        () => this.pickers[1].click()),
      cut: action("Cut", "cut", "Ctrl+X", fixed || number === 0,
        () => this.#hold({ ...this.bundle, move: true })),
      copy: action("Copy", "copy", "Ctrl+C", info.value.read_only || number === 0,
        () => this.#hold({ ...this.bundle, move: false })),
      paste: action("Paste", "paste", "Ctrl+V", fixed || !this.#clipboard, () => this.#paste()),
      rename: action("Rename", "rename", "F2", fixed || number !== 1, () => this.#rename()),
      remove: { danger: true,
        ...action("Delete", "trash", "Delete", fixed || number === 0, () => remove(this.bundle)) },
      selectAll: action("Select all", "check", "Ctrl+A", selection.entries.length === 0, () => {
        selection.all();
        this.#list.changed();
      }),
    };
  }

  /** What a menu offers now. */
  menu() {
    const all = this.all();
    const groups = this.#list.selection.names.size > 0
      ? [[all.open, all.versions, all.download, all.restore], [all.cut, all.copy, all.paste],
        [all.rename, all.remove]]
      : [[all.newFolder, all.uploadFiles, all.uploadFolder], [all.paste, all.selectAll],
        [all.download, all.restore]];
    return groups.map((group) => group.filter((action) => !action.disabled));
  }

  /** @param {KeyboardEvent} event */
  handleKey(event) {
    const control = event.ctrlKey || event.metaKey;
    const keys = control ? `Ctrl+${event.key.toUpperCase()}` : event.key;
    const action = Object.values(this.all()).find((candidate) => candidate.keys === keys);
    if (action && !event.altKey && !event.shiftKey) {
      event.preventDefault();
      if (!event.repeat) {
        action.run();
      }
    }
  }
}
