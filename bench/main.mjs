// Run by scripts/bench, which installs the peers.

import { cpus } from "node:os";

import { continuousBackup } from "./backup.mjs";
import { growth, largeAccount } from "./growth.mjs";
import { neighbours } from "./neighbours/main.mjs";
import { onPostgres, onSqlite } from "./peers.mjs";
import { undo } from "./undo.mjs";

/** @type {Record<string, () => Promise<void>>} */
const PARTS = { sqlite: onSqlite, postgres: onPostgres, backup: continuousBackup, neighbours, growth, account: largeAccount, undo };

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!wanted.every((name) => name in PARTS)) throw new Error(`name any of: ${Object.keys(PARTS).join(", ")}`);
console.log(`${cpus().length} cores of ${cpus()[0].model}, shared with the load generator.\n`);
for (const name of wanted) await PARTS[name]();
