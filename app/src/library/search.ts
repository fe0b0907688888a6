// Search is a plain scan of folded text. That needs no index, and finds words inside Chinese and Japanese.

import type { Book, Note, Shelf } from "./shelf";

/** Accents of Latin, Greek and Cyrillic, and the vowel points of Hebrew and Arabic. Other scripts' marks make other words. */
const MARKS = /[\u0300-\u036f\u0591-\u05bd\u05c1\u05c2\u064b-\u065f\u00ad]/g;
const PLAIN: Record<string, string> = {
  ß: "ss", ς: "σ", ø: "o", ł: "l", đ: "d", ı: "i", æ: "ae", œ: "oe", "’": "'", "‘": "'", "“": '"', "”": '"',
}; // prettier-ignore
const NOT_PLAIN = new RegExp(`[${Object.keys(PLAIN).join("")}]`, "g");

export const fold = (text: string): string =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(MARKS, "")
    .replace(NOT_PLAIN, (letter) => PLAIN[letter] ?? letter);

export const termsOf = (query: string): string[] => fold(query).split(/\s+/).filter(Boolean);

const folded = new WeakMap<Note | Book, string>();

/** Folded once for each version of a note or a book. */
export function searchable(item: Note | Book): string {
  let text = folded.get(item);
  if (text === undefined) {
    text = fold("title" in item ? `${item.title}\n${item.author}` : [item.text, item.chapter, ...item.tags].join("\n"));
    folded.set(item, text);
  }
  return text;
}

/** The notes that have every term, in their text, their margins, their ideas or their book's title or author. */
export function search(shelf: Shelf, notes: Note[], terms: string[]): Note[] {
  if (terms.length === 0) return notes;
  return notes.filter((note) => {
    const [own, book] = [searchable(note), shelf.bookOf(note)];
    const isBeside = (term: string): boolean =>
      (book !== undefined && searchable(book).includes(term)) ||
      shelf.marginsOf(note).some((margin) => searchable(margin).includes(term));
    return terms.every((term) => own.includes(term) || isBeside(term));
  });
}

export interface Piece {
  text: string;
  isHit: boolean;
}

/** The text, cut where the terms begin and end in it. */
export function markHits(text: string, terms: string[]): Piece[] {
  if (terms.length === 0) return [{ text, isHit: false }];
  const characters = Array.from(text);
  const folds = characters.map((character) => (character < "\u0080" ? character.toLowerCase() : fold(character)));
  const owners = folds.flatMap((piece, index) => Array<number>(piece.length).fill(index));
  const [whole, hits] = [folds.join(""), Array<boolean>(characters.length).fill(false)];
  for (const term of terms) {
    for (let at = whole.indexOf(term); at >= 0; at = whole.indexOf(term, at + term.length)) {
      hits.fill(true, owners[at], (owners[at + term.length - 1] ?? 0) + 1);
    }
  }
  const pieces: Piece[] = [];
  for (const [index, character] of characters.entries()) {
    const last = pieces.at(-1);
    // An accent stays with its letter.
    if (last && (last.isHit === hits[index] || folds[index] === "")) last.text += character;
    else pieces.push({ text: character, isHit: hits[index] === true });
  }
  return pieces;
}
