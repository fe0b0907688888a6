// The quiet account, on a thread of its own so that making the noise does not delay its clock. It pushes one note and
// pulls it, over and over, and answers each message with what it has seen since the one before.

import { setTimeout as pause } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";

/** @typedef {{ pushes: number[], pulls: number[], failures: string[] }} Seen times in milliseconds */

const PAUSE_MS = 10;

/** @type {{ url: string, token: string, note: object }} */
const { url, token, note } = workerData;
/** @type {Seen} */
let seen = { pushes: [], pulls: [], failures: [] };
let isAsked = false;
parentPort?.on("message", () => (isAsked = true));

/**
 * @param {number[]} times
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>} the reply, or nothing after a failure
 */
async function call(times, path, body) {
  const started = performance.now();
  try {
    const request = { method: body ? "POST" : "GET", headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
    const response = await fetch(url + path, request);
    const reply = await response.json();
    times.push(performance.now() - started);
    if (response.ok) return reply;
    seen.failures.push(String(response.status));
  } catch {
    seen.failures.push("no reply");
  }
}

for (let cursor = 0; ; await pause(PAUSE_MS)) {
  await call(seen.pushes, "/v1/sync/push", { changes: [{ table: "notes", record: { id: crypto.randomUUID(), ...note } }] });
  cursor = (await call(seen.pulls, `/v1/sync/pull?after=${cursor}`))?.cursor ?? cursor;
  if (isAsked) {
    parentPort?.postMessage(seen);
    [seen, isAsked] = [{ pushes: [], pulls: [], failures: [] }, false];
  }
}
