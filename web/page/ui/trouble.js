// What an area shows in place of what it could not load.

import { codeOf, messageOf } from "../lib/api.js";
import { isServerLost } from "../lib/live.js";
import { cluster, route } from "../lib/state.js";
import { link, notice, sentence } from "./dom.js";

/** @param {Failure} outage */
export function describeOutage({ code, message }) {
  if (isServerLost(code)) {
    return code === "OFFLINE"
      ? { title: "The server does not answer", text: "Is “varve web” still running?" }
      : { title: "This page has expired", text: "Open the address that “varve web” printed." };
  }
  if (code !== "NO_QUORUM") {
    return { title: "The cluster cannot be reached", text: sentence(message) };
  }
  const voters = cluster.value?.nodes.filter((node) => node.role === "voter") ?? [];
  const up = voters.filter((node) => node.state !== "down").length;
  return 2 * up > voters.length
    ? { title: "The cluster is electing a leader", text: "This takes a moment." }
    : { title: "The cluster has no quorum",
      text: `Only ${up} of ${voters.length} voting nodes ${up === 1 ? "is" : "are"} up. ` +
        "Nothing can change until a majority is back." };
}

export const clusterLink = () =>
  route.value.page !== "cluster" && link({ page: "cluster" }, { class: "button" }, "See the nodes");

/** @param {Failure} outage @param {import("./dom.js").Child[]} controls */
export function outageNotice(outage, ...controls) {
  const { title, text } = describeOutage(outage);
  return notice("alert", title, text, ...controls, !isServerLost(outage.code) && clusterLink());
}

/** @param {unknown} error @param {import("./dom.js").Child[]} controls */
export function failureNotice(error, ...controls) {
  const title = {
    ENOENT: "Nothing is here",
    EBUSY: "In use by another program",
    EACCES: "The key does not allow this",
    EBADMSG: "Stored data is damaged",
    EINVAL: "That cannot be used",
    ETIMEDOUT: "The cluster did not answer",
  }[codeOf(error)];
  return notice("alert", title ?? "That did not work", sentence(messageOf(error)), ...controls);
}
