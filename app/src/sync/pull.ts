// Taking the server's changes, and merging them with those that wait in the outbox.

import type { Held, Pending } from "../store/database";
import { advanceClash, mergeRows } from "../store/merge";
import { hasSameContent, keyColumn, openRow, type Row, sealRow, textOf, Unreadable, type Values } from "../store/rows";
import { heldAt, type Outcome, type Store } from "../store/store";
import type { Remote } from "./remote";

export interface Progress {
  cursor: number;
  mark: string;
}

export const progressOf = async (store: Store): Promise<Progress> =>
  (await store.db.setting<Progress>("progress").get()) ?? { cursor: 0, mark: "" };

export const saveProgress = (store: Store, progress: Progress): Promise<void> =>
  store.db.setting<Progress>("progress").set(progress);

const seqOf = (row: Row | null): number => row?.change_seq ?? 0;

/** Pulls until nothing is left. True if the server turned out to have lost something. */
export async function pull(store: Store, remote: Remote): Promise<boolean> {
  let wasReset = false;
  for (let more = true; more;) {
    const { cursor, mark } = await progressOf(store);
    const page = await remote.pull(cursor, mark);
    if (page.reset) await offerEverything(store);
    const incoming = page.changes.map(({ table, record }) =>
      heldAt({ table, key: textOf(record[keyColumn(table)]) }, record),
    );
    const ancestors = await survivingAncestors(store, remote, incoming);
    await store.change(
      incoming,
      (theirs, { held, pending }) =>
        held && pending
          ? merge(store, theirs, held, pending, ancestors.get(theirs.id))
          : [{ id: theirs.id, held: theirs }],
      () => saveProgress(store, { cursor: page.cursor, mark: page.mark }),
    );
    wasReset ||= page.reset;
    more = page.more;
  }
  return wasReset;
}

/** Queues all that the device holds. The pull from zero then takes out again what the server still has. */
async function offerEverything(store: Store): Promise<void> {
  const ids = await store.db.records.toCollection().primaryKeys();
  await store.change(
    ids.map((id) => ({ id })),
    ({ id }, { held, pending }) => {
      const entry: Pending = pending ?? { id, state: "queued", base: held?.row ?? null };
      return [{ id, pending: { ...entry, isBaseInDoubt: true, copiedStamp: undefined } }];
    },
    async () => void (await store.db.photos.where({ state: "stored" }).modify({ state: "queued" })),
  );
}

/**
 * A version that was written after a loss may or may not descend from the one that this device holds. Merging as if it
 * did would read the lost sentences as deleted, so the record's history says where the two really parted.
 */
async function survivingAncestors(store: Store, remote: Remote, incoming: Held[]): Promise<Map<string, Values>> {
  const ancestors = new Map<string, Values>();
  const entries = await store.db.outbox.bulkGet(incoming.map((held) => held.id));
  for (const [n, theirs] of incoming.entries()) {
    const { base, isBaseInDoubt } = entries[n] ?? {};
    if (!base || !isBaseInDoubt || seqOf(theirs.row) <= seqOf(base) || hasSameContent(base, theirs.row)) continue;
    let ancestor: Values = {};
    for await (const { status, record } of remote.history(theirs)) {
      if (status === "applied" && (seqOf(record) <= seqOf(base) || hasSameContent(record, base))) ancestor = record;
    }
    ancestors.set(theirs.id, ancestor);
  }
  return ancestors;
}

async function merge(
  store: Store,
  incoming: Held,
  held: Held,
  pending: Pending,
  survivor?: Values,
): Promise<Outcome[]> {
  const { id } = held;
  const takeTheirs: Outcome = { id, held: incoming, pending: null };
  const isSettled = !pending.theirs && hasSameContent(held.row, incoming.row);
  if (isSettled || (pending.yields && !pending.base)) return [takeTheirs];

  // A version that is no newer than our base is one that our base grew from.
  const ancestor = survivor ?? (seqOf(incoming.row) <= seqOf(pending.base) ? incoming.row : (pending.base ?? {}));
  const [base, mine, theirs] = await Promise.all([
    store.opened(held, ancestor),
    store.opened(held, held.row),
    store.opened(held, incoming.row),
  ]);
  const merged = mergeRows(base.open, mine.open, theirs.open);
  if ("text" in merged.theirs && (merged.theirs.text instanceof Unreadable || merged.row.text instanceof Unreadable)) {
    return [takeTheirs, ...(await asNewRecord(store, held, mine.open))];
  }
  const open = pending.theirs
    ? advanceClash(await openRow(store.master, held, pending.theirs), base.open, theirs.open, "them")
    : {};
  const entry = { ...pending, base: incoming.row, isBaseInDoubt: undefined };
  const next = await store.withClash(held, entry, merged.row, { ...merged.theirs, ...open });
  const sealed = await sealRow(store.master, held, merged.row, [theirs, mine]);
  if (!next.theirs && hasSameContent(sealed, incoming.row)) return [takeTheirs];
  const row = { ...sealed, updated_at: Math.max(held.row.updated_at, incoming.row.updated_at + 1) };
  return [{ id, held: { ...held, row }, pending: next }];
}

/** Text that cannot be read cannot be merged, and must not be overwritten. So mine goes on as a note of its own. */
async function asNewRecord(store: Store, { table, row }: Held, mine: Values): Promise<Outcome[]> {
  if (mine.text instanceof Unreadable) return [];
  const place = { table, key: crypto.randomUUID() };
  const sealed = await sealRow(store.master, place, { ...mine, id: place.key, change_seq: undefined });
  const held = heldAt(place, { ...sealed, updated_at: row.updated_at });
  return [{ id: held.id, held, pending: { id: held.id, state: "queued", base: null } }];
}
