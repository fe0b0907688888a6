// How Daybook changes as its log grows, and as one account does.

import { rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { BINARY, Daybook } from "./daybook.mjs";
import { ACCOUNTS, ROUNDS, SCRATCH, medianRound, megabytes, percentile, run, timed } from "./measure.mjs";

const SIZES = (process.env.BENCH_EVENTS ?? "100000,1000000").split(",").map(Number);
/** A log grows by new accounts, and not by ever larger ones. The load comes from the first hundred. */
const MAX_NOTES_PER_ACCOUNT = 10_000;
const SAMPLES = 200;

/**
 * @param {Daybook} server
 * @returns {Promise<[Daybook, number]>} the same installation, and the milliseconds that it took to be ready
 */
async function restart(server) {
  await server.stop();
  const started = performance.now();
  const again = (await Daybook.start(server.settings)).calledBy(server.accounts);
  return [again, performance.now() - started];
}

/**
 * @param {() => Promise<unknown>} work
 * @returns {Promise<number>} its median time in milliseconds
 */
async function usually(work) {
  const times = [];
  for (let n = 0; n < SAMPLES; n++) times.push(await timed(work));
  return percentile(times);
}

/**
 * @param {Daybook} server
 * @param {string} name
 * @returns {Promise<Record<string, string>>} each tool's peak memory and time
 */
async function tools(server, name) {
  const policy = join(SCRATCH, "policy.toml");
  writeFileSync(policy, "[gates]\ncustom_ideas = 'enforce'");
  const [backup, account] = [join(SCRATCH, `${name}-backup`), server.accounts[0].id];
  const commands = [["log"], ["audit", account], ["show", account], ["what-if", policy], ["verify"], ["rebuild"], ["backup", backup]];
  /** @type {Record<string, string>} */
  const rows = {};
  for (const command of [...commands, ["export", "--format", "parquet", "--out", `${backup}-events`]]) {
    const args = ["-c", 'exec /usr/bin/time -f "%M %e" "$@" >/dev/null', "-", BINARY, ...command, ...server.settings];
    const [kibibytes, seconds] = ((await run("sh", args)).stderr.trim().split("\n").at(-1) ?? "").split(" ").map(Number);
    rows[`\`daybook ${command[0]}\``] = `${Math.round((kibibytes * 1024) / 1e6)} MB, ${seconds.toFixed(1)} s`;
    rmSync(backup, { recursive: true, force: true });
  }
  return rows;
}

/** @returns {Promise<void>} */
export async function growth() {
  /** @type {{ server: Daybook, rows: Record<string, string> }[]} */
  const sizes = [];
  for (const events of SIZES) {
    const folder = join(SCRATCH, `growth-${events}`);
    const filled = await (await Daybook.start(["--data", folder])).signUp(Math.max(ACCOUNTS, events / MAX_NOTES_PER_ACCOUNT));
    await filled.fill(events / filled.accounts.length);
    const [server, readyMs] = await restart(filled.calledBy(filled.accounts.slice(0, ACCOUNTS)));
    const rows = {
      "Ready after a clean stop": `${readyMs.toFixed(0)} ms`,
      "Resident when idle": `${megabytes(server.child.pid, "VmRSS")} MB`,
      "The log, against the JSON pushed": `${(statSync(join(folder, "log.db")).size / filled.pushedBytes).toFixed(2)} ×`,
    };
    const { token } = server.accounts[0];
    const roundTrip = await usually(async () => server.call(`/v1/sync/pull?after=${(await server.push(token, 1)) - 1}`, token));
    sizes.push({ server, rows: { ...rows, "A write, then a pull": `${roundTrip.toFixed(1)} ms`, ...(await tools(server, `growth-${events}`)) } });
  }
  for (const [work, kind, load] of /** @type {const} */ ([
    ["Pages of 500 a second", "pull", { connections: 8 }],
    ["Single notes a second", "write", { connections: 64, notes: 1 }],
    ["Notes a second, 500 a request", "write", { connections: 4, notes: 500 }],
  ])) {
    const rounds = sizes.map(() => /** @type {import("./measure.mjs").Result[]} */ ([]));
    for (let round = 0; round < ROUNDS; round++) for (const [n, { server }] of sizes.entries()) rounds[n].push(await server[kind](load));
    const rates = rounds.map((results) => medianRound(results).rate);
    sizes.forEach(({ rows }, n) => (rows[work] = `${rates[n].toFixed(0)}${n ? ` (${(rates[n] / rates[0]).toFixed(2)} ×)` : ""}`));
  }
  for (const { server, rows } of sizes) {
    rows["Peak under that load"] = `${megabytes(server.child.pid, "VmHWM")} MB`;
    await server.stop();
  }
  console.log(`| | ${SIZES.map((events) => `${events.toLocaleString("en")} events`).join(" | ")} |\n|---|${"---|".repeat(SIZES.length)}`);
  for (const name of Object.keys(sizes[0].rows)) console.log(`| ${name} | ${sizes.map(({ rows }) => rows[name]).join(" | ")} |`);
}

/** @returns {Promise<void>} */
export async function largeAccount() {
  const server = await (await Daybook.start(["--data", join(SCRATCH, "account")])).signUp(2);
  const [small, large] = server.accounts.map(({ token }) => token);
  await server.push(small, 100);
  for (let notes = 0; notes < 100_000; notes += 5000) await server.push(large, 5000);
  await server.caughtUp();
  const [inSmall, inLarge] = [await usually(() => server.push(small, 1)), await usually(() => server.push(large, 1))];
  const [cold] = await restart(server);
  const first = await timed(() => cold.push(large, 1));
  console.log(`\nA push into an account of 100,000 notes takes ${(inLarge / inSmall).toFixed(2)} times as long as into one of 100.`);
  console.log(`The first one after a start takes ${first.toFixed(0)} ms.`);
  await cold.stop();
}
