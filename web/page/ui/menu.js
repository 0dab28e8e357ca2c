// The context menu.

import { h } from "./dom.js";
import { icon } from "./icons.js";

/** @param {HTMLElement} menu @param {KeyboardEvent} event */
function moveFocus(menu, event) {
  const items = [...menu.querySelectorAll("button")].filter((item) => !item.disabled);
  const at = items.findIndex((item) => item === document.activeElement);
  const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: -1 }[event.key];
  if (next !== undefined) {
    event.preventDefault();
    items.at(next % items.length)?.focus();
  }
}

/** @param {{x: number, y: number} | Element} anchor a point, or what to hang below
 * @param {Action[][]} groups */
export function openMenu(anchor, groups) {
  const opener = document.activeElement;
  const menu = h("div", { class: "menu", role: "menu", popover: "manual", tabindex: -1 });
  const listening = new AbortController();
  function dismiss() {
    listening.abort();
    if (opener instanceof HTMLElement) {
      opener.focus({ preventScroll: true });
    }
    menu.remove();
  }
  for (const group of groups.filter((actions) => actions.length > 0)) {
    menu.append(h("div", { role: "group" }, ...group.map((action) =>
      h("button", {
        role: "menuitem",
        class: action.danger && "danger",
        disabled: action.disabled,
        "aria-label": action.label,
        onclick: () => {
          dismiss();
          action.run();
        },
      }, icon(action.icon), h("span", {}, action.label), h("kbd", {}, action.keys)))));
  }
  const { signal } = listening;
  menu.addEventListener("keydown", (event) => {
    if (event.key === "Escape" || event.key === "Tab") {
      event.preventDefault();
      dismiss();
    }
    moveFocus(menu, event);
  });
  menu.addEventListener("contextmenu", (event) => event.preventDefault());
  addEventListener("pointerdown", (event) => event.composedPath().includes(menu) || dismiss(),
    { signal });
  addEventListener("resize", dismiss, { signal });
  addEventListener("popstate", dismiss, { signal });

  document.body.append(menu);
  menu.showPopover();
  const box = anchor instanceof Element ? anchor.getBoundingClientRect()
    : new DOMRect(anchor.x, anchor.y);
  menu.style.left = `${Math.max(4, Math.min(box.left, innerWidth - menu.offsetWidth - 8))}px`;
  menu.style.top = `${Math.max(4, Math.min(box.bottom, innerHeight - menu.offsetHeight - 8))}px`;
  [...menu.querySelectorAll("button")].find((item) => !item.disabled)?.focus();
}

/** A button that opens a menu.
 * @param {string} label @param {string} picture @param {() => Action[][]} groups
 * @param {string} look as for button() */
export function menuButton(label, picture, groups, look = "quiet icon-only") {
  /** @type {HTMLButtonElement} */
  const element = h("button", {
    type: "button", class: `button ${look}`, "aria-label": label, "aria-haspopup": "menu",
    onclick: () => openMenu(element, groups()),
  }, icon(picture), !look.includes("icon-only") && h("span", {}, label));
  return element;
}
