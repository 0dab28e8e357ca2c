// Names are bytes. The API writes `%`, control characters and whatever is not UTF-8 as %XX, and
// the page keeps names in that form; it converts only what people read and type.

/** C1 controls, and the marks that could make "gpj.exe" read as "exe.jpg". */
const HIDDEN = /[\u0080-\u009f\u202a-\u202e\u2066-\u2069]/g;

/** What people read: \n for a line feed, and \xNN for other bytes that are not text.
 * @param {string} escaped */
export function shown(escaped) {
  return escaped
    .replace(/%([0-9A-F]{2})/g,
      (_, hex) => (hex === "25" ? "%" : hex === "0A" ? "\\n" : `\\x${hex}`))
    .replace(HIDDEN, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** @param {string} character */
const escapeByte = (character) =>
  `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** The API's form of text that was typed, or of the name of a file on the desktop.
 * @param {string} text */
export const escape = (text) => text.replace(/[^ -$&-~\u0080-\uffff]/g, escapeByte);

/** The name that results from editing shown(original). The bytes that were shown as something
 * else, and left in place, stay what they were.
 * @param {string} text @param {string} original */
export function edited(text, original) {
  let name = escape(text);
  for (const [special] of [...original.matchAll(/%(?!25)[0-9A-F]{2}/g),
    ...original.matchAll(HIDDEN)]) {
    name = name.replaceAll(shown(special), special);
  }
  return name;
}

/** For a query string, in which the bytes are escaped once. @param {string} escaped */
export const inQuery = (escaped) =>
  escaped.replace(/%[0-9A-F]{2}|[^%]+/g, (run) => (run[0] === "%" ? run : encodeURIComponent(run)));

/** @param {string} folder @param {string} name */
export const join = (folder, name) => (folder === "/" ? `/${name}` : `${folder}/${name}`);

/** @param {string} path */
export const parentOf = (path) => path.slice(0, path.lastIndexOf("/")) || "/";

/** @param {string} path */
export const nameOf = (path) => path.slice(path.lastIndexOf("/") + 1);

/** Whether `path` is `folder` or lies below it. @param {string} path @param {string} folder */
export const isWithin = (path, folder) => path === folder || path.startsWith(join(folder, ""));

/** Returns the extension with its dot, or "". @param {string} name */
export const extensionOf = (name) => /(?<=.)(\.tar)?\.[^.\s]+$/.exec(name)?.[0] ?? "";

/** @param {string} name */
export const isImage = (name) => /\.(avif|bmp|gif|ico|jpe?g|png|svg|webp)$/i.test(name);

/** What a volume is called. @param {string} id */
export const volumeName = (id) => shown(id.slice(id.indexOf(":") + 1));

/** "notes (2).txt", or the first such name that is not taken.
 * @param {Named} entry @param {{has(name: string): boolean}} taken */
export function freeName({ name, type }, taken) {
  const extension = type === "directory" ? "" : extensionOf(name);
  const stem = name.slice(0, name.length - extension.length).replace(/ \(\d{1,2}\)$/, "");
  let candidate = name;
  for (let number = 2; taken.has(candidate); number++) {
    candidate = `${stem} (${number})${extension}`;
  }
  return candidate;
}

/** Orders as people expect: without case or accents, and "2" before "10". Comparing these is many
 * times faster than Intl.Collator. @param {string} name */
export const sortKey = (name) =>
  name.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase()
    .replace(/\d+/g, (digits) => digits.padStart(20, "0"));
