// Building elements. Strings always become text nodes, never markup.

import { go, hrefOf } from "../lib/state.js";
import { icon } from "./icons.js";

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {Child[]} children */
const present = (children) => children.flatMap((child) => (child ? [child] : []));

/** `onclick` and the like are listeners; `true` is an empty attribute, and `false` is none.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} props
 * @param {Child[]} children */
export function h(tag, props = {}, ...children) {
  const element = document.createElement(tag);
  for (const [key, value] of Object.entries(props)) {
    if (typeof value === "function") {
      element.addEventListener(key.slice("on".length), value);
    } else if (value !== undefined && value !== false) {
      element.setAttribute(key, value === true ? "" : String(value));
    }
  }
  element.append(...present(children));
  return element;
}

const FOCUSABLE = "a, button, input, select";

/** Replaces the children. Focus stays on the control of the same name, if there still is one.
 * @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  const nameOf = (/** @type {Element} */ control) => control.ariaLabel ?? control.textContent;
  const active = document.activeElement;
  const focused = active && active !== element && element.contains(active) ? nameOf(active) : null;
  element.replaceChildren(...present(children));
  if (focused) {
    /** @type {NodeListOf<HTMLElement>} */
    const controls = element.querySelectorAll(FOCUSABLE);
    [...controls].find((control) => nameOf(control) === focused)?.focus({ preventScroll: true });
  }
}

/** @param {Action} action @param {string} look "primary", "quiet", "icon-only"... */
export function button(action, look = "") {
  const iconOnly = look.includes("icon-only");
  return h("button", {
    type: "button",
    class: `button ${look}${action.danger ? " danger" : ""}`,
    disabled: action.disabled,
    "aria-label": action.label,
    title: action.keys ? `${action.label} (${action.keys})` : iconOnly && action.label,
    onclick: () => action.run(),
  }, action.icon && icon(action.icon), !iconOnly && h("span", {}, action.label));
}

/** A link within the page, which also opens in a new tab.
 * @param {Partial<Route>} target @param {Parameters<typeof h>[1]} props
 * @param {Child[]} children */
export function link(target, props, ...children) {
  const onclick = (/** @type {MouseEvent} */ event) => {
    if (!event.ctrlKey && !event.metaKey && !event.shiftKey) {
      event.preventDefault();
      go(target);
    }
  };
  return h("a", { href: hrefOf(target), draggable: "false", onclick, ...props }, ...children);
}

/** What an area shows when it is empty or has failed.
 * @param {string} picture @param {string} title @param {string} text @param {Child[]} controls */
export const notice = (picture, title, text, ...controls) =>
  h("div", { class: `notice notice-${picture}`, role: "status" },
    h("div", { class: "notice-picture" }, icon(picture)),
    h("h2", {}, title),
    text && h("p", {}, text),
    present(controls).length > 0 && h("div", { class: "row" }, ...controls));

/** @param {number} fraction @param {string} label */
export function meter(fraction, label) {
  const percent = Math.round(100 * Math.min(1, fraction || 0));
  const bar = h("div");
  bar.style.width = `${percent}%`;
  return h("div", { class: `meter${percent >= 90 ? " full" : ""}`, role: "meter",
    "aria-label": label, "aria-valuenow": percent }, bar);
}

/** @param {string} text @param {string} tone "good", "warn" or "bad" */
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);

/** The server's messages start in lower case. @param {string} text */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());
