// What a noisy neighbour does.

import { NOTE } from "../measure.mjs";

/** @import { Caller, Outcome } from "./caller.mjs" */

/** @typedef {{ noisy: Caller, crowd: Caller[], stranger: Caller }} Scene `noisy` is one of the crowd */
/** @typedef {(round: number) => Promise<Outcome | Outcome[]>} Noise */

export const CROWD = 8;
const MIB = 1 << 20;
const PROXY = "/functions/v1/anthropic-proxy";
const UPSERT = { prefer: "resolution=merge-duplicates" };

/**
 * @template T
 * @param {number} count
 * @param {(n: number) => T} make
 * @returns {T[]}
 */
const list = (count, make) => Array.from({ length: count }, (_, n) => make(n));

/**
 * @param {number} count
 * @param {(n: number) => Promise<Outcome>} send
 * @returns {Promise<Outcome[]>}
 */
const atOnce = (count, send) => Promise.all(list(count, send));

/**
 * @param {Caller} caller
 * @param {number} count
 * @param {(n: number) => object} [edit] by default, each edit makes a new note of 1 KB
 * @returns {Promise<void>}
 */
async function fill(caller, count, edit = () => ({ id: crypto.randomUUID(), ...NOTE })) {
  for (let done = 0; done < count; done += 5000) {
    const outcome = await caller.push(list(Math.min(5000, count - done), (n) => edit(done + n)));
    if (outcome !== 200) throw new Error(`a push to set the scene gave ${outcome}`);
  }
}

/**
 * Each sets its scene, and gives the noise itself.
 * @type {Record<string, (scene: Scene) => Promise<Noise>>}
 */
