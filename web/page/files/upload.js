// Uploading files and whole folders, chosen in a dialog or dropped from the desktop.

import { ApiError, authorization, post, unreachable, urlOf } from "../lib/api.js";
import { things } from "../lib/format.js";
import { refreshHead } from "../lib/live.js";
import { escape, join } from "../lib/names.js";
import { progressCard, tell } from "../ui/activity.js";
import { h } from "../ui/dom.js";
import { chooseNames } from "./operations.js";

/** How many files go up at once. The page needs some of the browser's six connections too. */
const AT_ONCE = 3;

/** A file, or an empty folder, at a relative path. @typedef {{path: string, file?: File}} Piece */

/** Each upload waits for this promise, so that uploads run one after another. */
let queue = Promise.resolve();

/** XMLHttpRequest, because fetch() reports no progress. The browser streams the file from disk.
 * @param {string} url @param {File} file @param {AbortSignal} signal
 * @param {(bytes: number) => void} onProgress @returns {Promise<void>} */
function put(url, file, signal, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    const abort = () => request.abort();
    request.open("PUT", url);
    request.responseType = "json";
    request.setRequestHeader("authorization", authorization);
    request.upload.onprogress = (event) => onProgress(event.loaded);
    request.onloadend = () => {
      signal.removeEventListener("abort", abort);
      if (request.status === 200) {
        resolve();
      } else {
        reject(request.response?.error ? new ApiError(request.response.error) : unreachable());
      }
    };
    signal.addEventListener("abort", abort);
    request.send(file);
  });
}

/** Stops at the first failure, which becomes the controller's reason.
 * @param {Piece[]} pieces @param {Place} folder @param {boolean} replace
 * @param {AbortController} controller @param {(progress: TaskProgress) => void} show */
async function send(pieces, folder, replace, controller, show) {
  const progress = { items: 0, bytes: 0, path: "", total_items: pieces.length,
    total_bytes: pieces.reduce((sum, { file }) => sum + (file?.size ?? 0), 0) };
  const rest = pieces.values();
  async function work() {
    for (const { path, file } of rest) {
      controller.signal.throwIfAborted();
      const args = { volume: folder.volume, path: join(folder.path, path), parents: true };
      let sent = 0;
      const advance = (/** @type {number} */ bytes) => {
        progress.bytes += bytes - sent;
        sent = bytes;
        show({ ...progress, path });
      };
      if (file) {
        const modified = Math.floor(file.lastModified / 1000);
        await put(urlOf("file", { ...args, replace, modified }), file, controller.signal, advance);
      } else {
        await post("mkdir", args);
      }
      progress.items++;
      advance(sent);
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE },
    () => work().catch((error) => controller.abort(error))));
}

/** Resolves to the names that have arrived in the folder.
 * @param {Piece[]} pieces @param {Place} folder */
export async function upload(pieces, folder) {
  /** @type {Map<string, Named>} */
  const tops = new Map(pieces.map(({ path, file }) => {
    const [name] = path.split("/");
    return [name, { name, type: file && name === path ? "file" : "directory" }];
  }));
  const { named, replace } = await chooseNames([...tops.values()], folder);
  const names = new Map(named.map(({ arrival, name }) => [arrival.name, name]));
  const wanted = pieces.flatMap(({ path, file }) => {
    const [first, ...below] = path.split("/");
    return names.has(first) ? [{ path: [names.get(first), ...below].join("/"), file }] : [];
  });
  if (wanted.length === 0) {
    return [];
  }
  const controller = new AbortController();
  const card = progressCard(`Uploading ${things(named)}`, () => {
    controller.abort();
    card.remove();
    tell("The upload was cancelled. Only whole files were kept.");
  });
  const warn = (/** @type {Event} */ event) => event.preventDefault();
  addEventListener("beforeunload", warn);
  queue = queue.then(() => send(wanted, folder, replace, controller, card.show));
  await queue;
  removeEventListener("beforeunload", warn);
  card.remove();
  refreshHead();
  controller.signal.throwIfAborted();
  tell(`Uploaded ${things(named)}`);
  return [...names.values()];
}

/** @param {Iterable<File>} files */
const piecesOf = (files) =>
  [...files].map((file) => ({ path: escape(file.webkitRelativePath || file.name), file }));

/** A hidden control whose click() opens the browser's dialog.
 * @param {boolean} folders @param {(pieces: Piece[]) => unknown} onChoice */
export function picker(folders, onChoice) {
  const control = h("input", { type: "file", hidden: true, multiple: true,
    webkitdirectory: folders, onchange() {
      onChoice(piecesOf(control.files ?? []));
      control.value = "";
    } });
  return control;
}

/** @param {FileSystemEntry} entry @param {Piece[]} pieces */
async function gather(entry, pieces) {
  const path = escape(entry.fullPath.slice(1));
  if (entry.isFile) {
    const source = /** @type {FileSystemFileEntry} */ (entry);
    pieces.push({ path, file: await new Promise((...ends) => source.file(...ends)) });
    return;
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  const before = pieces.length;
  /** @type {FileSystemEntry[]} */
  let batch;
  while ((batch = await new Promise((...ends) => reader.readEntries(...ends))).length > 0) {
    for (const child of batch) {
      await gather(child, pieces);
    }
  }
  if (pieces.length === before) {
    pieces.push({ path });
  }
}

/** Call it during the drop event. @param {DataTransfer} transfer */
export async function droppedPieces(transfer) {
  const entries = [...transfer.items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  /** @type {Piece[]} */
  const pieces = entries.length > 0 ? [] : piecesOf(transfer.files);
  for (const entry of entries) {
    await gather(entry, pieces);
  }
  return pieces;
}
