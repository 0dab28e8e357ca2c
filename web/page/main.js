// Puts the page together, and shows the part that the route names.

import { Browser } from "./files/browser.js";
import { codeOf, get, messageOf } from "./lib/api.js";
import { AGO_STALE_MS } from "./lib/format.js";
import { isServerLost, startLive } from "./lib/live.js";
import { nameOf, shown, volumeName } from "./lib/names.js";
import { cluster, go, info, outage, route, routeOfLocation, volumes } from "./lib/state.js";
import { clusterPage } from "./places/cluster.js";
import { menuToggle, sidebar } from "./places/sidebar.js";
import { volumesPage } from "./places/volumes.js";
import { activity, resumeTasks, tellFailure } from "./ui/activity.js";
import { badge, fill, h } from "./ui/dom.js";
import { icon } from "./ui/icons.js";
import { clusterLink, describeOutage, outageNotice } from "./ui/trouble.js";

function banner() {
  const element = h("div", { class: "banner", role: "alert", hidden: true });
  const draw = () => {
    element.hidden = !outage.value;
    if (outage.value) {
      const { title, text } = describeOutage(outage.value);
      fill(element, icon("alert"), h("p", { class: "grow" }, h("strong", {}, `${title}. `), text),
        !isServerLost(outage.value.code) && clusterLink());
    }
  };
  outage.watch(draw);
  route.watch(draw);
  return element;
}

/** The pages other than a volume's, which are drawn whole from the shared state. */
function overview() {
  const title = h("h1", { class: "grow" });
  const body = h("div", { class: "page-body" });
  const element = h("div", { class: "page" },
    h("header", { class: "top" }, menuToggle(), title, info.value.read_only && badge("Read-only")),
    body);
  const draw = () => {
    const isCluster = route.value.page === "cluster";
    element.hidden = route.value.volume !== "";
    title.textContent = isCluster ? "Cluster" : "Volumes";
    fill(body, ...(element.hidden ? [] : isCluster ? clusterPage() : volumesPage()));
  };
  [route, volumes, cluster, outage].forEach((state) => state.watch(draw));
  setInterval(draw, AGO_STALE_MS);
  return element;
}

async function start() {
  info.set(await get("info"));
  const browser = new Browser().element;
  route.watch(({ page, volume, path, file }) => {
    browser.hidden = !volume;
    const place = volume ? shown(file || nameOf(path)) || volumeName(volume) : page;
    document.title = `${place} – Varve`;
  });
  fill(document.body, ...sidebar(), h("main", {}, banner(), browser, overview()), activity);
  startLive();
  addEventListener("popstate", () => route.set(routeOfLocation()));
  go(routeOfLocation(), true);
  await resumeTasks();
}

// Actions do not catch their own failures: they end here, as a message.
addEventListener("unhandledrejection", (event) => {
  tellFailure(event.reason);
  if (codeOf(event.reason) || event.reason instanceof DOMException) {
    event.preventDefault();
  }
});
addEventListener("error", (event) => event.error && tellFailure(event.error));

start().catch((error) =>
  fill(document.body, outageNotice({ code: codeOf(error), message: messageOf(error) })));
