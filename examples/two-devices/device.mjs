// An offline-first device: edits go to a local store and an outbox, and `sync` exchanges them when it can.

/** @import { Api, Change } from "./api.mjs" */
/** @import { Cipher } from "./cipher.mjs" */

/** 100 records of the largest size still fit in one request. */
const CHANGES_PER_PUSH = 100;

export class Device {
  /** @type {Map<string, Change>} */
  store = new Map();
  /**
   * One entry for each record, however often it was edited.
   * @type {Map<string, Change>}
   */
  outbox = new Map();
  cursor = 0;
  online = true;

  /**
   * @param {Api} api
   * @param {Cipher} cipher
   */
  constructor(api, cipher) {
    this.api = api;
    this.cipher = cipher;
  }

  /**
   * @param {string} table
   * @param {string} id
   * @param {Record<string, unknown>} columns
   * @param {number} [now]
   * @returns {void}
   */
  edit(table, id, columns, now = Date.now()) {
    const key = `${table}/${id}`;
    const held = this.store.get(key)?.record;
    // Later than the version being edited, even if this device's clock is behind.
    const edit = { ...columns, id, updated_at: Math.max(now, (held?.updated_at ?? 0) + 1) };
    this.store.set(key, { table, record: { ...held, ...edit } });
    this.outbox.set(key, { table, record: { ...this.outbox.get(key)?.record, ...edit } });
  }

  /**
   * @param {string} id
   * @param {string} text
   * @param {Record<string, unknown>} [columns]
   * @param {number} [now]
   * @returns {Promise<void>}
   */
  async writeNote(id, text, columns = {}, now = Date.now()) {
    this.edit("notes", id, { ...columns, text: await this.cipher.encrypt(id, text) }, now);
  }

  /** @returns {Promise<Map<string, string>>} the text of each live note */
  async notes() {
    const notes = new Map();
    for (const { table, record } of this.store.values()) {
      if (table === "notes" && !record.deleted) notes.set(record.id, await this.cipher.decrypt(record.id, record.text ?? ""));
    }
    return notes;
  }

  /**
   * If it fails half-way, call it again: sending a change twice does nothing.
   * @returns {Promise<Record<string, number>>} how many changes had each result
   */
  async sync() {
    /** @type {Record<string, number>} */
    const tally = {};
    if (!this.online) return tally;
    const waiting = [...this.outbox];
    for (let start = 0; start < waiting.length; start += CHANGES_PER_PUSH) {
      const batch = waiting.slice(start, start + CHANGES_PER_PUSH);
      const { results } = await this.api.push(batch.map(([, change]) => change));
      batch.forEach(([key, change], index) => {
        const { status, message } = results[index];
        tally[status] = (tally[status] ?? 0) + 1;
        if (status === "rejected") console.error(`${key} stays on this device only: ${message}`);
        // An edit made while the request was under way has replaced the entry, and has yet to be sent.
        if (this.outbox.get(key) === change) this.outbox.delete(key);
      });
    }
    for (let more = true; more; ) {
      const page = await this.api.pull(this.cursor);
      for (const change of page.changes) this.#receive(change);
      ({ cursor: this.cursor, more } = page);
    }
    return tally;
  }

  /**
   * @param {Change} change
   * @returns {void}
   */
  #receive(change) {
    const key = `${change.table}/${change.record.id}`;
    const unsent = this.outbox.get(key)?.record;
    const unsentWins = unsent !== undefined && unsent.updated_at >= change.record.updated_at;
    this.store.set(key, unsentWins ? { ...change, record: { ...change.record, ...unsent } } : change);
  }
}
