// Reads a file of highlights. Its format is told from its content.

import { normalise } from "../crypto/master-key";
import { decodeText } from "../library/text-file";
import { isClippings, readClippings } from "./clippings";
import {
  bookKey,
  type Format,
  type Highlight,
  identityOf,
  latest,
  type Reading,
  REASONS,
  textOfRemark,
  wordingsOf,
} from "./entry";
import { readKoreader } from "./koreader";
import { isNotebook, readNotebook } from "./notebook";
import { findHeader, readReadwise } from "./readwise";

export type FileReading = Reading & { format: Format };

function readText(text: string): FileReading {
  if (text.trim() === "") throw new Error("This file is empty.");
  if (isNotebook(text)) return { format: "kindle-notebook", ...readNotebook(text) };
  const header = findHeader(text);
  if (header) return { format: "readwise", ...readReadwise(text, header) };
  // Before JSON, since a book's title can begin with a bracket.
  if (isClippings(text)) return { format: "kindle", ...readClippings(text) };
  if (/^\s*[{[]/.test(text)) return { format: "koreader", ...readKoreader(text) };
  const start = text.slice(0, 2000);
  if (/Annotation Type/i.test(start))
    throw new Error("This is the CSV that Amazon mails. Export the notebook as HTML from the Kindle app instead.");
  if (/Reading progress/i.test(start))
    throw new Error(
      "This is Readwise Reader's list of documents, which has no highlights. Use Readwise's own CSV export.",
    );
  throw new Error(
    "This is none of the files that can be imported: Kindle's My Clippings.txt, a Kindle notebook in HTML, " +
      "Readwise's CSV with the columns “Highlight” and “Book Title”, or KOReader's JSON.",
  );
}

/** A library holds a passage once, so the notes and tags of a repeat go to the first. */
function withoutRepeats({ highlights, skipped }: Reading): Highlight[] {
  const firsts = new Map<string, Highlight>();
  for (const highlight of highlights) {
    const words = latest(wordingsOf(highlight));
    const identity = `${bookKey(highlight)}\n${normalise(identityOf(highlight, words))}`;
    const first = firsts.get(identity);
    if (!first) {
      firsts.set(identity, highlight);
      continue;
    }
    skipped.push({ line: highlight.line, reason: REASONS.repeat });
    for (const note of highlight.notes) first.notes.push(note);
    first.tags = [...new Set([...first.tags, ...highlight.tags])];
    first.isFavourite ||= highlight.isFavourite;
  }
  for (const first of firsts.values())
    first.notes = [...new Map(first.notes.map((note) => [textOfRemark(note), note])).values()];
  return [...firsts.values()];
}

export function readHighlights(bytes: Uint8Array): FileReading {
  // Newer Kindles put a byte-order mark before many titles.
  const reading = readText(
    decodeText(bytes)
      .replaceAll("\ufeff", "")
      .replace(/\r{1,2}\n|\r/g, "\n"),
  );
  const highlights = withoutRepeats(reading);
  return { format: reading.format, highlights, skipped: reading.skipped.sort((one, other) => one.line - other.line) };
}
