// The one way in which records change on a device. An edit and its place in the outbox are one transaction.

import type { MasterKey } from "../crypto/master-key";
import type { Database, Held, Pending } from "./database";
import { advanceClash, mergeRows } from "./merge";
import type { Opened, Place, Row, Values } from "./rows";
import { hasSameContent, idOf, isSame, keyColumn, openRow, sealRow, Unreadable } from "./rows";

/** Runs the work while no other tab runs any under this name. */
export type Exclusive = <Result>(name: string, work: () => Promise<Result>) => Promise<Result>;

export interface Edit extends Place {
  set: Values;
  /** The values that the person saw. If the record has changed since, the edit is merged with that change. */
  from?: Values;
  /** Values for a record that does not exist yet. */
  initial?: Values;
  /** Only for a record that exists nowhere: one on this device or on the server stays as it is. */
  yields?: boolean;
  /** It is the person's answer to the record's clash. */
  settles?: boolean;
}

/** What becomes of one record. A part that is left out stays, and a null one is removed. */
export interface Outcome {
  id: string;
  held?: Held | null;
  pending?: Pending | null;
}

export interface Current {
  held: Held | undefined;
  pending: Pending | undefined;
}

export const heldAt = ({ table, key }: Place, row: Row): Held => ({ id: idOf({ table, key }), table, key, row });

export class Store {
  private readonly listeners = new Set<(ids: string[]) => void>();

  constructor(
    readonly db: Database,
    readonly master: MasterKey,
    readonly exclusive: Exclusive,
    readonly now: () => number = Date.now,
  ) {}

  /** The listener hears of every change to the outbox or the photos, with the ids of the records that changed. */
  listen(listener: (ids: string[]) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  announce(ids: string[]): void {
    for (const listener of this.listeners) listener(ids);
  }

  /**
   * Reads the records, decides, and writes the outcomes together with whatever `also` writes.
   * A transaction would end while WebCrypto works, so a lock keeps other tabs out instead.
   */
  async change<Item extends { id: string }>(
    items: Item[],
    decide: (item: Item, current: Current) => Outcome[] | Promise<Outcome[]>,
    also?: () => Promise<void>,
  ): Promise<void> {
    const { db } = this;
    const changed = await this.exclusive("write", async () => {
      const ids = items.map((item) => item.id);
      const [held, pending] = await Promise.all([db.records.bulkGet(ids), db.outbox.bulkGet(ids)]);
      const decisions = items.map(async (item, n) => decide(item, { held: held[n], pending: pending[n] }));
      const outcomes = (await Promise.all(decisions)).flat();
      const removed = (part: "held" | "pending"): string[] =>
        outcomes.filter((it) => it[part] === null).map((it) => it.id);
      await db.transaction("rw", db.tables, async () => {
        await db.records.bulkPut(outcomes.flatMap((outcome) => outcome.held ?? []));
        await db.records.bulkDelete(removed("held"));
        await db.outbox.bulkPut(outcomes.flatMap((outcome) => outcome.pending ?? []));
        await db.outbox.bulkDelete(removed("pending"));
        await also?.();
      });
      return outcomes;
    });
    if (changed.length > 0) this.announce(changed.filter((it) => it.held !== undefined).map((it) => it.id));
  }

  /** At most one edit for each record. */
  edit(edits: Edit[], also?: () => Promise<void>): Promise<void> {
    const [items, now] = [edits.map((edit) => ({ ...edit, id: idOf(edit) })), this.now()];
    return this.change(items, (edit, current) => this.decideEdit(edit, current, now), also);
  }

  /** Gives up a change that the server refused, and goes back to the server's version. */
  discard(id: string): Promise<void> {
    return this.change([{ id }], (_, { held, pending }) =>
      held && pending?.state === "refused"
        ? [{ id, held: pending.base && { ...held, row: pending.base }, pending: null }]
        : [],
    );
  }

  async retryRefused(): Promise<void> {
    await this.exclusive("write", async () => {
      await this.db.outbox.where({ state: "refused" }).modify({ state: "queued" });
      await this.db.photos.where({ state: "refused" }).modify({ state: "queued" });
    });
    this.announce([]);
  }

  async opened(place: Place, sealed: Values): Promise<Opened> {
    return { sealed, open: await openRow(this.master, place, sealed) };
  }

  /** Puts the entry in a clash over those of `theirs` that differ from the row, or else in the queue. */
  async withClash(place: Place, pending: Pending, row: Values, theirs: Values): Promise<Pending> {
    const differing = Object.entries(theirs).filter(([column, value]) => !isSame(value, row[column]));
    if (differing.length === 0) return { ...pending, state: "queued", theirs: undefined };
    const { content_tag: _, ...sealed } = await sealRow(this.master, place, Object.fromEntries(differing));
    return { ...pending, state: "clash", theirs: sealed };
  }

  private async decideEdit(edit: Edit, { held, pending }: Current, now: number): Promise<Outcome[]> {
    if (held && edit.yields) return [];
    const made = edit.table === "user_settings" ? {} : { created_at: now };
    const initial = { [keyColumn(edit.table)]: edit.key, ...made, deleted: false, ...edit.initial };
    const before = held ? await this.opened(edit, held.row) : { sealed: {}, open: initial as Values };
    const replacesUnreadable = before.open.text instanceof Unreadable && "text" in edit.set;
    if (replacesUnreadable) throw new Error("This note cannot be decrypted here, so its text cannot be replaced.");

    const mine = { ...before.open, ...edit.set };
    const merged =
      edit.from && held ? mergeRows({ ...before.open, ...edit.from }, mine, before.open) : { row: mine, theirs: {} };
    const sealed = await sealRow(this.master, edit, merged.row, [before]);
    const open = !edit.settles && pending?.theirs ? await openRow(this.master, edit, pending.theirs) : {};
    // The open clash holds words that exist nowhere else on this device, so a newer one never replaces it.
    const theirs = { ...merged.theirs, ...advanceClash(open, before.open, merged.row, "me") };
    const isUnchanged = held && hasSameContent(sealed, held.row) && Object.keys(merged.theirs).length === 0;
    if (isUnchanged && !edit.settles) return [];

    const id = idOf(edit);
    const row = { ...sealed, updated_at: Math.max(now, (held?.row.updated_at ?? 0) + 1) };
    const entry = { ...(pending ?? { id, state: "queued", base: held?.row ?? null }), yields: edit.yields };
    return [{ id, held: heldAt(edit, row), pending: await this.withClash(edit, entry, merged.row, theirs) }];
  }
}
