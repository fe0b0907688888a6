// Sending the outbox. A change is written down before it leaves, so that a lost answer is never taken for a conflict.

import { ServerError } from "../server/errors";
import type { Held, Pending } from "../store/database";
import type { Row } from "../store/rows";
import type { Current, Outcome, Store } from "../store/store";
import { progressOf, saveProgress } from "./pull";
import type { Change, Remote, Result } from "./remote";

const MAX_BATCH_CHANGES = 400;
/** Small enough for a slow connection to finish. One larger record still goes, alone. */
const MAX_BATCH_CHARS = 900_000;

interface Flight {
  id: string;
  change: Change;
}

function flightOf({ id, table }: Held, sent: { row: Row; base: number }): Flight {
  const { change_seq: _seq, user_id: _user, ...record } = sent.row;
  return { id, change: { table, record, base: sent.base } };
}

/** Learns what became of the changes whose answers were lost. It has to come before any pull. */
export async function resend(store: Store, remote: Remote): Promise<void> {
  const entries = await store.db.outbox.filter((entry) => entry.sent !== undefined).toArray();
  const records = await store.db.records.bulkGet(entries.map((entry) => entry.id));
  const flights = entries.flatMap(({ sent }, n) => (sent && records[n] ? [flightOf(records[n], sent)] : []));
  await send(store, remote, flights);
}

/** False if there was nothing to send. */
export async function push(store: Store, remote: Remote): Promise<boolean> {
  const waiting = await store.db.outbox.where("state").anyOf("queued", "clash").primaryKeys();
  let hasSent = false;
  while (waiting.length > 0) {
    const flights: Flight[] = [];
    let chars = 0;
    const batch = waiting.splice(0, MAX_BATCH_CHANGES).map((id) => ({ id }));
    await store.change(batch, ({ id }, { held, pending }) => {
      if (!held || !pending || (pending.state === "clash" && pending.copiedStamp === held.row.updated_at)) return [];
      chars += JSON.stringify(held.row).length;
      if (flights.length > 0 && chars > MAX_BATCH_CHARS) {
        waiting.push(id);
        return [];
      }
      // My side of a clash is sent so that it conflicts: the server's history then keeps it, should this device be lost.
      const sent = { row: held.row, base: pending.state === "clash" ? 0 : (pending.base?.change_seq ?? 0) };
      flights.push(flightOf(held, sent));
      return [{ id, pending: { ...pending, sent } }];
    });
    await send(store, remote, flights);
    hasSent ||= flights.length > 0;
  }
  return hasSent;
}

async function send(store: Store, remote: Remote, flights: Flight[]): Promise<void> {
  if (flights.length === 0) return;
  const progress = await progressOf(store);
  const changes = flights.map((flight) => flight.change);
  const { results, mark } = await remote.push(changes, progress.mark).catch(async (error: unknown) => {
    // These prove that nothing was written. Changes that stayed in flight would hold up the pulls.
    if (error instanceof ServerError && (error.code === "write_limit" || error.status === 413)) {
      await store.change(flights, ({ id }, { pending }) =>
        pending ? [{ id, pending: { ...pending, sent: undefined } }] : [],
      );
    }
    throw error;
  });
  const answered = flights.map(({ id }, n) => ({ id, result: results[n] }));
  await store.change(
    answered,
    ({ result }, current) => (result ? settle(result, current) : []),
    () => saveProgress(store, { ...progress, mark: mark ?? progress.mark }),
  );
}

function settle(result: Result, { held, pending }: Current): Outcome[] {
  if (!held || !pending?.sent) return [];
  const { id } = held;
  const { row } = pending.sent;
  const entry: Pending = { ...pending, sent: undefined };
  const isEditedSince = held.row.updated_at !== row.updated_at;
  switch (result.status) {
    case "applied":
    case "duplicate": {
      // A duplicate's number may be that of another device's later edit. The next pull brings the true one.
      const change_seq = result.status === "applied" ? (result.change_seq ?? 0) : (pending.base?.change_seq ?? 0);
      const base = { ...row, change_seq };
      if (isEditedSince || pending.theirs) {
        return [{ id, pending: { ...entry, base, isBaseInDoubt: undefined, copiedStamp: row.updated_at } }];
      }
      return [{ id, held: { ...held, row: base }, pending: null }];
    }
    case "rejected":
      if (pending.state === "queued" && !isEditedSince) {
        return [{ id, pending: { ...entry, state: "refused", refusal: result.message ?? "no reason was given" } }];
      }
  }
  // After a conflict the next pull brings the version to merge with, and says first if the server has gone back.
  return [{ id, pending: { ...entry, copiedStamp: row.updated_at } }];
}
