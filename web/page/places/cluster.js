// The page of the cluster: its nodes, its space, and what deduplication saves.

import { count, number, size } from "../lib/format.js";
import { shown } from "../lib/names.js";
import { cluster, info, outage, volumes } from "../lib/state.js";
import { badge, h, link, notice, sentence } from "../ui/dom.js";
import { outageNotice } from "../ui/trouble.js";
import { clusterRoom } from "./volumes.js";

/** @param {string} label @param {string} value @param {string} remark */
const figure = (label, value, remark) =>
  h("li", { class: "card figure", "aria-label": label },
    h("small", {}, label), h("strong", {}, value), h("small", {}, remark));

/** @param {string} title @param {string[]} headings @param {import("../ui/dom.js").Child[][]} rows
 */
const table = (title, headings, rows) =>
  h("section", {}, h("h2", { class: "section-head" }, title),
    h("div", { class: "card table", tabindex: 0 }, h("table", { "aria-label": title },
      h("thead", {}, h("tr", {}, ...headings.map((text) => h("th", { scope: "col" }, text)))),
      h("tbody", {}, ...rows.map((cells) =>
        h("tr", {}, ...cells.map((cell) => h("td", {}, cell))))))));

/** What is stored includes history, so it can exceed the files.
 * @param {{used: number, stored: number}} space */
const saving = ({ used, stored }) =>
  (used > stored ? `${Math.floor((100 * (used - stored)) / used)}%` : "None");

/** @param {ClusterNode} node */
function nodeRow({ id, name, address, role, state, applied, lag, available }) {
  const tone = { leader: "good", down: "bad", candidate: "warn" }[state];
  const figures = [number(applied), lag > 0 ? count(lag, "entry", "entries") : "None",
    size(available)];
  return [h("strong", {}, name || `Node ${id}`), badge(sentence(`${state} `).trim(), tone), address,
    role, ...figures.map((text) => (state === "down" ? "–" : text))];
}

export function clusterPage() {
  const status = cluster.value;
  if (!status) {
    return [outage.value ? outageNotice(outage.value)
      : !info.value.cluster && notice("cluster", "No cluster", "Only local stores are served.")];
  }
  const members = volumes.value?.filter(({ kind }) => kind === "cluster") ?? [];
  const total = {
    used: members.reduce((sum, { used }) => sum + used, 0),
    stored: members.reduce((sum, { stored }) => sum + stored, 0),
  };
  const up = status.nodes.filter(({ state }) => state !== "down");
  const leader = status.nodes.find(({ id }) => id === status.leader);
  const known = members.length > 0;
  return [
    status.problems.length > 0 && h("ul", { class: "card problems", "aria-label": "Problems" },
      ...status.problems.map((problem) => h("li", {},
        ...sentence(problem).split("`").map((part, at) => (at % 2 ? h("code", {}, part) : part))))),
    h("ul", { class: "cards four" },
      figure("Health", !leader ? "No leader" : status.problems.length > 0 ? "Degraded" : "Healthy",
        `${up.length} of ${count(status.nodes.length, "node")} up`),
      figure("Leader", leader ? leader.name || `Node ${leader.id}` : "None", `Term ${status.term}`),
      figure("Stored on each node", known ? size(total.stored) : "–",
        `${known ? `For ${size(total.used)} of files · ` : ""}${size(clusterRoom() ?? 0)} free`),
      figure("Saved", known ? saving(total) : "–",
        "By deduplication and compression")),
    table("Nodes", ["Node", "State", "Address", "Role", "Applied", "Lag", "Free"],
      status.nodes.map(nodeRow)),
    known && table("Volumes", ["Volume", "Files", "Stored, with history", "Saved"],
      members.map((volume) => [link({ volume: volume.id }, {}, shown(volume.name)),
        size(volume.used), size(volume.stored), saving(volume)])),
  ];
}
