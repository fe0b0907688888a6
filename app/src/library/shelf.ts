// The library as the screens see it: opened, and never changed in place.

import { isCurrentFormat, type MasterKey } from "../crypto/master-key";
import type { Held } from "../store/database";
import { namesOf, textOf } from "../store/rows";

/** As in the native clients. */
const MAX_MERGE_HOPS = 20;

interface Entry {
  id: string;
  deleted: boolean;
  createdAt: number;
  updatedAt: number;
}

export interface Note extends Entry {
  /** Null if it cannot be decrypted. */
  text: string | null;
  bookId: string;
  page: string;
  chapter: string;
  tags: string[];
  photo: string;
  isOldFormat: boolean;
}

export interface Book extends Entry {
  title: string;
  author: string;
  mergedInto: string;
}

export interface Idea extends Entry {
  name: string;
  description: string;
}

const entryOf = ({ key, row }: Held): Entry => ({
  id: key,
  deleted: row.deleted === true,
  createdAt: typeof row.created_at === "number" ? row.created_at : row.updated_at,
  updatedAt: row.updated_at,
});

export async function noteOf(master: MasterKey, held: Held): Promise<Note> {
  const { row } = held;
  const sealed = textOf(row.text);
  return Object.assign(entryOf(held), {
    text: await master.open(sealed, held.key),
    bookId: textOf(row.book_id),
    page: textOf(row.page),
    chapter: textOf(row.chapter),
    tags: namesOf(row.tags),
    photo: textOf(row.image_path),
    isOldFormat: sealed !== "" && !isCurrentFormat(sealed),
  });
}

export const bookOf = (held: Held): Book => ({
  ...entryOf(held),
  title: textOf(held.row.title),
  author: textOf(held.row.author),
  mergedInto: textOf(held.row.merged_into),
});

export const ideaOf = (held: Held): Idea => ({
  ...entryOf(held),
  name: textOf(held.row.name),
  description: textOf(held.row.description),
});

export const isSameName = (one: string, other: string): boolean => one.toLowerCase() === other.toLowerCase();
export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const live = <Item extends Entry>(all: ReadonlyMap<string, Item>): Item[] =>
  [...all.values()].filter((it) => !it.deleted);

/** The maps hold what is in the trash too. The lists do not, and are made when they are first asked for. */
export class Shelf {
  private readonly lists: { notes?: Note[]; books?: Book[]; ideas?: Idea[] } = {};

  constructor(
    readonly notesById: ReadonlyMap<string, Note> = new Map(),
    readonly booksById: ReadonlyMap<string, Book> = new Map(),
    readonly ideasById: ReadonlyMap<string, Idea> = new Map(),
  ) {}

  /** Newest first. */
  get notes(): Note[] {
    return (this.lists.notes ??= live(this.notesById).sort((one, other) => other.createdAt - one.createdAt));
  }

  get books(): Book[] {
    return (this.lists.books ??= live(this.booksById).sort((one, other) => byName(one.title, other.title)));
  }

  get ideas(): Idea[] {
    return (this.lists.ideas ??= live(this.ideasById).sort((one, other) => byName(one.name, other.name)));
  }

  /** The book with this id, or the one that it was merged into. It may be in the trash. */
  bookBehind(id: string): Book | undefined {
    let book = this.booksById.get(id);
    for (let hops = 0; book?.deleted && book.mergedInto && hops < MAX_MERGE_HOPS; hops++) {
      book = this.booksById.get(book.mergedInto);
    }
    return book;
  }

  bookOf(note: Note): Book | undefined {
    const book = this.bookBehind(note.bookId);
    return book?.deleted ? undefined : book;
  }

  notesIn(book: Book): Note[] {
    return this.notes.filter((note) => this.bookOf(note) === book);
  }

  notesOn(idea: string): Note[] {
    return this.notes.filter((note) => note.tags.some((tag) => isSameName(tag, idea)));
  }
}
