// The library as the screens see it: opened, and never changed in place.

import { isCurrentFormat, type MasterKey } from "../crypto/master-key";
import type { Held } from "../store/database";
import { isObject, namesOf, textOf, type Values } from "../store/rows";
import { groupBy } from "./group";

/** As in the native clients. */
const MAX_MERGE_HOPS = 20;
/** The kind of link from a passage to what the reader wrote beside it. */
export const MARGIN = "handwritten_annotation";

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
  /** The free object `source_meta`, which holds the next two. */
  meta: Values;
  location: number | null;
  isFavourite: boolean;
}

export interface MarginLink extends Entry {
  parentId: string;
  marginId: string;
}

export interface Setting extends Entry {
  value: string;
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
  const meta = isObject(row.source_meta) ? row.source_meta : {};
  const { location, favourite } = meta;
  return Object.assign(entryOf(held), {
    text: await master.open(sealed, held.key),
    bookId: textOf(row.book_id),
    page: textOf(row.page),
    chapter: textOf(row.chapter),
    tags: namesOf(row.tags),
    photo: textOf(row.image_path),
    isOldFormat: sealed !== "" && !isCurrentFormat(sealed),
    meta,
    location: typeof location === "number" ? location : null,
    isFavourite: favourite === true,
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

/** A link of another kind counts as none. */
export const linkOf = (held: Held): MarginLink => ({
  ...entryOf(held),
  deleted: held.row.deleted === true || (held.row.relation_type ?? MARGIN) !== MARGIN,
  parentId: textOf(held.row.from_note_id),
  marginId: textOf(held.row.to_note_id),
});

export const settingOf = (held: Held): Setting => ({
  ...entryOf(held),
  value: held.row.deleted ? "" : textOf(held.row.value),
});

export const isSameName = (one: string, other: string): boolean => one.toLowerCase() === other.toLowerCase();
export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const live = <Item extends Entry>(all: ReadonlyMap<string, Item>): Item[] =>
  [...all.values()].filter((it) => !it.deleted);

/** The maps hold what is in the trash too. The lists do not, and are made when they are first asked for. */
export class Shelf {
  private readonly lists: { notes?: Note[]; books?: Book[]; ideas?: Idea[]; margins?: Map<string, MarginLink[]> } = {};

  constructor(
    readonly notesById: ReadonlyMap<string, Note> = new Map(),
    readonly booksById: ReadonlyMap<string, Book> = new Map(),
    readonly ideasById: ReadonlyMap<string, Idea> = new Map(),
    readonly linksById: ReadonlyMap<string, MarginLink> = new Map(),
    readonly settingsById: ReadonlyMap<string, Setting> = new Map(),
  ) {}

  /** Newest first. A margin is shown with its passage, and so is not among them. */
  get notes(): Note[] {
    if (!this.lists.notes) {
      const isLive = (id: string): boolean => this.notesById.get(id)?.deleted === false;
      const links = live(this.linksById).filter((link) => isLive(link.parentId));
      const margins = new Set(links.map((link) => link.marginId));
      // Only under a passage that is itself listed, so that no chain or ring of links can hide a note.
      const hidden = new Set(links.filter((link) => !margins.has(link.parentId)).map((link) => link.marginId));
      this.lists.notes = live(this.notesById)
        .filter((note) => !hidden.has(note.id))
        .sort((one, other) => other.createdAt - one.createdAt);
    }
    return this.lists.notes;
  }

  /** Oldest first, with those that are in the trash. */
  allMarginsOf(note: Note): Note[] {
    const oldestFirst = (one: MarginLink, other: MarginLink): number =>
      one.createdAt - other.createdAt || (one.id < other.id ? -1 : 1);
    this.lists.margins ??= groupBy(live(this.linksById).sort(oldestFirst), (link) => link.parentId);
    const links = this.lists.margins.get(note.id);
    return links
      ? [...new Set(links.flatMap((link) => this.notesById.get(link.marginId) ?? []))].filter(
          (margin) => margin !== note,
        )
      : [];
  }

  marginsOf(note: Note): Note[] {
    return this.allMarginsOf(note).filter((margin) => !margin.deleted);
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
