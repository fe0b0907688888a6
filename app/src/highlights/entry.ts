// What each format's reader gives, and what becomes of it.

export interface Source {
  /** Where it begins in the file. */
  line: number;
  title: string;
  author: string | null;
  chapter?: string;
  page: string | null;
  /** Where it runs on to another page. */
  pageEnd?: string;
  location: number | null;
  locationEnd?: number;
  /** ISO 8601. Without a `Z`, it is what the reader's clock showed. */
  at: string | null;
}

/** Every wording that the file has for one thing, oldest first. The last is the one that counts. */
export type Wordings = string[];

export interface Remark {
  wordings: Wordings;
  /** Where a Kindle has put it, which is then what tells it from others with the same words. */
  place?: string;
}

export interface Highlight extends Source {
  /** Empty for a note that belongs to no highlight. */
  wordings: Wordings;
  notes: Remark[];
  tags: string[];
  isFavourite?: boolean;
}

export interface Skipped {
  line: number;
  reason: string;
}

export type Format = "kindle" | "kindle-notebook" | "readwise" | "koreader";

export interface Reading {
  highlights: Highlight[];
  skipped: Skipped[];
}

export const REASONS = {
  bookmark: "a bookmark, which has no text",
  empty: "an entry without text, such as a picture",
  limit: "Kindle's clipping limit replaced its text",
  resized: "resized later; the last version is kept",
  edited: "a note that was edited later; the last version is kept",
  repeat: "a repeat of the same text in the same book",
  discarded: "discarded in Readwise",
  untitled: "a row without a book's title",
  unknown: "not an entry that this format has",
};

export const UNTITLED = "Untitled";

export const latest = (wordings: Wordings): string => wordings.at(-1) ?? "";

export const oneLine = (text: string): string => text.replace(/\s+/g, " ").trim();

/** The same for "Doe, Jane" and "Jane Doe", so that two services' exports of one book meet. */
export function bookKey({ title, author }: { title: string; author: string | null }): string {
  const plain = (text: string): string => oneLine(text.normalize("NFKC").toLowerCase());
  const names = plain(author ?? "")
    .split(/[^\p{L}\p{M}\p{N}]+/u)
    .filter(Boolean);
  return `${plain(title)}\n${names.sort().join(" ")}`;
}

/** Kindle writes one sentence in angle brackets, in the device's language, in place of the text. */
export const isClippingLimit = (text: string): boolean => /^<[^<>\n]{8,160}>$/.test(text);

/** Counts lines up to offsets that never fall. */
export function lineCounter(text: string): (offset: number) => number {
  let [line, next] = [1, text.indexOf("\n")];
  return (offset) => {
    for (; next >= 0 && next < offset; next = text.indexOf("\n", next + 1)) line++;
    return line;
  };
}

export const placeOf = ({ location, page }: Source): string => String(location ?? page);

export const isLoose = (highlight: Highlight): boolean => highlight.wordings.length === 0;

/** Its own, or those of the note that it stands for. */
export const wordingsOf = (highlight: Highlight): Wordings =>
  isLoose(highlight) ? (highlight.notes[0]?.wordings ?? []) : highlight.wordings;

/** What tells it from the others of its book. Notes often have the same words, so their place counts too. */
export const identityOf = (highlight: Highlight, wording: string): string =>
  isLoose(highlight) ? `note ${placeOf(highlight)} ${wording}` : `highlight ${wording}`;

export const textOfRemark = ({ wordings }: Remark): string => latest(wordings);
