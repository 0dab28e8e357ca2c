// The view of a volume: breadcrumbs, toolbar, list, viewer and timeline, kept in step with the
// route and with what others change.

import { codeOf, get, latest } from "../lib/api.js";
import { count, moment, number, size } from "../lib/format.js";
import { join, nameOf, parentOf, shown, volumeName } from "../lib/names.js";
import { adjust, head, here, info, isUnreadable, isWritable, outage, route, volumes }
  from "../lib/state.js";
import { unlock } from "../places/manage.js";
import { menuToggle } from "../places/sidebar.js";
import { TimeSlider } from "../time/slider.js";
import { Viewer } from "../time/viewer.js";
import { badge, button, fill, h, link, notice } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { menuButton, openMenu } from "../ui/menu.js";
import { failureNotice, outageNotice } from "../ui/trouble.js";
import { Actions } from "./actions.js";
import { acceptDrops, startDrag } from "./drag.js";
import { readFolder } from "./folder.js";
import { FileList } from "./list.js";
import { Search } from "./search.js";

const RETRY_MS = 3000;

export class Browser {
  /** @type {FileList} */
  #list = new FileList({
    open: (entry) => this.#actions.open(entry),
    menu: (point) => openMenu(point, this.#actions.menu()),
    select: () => this.#drawBars(),
    isCut: (name) => this.#actions.isCut(name),
  });
  /** @type {Actions} */
  #actions = new Actions(this.#list, () => this.#load());
  #search = new Search(() => this.#list.element.focus());
  #restart = latest();
  /** The load in progress. @type {Promise<void> | null} */
  #loading = null;
  /** What the list shows; null while it shows nothing.
   * @type {import("./folder.js").Listing | null} */
  #listing = null;
  /** The newest commit that is known to have touched the folder. */
  #touched = "";
  #retry = 0;
  #crumbs = h("nav", { class: "crumbs", "aria-label": "Breadcrumbs" });
  #toolbar = h("div", { class: "toolbar", role: "toolbar", "aria-label": "Actions" });
  #status = h("span", { class: "grow muted summary", role: "status" });
  #cover = h("div", { class: "cover" });
  #content = h("div", { class: "content" }, this.#list.element, this.#cover);
  element = h("div", { class: "browser" },
    h("header", { class: "top" }, menuToggle(), this.#crumbs, this.#search.box),
    h("div", { class: "panes" },
      this.#search.results,
      h("section", { class: "folder", "aria-label": "Folder" },
        this.#toolbar, this.#content, ...this.#actions.pickers),
      new Viewer(() => this.#list.element.focus()).element),
    new TimeSlider().element);

  constructor() {
    route.watch((now, before) => this.#follow(now, before));
    head.watch(({ volume, time, touches }) => {
      if (volume === route.value.volume && (!time || touches(route.value.path))) {
        this.#touched = time;
        this.#refresh(!time || !this.#listing);
      }
    });
    outage.watch(() => this.#listing || this.#load());
    addEventListener("keydown", (event) => this.#key(event));
    this.#list.element.addEventListener("dragstart", (event) => {
      if (this.#list.entryAt(event.target)) {
        this.#list.include(event.target);
        startDrag(event, this.#actions.bundle);
      }
    });
    acceptDrops(this.#content, (target) => {
      const entry = this.#list.entryAt(target);
      const row = entry?.type === "directory" && target.closest(".entry");
      return row ? { element: row, folder: { ...here(), path: join(here().path, entry.name) } }
        : { element: this.#content, folder: here() };
    });
    acceptDrops(this.#crumbs, (target) => {
      const element = target.closest("a");
      const path = element?.dataset.path;
      return element && path ? { element, folder: { ...here(), path } } : undefined;
    });
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const { target, key } = event;
    if (!route.value.volume || document.querySelector("dialog, .menu")) {
      return;
    }
    const onList = target === document.body || target === this.#list.element;
    const onButton = target instanceof Element && target.closest(".folder, .crumbs, .activity");
    if ((event.ctrlKey || event.metaKey) && key === "f") {
      event.preventDefault();
      this.#search.focus();
    } else if (onList && key === "Escape") {
      this.#list.reveal([]);
      adjust({ file: "" });
    } else if (this.#listing && this.#search.results.hidden &&
      (onList || (onButton && key !== "Enter"))) {
      this.#actions.handleKey(event);
    }
  }

  /** @param {Route} now @param {Route} before */
  async #follow(now, before) {
    const moved = now.volume !== before.volume || now.path !== before.path;
    this.element.classList.toggle("past", now.time !== "");
    this.#drawCrumbs(now);
    if (moved) {
      this.#listing = null;
      this.#touched = "";
      this.#list.reset();
      fill(this.#cover, h("div", { class: "spinner", role: "status", "aria-label": "Loading" }));
    }
    if (moved || now.time !== before.time || !this.#listing) {
      await this.#load();
    }
    const cameUp = now.volume === before.volume && parentOf(before.path) === now.path;
    const wanted = now.file || (cameUp && nameOf(before.path));
    if (route.value === now && moved && wanted && !matchMedia("(pointer: coarse)").matches) {
      this.#list.reveal([wanted]);
    }
    if (moved && !document.activeElement?.closest(".sidebar, dialog, input")) {
      this.#list.element.focus({ preventScroll: true });
    }
  }

  /** Loads again if the list is out of date, but lets a load in progress finish first.
   * @param {boolean} anyway */
  async #refresh(anyway) {
    if (!this.#loading &&
      (anyway || (!route.value.time && this.#listing && this.#listing.time < this.#touched))) {
      await this.#load();
    }
  }

  /** Resolves when the list is up to date, also if a later load takes over. */
  async #load() {
    const signal = this.#restart();
    clearTimeout(this.#retry);
    this.#content.ariaBusy = "true";
    this.#loading = this.#read(signal).then(() => {
      if (!signal.aborted) {
        this.#loading = null;
        this.#content.ariaBusy = null;
        this.#retry = setTimeout(() => this.#refresh(false));
      }
    });
    while (this.#loading) {
      await this.#loading;
    }
  }

  /** @param {AbortSignal} signal */
  async #read(signal) {
    const place = here();
    if (!place.volume) {
      return;
    }
    if (outage.value && isUnreadable(place)) {
      const run = async () => adjust(await get("head", { volume: place.volume, held: true }));
      this.#show(null, outageNotice(outage.value, outage.value.code === "NO_QUORUM" &&
        button({ label: "Browse the past", icon: "", run }, "primary")));
      return;
    }
    try {
      const fresh = !this.#listing;
      const listing = await readFolder(place, signal, (part) => {
        if (fresh && !this.#listing) {
          this.#show(part);
        }
        this.#status.textContent = `Loading… ${number(part.entries.length)}`;
      });
      this.#show(listing, listing.entries.length === 0 && this.#emptyNotice(place));
    } catch (error) {
      if (!signal.aborted) {
        this.#show(null, this.#failureNotice(place, error));
      }
    }
  }

  /** @param {import("./folder.js").Listing | null} listing
   * @param {import("../ui/dom.js").Child} [cover] */
  #show(listing, cover) {
    this.#listing = listing;
    this.#content.classList.toggle("failed", !listing);
    const selected = [...this.#list.selection.names];
    this.#list.setEntries(listing?.entries ?? []);
    if (!listing) {
      // The failure may last only as long as an election.
      this.#list.selection.only(selected);
    }
    fill(this.#cover, cover);
  }

  /** @param {Place} place */
  #emptyNotice(place) {
    const { uploadFiles } = this.#actions.all();
    return isWritable(place)
      ? notice("directory", "This folder is empty", "Drop files or folders here to upload them.",
        button({ ...uploadFiles, icon: "upload" }, "primary"))
      : notice("directory", `This folder ${place.time ? "was" : "is"} empty`, "");
  }

  /** @param {Place} place @param {unknown} error */
  #failureNotice(place, error) {
    const code = codeOf(error);
    if (code === "ENOKEY") {
      return notice("lock", `${volumeName(place.volume)} is locked`,
        "It is encrypted, and opens with its passphrase.",
        button({ label: "Unlock", icon: "", run: () => unlock(place.volume) }, "primary"));
    }
    const present = place.time && link({ ...place, time: "" }, { class: "button" }, "Back to now");
    const up = place.path !== "/" &&
      link({ ...place, path: parentOf(place.path) }, { class: "button" }, "Go up");
    if (code === "ENOENT") {
      const known = volumes.value?.some(({ id }) => id === place.volume);
      return known && up && !Number.isNaN(Date.parse(place.time))
        ? notice("clock", "This folder did not exist then", "", up, present)
        : failureNotice(error, up, present);
    }
    setTimeout(() => this.#listing || document.hidden || this.#refresh(true), RETRY_MS);
    return failureNotice(error, up, present);
  }

  /** @param {Place} place */
  #drawCrumbs({ volume, path, time }) {
    const names = path.split("/").filter(Boolean);
    fill(this.#crumbs, ...["", ...names].flatMap((name, depth) => {
      const target = `/${names.slice(0, depth).join("/")}`;
      const props = { "data-path": target, "aria-current": depth === names.length && "page" };
      return [depth > 0 && icon("right"),
        link({ volume, path: target, time }, props, depth > 0 ? shown(name) : volumeName(volume))];
    }));
    this.#crumbs.scrollLeft = this.#crumbs.scrollWidth;
  }

  #drawBars() {
    const all = this.#actions.all();
    const { entries, chosen } = this.#list.selection;
    const bytes = (chosen.length > 0 ? chosen : entries)
      .reduce((sum, entry) => sum + (entry.type === "file" ? entry.size : 0), 0);
    this.#status.textContent = !this.#listing ? "" : [
      chosen.length > 0 ? `${number(chosen.length)} of ${number(entries.length)} selected`
        : `${this.#listing.more ? "The first " : ""}${count(entries.length, "item")}`,
      bytes > 0 && size(bytes)].filter(Boolean).join(" · ");

    const usable = (/** @type {Action} */ action, look = "quiet icon-only wide-only") =>
      button(this.#listing ? action : { ...action, disabled: true }, look);
    const uploads = menuButton("Upload", "upload", () => [[all.uploadFiles, all.uploadFolder]],
      "quiet");
    const more = menuButton("More actions", "more", () => this.#actions.menu());
    uploads.disabled = more.disabled = !this.#listing;
    const { time } = route.value;
    const tools = isWritable(here())
      ? [usable(all.newFolder, "quiet"), uploads, h("hr", { class: "wide-only" }),
        ...[all.cut, all.copy, all.paste, all.rename, all.download, all.remove]
          .map((action) => usable(action))]
      : [time && this.#listing &&
          h("strong", { class: "as-of" }, `As of ${moment(this.#listing.time)}`),
        info.value.read_only ? badge("Read-only") : usable(all.restore, "restore"),
        usable(all.download)];
    fill(this.#toolbar, button(all.up, "quiet icon-only"), h("hr"), ...tools, this.#status, more);
  }
}
