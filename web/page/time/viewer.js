// The pane beside the list: a file's preview, and its versions.

import { codeOf, get, latest } from "../lib/api.js";
import { count, date, moment, size } from "../lib/format.js";
import { join, nameOf, parentOf, shown } from "../lib/names.js";
import { adjust, head, here, info, route } from "../lib/state.js";
import { download, restoreVersion } from "../files/operations.js";
import { badge, button, fill, h, notice } from "../ui/dom.js";
import { failureNotice } from "../ui/trouble.js";
import { comparison, preview } from "./content.js";

const VERSIONS_STEP = 50;
const VERSIONS_MAX = 1000;

/** @type {"Preview" | "Versions"} */
let tab = "Preview";

/** @param {string} name of an entry of the folder on show */
export function showVersions(name) {
  tab = "Versions";
  adjust({ file: name });
}

export class Viewer {
  #restart = latest();
  #restartDetail = latest();
  #limit = VERSIONS_STEP;
  /** The time of the version whose changes are shown. */
  #chosen = "";
  #title = h("h2");
  #facts = h("small");
  #tabs = h("div", { class: "tabs", role: "tablist" });
  #body = h("div", { class: "viewer-body", role: "tabpanel", tabindex: 0 });
  #download = button({ label: "Download", icon: "download", run: () =>
    download({ place: here(), entries: [{ name: route.value.file, type: "file" }] }) },
  "quiet icon-only");
  element = h("aside", { class: "viewer", hidden: true, "aria-label": "File" });

  /** @param {() => void} onClose */
  constructor(onClose) {
    const leave = () => {
      adjust({ file: "" });
      onClose();
    };
    this.element.append(
      h("header", {}, h("div", { class: "grow" }, this.#title, this.#facts), this.#download,
        button({ label: "Close", icon: "close", keys: "Esc", run: leave }, "quiet icon-only")),
      this.#tabs, this.#body);
    this.element.addEventListener("keydown", (event) => event.key === "Escape" && leave());
    route.watch((now, before) => {
      if (now.file !== before.file || now.path !== before.path || now.volume !== before.volume) {
        this.#limit = VERSIONS_STEP;
        this.#chosen = "";
        fill(this.#body);
        fill(this.#facts);
      }
      tab = now.file ? tab : "Preview";
      this.#load();
    });
    head.watch(({ touches }) => touches(this.#place.path) && this.#load());
  }

  get #place() {
    return { ...here(), path: join(route.value.path, route.value.file) };
  }

  async #load() {
    const signal = this.#restart();
    this.#restartDetail();
    this.element.hidden = !route.value.file;
    if (this.element.hidden) {
      return;
    }
    this.#title.textContent = shown(route.value.file);
    this.#body.ariaLabel = tab;
    fill(this.#tabs, .../** @type {const} */ (["Preview", "Versions"]).map((label) =>
      h("button", { role: "tab", "aria-selected": String(label === tab), onclick: () => {
        tab = label;
        this.#load();
      } }, label)));
    try {
      const stat = await this.#describe(signal);
      const content = tab === "Versions" ? await this.#versions(signal)
        : stat ? await preview({ ...this.#place, ...stat }, signal) : this.#absent();
      signal.throwIfAborted();
      fill(this.#body, content);
    } catch (error) {
      if (!signal.aborted) {
        fill(this.#body, failureNotice(error));
      }
    }
  }

  /** Gives what the name leads to, or null if that is nothing. @param {AbortSignal} signal */
  async #describe(signal) {
    /** @param {boolean} follow @returns {Promise<Stat | null>} */
    const look = (follow) => get("stat", { ...this.#place, follow }, signal)
      .catch((error) => (codeOf(error) === "ENOENT" ? null : Promise.reject(error)));
    const own = await look(false);
    const stat = own?.type === "link" ? await look(true) : own;
    this.#facts.textContent = !own ? "" : own.target ? `Link to ${shown(own.target)}`
      : `${own.type === "directory" ? count(own.size, "item") : size(own.size)} · ` +
        date(own.modified);
    this.#download.disabled = stat?.type !== "file";
    return stat;
  }

  #absent() {
    return notice("clock", route.value.time ? "It did not exist then" : "It does not exist now", "",
      button({ label: "See its versions", icon: "", run: () => showVersions(route.value.file) }));
  }

  /** All of them, also when the page shows an earlier time. @param {AbortSignal} signal */
  async #versions(signal) {
    const { volume, path, time } = this.#place;
    /** @param {string} until @returns {Promise<{versions: Version[], more: boolean}>} */
    const read = (until) =>
      get("versions", { volume, path, time: until, limit: this.#limit }, signal);
    const { versions, more } = await read("")
      .catch((error) => (time && !signal.aborted ? read(time) : Promise.reject(error)));
    const detail = h("div", { class: "detail" });
    const rows = versions.map((version, at) => this.#row(version, at === 0, () => choose(at)));
    const choose = async (/** @type {number} */ at) => {
      const detailSignal = this.#restartDetail();
      const [newer, older] = versions.slice(at, at + 2).map((version) => ({ volume, ...version }));
      rows.forEach((row, index) => row.firstElementChild?.setAttribute("aria-pressed",
        String(index === at)));
      const content = await comparison(older, newer, detailSignal).catch(failureNotice);
      if (!detailSignal.aborted) {
        fill(detail, content);
      }
    };
    await choose(Math.max(0, versions.findIndex((version) => version.time === this.#chosen)));
    const showMore = () => {
      this.#limit = Math.min(4 * this.#limit, VERSIONS_MAX);
      this.#load();
    };
    return h("div", { class: "history" },
      h("ol", { class: "versions", "aria-label": "Versions" }, ...rows,
        more && this.#limit < VERSIONS_MAX && h("li", {},
          button({ label: "Show older versions", icon: "", run: showMore }, "quiet accent"))),
      detail);
  }

  /** @param {Version} version @param {boolean} newest @param {() => unknown} choose */
  #row(version, newest, choose) {
    const { volume, path } = this.#place;
    const { time, type } = version;
    const name = nameOf(version.path);
    const current = newest && !version.removed;
    const facts = [type === "directory" ? count(version.size, "item") : size(version.size),
      version.path !== path && `as ${shown(version.path)}`,
      version.removed && `deleted ${moment(version.removed)}`];
    const save = () => download(
      { place: { volume, time, path: parentOf(version.path) }, entries: [{ name, type }] });
    const bringBack = async () => {
      await restoreVersion(volume, path, version);
      this.#chosen = "";
    };
    return h("li", {},
      h("button", { type: "button", class: "grow", onclick: () => {
        this.#chosen = newest ? "" : time;
        choose();
      } }, h("strong", {}, moment(time)), h("small", {}, facts.filter(Boolean).join(" · "))),
      current ? badge("Current", "good") : !info.value.read_only &&
        button({ label: "Restore", icon: "", run: bringBack }, "quiet accent"),
      button({ label: "Download this version", icon: "download", run: save }, "quiet icon-only"));
  }
}
