// The corner in which long operations show their progress, and short messages appear.

import { ApiError, codeOf, get, isAbort, messageOf, pause, post } from "../lib/api.js";
import { count, number, size } from "../lib/format.js";
import { refreshHead } from "../lib/live.js";
import { shown } from "../lib/names.js";
import { button, h, sentence } from "./dom.js";
import { icon } from "./icons.js";

const MESSAGES_MAX = 3;
const MESSAGE_MS = 7000;

export const activity = h("section",
  { class: "activity", "aria-label": "Activity", "aria-live": "polite" });

/** A failure stays until it is dismissed.
 * @param {string} text @param {{failed?: boolean, action?: Action}} options */
export function tell(text, { failed = false, action } = {}) {
  const dismiss = () => message.remove();
  /** @type {HTMLElement} */
  const message = h("div", { class: `message${failed ? " failed" : ""}`, role: failed && "alert" },
    icon(failed ? "alert" : "check"),
    h("span", { class: "grow" }, text),
    action && button({ ...action, run: () => [dismiss(), action.run()] }, "quiet accent"),
    button({ label: "Dismiss", icon: "close", run: dismiss }, "quiet icon-only"));
  activity.append(message);
  [...activity.querySelectorAll(failed ? ".failed" : ".message:not(.failed)")]
    .slice(0, -MESSAGES_MAX).forEach((old) => old.remove());
  if (!failed) {
    setTimeout(dismiss, MESSAGE_MS);
  }
}

/** Shows a failure that no other part of the page has shown. @param {unknown} error */
export function tellFailure(error) {
  if (!isAbort(error)) {
    tell(sentence(messageOf(error)), { failed: true });
  }
}

/** @param {string} title @param {() => unknown} cancel */
export function progressCard(title, cancel) {
  const bar = h("progress", { "aria-label": title });
  const detail = h("small", { "aria-live": "off" }, "Starting…");
  const card = h("div", { class: "task" },
    h("div", { class: "grow" }, h("strong", {}, title), bar, detail),
    button({ label: "Cancel", icon: "close", run: cancel }, "quiet icon-only"));
  activity.prepend(card);
  return {
    remove: () => card.remove(),
    /** @param {TaskProgress} progress */
    show({ items, bytes, total_items: allItems, total_bytes: allBytes, path }) {
      if (allItems || allBytes) {
        bar.value = allBytes ? bytes / allBytes : items / allItems;
      } else {
        bar.removeAttribute("value");
      }
      detail.textContent = [
        allItems > 1 ? `${number(items)} of ${number(allItems)}`
          : !allItems && items > 0 && count(items, "item"),
        allBytes ? `${size(bytes)} of ${size(allBytes)}` : bytes > 0 && size(bytes),
        shown(path),
      ].filter(Boolean).join(" · ");
    },
  };
}

/** Shows a task of the server until it ends, and rejects unless it succeeded.
 * @template Result @param {string} title @param {Task<Result>} task */
async function follow(title, task) {
  const { id } = task;
  const card = progressCard(title, () => post("cancel", { id }));
  try {
    for (let wait = 20; task.state === "running"; wait = Math.min(2 * wait, 300)) {
      await pause(wait);
      task = await get("task", { id })
        .catch((error) => (codeOf(error) === "OFFLINE" ? task : Promise.reject(error)));
      card.show(task);
    }
  } finally {
    card.remove();
    refreshHead();
  }
  if (task.state === "cancelled") {
    tell(`${title} was cancelled. What it had finished stays.`);
    throw new DOMException(title, "AbortError");
  }
  if (task.error) {
    throw new ApiError(task.error);
  }
  return task.result;
}

/** @template Result @param {string} title @param {string} route @param {object} body
 * @returns {Promise<Result>} */
export const runTask = async (title, route, body) =>
  follow(title, /** @type {Task<Result>} */ (await post(route, body)));

/** Takes up the tasks that were started before the page was loaded. */
export async function resumeTasks() {
  /** @type {{tasks: Task[]}} */
  const { tasks } = await get("tasks");
  for (const task of tasks.filter(({ state }) => state === "running")) {
    follow(`The earlier ${task.kind}`, task).then(() => tell(`The ${task.kind} has finished.`));
  }
}
