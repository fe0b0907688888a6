// What importing would change in a library. An id is a keyed digest of the book and the first wording, so every device
// arrives at the same one, and it tells the server nothing.

import type { MasterKey } from "../crypto/master-key";
import { sha256, toHex } from "../crypto/primitives";
import { editNote } from "../library/edits";
import { groupBy } from "../library/group";
import { pacer } from "../library/pace";
import { type Book, MARGIN, type Note, type Shelf } from "../library/shelf";
import type { Values } from "../store/rows";
import type { Edit } from "../store/store";
import type { Format, Highlight, Remark, Wordings } from "./entry";
import { bookKey, identityOf, isLoose, latest, textOfRemark, UNTITLED, wordingsOf } from "./entry";
import { bare } from "./versions";

const ID_DIGITS = 32;
const SEAL_DIGITS = 12;
const MAX_NEIGHBOURS = 40;

export interface BookPlan {
  title: string;
  author: string | null;
  isInTrash: boolean;
  /** Highlights that are new, or that bring a new note or a new extent. */
  fresh: number;
  /** Those that the library has, or that the person has deleted. */
  known: number;
  /** Each inner list is stored as one. */
  steps: Edit[][];
}

interface Context {
  master: MasterKey;
  shelf: Shelf;
  format: Format;
  now: number;
  notesByBook: Map<string, Note[]>;
  booksByKey: Map<string, Book[]>;
  /** Awaited for each piece of work. */
  pace: () => Promise<void>;
}

class BookPlanner {
  private readonly key: string;
  private bookId = "";
  private readonly planned = new Set<string>();
  /** The book's notes, to find those that came by another way, such as typing or another service's export. */
  private readonly byText = new Map<string, Note>();
  /** Those of them that the file does not have, by their location and by their time. */
  private unclaimed = new Map<string, Note[]>();

  constructor(
    private readonly context: Context,
    private readonly highlights: [Highlight, ...Highlight[]],
  ) {
    this.key = bookKey(highlights[0]);
  }

  private async idFor(identity: string): Promise<string> {
    return `in-${(await this.context.master.contentTag(identity, `import\n${this.key}`)).slice(0, ID_DIGITS)}`;
  }

  /** Kept with an imported note. It is how an import tells its own words from the reader's, without storing them twice. */
  private async sealOf(text: string): Promise<string> {
    return (await this.context.master.contentTag(toHex(await sha256(text)), "imported")).slice(0, SEAL_DIGITS);
  }

  private async isUntouched(note: Note): Promise<boolean> {
    return !note.deleted && note.text !== null && note.meta.imported === (await this.sealOf(note.text));
  }

  private notesWith(ids: string[]): Note[] {
    return [...new Set(ids.flatMap((id) => this.context.shelf.notesById.get(id) ?? []))];
  }

  private async create(id: string, text: string, values: Values, meta: Values = {}): Promise<Edit> {
    const source_meta = { ...meta, imported: await this.sealOf(text) };
    return { ...editNote(id, { ...values, book_id: this.bookId, text, source_meta }), yields: true };
  }

  /** Of the notes that are earlier versions of `text`, one follows the file. What the reader has edited or deleted does not. */
  private async follow(earlier: Note[], text: string): Promise<{ note: Note | undefined; edits: Edit[] }> {
    const untouched: Note[] = [];
    for (const note of earlier) if (!this.planned.has(note.id) && (await this.isUntouched(note))) untouched.push(note);
    const [note, ...covered] = untouched;
    if (!note) return { note: earlier.find((it) => !it.deleted) ?? earlier[0], edits: [] };
    const source_meta = { ...note.meta, imported: await this.sealOf(text) };
    const isSpare = (it: Note): boolean =>
      text.includes(it.text ?? "") &&
      it.tags.length === 0 &&
      !it.isFavourite &&
      this.context.shelf.marginsOf(it).length === 0;
    const edits = [
      editNote(note.id, { text, source_meta }, { text: note.text }),
      ...covered.filter(isSpare).map(({ id }) => editNote(id, { deleted: true })),
    ];
    for (const edit of edits) this.planned.add(edit.key);
    return { note, edits };
  }

