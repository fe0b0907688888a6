// A Kindle only ever appends. This finds which entries are versions of one highlight, and which notes belong to it.

import { bookKey, type Highlight, latest, placeOf, REASONS, type Skipped, type Source } from "./entry";
import { isResized } from "./versions";

export interface Clipping extends Source {
  text: string;
  isNote: boolean;
}

const LOCATIONS_PER_SHELF = 16;
/** These bounds keep the time in step with the number of entries, whatever their places are. */
const MAX_SHELVES_PER_ENTRY = 32;
const MAX_NEIGHBOURS = 40;
const MAX_WORDINGS = 100;

const endOf = (entry: Source): number => entry.locationEnd ?? entry.location ?? 0;

/** By location where both have one, since a page holds many. */
function isAtSamePlace(one: Source, other: Source): boolean {
  if (one.location === null || other.location === null)
    return one.page === other.page || one.pageEnd === other.page || one.page === other.pageEnd;
  return one.location <= endOf(other) && other.location <= endOf(one);
}

/** Some Kindles append a note at each pause in the typing. A page alone can hold many notes. */
const isRewritten = (note: Source, earlier: string, later: string): boolean =>
  later.startsWith(earlier) || (note.location !== null && isResized(earlier, later));

/** Finds the entries of a book that stand near a place. */
class Places {
  readonly all = new Set<Highlight>();
  private readonly shelves = new Map<string, Highlight[]>();

  private namesFor(entry: Source): string[] {
    const book = bookKey(entry);
    if (entry.location === null)
      return [...new Set([entry.page, entry.pageEnd ?? entry.page])].map((page) => `${book}\np${page}`);
    const [first = 0, last = 0] = [entry.location, endOf(entry)].map((at) => Math.floor(at / LOCATIONS_PER_SHELF));
    const count = Math.min(last - first + 1, MAX_SHELVES_PER_ENTRY);
    return [
      ...Array.from({ length: count }, (_, n) => `${book}\n${last - n}`),
      ...(entry.page ? [`${book}\np${entry.page}`] : []),
    ];
  }

  near(entry: Source): Highlight[] {
    const found = new Set(this.namesFor(entry).flatMap((name) => this.shelves.get(name)?.slice(-MAX_NEIGHBOURS) ?? []));
    return [...found].filter((other) => this.all.has(other)).sort((one, other) => one.line - other.line);
  }

  /** It takes the place of its earlier versions. */
  add({ text, isNote, ...source }: Clipping, skipped: Skipped[]): void {
    const isEarlier = (other: Highlight): boolean =>
      isAtSamePlace(source, other) &&
      (isNote ? isRewritten(source, latest(other.wordings), text) : isResized(latest(other.wordings), text));
    const earlier = this.near(source).filter(isEarlier);
    for (const old of earlier) {
      this.all.delete(old);
      skipped.push({
        line: old.line,
        reason: latest(old.wordings) === text ? REASONS.repeat : isNote ? REASONS.edited : REASONS.resized,
      });
    }
    const wordings = [...earlier.flatMap((old) => old.wordings).slice(0, MAX_WORDINGS), text];
    const entry: Highlight = { ...source, wordings, notes: [], tags: [] };
    this.all.add(entry);
    for (const name of this.namesFor(entry)) {
      const shelf = this.shelves.get(name) ?? [];
      shelf.push(entry);
      this.shelves.set(name, shelf);
    }
  }
}

/** The highlight that ends where the note stands, or else covers it. Of several, the nearest in time, then in the file. */
function ownerOf(note: Highlight, near: Highlight[]): Highlight | undefined {
  const hasPlace = note.location !== null || note.page !== null;
  const distance = (it: Highlight): number[] => [
    endOf(it) === note.location ? 0 : 1,
    Math.abs(Date.parse(`${it.at}`) - Date.parse(`${note.at}`)) || 0,
    Math.abs(it.line - note.line),
  ];
  const compare = (one: number[], other: number[]): number =>
    one.map((part, n) => part - (other[n] ?? 0)).find(Boolean) ?? 0;
  return near
    .filter((it) => hasPlace && isAtSamePlace(it, note))
    .sort((one, other) => compare(distance(one), distance(other)))[0];
}

export function joinClippings(clippings: Clipping[], skipped: Skipped[]): Highlight[] {
  const [highlights, notes] = [new Places(), new Places()];
  for (const clipping of clippings) (clipping.isNote ? notes : highlights).add(clipping, skipped);
  const loose: Highlight[] = [];
  for (const note of notes.all) {
    const owner = ownerOf(note, highlights.near(note));
    const remark = { wordings: note.wordings, place: placeOf(note) };
    if (owner) owner.notes.push(remark);
    else loose.push({ ...note, wordings: [], notes: [remark] });
  }
  return [...highlights.all, ...loose].sort((one, other) => one.line - other.line);
}
