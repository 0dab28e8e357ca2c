// Showing what a file holds. Text is only ever text, and an image only ever an <img>, in which
// even SVG runs no script.

import { request, urlOf } from "../lib/api.js";
import { count, size } from "../lib/format.js";
import { isImage, nameOf, shown } from "../lib/names.js";
import { contentUrl } from "../lib/state.js";
import { h, notice } from "../ui/dom.js";
import { diffLines } from "./diff.js";

const PREVIEW_MAX = 256 * 1024;
const DIFF_MAX = 2 * 1024 * 1024;
const IMAGE_MAX = 64 * 1024 * 1024;
const CONTEXT = 3;

/** One version of a file. @typedef {Place & {type: EntryType, size: number}} Content */

/** Its first bytes, or null if they are no text.
 * @param {Content} content @param {number} limit @param {AbortSignal} signal */
async function readText({ volume, path, time, size: length }, limit, signal) {
  if (length === 0) {
    return "";
  }
  const response = await request(urlOf("file", { volume, path, time }),
    { signal, headers: { range: `bytes=0-${limit - 1}` } });
  const bytes = new Uint8Array(await response.arrayBuffer());
  const wide = { 0xfffe: "utf-16le", 0xfeff: "utf-16be" }[bytes[0] * 256 + bytes[1]];
  const text = new TextDecoder(wide).decode(bytes, { stream: length > limit });
  const undecodable = text.split("\ufffd").length - 1;
  return text.includes("\0") || undecodable > 1 + text.length / 8 ? null : text;
}

/** @param {Content} content @param {AbortSignal} signal */
export async function preview(content, signal) {
  const { volume, path, time, type } = content;
  const unavailable = (/** @type {string} */ why) => notice("file", "No preview", why);
  if (type !== "file") {
    return unavailable(type === "directory" ? "This is a folder." : "This is no regular file.");
  }
  if (isImage(path) && content.size <= IMAGE_MAX) {
    /** @type {HTMLElement} */
    const frame = h("div", { class: "picture" }, h("img", {
      src: contentUrl("file", { volume, path, time }),
      alt: shown(nameOf(path)),
      onerror: () => frame.replaceWith(unavailable("The browser cannot read this image.")),
    }));
    return frame;
  }
  const text = await readText(content, PREVIEW_MAX, signal);
  if (!text) {
    return unavailable(text === "" ? "The file is empty." : "Download it to open it.");
  }
  return h("div", {}, h("pre", { class: "text" }, text), content.size > PREVIEW_MAX &&
    h("p", { class: "remark" }, `Only the first ${size(PREVIEW_MAX)} are shown.`));
}

/** Leaves out the lines that are far from every change.
 * @param {import("./diff.js").DiffLine[]} lines */
function diffTable(lines) {
  const table = h("div", { class: "diff", role: "group", "aria-label": "Changes" });
  let skipped = 0;
  const markGap = () => skipped > 0 &&
    table.append(h("p", { class: "remark" }, count(skipped, "unchanged line")));
  lines.forEach(({ sign, text, number }, at) => {
    if (lines.slice(Math.max(0, at - CONTEXT), at + CONTEXT + 1).every((l) => l.sign === " ")) {
      skipped++;
      return;
    }
    markGap();
    skipped = 0;
    table.append(h(sign === "+" ? "ins" : sign === "-" ? "del" : "div", {},
      h("span", { "aria-hidden": "true" }, `${number} ${sign}`),
      h("code", {}, text.replace(/\r?\n$/, ""))));
  });
  markGap();
  return table;
}

/** What turned one version into the next; where lines cannot show that, the newer version.
 * @param {Content | undefined} older @param {Content} newer @param {AbortSignal} signal */
export async function comparison(older, newer, signal) {
  if (!older || older.type !== "file" || newer.type !== "file" || isImage(newer.path)) {
    return preview(newer, signal);
  }
  const small = Math.max(older.size, newer.size) <= DIFF_MAX;
  const [before, after] = small
    ? await Promise.all([older, newer].map((content) => readText(content, DIFF_MAX, signal))) : [];
  if (small && (before === null || after === null)) {
    return preview(newer, signal);
  }
  const lines = small ? diffLines(before ?? "", after ?? "") : null;
  if (lines?.some(({ sign }) => sign !== " ")) {
    return diffTable(lines);
  }
  const remark = lines ? "The text is as in the version before." : "Too large a change to compare.";
  return h("div", {}, h("p", { class: "remark" }, remark), await preview(newer, signal));
}
