// Which entries are selected. They are remembered by name, so they survive sorting and reloading.

export class Selection {
  /** In the order shown. @type {Entry[]} */
  entries = [];
  /** @type {Set<string>} */
  names = new Set();
  /** The index that the keyboard acts on, or -1. */
  cursor = -1;
  #anchor = -1;

  get chosen() {
    return this.names.size > 0 ? this.entries.filter(({ name }) => this.names.has(name)) : [];
  }

  /** @param {string | undefined} name */
  indexOf(name) {
    return name === undefined ? -1 : this.entries.findIndex((entry) => entry.name === name);
  }

  /** @param {Entry[]} entries */
  setEntries(entries) {
    const current = this.entries[this.cursor]?.name;
    const anchor = this.entries[this.#anchor]?.name;
    this.entries = entries;
    this.names = new Set(this.chosen.map(({ name }) => name));
    const at = this.indexOf(current);
    this.cursor = at >= 0 ? at : Math.min(this.cursor, entries.length - 1);
    this.#anchor = this.indexOf(anchor);
  }

  /** @param {number} index @param {{range?: boolean, toggle?: boolean}} how */
  pick(index, { range = false, toggle = false } = {}) {
    const { name } = this.entries[index];
    this.cursor = index;
    if (!toggle) {
      this.names.clear();
    }
    if (range && this.#anchor >= 0) {
      const span = this.entries.slice(Math.min(index, this.#anchor),
        Math.max(index, this.#anchor) + 1);
      span.forEach((entry) => this.names.add(entry.name));
      return;
    }
    this.#anchor = index;
    if (!this.names.delete(name)) {
      this.names.add(name);
    }
  }

  /** @param {string[]} names */
  only(names) {
    this.names = new Set(names);
    this.cursor = this.#anchor = this.entries.findIndex(({ name }) => this.names.has(name));
  }

  all() {
    this.names = new Set(this.entries.map(({ name }) => name));
  }
}
