// Search: its box, its options, and the matches as they arrive.

import { ApiError, getLines, latest } from "../lib/api.js";
import { count, number } from "../lib/format.js";
import { escape, nameOf, parentOf, shown } from "../lib/names.js";
import { here, route } from "../lib/state.js";
import { button, fill, h, link, notice } from "../ui/dom.js";
import { entryIcon, icon } from "../ui/icons.js";
import { failureNotice } from "../ui/trouble.js";

const MATCHES_MAX = 2000;
const TYPING_MS = 200;

/** @typedef {{path?: string, type: EntryType, tried?: number, done?: true, error?: Failure}} Line
 */

/** @param {Place} place @param {string} path @param {EntryType} type */
function matchRow(place, path, type) {
  const name = nameOf(path);
  const target = type === "directory" ? { path } : { path: parentOf(path), file: name };
  return h("li", {}, link({ ...place, ...target }, {}, entryIcon({ name, type }),
    h("bdi", {}, shown(name)), h("small", {}, shown(parentOf(path)))));
}

/** @param {string} label @param {boolean} checked */
function option(label, checked) {
  const box = h("input", { type: "checkbox", checked });
  return { box, element: h("label", { class: "chip" }, box, label) };
}

export class Search {
  #restart = latest();
  #timer = 0;
  #input = h("input", { type: "search", placeholder: "Search", "aria-label": "Search",
    spellcheck: "false", autocapitalize: "off" });
  #matchCase = option("Match case", false);
  #regex = option("Regular expression", false);
  #below = option("Include subfolders", true);
  #summary = h("span", { class: "grow muted", role: "status" });
  #stop = button({ label: "Stop", icon: "", run: () => this.#finish("stopped") }, "quiet accent");
  #matches = h("ul", { class: "matches", "aria-label": "Matches" });
  #cover = h("div", { class: "cover" });
  box = h("div", { class: "search-box", role: "search" }, icon("search"), this.#input);
  results = h("section", { class: "search", hidden: true, "aria-label": "Search results" },
    h("div", { class: "toolbar" }, this.#matchCase.element, this.#regex.element,
      this.#below.element, this.#summary, this.#stop),
    h("div", { class: "content" }, this.#matches, this.#cover));

  /** @param {() => void} onLeave */
  constructor(onLeave) {
    this.#input.addEventListener("input", () => {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#run(), TYPING_MS);
    });
    this.results.addEventListener("change", () => this.#run());
    for (const area of [this.box, this.results]) {
      area.addEventListener("keydown", (event) => {
        if (event.key === "Escape") {
          this.#clear();
          onLeave();
        }
        this.#step(event);
      });
    }
    // Moving in time searches again; going anywhere else ends the search.
    route.watch((now, before) => (now.time !== before.time && now.volume === before.volume
      ? this.#run() : this.#clear()));
  }

  focus() {
    this.#input.focus();
    this.#input.select();
  }

  #clear() {
    this.#input.value = "";
    this.#run();
  }

  /** @param {KeyboardEvent} event */
  #step(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      const stops = [this.#input, ...this.#matches.querySelectorAll("a")];
      event.preventDefault();
      stops[stops.findIndex((stop) => stop === event.target) + step]?.focus();
    }
  }

  /** @param {string} remark */
  #finish(remark) {
    this.#restart();
    this.#stop.hidden = true;
    const found = count(this.#matches.childElementCount, "match", "matches");
    this.#summary.textContent = remark ? `${found}, ${remark}` : found;
  }

  async #run() {
    const signal = this.#restart();
    const pattern = this.#input.value;
    this.results.hidden = !pattern;
    this.#stop.hidden = false;
    this.#summary.textContent = "Searching…";
    fill(this.#matches);
    fill(this.#cover);
    try {
      if (pattern) {
        await this.#collect(pattern, signal);
      }
    } catch (error) {
      if (!signal.aborted) {
        this.#finish("failed");
        fill(this.#cover, failureNotice(error));
      }
    }
  }

  /** @param {string} pattern @param {AbortSignal} signal */
  async #collect(pattern, signal) {
    const place = here();
    /** @type {AsyncGenerator<Line[]>} */
    const batches = getLines("search", { ...place, pattern: escape(pattern),
      ignore_case: !this.#matchCase.box.checked, regex: this.#regex.box.checked,
      no_recurse: !this.#below.box.checked }, signal);
    let found = 0;
    for await (const lines of batches) {
      for (const { path, type, tried, error } of lines) {
        if (error) {
          throw new ApiError(error);
        } else if (path && found++ === MATCHES_MAX) {
          this.#finish("and there are more");
          return;
        } else if (path) {
          this.#matches.append(matchRow(place, path, type));
        } else if (tried) {
          this.#summary.textContent = `Searching… ${number(found)} of ${number(tried)} names match`;
        }
      }
    }
    this.#finish("");
    fill(this.#cover, found === 0 &&
      notice("search", "No matches", `No name here matches “${pattern}”.`));
  }
}
