// What a device keeps. Each account has a database of its own, and no note's text is in it in clear.

import { Dexie, type DexieOptions, type Table as DexieTable } from "dexie";

import type { Encrypted } from "../crypto/primitives";
import type { Place, Row, Values } from "./rows";

/** A record as this device shows it: the server's version, or an edit of it that is still in the outbox. */
export interface Held extends Place {
  id: string;
  row: Row;
}

/** That a record differs from the server's. There is one for each record, so queued edits collapse. */
export interface Pending {
  id: string;
  /** Only a `queued` one can change the server's record. The others wait for the person. */
  state: "queued" | "clash" | "refused";
  /** The server's version that the edit stands on. Null for a new record. */
  base: Row | null;
  /** A change whose answer has not come. It is sent again as it is, which tells whether it had arrived. */
  sent?: { row: Row; base: number };
  /** In a clash, the other side's value of each column that could not be merged. */
  theirs?: Values;
  /** In a clash, the stamp of the edit that the server's history already has a copy of. */
  copiedStamp?: number;
  /** The server went back in time, and may have lost `base`. */
  isBaseInDoubt?: boolean;
  /** It was imported and not touched since, so any version that the server has is the better one. */
  yields?: boolean;
  refusal?: string;
}

export interface Photo {
  path: string;
  state: "queued" | "refused" | "stored";
  sealed: Encrypted;
  type: string;
  /** When it came to this device. */
  at: number;
  refusal?: string;
}

export class Database extends Dexie {
  records!: DexieTable<Held, string>;
  outbox!: DexieTable<Pending, string>;
  photos!: DexieTable<Photo, string>;
  private settings!: DexieTable<unknown, string>;

  constructor(account: string, options?: DexieOptions) {
    super(`daybook-${account}`, { chromeTransactionDurability: "strict", cache: "disabled", ...options });
    // Browsers hold data of every released version. Add a version; never edit one.
    this.version(1).stores({ records: "id", outbox: "id, state", photos: "path, [state+at]", settings: "" });
  }

  recordsOf(table: Place["table"]): Promise<Held[]> {
    return this.records.where("id").between(`${table}/`, `${table}0`).toArray();
  }

  /** The ids of the records that wait for the person. */
  stuckIds(): Promise<string[]> {
    return this.outbox.where("state").noneOf(["queued"]).primaryKeys();
  }

  setting<Value>(name: string): Setting<Value> {
    return {
      get: () => this.settings.get(name) as Promise<Value | undefined>,
      set: async (value) => void (await this.settings.put(value, name)),
      clear: () => this.settings.delete(name),
    };
  }
}

export interface Setting<Value> {
  get(): Promise<Value | undefined>;
  set(value: Value): Promise<void>;
  clear(): Promise<void>;
}
