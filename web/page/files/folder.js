// Reading and sorting the entries of a folder.

import { get } from "../lib/api.js";
import { extensionOf, sortKey } from "../lib/names.js";

/** The most entries shown of a folder. Browsers cannot scroll a much longer list. */
const ENTRIES_MAX = 300_000;

/** @typedef {{entries: Entry[], time: string, more: boolean}} Listing */
/** @typedef {{column: "name" | "size" | "kind" | "modified", descending: boolean}} Order */

/** Every page comes from the same commit. `onPart` sees the listing while it is incomplete.
 * @param {Place} place @param {AbortSignal} [signal] @param {(part: Listing) => void} [onPart] */
export async function readFolder(place, signal, onPart) {
  /** @type {Listing} */
  const listing = { entries: [], time: place.time, more: true };
  while (listing.more && listing.entries.length < ENTRIES_MAX) {
    if (listing.entries.length > 0) {
      onPart?.(listing);
    }
    const after = listing.entries.at(-1)?.name;
    /** @type {Listing} */
    const page = await get("list", { ...place, time: listing.time, after }, signal);
    for (const entry of page.entries) {
      entry.key = sortKey(entry.name);
      listing.entries.push(entry);
    }
    listing.time = page.time;
    listing.more = page.more;
  }
  return listing;
}

/** @param {Named} entry */
export function kindOf({ name, type }) {
  const extension = /^\.[\w.]{1,8}$/.exec(extensionOf(name))?.[0].slice(1).toUpperCase();
  return { directory: "Folder", link: "Link", special: "Special", file: extension ?? "File" }[type];
}

/** @param {string | number} a @param {string | number} b */
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

/** Folders come first in either direction. @param {Entry[]} entries @param {Order} order */
export function sorted(entries, { column, descending }) {
  const sign = descending ? -1 : 1;
  return entries
    .map((entry) => ({
      entry,
      rank: entry.type === "directory" ? 0 : 1,
      value: column === "kind" ? kindOf(entry) : column === "name" ? 0 : entry[column],
    }))
    .sort((a, b) =>
      a.rank - b.rank || sign * (compare(a.value, b.value) || compare(a.entry.key, b.entry.key)))
    .map(({ entry }) => entry);
}
