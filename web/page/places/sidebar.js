// The sidebar, which on a phone is a drawer.

import { size } from "../lib/format.js";
import { cluster, info, outage, route, volumes } from "../lib/state.js";
import { button, fill, h, link, meter } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { menuButton } from "../ui/menu.js";
import { FolderTree } from "./tree.js";
import { freeSpace } from "./volumes.js";

/** @param {boolean} visible */
function showDrawer(visible) {
  document.body.classList.toggle("drawer", visible);
}

export const menuToggle = () =>
  button({ label: "Show the sidebar", icon: "menu", run: () => showDrawer(true) },
    "quiet icon-only narrow-only");

/** @param {string} theme "light", "dark", or "" for the system's */
function setTheme(theme) {
  localStorage.setItem("theme", theme);
  document.documentElement.style.colorScheme = theme;
}

function themeMenu() {
  const themes = { light: "Light", dark: "Dark", "": "As the system" };
  return menuButton("Theme", "theme", () => [Object.entries(themes).map(([theme, label]) => ({
    label,
    icon: theme === localStorage.getItem("theme") ? "check" : "theme",
    run: () => setTheme(theme),
  }))]);
}

/** @param {string} page @param {string} picture @param {string} label
 * @param {import("../ui/dom.js").Child} [extra] */
const pageLink = (page, picture, label, extra) =>
  link({ page }, { "aria-current": route.value.page === page && "page" },
    icon(picture), h("span", { class: "grow" }, label), extra);

function health() {
  const [tone, label] = outage.value ? ["bad", "unavailable"]
    : cluster.value?.problems.length ? ["warn", "degraded"] : ["good", "healthy"];
  return h("span", { class: `dot ${tone}`, role: "img", "aria-label": label, title: label });
}

function space() {
  const volume = volumes.value?.find(({ id }) => id === route.value.volume);
  const free = volume && !volume.error ? freeSpace(volume) : undefined;
  return volume && free !== undefined && h("div", { class: "space" },
    meter(volume.used / (volume.used + free), "Space in use"),
    h("small", {}, `${size(volume.used)} used · ${size(free)} free`));
}

export function sidebar() {
  const pages = h("div", { class: "pages" });
  const footer = h("div");
  const draw = () => {
    fill(pages, pageLink("volumes", "grid", "Volumes"),
      info.value.cluster && pageLink("cluster", "cluster", "Cluster", health()));
    fill(footer, space());
  };
  [route, volumes, cluster, outage].forEach((state) => state.watch(draw));
  route.watch(() => showDrawer(false));
  setTheme(localStorage.getItem("theme") ?? "");
  return [
    h("nav", { class: "sidebar", "aria-label": "Places" },
      h("div", { class: "brand" }, h("img", { src: "/icon.svg", alt: "" }),
        h("strong", { class: "grow" }, "Varve"), themeMenu()),
      pages, new FolderTree().element, footer),
    h("div", { class: "scrim", onclick: () => showDrawer(false) }),
  ];
}
