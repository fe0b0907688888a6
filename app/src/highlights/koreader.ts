// KOReader's JSON export, of one book or of several.

import { isObject } from "../store/rows";
import { inUtc } from "./dates";
import { lineCounter, oneLine, type Reading, REASONS, UNTITLED } from "./entry";

const textIn = (value: unknown): string =>
  typeof value === "string" || typeof value === "number" ? String(value).replace(/\r\n?/g, "\n").trim() : "";

/** Lua has one kind of table, so an empty list can come as an empty object. */
const listIn = (value: unknown): unknown[] =>
  Array.isArray(value) ? value : isObject(value) ? Object.values(value) : [];

function booksIn(text: string): unknown[] {
  let file: unknown;
  try {
    file = JSON.parse(text);
  } catch (error) {
    throw new Error(`This file is not whole JSON (${(error as Error).message}). Export it again.`);
  }
  if (isObject(file) && file._syntopicon)
    throw new Error("This is a snapshot of a library. Import it under Settings, with “Import a snapshot”.");
  const books = isObject(file) && "documents" in file ? listIn(file.documents) : Array.isArray(file) ? file : [file];
  if (!books.every((book) => isObject(book) && "entries" in book))
    throw new Error("This JSON is not an export of KOReader: a book in it has no “entries”.");
  return books;
}

export function readKoreader(text: string): Reading {
  const reading: Reading = { highlights: [], skipped: [] };
  // JSON.parse tells no lines, but every entry has one member of this name.
  const [times, lineAt] = [text.matchAll(/(?<!\\)"time"\s*:/g), lineCounter(text)];
  for (const book of booksIn(text).filter(isObject)) {
    const author = textIn(book.author).split("\n").map(oneLine).filter(Boolean).join("; ");
    for (const entry of listIn(book.entries)) {
      const line = lineAt(isObject(entry) && "time" in entry ? (times.next().value?.index ?? 0) : 0);
      const [words, note] = isObject(entry) ? [textIn(entry.text), textIn(entry.note)] : ["", ""];
      if (!isObject(entry) || !(words || note)) {
        reading.skipped.push({ line, reason: isObject(entry) ? REASONS.empty : REASONS.unknown });
        continue;
      }
      reading.highlights.push({
        line,
        title: oneLine(textIn(book.title)) || UNTITLED,
        author: /^(unknown author|n\/a|)$/i.test(author) ? null : author,
        chapter: oneLine(textIn(entry.chapter)) || undefined,
        page: textIn(entry.page) || null,
        location: null,
        at: inUtc(Number(entry.time) * 1000) ?? inUtc(Number(entry.time)),
        wordings: words ? [words] : [],
        notes: note ? [{ wordings: [note] }] : [],
        tags: [],
      });
    }
  }
  return reading;
}
