// What a reader can do to the library, as edits for the store.

import type { Values } from "../store/rows";
import type { Edit } from "../store/store";
import { type Book, type Idea, isSameName, type Note, type Shelf } from "./shelf";

/** What the native clients write into a new note. */
const NEW_NOTE: Values = { text: "", book_id: null, page: "", tags: [], source: "manual", source_meta: {} };

export const editNote = (id: string, set: Values, from?: Values, initial?: Values): Edit => ({
  table: "notes",
  key: id,
  set,
  from,
  initial: { ...NEW_NOTE, ...initial },
});

export const editBook = (id: string, set: Values, from?: Values): Edit => ({ table: "books", key: id, set, from });

export const editIdea = (id: string, set: Values): Edit => ({
  table: "custom_ideas",
  key: id,
  set,
  initial: { description: "" },
});

export const retag = (note: Note, tags: string[]): Edit => editNote(note.id, { tags }, { tags: note.tags });

export const setFavourite = (note: Note, favourite: boolean): Edit =>
  editNote(note.id, { source_meta: { ...note.meta, favourite } });

/** With its margins. */
export const trashNote = (shelf: Shelf, note: Note): Edit[] =>
  [note, ...shelf.marginsOf(note)].map(({ id }) => editNote(id, { deleted: true }));

/** Its book comes back with it, and so do the margins that went when it did. */
export function restoreNote(shelf: Shelf, note: Note): Edit[] {
  const book = shelf.bookBehind(note.bookId);
  const notes = [note, ...shelf.allMarginsOf(note).filter((margin) => margin.updatedAt >= note.updatedAt)];
  return [
    ...notes.map(({ id }) => editNote(id, { deleted: false })),
    ...(book?.deleted ? [editBook(book.id, { deleted: false })] : []),
  ];
}

export const trashBook = (shelf: Shelf, book: Book): Edit[] => [
  editBook(book.id, { deleted: true }),
  ...shelf.notesIn(book).flatMap((note) => trashNote(shelf, note)),
];

/** With the notes that went into the trash when it did, and not those that were there before. */
export function restoreBook(shelf: Shelf, book: Book): Edit[] {
  const wentWithIt = (note: Note): boolean =>
    note.deleted && note.updatedAt >= book.updatedAt && shelf.bookBehind(note.bookId) === book;
  const notes = [...shelf.notesById.values()].filter(wentWithIt);
  return [editBook(book.id, { deleted: false }), ...notes.map((note) => editNote(note.id, { deleted: false }))];
}

/** The edits that take deletions back. */
export const undelete = (edits: Edit[]): Edit[] => edits.map((edit) => ({ ...edit, set: { deleted: false } }));

/** Notes name their ideas, so each of them changes too, in the trash as well. Null takes the idea off them. */
function replaceTag(shelf: Shelf, old: string, name: string | null): Edit[] {
  const carriers = [...shelf.notesById.values()].filter((note) => note.tags.some((tag) => isSameName(tag, old)));
  return carriers.map((note) =>
    retag(note, [...new Set(note.tags.flatMap((tag) => (isSameName(tag, old) ? (name ?? []) : tag)))]),
  );
}

export const renameIdea = (shelf: Shelf, idea: Idea, name: string, description: string): Edit[] => [
  editIdea(idea.id, { name, description }),
  ...replaceTag(shelf, idea.name, name),
];

export const removeIdea = (shelf: Shelf, idea: Idea): Edit[] => [
  editIdea(idea.id, { deleted: true }),
  ...replaceTag(shelf, idea.name, null),
];

/** The idea's own spelling, if the canon or the reader has one by this name. */
export const knownIdea = (shelf: Shelf, canon: string[], name: string): string | undefined =>
  [...shelf.ideas.map((idea) => idea.name), ...canon].find((known) => isSameName(known, name));

/** Notes in the first format are not bound to their ids, and the native clients cannot read them. */
export const moveToCurrentFormat = (shelf: Shelf): Edit[] =>
  [...shelf.notesById.values()]
    .filter((note) => note.isOldFormat && note.text !== null)
    .map((note) => editNote(note.id, {}));