  /** The note that these wordings are or become, and the edits for that. `ids` are those of the wordings. */
  private async place(
    wordings: Wordings,
    ids: string[],
    alike: { same?: Note; earlier: Note[] },
    create: (id: string) => Promise<Edit>,
  ): Promise<{ id: string; note?: Note; edits: Edit[] }> {
    const [text, known] = [latest(wordings), this.notesWith(ids)];
    const same = known.find((note) => note.text === text) ?? (known.length === 0 ? alike.same : undefined);
    if (same) return { id: same.id, note: same, edits: [] };
    const earlier = known.length > 0 ? known.filter((note) => wordings.includes(note.text ?? "")) : alike.earlier;
    const { note = known[0], edits } = await this.follow(earlier, text);
    if (note) return { id: note.id, note, edits };
    const id = ids.find((it) => !this.planned.has(it));
    if (!id) return { id: ids[0] ?? "", edits: [] };
    this.planned.add(id);
    return { id, edits: [await create(id)] };
  }

  private async marginsFor(parent: string, remarks: Remark[], created_at: number): Promise<Edit[]> {
    const { shelf, format } = this.context;
    const [known] = this.notesWith([parent]);
    const margins = known ? shelf.allMarginsOf(known) : [];
    const written = new Set([
      ...margins.map((margin) => margin.text),
      margins.map((margin) => margin.text).join("\n\n"),
    ]);
    // These formats have one note for each highlight, so another wording is an edit of it.
    const earlier =
      format === "koreader" || format === "readwise" ? margins.filter((it) => it.meta.format === format) : [];
    const edits: Edit[] = [];
    for (const [n, { wordings, place }] of remarks.filter((remark) => !written.has(textOfRemark(remark))).entries()) {
      const ids = await Promise.all(wordings.map((wording) => this.idFor(`note ${place ?? parent} ${wording}`)));
      const values = { source: "readwise_annotation", created_at: created_at + n };
      const placed = await this.place(wordings, ids, { earlier: remarks.length === 1 ? earlier : [] }, (id) =>
        this.create(id, latest(wordings), values, { format }),
      );
      edits.push(...placed.edits);
      const key = `${placed.id}-link`;
      if (placed.note?.deleted || shelf.linksById.has(key) || this.planned.has(key)) continue;
      this.planned.add(key);
      const set = { from_note_id: parent, to_note_id: placed.id, relation_type: MARGIN, created_at: created_at + n };
      edits.push({ table: "note_links", key, set, yields: true });
    }
    return edits;
  }

  /** Only a Kindle's own file keeps earlier versions. In the others, a longer text at the same place or time is one. */
  private grownFrom({ location, at, wordings }: Highlight): Note[] {
    const near = [`location ${location}`, `time ${Date.parse(at ?? "")}`].flatMap(
      (name) => this.unclaimed.get(name)?.slice(0, MAX_NEIGHBOURS) ?? [],
    );
    return [...new Set(near)].filter(
      (note) => note.text && bare(note.text) && bare(latest(wordings)).includes(bare(note.text)),
    );
  }

  private async editsFor(highlight: Highlight, ids: string[]): Promise<Edit[]> {
    const { page, chapter, location, tags, isFavourite } = highlight;
    const [wordings, created_at] = [wordingsOf(highlight), Date.parse(highlight.at ?? "") || this.context.now];
    const values = {
      page: page ?? "",
      chapter: chapter ?? null,
      tags,
      source: this.context.format.replace("-notebook", ""),
      created_at,
    };
    const meta = { ...(location !== null && { location }), ...(isFavourite && { favourite: true }) };
    const isPassage = !isLoose(highlight);
    const alike = isPassage
      ? { same: this.byText.get(bare(latest(wordings))), earlier: this.grownFrom(highlight) }
      : { earlier: [] };
    const { id, note, edits } = await this.place(wordings, ids, alike, (id) =>
      this.create(id, latest(wordings), values, meta),
    );
    return isPassage && !note?.deleted
      ? [...edits, ...(await this.marginsFor(id, highlight.notes, created_at))]
      : edits;
  }

