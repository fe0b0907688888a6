// Taking back 100,000 edits, against pushing them.

import { join } from "node:path";

import { BINARY, Daybook } from "./daybook.mjs";
import { NOTE, SCRATCH, run, timed } from "./measure.mjs";

const NOTES = 100_000;
const PER_PUSH = 500;

/** @returns {Promise<void>} */
export async function undo() {
  const server = await (await Daybook.start(["--data", join(SCRATCH, "undo")])).signUp(1);
  const [{ token, id }] = server.accounts;
  /** @type {(values: object) => Promise<void>} */
  const writeAll = async (values) => {
    for (let first = 0; first < NOTES; first += PER_PUSH) {
      const changes = Array.from({ length: PER_PUSH }, (_, n) => ({ table: "notes", record: { ...NOTE, id: `n${first + n}`, ...values } }));
      await server.call("/v1/sync/push", token, { changes });
    }
    await server.caughtUp();
  };
  await writeAll({});
  const since = new Date().toISOString();
  const pushMs = await timed(() => writeAll({ text: NOTE.text.toUpperCase(), updated_at: Date.now() }));
  const undoMs = await timed(async () => {
    const { reverted } = JSON.parse((await run(BINARY, ["undo", id, "--since", since, "--json", ...server.settings])).stdout);
    if (reverted !== NOTES) throw new Error(`the undo took back ${reverted} edits`);
    await server.caughtUp();
  });
  console.log(`\nUndoing ${NOTES.toLocaleString("en")} edits takes ${(undoMs / pushMs).toFixed(1)} times as long as pushing them (${(undoMs / 1000).toFixed(1)} s).`);
  await server.stop();
}
