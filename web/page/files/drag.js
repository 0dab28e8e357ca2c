// Dragging: between folders, in from the desktop, and out to it.

import { things } from "../lib/format.js";
import { shown } from "../lib/names.js";
import { isWritable } from "../lib/state.js";
import { h } from "../ui/dom.js";
import { downloadOf, fits, transfer } from "./operations.js";
import { droppedPieces, upload } from "./upload.js";

/** Marks a drag as this page's own. Its data cannot be read before the drop, so it is kept here. */
const OWN_TYPE = "application/x-varve";
/** @type {Bundle | null} */
let dragged = null;

/** @param {Element | null} element */
function highlight(element) {
  document.querySelector(".drop-target")?.classList.remove("drop-target");
  element?.classList.add("drop-target");
}

/** @param {DragEvent} event @param {Bundle} bundle */
export function startDrag({ dataTransfer, target }, bundle) {
  if (!dataTransfer) {
    return;
  }
  dragged = bundle;
  target?.addEventListener("dragend", () => {
    dragged = null;
    highlight(null);
  }, { once: true });
  const { url, name } = downloadOf(bundle);
  dataTransfer.effectAllowed = isWritable(bundle.place) ? "copyMove" : "copy";
  dataTransfer.setData(OWN_TYPE, "entries");
  // Chromium and its relatives save this when it is dropped on the desktop.
  dataTransfer.setData("DownloadURL",
    `application/octet-stream:${shown(name).replace(/[:\\]/g, "_")}:${location.origin}${url}`);
  const label = h("div", { class: "drag-label" }, things(bundle.entries));
  document.body.append(label);
  dataTransfer.setDragImage(label, -8, -8);
  setTimeout(() => label.remove());
}

/** As on a desktop, a drag moves within a volume and copies to another, and a key reverses that.
 * @param {DragEvent} event @param {Place} folder */
function effectOf(event, folder) {
  const types = event.dataTransfer?.types ?? [];
  if (!isWritable(folder)) {
    return "none";
  }
  if (!dragged || !types.includes(OWN_TYPE)) {
    return types.includes("Files") ? "copy" : "none";
  }
  const move = !dragged.place.time &&
    (dragged.place.volume === folder.volume ? !event.ctrlKey && !event.altKey : event.shiftKey);
  return !fits(dragged, folder, move) ? "none" : move ? "move" : "copy";
}

/** @param {HTMLElement} area
 * @param {(target: Element) => {element: Element, folder: Place} | undefined} locate */
export function acceptDrops(area, locate) {
  /** @param {DragEvent} event */
  function aim(event) {
    const spot = event.target instanceof Element ? locate(event.target) : undefined;
    const effect = spot ? effectOf(event, spot.folder) : "none";
    return spot && effect !== "none" ? { ...spot, effect } : undefined;
  }
  area.addEventListener("dragover", (event) => {
    const spot = aim(event);
    highlight(spot?.element ?? null);
    if (spot && event.dataTransfer) {
      event.preventDefault();
      event.dataTransfer.dropEffect = spot.effect === "move" ? "move" : "copy";
    }
  });
  area.addEventListener("dragleave", () => highlight(null));
  area.addEventListener("drop", async (event) => {
    const spot = aim(event);
    highlight(null);
    event.preventDefault();
    if (spot && dragged && event.dataTransfer?.types.includes(OWN_TYPE)) {
      await transfer(dragged, spot.folder, spot.effect === "move");
    } else if (spot && event.dataTransfer) {
      await upload(await droppedPieces(event.dataTransfer), spot.folder);
    }
  });
}

// A file that is dropped beside every target would otherwise replace the page.
addEventListener("dragover", (event) => {
  if (!event.defaultPrevented && event.dataTransfer?.types.includes("Files")) {
    event.preventDefault();
    event.dataTransfer.dropEffect = "none";
  }
});
