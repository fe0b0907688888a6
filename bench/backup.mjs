// What the continuous backup costs: two servers alike but for DAYBOOK_BACKUP, under the same load in turn.

import { join } from "node:path";

import { Daybook } from "./daybook.mjs";
import { SCRATCH, until } from "./measure.mjs";
import { HEADING, race } from "./peers.mjs";

/** @returns {Promise<void>} */
export async function continuousBackup() {
  const plain = await (await Daybook.start(["--data", join(SCRATCH, "plain")])).signUp();
  const shipping = await (await Daybook.start(["--data", join(SCRATCH, "shipping"), "--backup", join(SCRATCH, "backup")])).signUp();
  let lagSeconds = 0;
  const lag = async () => {
    const { backup } = await shipping.call("/health");
    lagSeconds = Math.max(lagSeconds, backup.lag_seconds);
    return backup.lag;
  };
  const sampling = setInterval(() => lag().catch(() => {}), 250);
  console.log(HEADING);
  for (const load of [{ connections: 64, notes: 1 }, { connections: 4, notes: 500 }]) {
    const backedUp = async () => {
      const result = await shipping.write(load);
      await until(async () => (await lag()) === 0);
      return result;
    };
    await race(`With a continuous backup, ${load.notes} a request`, backedUp, { "ourselves without": () => plain.write(load) });
  }
  clearInterval(sampling);
  console.log(`\nThe backup was at most ${lagSeconds.toFixed(1)} s behind.\n`);
  await Promise.all([plain.stop(), shipping.stop()]);
}
