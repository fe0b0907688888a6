// Devices with the app's real store and sync, around a model of the server.

import "fake-indexeddb/auto";

import { MasterKey } from "../../src/crypto/master-key";
import { editNote } from "../../src/library/edits";
import { Offline } from "../../src/server/errors";
import { Database } from "../../src/store/database";
import { keyColumn, openRow } from "../../src/store/rows";
import { Store } from "../../src/store/store";
import { syncOnce } from "../../src/sync/round";

export const master = await MasterKey.generate();

/** The rules of docs/sync.md for changes that name their base. */
export class Server {
  log = [];
  lastSeq = 0;
  refuses = () => false;

  record(id) {
    return this.log.findLast((edit) => edit.id === id && edit.status === "applied")?.record;
  }

  holds(mark) {
    return mark === "" || this.log.some((edit) => String(edit.seq) === mark);
  }

  get mark() {
    return String(this.log.at(-1)?.seq ?? "");
  }

  take({ table, record, base }) {
    if (this.refuses(record)) return { status: "rejected", message: "it is too large" };
    const id = `${table}/${record[keyColumn(table)]}`;
    const [current, identity] = [this.record(id), JSON.stringify(Object.entries(record).sort())];
    const seen = this.log.filter((edit) => edit.id === id && edit.identity === identity);
    if (seen.some((edit) => edit.status === "applied")) return { status: "duplicate", change_seq: current.change_seq };
    const seq = ++this.lastSeq;
    if (current && current.change_seq !== base) {
      if (seen.length === 0) this.log.push({ id, table, identity, seq, status: "superseded", record });
      return { status: "conflict", change_seq: current.change_seq };
    }
    const updated_at = Math.max(record.updated_at, (current?.updated_at ?? -1) + 1);
    const stored = { chapter: null, ...current, ...record, updated_at, change_seq: seq, user_id: "me" };
    this.log.push({ id, table, identity, seq, status: "applied", record: stored });
    return { status: "applied", change_seq: seq };
  }

  async push(changes, mark) {
    const isLost = !this.holds(mark);
    const results = changes.map((change) => this.take(JSON.parse(JSON.stringify(change))));
    return { results, mark: isLost ? mark : this.mark };
  }

  async pull(cursor, mark) {
    const reset = !this.holds(mark);
    const after = reset ? 0 : cursor;
    const newer = this.log.filter((edit) => edit.record === this.record(edit.id) && edit.seq > after);
    const changes = structuredClone(newer.slice(0, 2));
    return { changes, cursor: changes.at(-1)?.seq ?? after, more: newer.length > 2, mark: this.mark, reset };
  }

  async *history({ table, key }) {
    yield* this.log.filter((edit) => edit.id === `${table}/${key}`);
  }
}

export class Device {
  /** Asked before each request and each reply. */
  drops = () => false;
  clock = 1_000_000;

  constructor(server) {
    let turn = Promise.resolve();
    const exclusive = (name, work) => {
      if (name !== "write") return work();
      const mine = turn.then(work);
      turn = mine.catch(() => {});
      return mine;
    };
    this.store = new Store(new Database(crypto.randomUUID()), master, exclusive, () => this.clock);
    const lossy =
      (call) =>
      async (...args) => {
        if (await this.drops("request", call)) throw new Offline();
        const reply = await server[call](...args);
        if (await this.drops("reply", call)) throw new Offline();
        return reply;
      };
    this.remote = { push: lossy("push"), pull: lossy("pull"), history: (place) => server.history(place) };
  }

  async sync() {
    await syncOnce(this.store, this.remote).catch((error) => {
      if (!(error instanceof Offline)) throw error;
    });
  }

  async note(key) {
    const held = await this.store.db.records.get(`notes/${key}`);
    return held && openRow(master, held, held.row);
  }

  write(key, set, from) {
    return this.store.edit([editNote(key, set, from)]);
  }

  outbox() {
    return this.store.db.outbox.toArray();
  }
}

export function seeded(seed) {
  let state = seed * 2654435761 + 1;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}