  private async lookAt(notes: Note[]): Promise<void> {
    for (const note of notes) {
      const letters = bare(note.text ?? "");
      if (letters) this.byText.set(letters, note);
      await this.context.pace();
    }
    if (notes.length === 0) return;
    const claimed = new Set<Note | undefined>();
    for (const highlight of this.highlights) {
      claimed.add(this.byText.get(bare(latest(highlight.wordings))));
      await this.context.pace();
    }
    const others = notes.filter(
      (note) => !claimed.has(note) && note.meta.imported !== undefined && note.meta.format === undefined,
    );
    const located = others.filter((note) => note.location !== null);
    this.unclaimed = new Map([
      ...groupBy(located, (note) => `location ${note.location}`),
      ...groupBy(others, (note) => `time ${note.createdAt}`),
    ]);
  }

  async make(onProgress: () => void): Promise<BookPlan> {
    const { shelf, booksByKey, notesByBook, pace } = this.context;
    const [{ title, author }] = this.highlights;
    const allIds: string[][] = [];
    for (const highlight of this.highlights) {
      allIds.push(
        await Promise.all(wordingsOf(highlight).map((wording) => this.idFor(identityOf(highlight, wording)))),
      );
      await pace();
    }
    // The book may have been renamed, merged, or made by hand.
    const ownId = await this.idFor("book");
    const sibling = this.notesWith(allIds.flat()).find((note) => shelf.bookOf(note));
    const book = shelf.bookBehind(ownId) ?? booksByKey.get(this.key)?.[0] ?? (sibling && shelf.bookOf(sibling));
    this.bookId = book?.id ?? ownId;
    const plan: BookPlan = { title, author, isInTrash: book?.deleted === true, fresh: 0, known: 0, steps: [] };
    if (plan.isInTrash) return plan;

    const namesakes = booksByKey.get(this.key)?.map(({ id }) => id) ?? [];
    await this.lookAt(
      [...new Set([this.bookId, ...namesakes, ...(title === UNTITLED ? [""] : [])])].flatMap(
        (id) => notesByBook.get(id) ?? [],
      ),
    );
    // A sentence can stand twice in a book. Where one of the two was resized, the earlier wording's id is the other's.
    const current = new Set(allIds.map((ids) => ids.at(-1)));
    for (const [n, highlight] of this.highlights.entries()) {
      const edits = await this.editsFor(
        highlight,
        (allIds[n] ?? []).filter((id, _, own) => id === own.at(-1) || !current.has(id)),
      );
      plan[edits.length > 0 ? "fresh" : "known"]++;
      if (edits.length > 0) plan.steps.push(edits);
      onProgress();
      await pace();
    }
    if (!book) plan.steps[0]?.unshift({ table: "books", key: ownId, set: { title, author }, yields: true });
    return plan;
  }
}

const REPORT_EVERY = 250;

export async function planImport(
  master: MasterKey,
  shelf: Shelf,
  { format, highlights }: { format: Format; highlights: Highlight[] },
  now: number,
  onProgress: (done: number) => void = () => undefined,
): Promise<BookPlan[]> {
  const notesByBook = groupBy(shelf.notesById.values(), (note) => shelf.bookBehind(note.bookId)?.id ?? "");
  const context = { master, shelf, format, now, notesByBook, booksByKey: groupBy(shelf.books, bookKey), pace: pacer() };
  const plans: BookPlan[] = [];
  let done = 0;
  for (const ofBook of groupBy(highlights, bookKey).values()) {
    plans.push(await new BookPlanner(context, ofBook).make(() => ++done % REPORT_EVERY === 0 && onProgress(done)));
  }
  return plans;
}
