// The daily review. It is a function of the library and the date alone, so devices agree without telling each other.

import { localTime } from "../local-time";
import type { Edit } from "../store/store";
import type { Book, Note, Shelf } from "./shelf";

const NOTES_PER_DAY = 5;
/** Notes take turns in up to this many groups, so that one which was shown rests for as many days. */
const MAX_GROUPS = 16;
const MIN_GROUP_SIZE = 4 * NOTES_PER_DAY;
const MAX_HALVINGS = 8;
const DAY_MS = 86_400_000;

/** The reader's own date, as `2026-03-01`. */
export const dateOf = (now: Date): string => localTime(now.getTime()).slice(0, 10);

/** Above 0 and below 1: FNV-1a, with a final mix. It only has to look random, and be the same everywhere. */
function chance(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  for (const factor of [0x85ebca6b, 0xc2b2ae35]) hash = Math.imul(hash ^ (hash >>> 15), factor);
  return (((hash ^ (hash >>> 16)) >>> 0) + 0.5) / 2 ** 32;
}

const settingOf = (book: Book): string => `review_less:${book.id}`;

/** The dates on which the reader asked for less of the book. */
export const lessOn = (shelf: Shelf, book: Book): string[] =>
  shelf.settingsById.get(settingOf(book))?.value.split(",").filter(Boolean) ?? [];

export const setLess = (book: Book, dates: string[]): Edit => ({
  table: "user_settings",
  key: settingOf(book),
  set: { value: [...new Set(dates)].slice(-MAX_HALVINGS).join(","), deleted: false },
});

export function reviewFor(shelf: Shelf, date: string): Note[] {
  const notes = shelf.notes.filter((note) => note.text?.trim());
  // A power of two, so that a growing library seldom regroups.
  const groups = Math.min(MAX_GROUPS, 2 ** Math.floor(Math.log2(Math.max(1, notes.length / MIN_GROUP_SIZE))));
  const turn = Math.floor(Date.parse(date) / DAY_MS) % groups;
  const rank = (note: Note): number => {
    const book = shelf.bookOf(note);
    // Today's wishes count from tomorrow, or the review would change while it is read.
    const halvings = book ? lessOn(shelf, book).filter((asked) => asked < date).length : 0;
    return -Math.log(chance(`${date} ${note.id}`)) * 2 ** halvings;
  };
  const ranked = notes
    .filter((note) => Math.floor(chance(note.id) * groups) === turn)
    .map((note) => ({ note, rank: rank(note) }));
  ranked.sort((one, other) => one.rank - other.rank || (one.note.id < other.note.id ? -1 : 1));
  return ranked.slice(0, NOTES_PER_DAY).map(({ note }) => note);
}
