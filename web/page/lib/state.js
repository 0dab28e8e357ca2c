// What the parts of the page share: the route, which lives in the URL, and what is known of the
// server. Each is a value that tells its watchers when it is replaced.

import { urlOf } from "./api.js";

/** @template T */
class Watched {
  /** @type {((value: T, before: T) => void)[]} */
  #watchers = [];

  /** @param {T} value */
  constructor(value) {
    this.value = value;
  }

  /** @param {(value: T, before: T) => void} watcher */
  watch(watcher) {
    this.#watchers.push(watcher);
  }

  /** @param {T} value */
  set(value) {
    const before = this.value;
    this.value = value;
    this.#watchers.forEach((watcher) => watcher(value, before));
  }

  /** Tells the watchers, unless nothing has changed. @param {T} value */
  update(value) {
    if (JSON.stringify(value) !== JSON.stringify(this.value)) {
      this.set(value);
    }
  }
}

/** @type {Route} */
const NOWHERE = { page: "", volume: "", path: "/", time: "", file: "" };

export const route = new Watched(NOWHERE);
export const info = new Watched(/** @type {Info} */ ({}));
export const volumes = new Watched(/** @type {Volume[] | null} */ (null));
export const cluster = new Watched(/** @type {ClusterStatus | null} */ (null));
/** Why the cluster, or the server itself, cannot answer; null while both can. */
export const outage = new Watched(/** @type {Failure | null} */ (null));
/** The newest commit of the volume on show, and what it may have changed. */
export const head = new Watched({
  volume: "",
  time: "",
  touches: /** @type {(path: string) => boolean} */ (() => true),
});

/** @returns {Place} */
export function here() {
  const { volume, path, time } = route.value;
  return { volume, path, time };
}

/** @param {Place} place */
export const isWritable = (place) => !info.value.read_only && !place.time;

/** @param {string} volume */
export const isOnCluster = (volume) => !volume.includes(":");

/** Asking would only hold one of the browser's few connections until it times out.
 * @param {Place} place */
export const isUnreadable = (place) =>
  outage.value !== null && isOnCluster(place.volume) && !place.time;

/** An address that the browser itself can fetch. @param {string} name @param {Arguments} args */
export const contentUrl = (name, args) => urlOf(name, { ...args, ticket: info.value.ticket });

/** @param {Partial<Route>} target */
export function hrefOf(target) {
  const pairs = Object.entries(target).filter(([, value]) => value && value !== "/");
  return `/?${new URLSearchParams(pairs)}`.replace(/%2F|%3A/g, decodeURIComponent);
}

/** @param {Partial<Route>} target what is left out takes its default
 * @param {boolean} replace the present entry of the browser's history */
export function go(target, replace = false) {
  const next = { ...NOWHERE, ...target };
  const href = hrefOf(next);
  history[replace || href === hrefOf(route.value) ? "replaceState" : "pushState"](null, "", href);
  route.set(next);
}

/** Changes part of the route. @param {Partial<Route>} change */
export const adjust = (change, replace = false) => go({ ...route.value, ...change }, replace);

export function routeOfLocation() {
  const query = new URLSearchParams(location.search);
  const read = (/** @type {string} */ key) => query.get(key) ?? "";
  const page = read("page");
  const volume = page ? "" : read("volume") || info.value.home;
  const path = `/${read("path").split("/").filter(Boolean).join("/")}`;
  return { page: volume ? "" : page || "volumes", volume, path, time: read("time"),
    file: read("file") };
}
