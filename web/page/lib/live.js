// Keeps the shared state up to date, by asking while the page is visible. A standing connection
// would use up one of the six that a browser allows for all of its tabs together.

import { ApiError, codeOf, get, isAbort, latest, messageOf } from "./api.js";
import { isWithin, parentOf } from "./names.js";
import { cluster, head, info, isOnCluster, outage, route, volumes } from "./state.js";

/** Runs `work` again and again. Returns a function that makes it start over at once.
 * @param {(signal: AbortSignal) => Promise<void>} work @param {() => number} interval in ms */
function poller(work, interval) {
  const restart = latest();
  let timer = 0;
  async function run() {
    const signal = restart();
    clearTimeout(timer);
    await work(signal).catch(noteFailure);
    if (!signal.aborted && !document.hidden) {
      timer = setTimeout(run, interval());
    }
  }
  document.addEventListener("visibilitychange", () => document.hidden || run());
  return run;
}

/** Other failures are shown by the part of the page that they hit. @param {unknown} error */
function noteFailure(error) {
  if (isServerLost(codeOf(error))) {
    outage.update({ code: codeOf(error), message: messageOf(error) });
  } else if (!isAbort(error) && !(error instanceof ApiError)) {
    reportError(error);
  }
}

/** @param {string | undefined} code */
export const isServerLost = (code) => code === "OFFLINE" || code === "EBADE";

/** A folder's row shows its number of entries, so a change also touches the folder above.
 * @param {Change[]} changes */
function touchedBy(changes) {
  const paths = changes.flatMap((change) => [change.path, change.old_path ?? change.path]);
  const folders = new Set(paths.flatMap((path) => [parentOf(path), parentOf(parentOf(path))]));
  return (/** @type {string} */ path) =>
    folders.has(path) || paths.some((changed) => isWithin(path, changed));
}

/** @param {AbortSignal} signal */
async function readHead(signal) {
  const { volume } = route.value;
  if (!volume) {
    return;
  }
  const held = outage.value !== null && isOnCluster(volume);
  const since = head.value.volume === volume ? head.value.time : "";
  /** @type {{time: string}} */
  const { time } = await get("head", { volume, held }, signal).catch((error) => {
    if (!signal.aborted && since) {
      head.set({ volume, time: "", touches: () => true });
    }
    throw error;
  });
  if (time === since || (held && time < since)) {
    return;
  }
  /** @type {{changes: Change[], more: boolean} | null} */
  const diff = since
    ? await get("diff", { volume, since, time, limit: 200 }, signal).catch(() => null)
    : null;
  signal.throwIfAborted();
  head.set({ volume, time, touches: diff && !diff.more ? touchedBy(diff.changes) : () => true });
}

/** @param {AbortSignal} signal */
async function readHealth(signal) {
  if (!info.value.cluster) {
    info.update(await get("info", {}, signal));
    outage.update(null);
    return;
  }
  try {
    /** @type {ClusterStatus} */
    const status = await get("cluster", {}, signal);
    cluster.update(status);
    outage.update(status.leader ? null : { code: "NO_QUORUM", message: status.problems[0] ?? "" });
  } catch (error) {
    if (!signal.aborted) {
      cluster.update(null);
      outage.update({ code: codeOf(error), message: messageOf(error) });
    }
  }
}

/** The cluster's volumes stay as they were last seen while it cannot list them.
 * @param {AbortSignal} signal */
async function readVolumes(signal) {
  const local = outage.value !== null;
  /** @type {{volumes: Volume[], error?: Failure}} */
  const result = await get("volumes", { local }, signal);
  const known = (volumes.value ?? []).filter((volume) => volume.kind === "cluster");
  volumes.update(local || result.error ? [...known, ...result.volumes] : result.volumes);
}

export const refreshHead = poller(readHead, () => 1000);
export const refreshVolumes = poller(readVolumes, () => (route.value.volume ? 15000 : 3000));
const refreshHealth = poller(readHealth, () => 2000);

export function startLive() {
  route.watch((now, before) => {
    if (now.volume !== before.volume || now.page !== before.page) {
      (now.volume ? refreshHead : refreshVolumes)();
    }
  });
  outage.watch(() => {
    refreshHead();
    refreshVolumes();
  });
  refreshHealth();
  refreshVolumes();
}
