// The timeline: bars show when the volume changed, and a slider over them chooses the time.

import { get, latest, pause } from "../lib/api.js";
import { AGO_STALE_MS, ago, count, moment } from "../lib/format.js";
import { shown } from "../lib/names.js";
import { adjust, head, route } from "../lib/state.js";
import { button, fill, h } from "../ui/dom.js";
import { select } from "../ui/dialog.js";

const BUCKETS = 96;
const DRAG_MS = 150;
const REST_FACTOR = 4;
const SPANS = { 300: "5 minutes", 3600: "Hour", 86400: "Day", 604800: "Week", 2592000: "Month",
  31536000: "Year", "": "All time" };

export class TimeSlider {
  #restart = latest();
  #restartResolve = latest();
  #restartStep = latest();
  /** @type {Timeline | null} */
  #timeline = null;
  /** The commit on show, if it is not the present. The route may spell it otherwise. */
  #commit = "";
  #dragging = false;
  #moved = false;
  /** Where the slider has gone and the route has yet to follow. @type {string | null} */
  #wanted = null;
  #loading = false;
  /** The commit up to which the timeline was last asked for. */
  #asked = "";
  #span = select("span", SPANS);
  #bars = h("div", { class: "bars", "aria-hidden": "true" });
  #marks = h("div", { class: "marks" });
  #ends = h("div", { class: "ends", "aria-hidden": "true" });
  #range = h("input", { type: "range", min: 0, max: BUCKETS, value: BUCKETS,
    "aria-label": "Time" });
  #label = h("div", { class: "when" });
  #buttons = h("div", { class: "row" });
  element = h("footer", { class: "timeline", "aria-label": "Timeline" },
    this.#label,
    h("div", { class: "track" }, this.#bars, this.#range, this.#marks, this.#ends),
    this.#buttons, this.#span);

  constructor() {
    this.#span.value = "";
    this.#span.ariaLabel = "Span of the timeline";
    this.#span.addEventListener("change", () => this.#load());
    this.#range.addEventListener("pointerdown", () => {
      this.#dragging = true;
      this.#moved = false;
    });
    this.#range.addEventListener("input", () => this.#slide());
    this.#range.addEventListener("keydown", (event) => {
      const direction = { ArrowLeft: "previous", ArrowDown: "previous", ArrowRight: "next",
        ArrowUp: "next" }[event.key];
      if (direction) {
        event.preventDefault();
        this.#step(direction);
      }
    });
    for (const type of ["pointerup", "pointercancel"]) {
      addEventListener(type, () => {
        this.#dragging = false;
        this.#catchUp();
      });
    }
    setInterval(() => this.#drawPosition(false), AGO_STALE_MS);
    head.watch(() => this.#catchUp());
    route.watch((now, before) => {
      if (now.volume !== before.volume) {
        this.#timeline = null;
        this.#drawBars();
        this.#load();
      }
      if (now.time !== before.time || now.volume !== before.volume) {
        this.#resolve();
      }
    });
  }

  /** The bars hold still during a drag. */
  #catchUp() {
    if (!this.#dragging && !this.#loading && this.#asked !== head.value.time) {
      this.#load();
    }
  }

  /** Rests afterwards, so that a long history that keeps growing does not keep a node busy. */
  async #load() {
    const signal = this.#restart();
    const { volume, time } = head.value;
    this.#asked = volume === route.value.volume ? time : "";
    this.#loading = this.#asked !== "";
    if (!this.#loading) {
      return;
    }
    const start = performance.now();
    const args = { volume, time, buckets: BUCKETS, seconds: this.#span.value };
    const timeline = await get("timeline", args, signal).catch(() => null);
    if (timeline) {
      this.#timeline = timeline;
      this.#drawBars();
    }
    await pause(REST_FACTOR * (performance.now() - start));
    if (!signal.aborted) {
      this.#loading = false;
      this.#catchUp();
    }
  }

  async #resolve() {
    const signal = this.#restartResolve();
    const { volume, time } = route.value;
    const exact = !time || /^[\d-]{10}T[\d:]{8}\.\d{9}Z$/.test(time);
    const found = exact ? { time }
      : await get("moment", { volume, time }, signal).catch(() => null);
    if (!signal.aborted) {
      this.#commit = found?.time ?? "";
      this.#drawPosition(!this.#dragging);
    }
  }

  /** A whole drag is one step in the browser's history. */
  async #slide() {
    const at = Number(this.#range.value);
    const buckets = this.#timeline?.buckets ?? [];
    const bucket = buckets.slice(0, at + 1).findLast(({ last }) => last);
    const time = at === BUCKETS ? "" : bucket?.last ?? buckets[at].start;
    const due = this.#wanted === null;
    this.#wanted = this.#commit = time;
    this.#drawPosition(false);
    if (due) {
      await pause(DRAG_MS);
      const wanted = this.#wanted;
      this.#wanted = null;
      if (wanted !== route.value.time) {
        adjust({ time: wanted }, this.#moved);
        this.#moved = true;
      }
    }
  }

  /** @param {string} direction "previous" or "next" */
  async #step(direction) {
    const { volume, time } = route.value;
    /** @type {{time: string | null}} */
    const found = await get("moment", { volume, time, [direction]: true }, this.#restartStep());
    if (found.time || direction === "next") {
      adjust({ time: found.time && found.time !== head.value.time ? found.time : "" });
    }
  }

  /** @param {string} time */
  #bucketOf(time) {
    return Math.max(0, this.#timeline?.buckets.findLastIndex(({ start }) => start <= time) ?? 0);
  }

  #drawBars() {
    const { buckets = [], snapshots = [] } = this.#timeline ?? {};
    const most = Math.max(...buckets.map(({ commits }) => commits));
    fill(this.#bars, ...buckets.map(({ commits }) => {
      const bar = h("i", { class: commits > 0 && "busy" });
      bar.style.height = commits > 0 ? `${25 + 75 * Math.sqrt(commits / (most + 1))}%` : "";
      return bar;
    }));
    const visible = snapshots.filter(({ time }) => time >= buckets[0].start).slice(-BUCKETS);
    fill(this.#marks, ...visible.map(({ name, time }) => {
      const label = `Snapshot ${shown(name)}`;
      const mark = h("button",
        { type: "button", title: label, "aria-label": label, onclick: () => adjust({ time }) });
      mark.style.left = `${(100 * (this.#bucketOf(time) + 0.5)) / (BUCKETS + 1)}%`;
      return mark;
    }));
    const total = buckets.reduce((sum, { commits }) => sum + commits, 0);
    fill(this.#ends, ...(buckets.length === 0 ? [] : [moment(buckets[0].start),
      count(total, "commit"), "Now"].map((text) => h("span", {}, text))));
    this.#range.disabled = !this.#timeline;
    this.#drawPosition(!this.#dragging);
  }

  /** @param {boolean} moveThumb */
  #drawPosition(moveThumb) {
    const time = this.#commit;
    const newest = this.#timeline?.time;
    if (moveThumb) {
      this.#range.value = String(time ? this.#bucketOf(time) : BUCKETS);
    }
    [...this.#bars.children].forEach((bar, at) =>
      bar.classList.toggle("later", at > Number(this.#range.value)));
    this.#range.ariaValueText = time ? moment(time) : "Now";
    fill(this.#label, h("strong", {}, time ? moment(time) : "Now"),
      h("small", {}, time ? ago(time) : newest && `Last change ${ago(newest)}`));
    const past = route.value.time !== "";
    fill(this.#buttons,
      button({ label: "Previous change", icon: "left", disabled: !newest,
        run: () => this.#step("previous") }, "quiet icon-only"),
      button({ label: "Next change", icon: "right", disabled: !past,
        run: () => this.#step("next") }, "quiet icon-only"),
      button({ label: "Now", icon: "", disabled: !past, run: () => adjust({ time: "" }) }));
  }
}
