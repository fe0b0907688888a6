// What syncing needs of the server.

import type { Place, Row, Table } from "../store/rows";

export interface Change {
  table: Table;
  record: Row;
  base: number;
}

export interface Result {
  status: string;
  change_seq?: number | null;
  message?: string | null;
}

export interface Page {
  changes: { table: Table; record: Row }[];
  cursor: number;
  more: boolean;
  mark: string;
  reset: boolean;
}

export interface Version {
  version: number;
  status: string;
  at: string;
  device?: string | null;
  record: Row;
}

export interface Remote {
  push(changes: Change[], mark: string): Promise<{ results: Result[]; mark?: string | null }>;
  pull(after: number, mark: string): Promise<Page>;
  /** Oldest first. */
  history(place: Place): AsyncIterable<Version>;
  upload(path: string, image: Blob): Promise<void>;
  download(path: string): Promise<Blob>;
  /** Calls back whenever there is something to pull, until the connection ends. */
  listen(nudge: (cursor: number) => void, stop: AbortSignal): Promise<void>;
}
