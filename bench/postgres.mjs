// Two peers on the same PostgreSQL, driven by pgbench: they have no HTTP and no sign-in.

import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { ACCOUNTS, NOTE, SCRATCH, SECONDS, TEXT, percentile, run } from "./measure.mjs";

/** @import { Result } from "./measure.mjs" */

const url = new URL(process.env.POSTGRES_URL ?? "");
const connection = { PGHOST: url.hostname, PGPORT: url.port, PGUSER: url.username, PGPASSWORD: url.password };
const env = { ...process.env, ...connection, PGDATABASE: "postgres", PGOPTIONS: "-c search_path=message_store,public" };

/** @returns {Promise<string>} the URL of the one database for Daybook, made anew */
export async function emptyDatabase() {
  await run("psql", ["-c", "DROP DATABASE IF EXISTS daybook WITH (FORCE)", "-c", "CREATE DATABASE daybook"], { env });
  return new URL("/daybook", url).href;
}

/** @returns {Promise<string>} the URL of an empty database for Daybook */
export async function setUp() {
  await run("bash", ["target/bench/node_modules/@eventide/message-db/database/install.sh"], { env });
  const notes = `CREATE TABLE notes (user_id int, id uuid, book_id text, text text, tags jsonb, updated_at bigint,
    change_seq bigserial, PRIMARY KEY (user_id, id), UNIQUE (user_id, change_seq))`;
  await run("psql", ["-c", notes], { env });
  return emptyDatabase();
}

/**
 * @param {string} database
 * @param {string} statement
 * @returns {Promise<Result>}
 */
async function pgbench(database, statement) {
  const [script, log] = [join(SCRATCH, "script.sql"), join(SCRATCH, "latencies")];
  writeFileSync(script, `\\set account random(1, ${ACCOUNTS})\n${statement};\n`);
  const values = ["-D", `text=${TEXT}`, "-D", `note=${JSON.stringify(NOTE)}`];
  const options = ["-n", "-M", "prepared", "-c", "64", "-T", String(SECONDS), "-f", script, "-l", "--log-prefix", log];
  const running = run("pgbench", [...options, ...values, database], { env });
  const rate = Number((await running).stdout.match(/tps = ([\d.]+)/)?.[1]);
  const file = `${log}.${running.child.pid}`;
  const latencies = readFileSync(file, "utf8").trim().split("\n").map((line) => Number(line.split(" ")[2]) / 1000);
  rmSync(file);
  return { rate, p50: percentile(latencies), p99: percentile(latencies, 0.99) };
}

/** @returns {Promise<Result>} */
export function messageDb() {
  return pgbench("message_store", "SELECT write_message(gen_random_uuid()::varchar, 'library-' || :account, 'NoteSaved', :note)");
}

/** @returns {Promise<Result>} */
export function upsert() {
  return pgbench(
    "postgres",
    `INSERT INTO notes VALUES (:account, gen_random_uuid(), 'book', :text, '["idea"]', 1767225600000)
     ON CONFLICT (user_id, id) DO UPDATE SET text = excluded.text, change_seq = excluded.change_seq
     WHERE notes.updated_at <= excluded.updated_at`,
  );
}
