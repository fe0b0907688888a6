import { groupBy } from "../library/group";
import type { Book, Note, Shelf } from "../library/shelf";

/** Not by the locale, so that every device gives the same order. */
const compare = <Value>(one: Value, other: Value): number => (one < other ? -1 : one > other ? 1 : 0);

const byAge = (one: Note | Book, other: Note | Book): number =>
  one.createdAt - other.createdAt || compare(one.id, other.id);

const placeOf = (note: Note): number => note.location ?? (parseInt(note.page) || Infinity);

/** Each book, oldest first, with its notes in reading order. Those without a book come last. */
export function byBook(shelf: Shelf): [Book | undefined, Note[]][] {
  const groups = groupBy(shelf.notes, (note) => shelf.bookOf(note));
  const books = [...shelf.books.toSorted(byAge), ...(groups.has(undefined) ? [undefined] : [])];
  return books.map((book) => [
    book,
    (groups.get(book) ?? []).toSorted((one, other) => compare(placeOf(one), placeOf(other)) || byAge(one, other)),
  ]);
}

/** In UTC. Empty for a time that no calendar has. */
export const isoTime = (ms: number): string => (ms >= 0 && ms < Date.UTC(9999, 0) ? new Date(ms).toISOString() : "");
