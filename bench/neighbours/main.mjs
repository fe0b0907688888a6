// What a quiet account notices of a noisy neighbour. Each noise gets a new installation.

import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { Worker } from "node:worker_threads";

import { Daybook } from "../daybook.mjs";
import { NOTE, SCRATCH, SECONDS, megabytes, percentile } from "../measure.mjs";
import { emptyDatabase } from "../postgres.mjs";
import { Caller } from "./caller.mjs";
import { CROWD, NOISES } from "./noises.mjs";

/** @import { Outcome } from "./caller.mjs" */
/** @import { Seen } from "./quiet.mjs" */

const MAX_SLOWDOWN = 10;
const MAX_MEGABYTES = 500;
const IDLE_MS = 1500;

/**
 * @param {(Outcome | string)[]} outcomes
 * @returns {string}
 */
function tally(outcomes) {
  const kinds = [...new Set(outcomes)].sort();
  return kinds.map((kind) => `${outcomes.filter((outcome) => outcome === kind).length} × ${kind}`).join(", ") || "none";
}

/**
 * @param {string} name
 * @param {string[]} settings
 * @returns {Promise<string[]>} the row's cells
 */
async function endure(name, settings) {
  const server = await (await Daybook.start([...settings, "--log-level", "error"])).signUp(CROWD + 1);
  const crowd = server.accounts.slice(1).map(({ token }) => new Caller(server.url, token));
  const noise = await NOISES[name]({ noisy: crowd[0], crowd, stranger: new Caller(server.url) });
  await server.caughtUp();

  const workerData = { url: server.url, token: server.accounts[0].token, note: NOTE };
  const quiet = new Worker(new URL("quiet.mjs", import.meta.url), { workerData });
  /** @type {(wait: number) => Promise<Seen>} */
  const seenAfter = async (wait) => {
    await pause(wait);
    quiet.postMessage("report");
    return (await once(quiet, "message"))[0];
  };
  await seenAfter(IDLE_MS / 3);
  const idle = await seenAfter(IDLE_MS);
  /** @type {Outcome[]} */
  const outcomes = [];
  for (let round = 0, end = Date.now() + SECONDS * 1000; Date.now() < end; round++) {
    const made = [await noise(round)].flat();
    // What is left of this noise is the server's own work, so the rest of the time would only flatter the median.
    if (made.length === 0) break;
    outcomes.push(...made);
  }
  await server.caughtUp();
  const beside = await seenAfter(0);
  await quiet.terminate();
  const peak = megabytes(server.child.pid, "VmHWM");
  await server.stop("SIGKILL");

  const ratios = /** @type {const} */ (["pushes", "pulls"]).map((kind) => percentile(beside[kind]) / percentile(idle[kind]));
  const passes = beside.failures.length === 0 && ratios.every((ratio) => ratio <= MAX_SLOWDOWN) && peak < MAX_MEGABYTES;
  if (!passes) process.exitCode = 1;
  const slowest = Math.max(...beside.pushes, ...beside.pulls).toFixed(0);
  const cells = [tally(outcomes), ...ratios.map((ratio) => `${ratio.toFixed(1)} ×`), slowest, tally(beside.failures), `${peak}`];
  return [passes ? name : `**Failed:** ${name}`, ...cells];
}

/** @returns {Promise<void>} */
export async function neighbours() {
  const silentModel = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  await once(silentModel, "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (silentModel.address());
  Object.assign(process.env, { ANTHROPIC_BASE_URL: `http://127.0.0.1:${port}`, ANTHROPIC_API_KEY: "none" });

  const [folder, wanted] = [join(SCRATCH, "neighbours"), new RegExp(process.env.BENCH_ONLY ?? "")];
  for (const engine of ["SQLite", "PostgreSQL"]) {
    const names = Object.keys(NOISES).filter((name) => wanted.test(`${engine} ${name}`));
    console.log(`| On ${engine}, the neighbour's input | It gets | Push | Pull | Slowest, ms | Failed | Peak MB |`);
    console.log("|---|---|---|---|---|---|---|");
    for (const name of names) {
      const store = engine === "SQLite" ? [] : ["--store", await emptyDatabase()];
      console.log(`| ${(await endure(name, ["--data", folder, ...store])).join(" | ")} |`);
      rmSync(folder, { recursive: true });
    }
    console.log();
  }
  silentModel.close();
}
