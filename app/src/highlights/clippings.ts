// Kindle's My Clippings.txt, and KOReader's imitation of it.

import { readDate } from "./dates";
import { isClippingLimit, oneLine, type Reading, REASONS, type Skipped, type Source, UNTITLED } from "./entry";
import { type Clipping, joinClippings } from "./join";
import { kindIn, placeIn } from "./kindle-words";

/** Where two files were joined, the next title follows on the same line. */
const SEPARATOR = /^\s*={10}(?!=)/;
/** A dash, and a bar before the date. */
const HEADING = /^\s*[-–—].*[|｜]/;

function hasPlace(line: string): boolean {
  const { page, location } = placeIn(line);
  return page !== null || location !== null;
}

const isHeading = (line: string): boolean => HEADING.test(line) || (/^\s*[-–—]/.test(line) && hasPlace(line));

/** A file of one entry may have lost its closing line. */
export const isClippings = (text: string): boolean =>
  /^[ \t]*={10}[ \t]*$/m.test(text) || HEADING.test(text.trimStart().split("\n", 2)[1] ?? "");

/** The author is the last balanced pair of parentheses. */
function bookIn(line: string): Pick<Source, "title" | "author"> {
  const text = oneLine(line);
  for (let at = text.length - 1, depth = 0; at > 0 && text.endsWith(")"); at--) {
    depth += text[at] === ")" ? 1 : text[at] === "(" ? -1 : 0;
    if (depth > 0) continue;
    const author = text.slice(at + 1, -1).trim();
    return {
      title: text.slice(0, at).trim(),
      author: /^(unknown|unbekannt|desconocido|inconnu|)$/i.test(author) ? null : author,
    };
  }
  return { title: text || UNTITLED, author: null };
}

function readEntry(lines: string[], firstLine: number): Clipping | Skipped | null {
  const start = lines.findIndex((line) => line.trim() !== "");
  if (start < 0) return null;
  const line = firstLine + start;
  const second = lines.findIndex((text, n) => n > start && text.trim() !== "");
  // A book without a title leaves its line blank.
  const at = [second, start].find((n) => isHeading(lines[n] ?? ""));
  if (at === undefined) return { line, reason: REASONS.unknown };

  const parts = (lines[at] ?? "").split(/[|｜]/);
  const date = parts.length > 1 ? (parts.pop() ?? "") : "";
  const [kind, text] = [
    kindIn(parts.join("|")),
    lines
      .slice(at + 1)
      .join("\n")
      .trim(),
  ];
  if (kind === "bookmark" && text === "") return { line, reason: REASONS.bookmark };
  if (text === "") return { line, reason: REASONS.empty };
  if (kind === "highlight" && isClippingLimit(text)) return { line, reason: REASONS.limit };
  const book = bookIn(at === start ? "" : (lines[start] ?? ""));
  return { line, ...book, ...placeIn(lines[at] ?? ""), at: readDate(date), text, isNote: kind === "note" };
}

export function readClippings(text: string): Reading {
  const [lines, clippings, skipped] = [text.split("\n"), [] as Clipping[], [] as Skipped[]];
  let start = 0;
  const endAt = (end: number): void => {
    const entry = readEntry(lines.slice(start, end), start + 1);
    if (entry && "reason" in entry) skipped.push(entry);
    else if (entry) clippings.push(entry);
    start = end;
  };
  let hasHeading = false;
  for (const [n, line] of lines.entries()) {
    if (SEPARATOR.test(line)) {
      endAt(n);
      [lines[n], hasHeading] = [line.replace(SEPARATOR, ""), false];
    } else if (HEADING.test(line)) {
      // A second heading means that a separator is missing before its title.
      if (hasHeading && hasPlace(line) && /\d:\d\d/.test(line)) endAt(n - 1);
      hasHeading = true;
    }
  }
  endAt(lines.length);
  return { highlights: joinClippings(clippings, skipped), skipped };
}
