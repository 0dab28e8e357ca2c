// Numbers and times for people, in the browser's time zone.

import { shown } from "./names.js";

const numbers = new Intl.NumberFormat();
// Dates are in English, like the rest of the page, so that they can be pasted into `varve -t`.
// The browser's language only chooses between "Dec 21, 2026, 2:00 PM" and "21 Dec 2026, 14:00".
const { hour12 } = new Intl.DateTimeFormat(undefined, { hour: "numeric" }).resolvedOptions();
const english = hour12 ? "en-US" : "en-GB";
const minutes = new Intl.DateTimeFormat(english, { dateStyle: "medium", timeStyle: "short" });
const seconds = new Intl.DateTimeFormat(english, { dateStyle: "medium", timeStyle: "medium" });
const relative = new Intl.RelativeTimeFormat("en", { numeric: "auto" });

/** @param {number} value */
export const number = (value) => numbers.format(value);

/** @param {number} value @param {string} noun @param {string} plural */
export const count = (value, noun, plural = `${noun}s`) =>
  `${number(value)} ${value === 1 ? noun : plural}`;

/** @param {number} bytes */
export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let power = 0;
  for (; bytes >= 1023.5; power++) {
    bytes /= 1024;
  }
  return `${bytes.toFixed(power > 0 && bytes < 99.95 ? 1 : 0)} ${units[power]}`;
}

/** Formats a file's time, which may lie beyond a Date's range. @param {number} unixSeconds */
export const date = (unixSeconds) =>
  Math.abs(unixSeconds) < 8e12 ? minutes.format(unixSeconds * 1000) : "–";

/** Rounds up to the second. A time means the last commit at or before it, so the second in which
 * a commit was made would lead to the commit before.
 * @param {string} time of a commit */
export const moment = (time) =>
  seconds.format(Date.parse(time.replace(/\.\d+/, "")) + (/\.0*[1-9]/.test(time) ? 1000 : 0));

/** How often to draw again what shows an ago(). */
export const AGO_STALE_MS = 30_000;

/** @param {string} time of a commit */
export function ago(time) {
  const elapsed = (Date.now() - Date.parse(time)) / 1000;
  /** @type {[Intl.RelativeTimeFormatUnit, number][]} */
  const units = [["year", 31536e3], ["month", 2592e3], ["day", 86400], ["hour", 3600],
    ["minute", 60]];
  const unit = units.find(([, length]) => elapsed >= length);
  return unit ? relative.format(-Math.floor(elapsed / unit[1]), unit[0]) : "just now";
}

/** Describes one entry by its name, and several by their number.
 * @param {{name: string}[]} entries */
export const things = (entries) =>
  entries.length === 1 ? `“${shown(entries[0].name)}”` : count(entries.length, "item");
