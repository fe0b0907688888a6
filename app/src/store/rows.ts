// Records as the server holds them, and the same with their text opened.

import { isCurrentFormat, type MasterKey } from "../crypto/master-key";
import type { components } from "../server/schema";

export type Table = components["schemas"]["TableName"];
export type Values = Record<string, unknown>;
export type Row = Values & { updated_at: number; change_seq?: number };

export interface Place {
  table: Table;
  key: string;
}

/** Stands in an opened row for text that the key does not open, so that it is passed on untouched. */
export class Unreadable {
  constructor(readonly sealed: string) {}
}

export const idOf = ({ table, key }: Place): string => `${table}/${key}`;

export const keyColumn = (table: Table): string =>
  table === "note_signals" ? "note_id" : table === "user_settings" ? "key" : "id";

const hasSealedText = (table: Table): boolean => table === "notes" || table === "questions";

/** A missing column and a null one are the same. */
export const isSame = (one: unknown, other: unknown): boolean =>
  one === other || JSON.stringify(one ?? null) === JSON.stringify(other ?? null);

/** The columns of either, but for those that only say when and whose. */
export function contentColumns(...rows: Values[]): string[] {
  const columns = new Set(rows.flatMap((row) => Object.keys(row)));
  for (const column of ["updated_at", "change_seq", "user_id"]) columns.delete(column);
  return [...columns];
}

export const hasSameContent = (one: Values, other: Values): boolean =>
  contentColumns(one, other).every((column) => isSame(one[column], other[column]));

export const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

export const isObject = (value: unknown): value is Values =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const namesOf = (value: unknown): string[] =>
  Array.isArray(value) ? value.filter((name) => typeof name === "string") : [];

export async function openRow<R extends Values>(master: MasterKey, { table, key }: Place, row: R): Promise<R> {
  if (!hasSealedText(table) || typeof row.text !== "string") return row;
  return { ...row, text: (await master.open(row.text, key)) ?? new Unreadable(row.text) };
}

/** A row in both forms. */
export interface Opened {
  sealed: Values;
  open: Values;
}

/** Text that one of the `known` rows has keeps that row's ciphertext, so that what did not change looks unchanged. */
export async function sealRow(master: MasterKey, place: Place, open: Values, known: Opened[] = []): Promise<Values> {
  const { text } = open;
  if (text instanceof Unreadable) {
    const alike = known.find((row) => row.sealed.text === text.sealed && isSame(row.open.book_id, open.book_id));
    return {
      ...open,
      text: text.sealed,
      ...("content_tag" in open && { content_tag: alike?.sealed.content_tag ?? null }),
    };
  }
  if (!hasSealedText(place.table) || typeof text !== "string") return open;
  const alike = known.find((row) => row.open.text === text && isCurrentFormat(textOf(row.sealed.text)));
  const sealed = { ...open, text: alike?.sealed.text ?? (await master.seal(text, place.key)) };
  if (place.table !== "notes") return sealed;
  if (alike && isSame(alike.open.book_id, open.book_id))
    return { ...sealed, content_tag: alike.sealed.content_tag ?? null };
  // The native clients fold notes with one tag into one, which must not happen to photos that have no text yet.
  const content_tag = text.trim() ? await master.contentTag(text, textOf(open.book_id)) : null;
  return { ...sealed, content_tag };
}
