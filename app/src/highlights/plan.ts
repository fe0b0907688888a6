// What importing would change in a library. An id is a keyed digest of the book and the first wording, so every device
// arrives at the same one, and it tells the server nothing.

import { type MasterKey, normalise } from "../crypto/master-key";
import { editNote } from "../library/edits";
import { groupBy } from "../library/group";
import { type Book, MARGIN, type Note, type Shelf } from "../library/shelf";
import type { Values } from "../store/rows";
import type { Edit } from "../store/store";
import { bookKey, type Format, type Highlight, identityOf, latest, type Wordings } from "./entry";

const ID_DIGITS = 32;
/** Between two of these, the page gets to draw. */
const HIGHLIGHTS_AT_ONCE = 250;

export interface BookPlan {
  id: string;
  title: string;
  author: string | null;
  /** Highlights that are new, or that bring a new note or a new extent. */
  fresh: number;
  /** Those that the library has, or that the person has deleted. */
  known: number;
  /** Each inner list is stored as one. */
  steps: Edit[][];
}

interface Lookups {
  notesByBook: Map<string, Note[]>;
  booksByKey: Map<string, Book[]>;
}

const breathe = (): Promise<void> => new Promise((resolve) => setTimeout(resolve));

class BookPlanner {
  private readonly key: string;
  /** The book's notes that came by another way, such as typing or an existing client's import. */
  private readonly byText = new Map<string, Note>();
  private readonly planned = new Set<string>();

  constructor(
    private readonly master: MasterKey,
    private readonly shelf: Shelf,
    private readonly format: Format,
    private readonly highlights: Highlight[],
    readonly plan: BookPlan,
  ) {
    this.key = bookKey(plan);
  }

  private async idFor(identity: string): Promise<string> {
    return `in-${(await this.master.contentTag(identity, `import\n${this.key}`)).slice(0, ID_DIGITS)}`;
  }

  /** The note that one of the wordings has become, or else the id for a new one. */
  private async find(wordings: Wordings, identify: (wording: string) => string): Promise<{ id: string; note?: Note }> {
    const ids = await Promise.all(wordings.map((wording) => this.idFor(identify(wording))));
    const note = ids.map((id) => this.shelf.notesById.get(id)).find(Boolean);
    return { id: note?.id ?? ids.find((id) => !this.planned.has(id)) ?? ids[0] ?? "", note };
  }

  /** A note that still reads as an earlier wording follows the file. One that the person has edited does not. */
  private editsFor(id: string, note: Note | undefined, wordings: Wordings, values: Values): Edit[] {
    if (this.planned.has(id)) return [];
    this.planned.add(id);
    const text = latest(wordings);
    if (!note) return [{ ...editNote(id, { ...values, book_id: this.plan.id, text }), yields: true }];
    const isBehind = !note.deleted && note.text !== null && note.text !== text && wordings.includes(note.text);
    return isBehind ? [editNote(id, { text }, { text: note.text })] : [];
  }

  private async marginsFor(parent: string, notes: Wordings[], created_at: number): Promise<Edit[]> {
    const edits: Edit[] = [];
    const known = this.shelf.notesById.get(parent);
    const written = new Set(known ? this.shelf.marginsOf(known).map((margin) => margin.text) : []);
    for (const [n, wordings] of notes.filter((note) => !written.has(latest(note))).entries()) {
      const { id, note } = await this.find(wordings, (wording) => `margin ${parent} ${wording}`);
      const own = this.editsFor(id, note, wordings, { source: "readwise_annotation", created_at: created_at + n });
      const link = { from_note_id: parent, to_note_id: id, relation_type: MARGIN, created_at: created_at + n };
      edits.push(
        ...own,
        ...(note || own.length === 0
          ? []
          : [{ table: "note_links" as const, key: `${id}-link`, set: link, yields: true }]),
      );
    }
    return edits;
  }

  async make({ notesByBook, booksByKey }: Lookups, now: number, onProgress: () => void): Promise<void> {
    const { plan, shelf } = this;
    const found: { id: string; note?: Note }[] = [];
    const own = (highlight: Highlight): Wordings =>
      highlight.wordings.length > 0 ? highlight.wordings : (highlight.notes[0] ?? []);
    for (const highlight of this.highlights) {
      found.push(await this.find(own(highlight), (wording) => identityOf(highlight, wording)));
      if (found.length % HIGHLIGHTS_AT_ONCE === 0) await breathe();
      onProgress();
    }
    // The book may have been renamed, merged, or made by hand.
    const ownId = await this.idFor("book");
    const sibling = found.find(({ note }) => note && shelf.bookOf(note))?.note;
    const book = shelf.bookBehind(ownId) ?? booksByKey.get(this.key)?.[0] ?? (sibling && shelf.bookOf(sibling));
    plan.id = book?.id ?? ownId;
    for (const note of notesByBook.get(plan.id) ?? []) this.byText.set(normalise(note.text ?? ""), note);

    for (const [n, highlight] of this.highlights.entries()) {
      const wordings = own(highlight);
      const alike =
        highlight.wordings.length > 0 && this.byText.size > 0
          ? this.byText.get(normalise(latest(wordings)))
          : undefined;
      const note = found[n]?.note ?? alike;
      const [id, created_at] = [note?.id ?? found[n]?.id ?? "", Date.parse(highlight.at ?? "") || now];
      const edits =
        book?.deleted || note?.deleted
          ? []
          : [
              ...this.editsFor(id, note, wordings, valuesOf(highlight, this.format, created_at)),
              ...(await this.marginsFor(id, highlight.wordings.length > 0 ? highlight.notes : [], created_at)),
            ];
      plan[edits.length > 0 ? "fresh" : "known"]++;
      if (edits.length > 0) plan.steps.push(edits);
      if ((n + 1) % HIGHLIGHTS_AT_ONCE === 0) await breathe();
    }
    if (!book)
      plan.steps[0]?.unshift({
        table: "books",
        key: plan.id,
        set: { title: plan.title, author: plan.author },
        yields: true,
      });
  }
}

function valuesOf(
  { page, chapter, location, tags, isFavourite }: Highlight,
  format: Format,
  created_at: number,
): Values {
  const source_meta = { ...(location !== null && { location }), ...(isFavourite && { favourite: true }) };
  return {
    page: page ?? "",
    chapter: chapter ?? null,
    tags,
    source: format.replace("-notebook", ""),
    source_meta,
    created_at,
  };
}

export async function planImport(
  master: MasterKey,
  shelf: Shelf,
  { format, highlights }: { format: Format; highlights: Highlight[] },
  now: number,
  onProgress: (done: number) => void = () => undefined,
): Promise<BookPlan[]> {
  const lookups = {
    notesByBook: groupBy(shelf.notesById.values(), (note) => shelf.bookBehind(note.bookId)?.id ?? ""),
    booksByKey: groupBy(shelf.books, bookKey),
  };
  const plans: BookPlan[] = [];
  let done = 0;
  for (const ofBook of groupBy(highlights, bookKey).values()) {
    const [{ title, author }] = ofBook;
    const planner = new BookPlanner(master, shelf, format, ofBook, {
      id: "",
      title,
      author,
      fresh: 0,
      known: 0,
      steps: [],
    });
    await planner.make(lookups, now, () => ++done % HIGHLIGHTS_AT_ONCE === 0 && onProgress(done));
    plans.push(planner.plan);
  }
  return plans;
}
