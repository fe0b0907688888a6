// Starting servers, putting load on them, and reading the results.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { promisify } from "node:util";

/** @typedef {{ rate: number, p50: number, p99: number }} Result a rate of successes a second; times in milliseconds */
/** @typedef {{ connections: number, notes?: number }} Load */

export const run = promisify(execFile);
export const ACCOUNTS = 100;
export const SECONDS = Number(process.env.BENCH_SECONDS ?? 5);
export const ROUNDS = 3;
export const TEXT = `enc:v2:${Buffer.from(crypto.getRandomValues(new Uint8Array(750))).toString("base64")}`;
export const NOTE = { book_id: "book", text: TEXT, tags: ["idea"], updated_at: 1767225600000 };

// Beside the build, since a temporary folder may be in memory, where an fsync is free.
export const SCRATCH = mkdtempSync("target/bench/run-");
process.on("exit", () => rmSync(SCRATCH, { recursive: true, force: true }));
process.setMaxListeners(64); // each server adds one

/** @returns {Promise<number>} */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return port;
}

/**
 * @param {() => Promise<boolean>} check
 * @returns {Promise<void>}
 */
export async function until(check) {
  const deadline = Date.now() + 600_000;
  while (!(await check().catch(() => false))) {
    if (Date.now() > deadline) throw new Error("gave up waiting");
    await pause(5);
  }
}

/**
 * @param {() => Promise<unknown>} work
 * @returns {Promise<number>} milliseconds
 */
export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/**
 * @param {number[]} values
 * @param {number} [fraction]
 * @returns {number}
 */
export function percentile(values, fraction = 0.5) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * fraction)];
}

/**
 * @param {Result[]} rounds
 * @returns {Result}
 */
export function medianRound(rounds) {
  return rounds.toSorted((a, b) => a.rate - b.rate)[rounds.length >> 1];
}

/**
 * @param {number | undefined} pid
 * @param {"VmHWM" | "VmRSS"} field the peak, or now
 * @returns {number}
 */
export function megabytes(pid, field) {
  const found = readFileSync(`/proc/${pid}/status`, "utf8").match(new RegExp(`${field}:\\s*(\\d+)`));
  return Math.round((Number(found?.[1]) * 1024) / 1e6);
}

/** A server on loopback that this benchmark started. */
export class Server {
  /** @type {{ token: string, id: string }[]} */
  accounts = [];

  /**
   * @param {number} port
   * @param {string} program
   * @param {string[]} args
   */
  constructor(port, program, args) {
    this.url = `http://127.0.0.1:${port}`;
    this.callersFile = join(SCRATCH, `callers-${port}`);
    this.child = spawn(program, args, { stdio: ["ignore", "ignore", "inherit"] });
    process.on("exit", () => this.child.kill());
  }

  /**
   * @param {string} path
   * @param {string} [token]
   * @param {object} [body]
   * @param {string} [method]
   * @returns {Promise<any>}
   */
  async call(path, token = "", body = undefined, method = body ? "POST" : "GET") {
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json", "accept-encoding": "identity" };
    const response = await fetch(this.url + path, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }

  /**
   * @param {Load} load
   * @param {string} path
   * @param {string[]} [body] its head, one note, and its tail
   * @param {() => Promise<void>} [settle] work that the load left behind; its time counts
   * @returns {Promise<Result>}
   */
  async wrk({ connections, notes }, path, body = [], settle = async () => {}) {
    const request = [notes ? "POST" : "GET", path, this.callersFile, ...(notes ? [String(notes), ...body] : [])];
    const options = ["-t1", `-c${connections}`, `-d${SECONDS}s`, "--timeout", "60s", "-s", "bench/requests.lua"];
    const { stdout } = await run("wrk", [...options, this.url, "--", ...request]);
    const { succeeded, failed, seconds, p50, p99 } = JSON.parse(stdout.trim().split("\n").at(-1) ?? "");
    if (failed > 0) console.error(`${failed} requests to ${path} failed, and are not counted`);
    return { rate: (succeeded * (notes ?? 1)) / (seconds + (await timed(settle)) / 1000), p50, p99 };
  }

  /**
   * @param {NodeJS.Signals} [signal]
   * @returns {Promise<void>}
   */
  async stop(signal) {
    this.child.kill(signal);
    await once(this.child, "exit");
  }
}
