// Daybook beside its peers.

import { join } from "node:path";

import { Daybook } from "./daybook.mjs";
import { ROUNDS, SCRATCH, medianRound, megabytes, percentile } from "./measure.mjs";
import { PocketBase } from "./pocketbase.mjs";
import * as postgres from "./postgres.mjs";

/** @import { Result } from "./measure.mjs" */

export const HEADING = "| Work | Peer | Ratio | Daybook /s | p50 / p99 ms | Peer /s | p50 / p99 ms |\n|---|---|---|---|---|---|---|";

/**
 * Lets each run in turn, three times over, and prints the median rounds.
 * @param {string} work
 * @param {() => Promise<Result>} ours
 * @param {Record<string, () => Promise<Result>>} peers
 * @returns {Promise<Result>} the first peer's
 */
export async function race(work, ours, peers) {
  const runners = [ours, ...Object.values(peers)];
  const rounds = runners.map(() => /** @type {Result[]} */ ([]));
  for (let round = 0; round < ROUNDS; round++) for (const [n, runner] of runners.entries()) rounds[n].push(await runner());
  const [own, ...others] = rounds.map(medianRound);
  const cells = (/** @type {Result} */ { rate, p50, p99 }) => `${rate.toFixed(0)} | ${p50.toFixed(1)} / ${p99.toFixed(1)}`;
  Object.keys(peers).forEach((peer, n) => {
    console.log(`| ${work} | ${peer} | ${(own.rate / others[n].rate).toFixed(2)} × | ${cells(own)} | ${cells(others[n])} |`);
  });
  return others[0];
}

/** @returns {Promise<void>} */
export async function onSqlite() {
  const daybook = await (await Daybook.start(["--data", join(SCRATCH, "daybook")])).signUp();
  const pocketbase = await PocketBase.start(join(SCRATCH, "pocketbase"));
  await daybook.fill(500);
  await pocketbase.fill();
  /** @type {(work: string, kind: "write" | "pull" | "readOne", connections: number, notes?: number) => Promise<Result>} */
  const both = (work, kind, connections, notes) =>
    race(work, () => daybook[kind]({ connections, notes }), { PocketBase: () => pocketbase[kind]({ connections, notes }) });

  console.log(HEADING);
  await both("Pull a page of 500, 8 connections", "pull", 8);
  const [viaRest, native] = [daybook.pullByRest, daybook.pull].map((pull) => () => pull({ connections: 8 }));
  await race("The same page through /rest/v1", viaRest, { "our native pull": native });
  await both("One note a request, 64 connections", "write", 64, 1);
  const batch = await both("500 notes a request, 4 connections", "write", 4, 500);
  await both("Entitlements against one own record, 64 connections", "readOne", 64);
  const rebuilds = [];
  for (let round = 0; round < ROUNDS; round++) rebuilds.push(await daybook.command("rebuild"));
  const rate = percentile(rebuilds.map(({ events, seconds }) => events / seconds));
  console.log(`| Rebuild, events | PocketBase's batches | ${(rate / batch.rate).toFixed(1)} × | ${rate.toFixed(0)} | | ${batch.rate.toFixed(0)} | |`);
  console.log(`\nPeak memory: Daybook ${megabytes(daybook.child.pid, "VmHWM")} MB, PocketBase ${megabytes(pocketbase.child.pid, "VmHWM")} MB.\n`);
  await Promise.all([daybook.stop(), pocketbase.stop()]);
}

/** @returns {Promise<void>} */
export async function onPostgres() {
  const daybook = await (await Daybook.start(["--data", join(SCRATCH, "node"), "--store", await postgres.setUp()])).signUp();
  console.log(HEADING);
  const peers = { "Message DB": postgres.messageDb, "plain upsert": postgres.upsert };
  await race("On PostgreSQL, one note a request, 64 connections", () => daybook.write({ connections: 64, notes: 1 }), peers);
  console.log(`\nPeak memory: Daybook ${megabytes(daybook.child.pid, "VmHWM")} MB, without PostgreSQL's.\n`);
  await daybook.stop();
}
