// Kindle's My Clippings.txt, and KOReader's imitation of it.

import { readDate } from "./dates";
import { isClippingLimit, oneLine, type Reading, REASONS, type Skipped, type Source, UNTITLED } from "./entry";
import { type Clipping, joinClippings } from "./join";
import { kindIn, placeIn } from "./kindle-words";

const SEPARATOR = /^\s*={10}\s*$/;
/** A dash, and a bar before the date. */
const HEADING = /^\s*[-–—].*[|｜]/;

const isHeading = (line: string): boolean => {
  if (HEADING.test(line)) return true;
  const { page, location } = placeIn(/^\s*[-–—]/.test(line) ? line : "");
  return page !== null || location !== null;
};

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
  for (let start = 0, end = 0; end <= lines.length; end++) {
    if (end < lines.length && !SEPARATOR.test(lines[end] ?? "")) continue;
    const entry = readEntry(lines.slice(start, end), start + 1);
    if (entry && "reason" in entry) skipped.push(entry);
    else if (entry) clippings.push(entry);
    start = end + 1;
  }
  return { highlights: joinClippings(clippings, skipped), skipped };
}
