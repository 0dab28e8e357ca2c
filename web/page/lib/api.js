// Requests to the server.

import { inQuery, shown } from "./names.js";

export class ApiError extends Error {
  /** @param {Failure} failure */
  constructor({ code, message }) {
    super(shown(message));
    this.code = code;
  }
}

/** Makes the error for a request that the page refuses. @param {string} message */
export const refusal = (message) => new ApiError({ code: "EINVAL", message });

export const unreachable = () =>
  new ApiError({ code: "OFFLINE", message: "The server does not answer." });

/** @param {unknown} error */
export const codeOf = (error) => (error instanceof ApiError ? error.code : "");

/** @param {unknown} error */
export const isAbort = (error) => error instanceof DOMException && error.name === "AbortError";

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** Keeps the token where other tabs of this origin find it, and out of the address bar. */
function takeToken() {
  const url = new URL(location.href);
  const given = url.searchParams.get("token");
  if (given) {
    localStorage.setItem("token", given);
    url.searchParams.delete("token");
    history.replaceState(null, "", url);
  }
  return given ?? localStorage.getItem("token");
}

export const authorization = `Bearer ${takeToken()}`;

/** Leaves out what is empty or false. @param {string} route @param {Arguments} args */
export function urlOf(route, args) {
  const pairs = Object.entries(args).filter(([, value]) => value || value === 0);
  return `/api/${route}?${pairs.map(([key, value]) => `${key}=${inQuery(`${value}`)}`).join("&")}`;
}

/** Fails with an ApiError unless the answer is a success.
 * @param {string} url @param {RequestInit} options */
export async function request(url, options) {
  const response = await fetch(url, { ...options, headers: { ...options.headers, authorization } })
    .catch((error) => Promise.reject(isAbort(error) ? error : unreachable()));
  if (!response.ok) {
    const body = await response.json().catch(() => ({}));
    throw new ApiError(body.error ?? { code: "EIO", message: response.statusText });
  }
  return response;
}

/** @template T @param {string} route @param {Arguments} args @param {AbortSignal} [signal]
 * @returns {Promise<T>} */
export async function get(route, args = {}, signal) {
  const result = await (await request(urlOf(route, args), { signal })).json();
  signal?.throwIfAborted();
  return result;
}

/** @template T @param {string} route @param {object} body @returns {Promise<T>} */
export async function post(route, body) {
  const headers = { "content-type": "application/json" };
  const text = JSON.stringify(body, (_, value) => (value === "" ? undefined : value));
  return (await request(`/api/${route}`, { method: "POST", headers, body: text })).json();
}

/** Yields the lines of an answer as they arrive, several at a time.
 * @template T @param {string} route @param {Arguments} args @param {AbortSignal} signal
 * @returns {AsyncGenerator<T[]>} */
export async function* getLines(route, args, signal) {
  const { body } = await request(urlOf(route, args), { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part; (part = await reader?.read()) && !part.done;) {
    signal.throwIfAborted();
    const lines = (rest + part.value).split("\n");
    rest = lines.pop() ?? "";
    yield lines.map((line) => JSON.parse(line));
  }
}

/** Makes a function that aborts the signal it gave before, so that only the latest work counts. */
export function latest() {
  let controller = new AbortController();
  return () => {
    controller.abort();
    controller = new AbortController();
    return controller.signal;
  };
}

/** @param {number} milliseconds @returns {Promise<void>} */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