export const NOISES = {
  "10,000 edits of a 510 KB note in one upsert": async ({ noisy }) => {
    await fill(noisy, 2, (n) => ({ id: "wide", [["tags", "source_meta"][n]]: ["x".repeat(255_000)], updated_at: n + 1 }));
    const edits = (/** @type {number} */ from) => list(10_000, (n) => ({ id: "wide", page: `${n}`, updated_at: from + n }));
    return (round) => noisy.send("POST", "/rest/v1/notes", JSON.stringify(edits(10 + round * 10_000)), UPSERT);
  },
  "4 unfinished 32 MiB bodies with no token": async ({ stranger }) => {
    const most = Buffer.alloc(31 * MIB, " ");
    return () => atOnce(4, () => stranger.hold(stranger.head(`POST ${PROXY}`, 32 * MIB), most));
  },
  "13 photos for a model that does not answer": async ({ noisy }) => {
    const payload = Buffer.alloc(7 * MIB).toString("base64");
    const body = Buffer.from(JSON.stringify({ action: "transcribe", mimeType: "image/png", payload }));
    return () => atOnce(13, () => noisy.hold(noisy.head(`POST ${PROXY}`, body.length), body));
  },
  "A 250 KB PATCH that matches 2,000 rows": async ({ noisy }) => {
    await fill(noisy, 2000);
    return () => noisy.send("PATCH", "/rest/v1/notes?book_id=eq.book", JSON.stringify({ text: "x".repeat(250_000) }));
  },
  "`select=text` 64 times over 10 MB of notes": async ({ noisy }) => {
    await fill(noisy, 1000, (n) => ({ id: `${n}`, text: "x".repeat(10_000), updated_at: 1 }));
    return () => noisy.send("GET", `/rest/v1/notes?select=${list(64, () => "text")}`);
  },
  "150 pulls of 8 MiB that are never read": async ({ noisy }) => {
    await fill(noisy, 10_000);
    return () => atOnce(150, () => noisy.hold(noisy.head("GET /v1/sync/pull?limit=10000")));
  },
  "32 MB of `[0],` in `customIdeas`": async ({ noisy }) => {
    const body = Buffer.from(`{"action":"discover","payload":"a note","customIdeas":[${"[0],".repeat(8_000_000)}[0]]}`);
    return () => noisy.send("POST", PROXY, body);
  },
  "2,000 notes with a 250 KB `data:` URL in `image_path`": async ({ noisy }) => {
    const note = (/** @type {string} */ id) => ({ id, image_path: `data:${id},${"x".repeat(250_000)}`, updated_at: 1 });
    return async (round) => {
      /** @type {Outcome[]} */
      const outcomes = [];
      for (let part = 0; part < 20; part++) outcomes.push(await noisy.push(list(100, (n) => note(`${round}-${part}-${n}`))));
      return outcomes;
    };
  },
  "64 selects at once through 50,000 notes": async ({ noisy }) => {
    await fill(noisy, 50_000);
    return () => atOnce(64, () => noisy.send("GET", "/rest/v1/notes?book_id=eq.x"));
  },
  "256 exports that are never read": async ({ noisy }) => {
    await fill(noisy, 10_000);
    return () => atOnce(256, () => noisy.hold(noisy.head("GET /v1/export")));
  },
  "The last page of 100,000 versions": async ({ noisy }) => {
    await fill(noisy, 100_000, (n) => ({ id: "old", page: `${n}`, updated_at: n + 1 }));
    return () => noisy.send("GET", "/v1/records/notes/old/history?after=99000");
  },
  "Empty accounts delete themselves among 100,000 notes": async ({ noisy, crowd }) => {
    await fill(noisy, 100_000);
    const leavers = crowd.filter((caller) => caller !== noisy);
    return async () => leavers.pop()?.send("POST", "/functions/v1/delete-account", "{}") ?? [];
  },
  "8 accounts each send 4 pushes of 30 MB at once": async ({ crowd }) => {
    const changes = list(10_000, (n) => ({ table: "notes", record: { id: `${n}`, text: "x".repeat(2900), updated_at: 1 } }));
    const body = Buffer.from(JSON.stringify({ changes }));
    return () => atOnce(4 * CROWD, (n) => crowd[n % CROWD].send("POST", "/v1/sync/push", body));
  },
  "8 accounts each sort 20 MB of notes 8 times at once, with gzip": async ({ crowd }) => {
    for (const caller of crowd) await fill(caller, 20_000);
    const path = "/rest/v1/notes?order=text.desc,id&offset=15000";
    return () => atOnce(8 * CROWD, (n) => crowd[n % CROWD].send("GET", path, undefined, { "accept-encoding": "gzip" }));
  },
  "5,000 connections that never finish their head": async ({ stranger }) => {
    const start = Buffer.from(`GET /health HTTP/1.1\r\nfiller: ${"x".repeat(30_000)}`);
    return () => atOnce(5000, () => stranger.hold(start));
  },
  "2 accounts filter on 23 MB of deeply nested JSON": async ({ crowd }) => {
    const tags = JSON.parse(`[${list(4000, () => "[".repeat(28) + "]".repeat(28))}]`);
    for (const caller of crowd.slice(0, 2)) await fill(caller, 100, (n) => ({ id: `${n}`, tags, updated_at: 1 }));
    return () => atOnce(2, (n) => crowd[n].send("GET", "/rest/v1/notes?tags=eq.1&select=id"));
  },
  "3 accounts each append 63 MiB with one PATCH": async ({ crowd }) => {
    for (const caller of crowd.slice(0, 3)) await fill(caller, 500);
    const body = (/** @type {number} */ round) => JSON.stringify({ text: `${round}`.padEnd(131_000) });
    return (round) => atOnce(3, (n) => crowd[n].send("PATCH", "/rest/v1/notes?book_id=eq.book&select=id", body(round)));
  },
  "An account of 100,000 notes deletes itself": async ({ noisy }) => {
    await fill(noisy, 100_000);
    return async (round) => (round === 0 ? noisy.send("POST", "/functions/v1/delete-account", "{}") : []);
  },
};
