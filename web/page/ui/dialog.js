// Modal dialogs.

import { messageOf } from "../lib/api.js";
import { h, sentence } from "./dom.js";

/** @typedef {{label: string, look?: string}} Choice */

/** Resolves to the label of the choice that was made, or to "" for none. Enter makes the first.
 * If `submit` fails, the dialog says why and stays open.
 * @param {{title: string, body: import("./dom.js").Child[], choices: Choice[], cancel?: string,
 *   submit?: (values: Record<string, string>) => Promise<unknown>}} content
 * @returns {Promise<string>} */
export function ask({ title, body, choices, cancel = "Cancel", submit }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const controls = h("fieldset", {}, ...body, problem, h("div", { class: "choices" },
    ...choices.map(({ label, look = "" }) =>
      h("button", { class: `button ${look}`, value: label }, label)),
    h("button", { class: "button", type: "button", onclick: () => dialog.close("") }, cancel)));
  const form = h("form", {}, h("h2", {}, title), controls);
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", { "aria-label": title }, form);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const values = Object.fromEntries([...new FormData(form)].map(([k, v]) => [k, String(v)]));
    controls.disabled = true;
    try {
      await submit?.(values);
      dialog.close(event.submitter?.getAttribute("value") ?? choices[0].label);
    } catch (error) {
      problem.textContent = sentence(messageOf(error));
      controls.disabled = false;
      form.querySelector("input")?.focus();
    }
  });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}

/** @param {string} label @param {HTMLElement} control @param {string} hint */
export const field = (label, control, hint = "") =>
  h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));

/** @param {string} name @param {Parameters<typeof h>[1]} props */
export const input = (name, props = {}) =>
  h("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...props });

/** @param {string} name @param {Record<string, string>} options labels by value */
export const select = (name, options) =>
  h("select", { name }, ...Object.entries(options).map(([value, label]) =>
    h("option", { value }, label)));
