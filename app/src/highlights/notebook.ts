// Kindle's notebook export. It is read as a run of tags and never becomes a document, so nothing in it can load or run.

import { Parser } from "htmlparser2";

import {
  type Highlight,
  isClippingLimit,
  latest,
  lineCounter,
  oneLine,
  placeOf,
  type Reading,
  REASONS,
  UNTITLED,
} from "./entry";
import { kindIn, placeIn } from "./kindle-words";

const PARTS = ["bookTitle", "authors", "citation", "sectionHeading", "noteHeading", "noteText"];
/** A location is about 150 bytes of the book's source. A heading gives only where its highlight begins. */
const MIN_CHARS_PER_LOCATION = 30;

/** Stands for a tag that breaks the line. */
const BREAK = "\u2028";

interface Part {
  name: string;
  line: number;
  text: string;
}

export const isNotebook = (text: string): boolean =>
  text.trimStart().startsWith("<") && /class\s*=\s*["']?(?:noteHeading|bookTitle)/.test(text);

/** Each part runs up to the next, since the desktop app closes its tags in the wrong order. */
function partsOf(html: string): Part[] {
  const [parts, lineAt] = [[] as Part[], lineCounter(html)];
  let isCode = false;
  const add = (text: string): void => {
    const last = parts.at(-1);
    if (last && !isCode) last.text += text;
  };
  const parser: Parser = new Parser({
    onopentag(tag, attributes): void {
      const name = PARTS.find((part) => attributes.class?.split(/\s+/).includes(part));
      isCode = tag === "script" || tag === "style";
      if (name) parts.push({ name, line: lineAt(parser.startIndex), text: "" });
      else if (tag === "br" || tag === "p") add(BREAK);
    },
    onclosetag: (): void => void (isCode = false),
    ontext: (text): void => add(text),
  });
  parser.end(html);
  return parts;
}

/** A note's line ends are the reader's own. A highlight's are only the file's, and the desktop app spaces its punctuation. */
function tidy(text: string, isNote: boolean): string {
  const words = text
    .split(isNote ? /[\n\u2028]/ : BREAK)
    .map(oneLine)
    .join("\n")
    .trim();
  // French puts a space before some of these too, but never before a comma or a full stop.
  return !isNote && /\p{L} [,.](?: (?!\.)|$)/u.test(words) ? words.replace(/ (?=[,.;:!?)”])|(?<=[(“]) /g, "") : words;
}

function isNoteOn({ location, page, wordings }: Highlight, note: Highlight): boolean {
  if (wordings.length === 0) return false;
  if (location === null || note.location === null) return page === note.page;
  return note.location >= location && note.location <= location + 2 + latest(wordings).length / MIN_CHARS_PER_LOCATION;
}

export function readNotebook(html: string): Reading {
  const [parts, reading] = [partsOf(html), { highlights: [], skipped: [] } as Reading];
  let [title, author, chapter] = [UNTITLED, null as string | null, undefined as string | undefined];
  for (const [n, { name, line, text }] of parts.entries()) {
    if (name === "bookTitle") title = oneLine(text) || UNTITLED;
    if (name === "authors") author = oneLine(text) || null;
    if (name === "sectionHeading") chapter = oneLine(text);
    if (name === "noteText" && parts[n - 1]?.name !== "noteHeading")
      reading.skipped.push({ line, reason: REASONS.unknown });
    if (name !== "noteHeading") continue;

    // A sub-chapter between the kind and the place can hold any word or number.
    const [kind, place] = [
      kindIn(oneLine(text).split(/[(（]| [-–] /)[0] ?? ""),
      placeIn(oneLine(text.slice(text.lastIndexOf(">") + 1))),
    ];
    const words = parts[n + 1]?.name === "noteText" ? tidy(parts[n + 1]?.text ?? "", kind === "note") : "";
    const entry: Highlight = { line, title, author, chapter, ...place, at: null, wordings: [], notes: [], tags: [] };
    const before = reading.highlights.at(-1);
    if (words === "") reading.skipped.push({ line, reason: kind === "bookmark" ? REASONS.bookmark : REASONS.empty });
    else if (kind !== "note" && isClippingLimit(words)) reading.skipped.push({ line, reason: REASONS.limit });
    else if (kind !== "note") reading.highlights.push({ ...entry, wordings: [words] });
    else if (before && isNoteOn(before, entry)) before.notes.push({ wordings: [words], place: placeOf(entry) });
    else reading.highlights.push({ ...entry, notes: [{ wordings: [words] }] });
  }
  return reading;
}
