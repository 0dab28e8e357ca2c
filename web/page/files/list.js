// The list of a folder's entries. Only the rows in view exist, so its size does not matter.

import { count, date, size } from "../lib/format.js";
import { edited, extensionOf, shown, sortKey } from "../lib/names.js";
import { h } from "../ui/dom.js";
import { entryIcon, icon } from "../ui/icons.js";
import { kindOf, sorted } from "./folder.js";
import { Selection } from "./selection.js";

const SPARE_ROWS = 6;
const TYPING_MS = 800;
const COLUMNS = /** @type {const} */ ([
  ["name", "Name"], ["size", "Size"], ["kind", "Kind"], ["modified", "Modified"]]);

/** @typedef {object} ListEvents
 * @property {(entry: Entry) => unknown} open
 * @property {(point: {x: number, y: number}) => void} menu
 * @property {() => void} select
 * @property {(name: string) => boolean} isCut */

export class FileList {
  selection = new Selection();
  /** @type {import("./folder.js").Order} */
  #order = { column: "name", descending: false };
  /** By name. @type {Map<string, HTMLElement>} */
  #rows = new Map();
  /** @type {HTMLElement | null} */
  #editing = null;
  #typed = { text: "", at: 0 };
  #touching = false;
  #events;
  #heading = h("div", { class: "heading", role: "row", "aria-rowindex": 1 });
  #body = h("div", { class: "rows", role: "rowgroup" });
  element = h("div", { class: "list", role: "grid", tabindex: 0, "aria-label": "Files",
    "aria-multiselectable": "true" }, this.#heading, this.#body);

  /** @param {ListEvents} events */
  constructor(events) {
    this.#events = events;
    const { element } = this;
    this.#heading.append(...COLUMNS.map(([column, label]) =>
      h("div", { class: column, role: "columnheader" },
        h("button", { type: "button", onclick: () => this.#sortBy(column) }, label, icon("up")))));
    this.#markOrder();
    element.addEventListener("scroll", () => this.draw());
    element.addEventListener("pointerdown", (event) => {
      this.#touching = event.pointerType === "touch";
    });
    element.addEventListener("click", (event) => this.#click(event));
    element.addEventListener("dblclick", (event) => {
      const entry = this.entryAt(event.target);
      return entry && !this.#touching && events.open(entry);
    });
    element.addEventListener("contextmenu", (event) => this.#contextMenu(event));
    element.addEventListener("keydown", (event) => event.target === element && this.#key(event));
    new ResizeObserver(() => this.draw()).observe(element);
  }

  get #rowHeight() {
    return parseInt(getComputedStyle(this.element).getPropertyValue("--row")) || 36;
  }

  /** @param {Entry[]} entries */
  setEntries(entries) {
    this.selection.setEntries(sorted(entries, this.#order));
    this.element.ariaRowCount = String(entries.length + 1);
    this.changed();
  }

  /** Resets the list, before it shows another folder. */
  reset() {
    this.selection = new Selection();
    this.element.scrollTop = 0;
    this.setEntries([]);
  }

  /** Call it after changing the selection. */
  changed() {
    this.draw();
    this.#events.select();
  }

  /** Selects these, and scrolls to the first. @param {string[]} names */
  reveal(names) {
    this.selection.only(names);
    this.#scrollToCursor();
    this.changed();
  }

  /** @param {EventTarget | null} target @returns {Entry | undefined} */
  entryAt(target) {
    return this.selection.entries[this.#indexAt(target)];
  }

  /** @param {EventTarget | null} target */
  #indexAt(target) {
    const inRow = target instanceof Element && !(target instanceof HTMLInputElement);
    return Number((inRow && target.closest(".entry")?.ariaRowIndex) || 1) - 2;
  }

  /** Makes an entry the selection unless it is part of it. @param {EventTarget | null} target */
  include(target) {
    const entry = this.entryAt(target);
    if (!entry || !this.selection.names.has(entry.name)) {
      this.selection.only(entry ? [entry.name] : []);
      this.changed();
    }
  }

  /** @param {import("./folder.js").Order["column"]} column */
  #sortBy(column) {
    const descending = column === this.#order.column && !this.#order.descending;
    this.#order = { column, descending };
    this.#markOrder();
    this.element.scrollTop = 0;
    this.setEntries(this.selection.entries);
  }

  #markOrder() {
    const { column, descending } = this.#order;
    for (const cell of this.#heading.children) {
      cell.ariaSort = cell.className !== column ? null : descending ? "descending" : "ascending";
    }
  }

  draw() {
    const { entries, cursor } = this.selection;
    const height = this.#rowHeight;
    this.#body.style.height = `${entries.length * height}px`;
    const first = Math.max(0, Math.floor(this.element.scrollTop / height) - SPARE_ROWS);
    const last = first + Math.ceil(this.element.clientHeight / height) + 2 * SPARE_ROWS;
    const wanted = entries.slice(first, last);
    const names = new Set(wanted.map(({ name }) => name));
    for (const [name, row] of this.#rows) {
      if (!names.has(name)) {
        this.#rows.delete(name);
        row.remove();
      }
    }
    // Rows stay in place, as moving one would end a drag or an edit, unless the order has changed.
    let next = this.#body.firstElementChild;
    wanted.forEach((entry, offset) => {
      const row = this.#drawRow(entry, first + offset, height);
      if (row === next) {
        next = row.nextElementSibling;
      } else if (row !== this.#editing) {
        this.#body.insertBefore(row, next);
      }
    });
    this.element.setAttribute("aria-activedescendant",
      cursor >= first && cursor < last ? `row${cursor}` : "");
  }

  /** @param {Entry} entry @param {number} index @param {number} height */
  #drawRow(entry, index, height) {
    const row = this.#rows.get(entry.name) ??
      h("div", { class: "entry", role: "row", draggable: "true" },
        ...COLUMNS.map(([column]) => h("div", { class: column, role: "gridcell" })));
    this.#rows.set(entry.name, row);
    const [name, amount, kind, modified] = row.children;
    if (row.dataset.type !== entry.type && row !== this.#editing) {
      row.dataset.type = entry.type;
      name.replaceChildren(h("span", { class: "pick" }, entryIcon(entry)),
        h("bdi", { title: shown(entry.name) }, shown(entry.name)));
    }
    const look = `${entry.type} ${entry.size} ${entry.modified}`;
    if (row.dataset.look !== look) {
      row.dataset.look = look;
      amount.textContent = entry.type === "directory" ? count(entry.size, "item")
        : entry.type === "file" ? size(entry.size) : "";
      kind.textContent = kindOf(entry);
      modified.textContent = date(entry.modified);
    }
    row.id = `row${index}`;
    row.style.top = `${index * height}px`;
    row.ariaRowIndex = String(index + 2);
    row.ariaSelected = String(this.selection.names.has(entry.name));
    row.classList.toggle("cursor", index === this.selection.cursor);
    row.classList.toggle("cut", this.#events.isCut(entry.name));
    return row;
  }

  #scrollToCursor() {
    const { element } = this;
    const height = this.#rowHeight;
    const offset = this.selection.cursor * height;
    const room = element.clientHeight - this.#heading.offsetHeight - height;
    this.#body.style.height = `${this.selection.entries.length * height}px`;
    if (offset >= 0) {
      element.scrollTop = Math.max(offset - room, Math.min(element.scrollTop, offset));
    }
  }

  /** A tap opens, unless it is on the icon or something is selected. @param {MouseEvent} event */
  #click(event) {
    const { target } = event;
    if (!(target instanceof Element) || target.closest("input, .heading")) {
      return;
    }
    const index = this.#indexAt(target);
    if (index < 0) {
      this.selection.only([]);
    } else if (this.#touching && this.selection.names.size === 0 && !target.closest(".pick")) {
      this.#events.open(this.selection.entries[index]);
    } else {
      const toggle = event.ctrlKey || event.metaKey || this.#touching;
      this.selection.pick(index, { range: event.shiftKey, toggle });
    }
    this.changed();
  }

  /** @param {MouseEvent} event */
  #contextMenu(event) {
    if (event.target instanceof HTMLInputElement) {
      return;
    }
    event.preventDefault();
    const row = this.#rows.get(this.selection.entries[this.selection.cursor]?.name);
    if (event.button === 2 || this.#touching) {
      this.include(event.target);
      this.#events.menu(event);
    } else {
      const box = (row ?? this.#heading).getBoundingClientRect();
      this.#events.menu({ x: box.left + 40, y: box.bottom });
    }
  }

  /** The entry that starts with what has just been typed. @param {KeyboardEvent} event */
  #typeAhead(event) {
    if (event.key.length > 1 || event.ctrlKey || event.metaKey || event.altKey) {
      return undefined;
    }
    const continued = event.timeStamp - this.#typed.at < TYPING_MS;
    this.#typed = { text: (continued ? this.#typed.text : "") + event.key, at: event.timeStamp };
    const text = this.#typed.text.toLowerCase();
    const key = sortKey(text);
    const index = this.selection.entries.findIndex((entry) =>
      entry.key.startsWith(key) || entry.name.toLowerCase().startsWith(text));
    return index >= 0 ? index : undefined;
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const { selection } = this;
    const { cursor, entries } = selection;
    const control = event.ctrlKey || event.metaKey;
    const page = Math.max(1, Math.floor(this.element.clientHeight / this.#rowHeight) - 2);
    const move = { ArrowDown: cursor + 1, ArrowUp: cursor - 1, PageDown: cursor + page,
      PageUp: cursor - page, Home: 0, End: Infinity }[event.key];
    const typed = event.key === " " ? undefined : this.#typeAhead(event);
    if (entries.length === 0 || event.altKey) {
      return;
    }
    if (move !== undefined) {
      selection.cursor = Math.max(0, Math.min(move, entries.length - 1));
      if (!control) {
        selection.pick(selection.cursor, { range: event.shiftKey });
      }
    } else if (event.key === " ") {
      selection.pick(Math.max(cursor, 0), { toggle: true });
    } else if (typed !== undefined) {
      selection.pick(typed);
    } else {
      return;
    }
    event.preventDefault();
    this.#scrollToCursor();
    this.changed();
  }

  /** Lets the user edit a name in place. Resolves to the new name, or to the old one.
   * @param {Entry} entry @returns {Promise<string>} */
  editName(entry) {
    this.reveal([entry.name]);
    const row = this.#rows.get(entry.name);
    const label = row?.querySelector("bdi");
    if (!row || !label) {
      return Promise.resolve(entry.name);
    }
    const text = shown(entry.name);
    const editor = h("input", { value: text, "aria-label": "New name", spellcheck: "false" });
    this.#editing = row;
    row.draggable = false;
    label.replaceWith(editor);
    editor.focus();
    editor.setSelectionRange(0,
      text.length - (entry.type === "directory" ? 0 : extensionOf(text).length));
    return new Promise((resolve) => {
      editor.addEventListener("keydown", (event) => {
        event.stopPropagation();
        if (!event.isComposing && (event.key === "Enter" || event.key === "Escape")) {
          editor.value = event.key === "Enter" ? editor.value : text;
          this.element.focus();
        }
      });
      // A blur also comes while the row is being removed, when it must not be touched.
      editor.addEventListener("blur", () => queueMicrotask(() => {
        const keep = !editor.isConnected || editor.value === text || editor.value === "";
        this.#editing = null;
        row.draggable = true;
        editor.replaceWith(label);
        resolve(keep ? entry.name : edited(editor.value, entry.name));
      }), { once: true });
    });
  }
}
