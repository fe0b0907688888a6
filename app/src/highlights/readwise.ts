// Readwise's CSV export, and its upload template, which is what this app exports.

import Papa from "papaparse";

import { orderShownBy, readDate } from "./dates";
import { type Highlight, isClippingLimit, lineCounter, oneLine, type Reading, REASONS, UNTITLED } from "./entry";

const DELIMITERS = [",", ";", "\t", "|"];
/** A spreadsheet may have put a title or `sep=;` above the header. */
const MAX_LINES_ABOVE_HEADER = 20;
const MAX_HEADER_CHARS = 2000;
const COLOURS = new Set(["yellow", "blue", "pink", "orange", "green", "purple", "red"]);

const plain = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, "");

interface Header {
  offset: number;
  delimiter: string;
  names: string[];
}

export function findHeader(text: string): Header | null {
  let offset = 0;
  for (const line of text.split("\n", MAX_LINES_ABOVE_HEADER)) {
    for (const delimiter of DELIMITERS) {
      const names = (Papa.parse<string[]>(line.slice(0, MAX_HEADER_CHARS), { delimiter }).data[0] ?? []).map(plain);
      if (names.includes("highlight") && (names.includes("booktitle") || names.includes("title")))
        return { offset, delimiter, names };
    }
    offset += line.length + 1;
  }
  return null;
}

interface Row {
  line: number;
  cells: string[];
}

function rowsUnder({ offset, delimiter, names }: Header, text: string): Row[] {
  const [rows, lineAt] = [[] as Row[], lineCounter(text)];
  let start = offset;
  Papa.parse<string[]>(text.slice(offset), {
    delimiter,
    newline: "\n",
    step({ data: cells, errors, meta }): void {
      const line = lineAt(start);
      // Everything after a stray quote would be read as one cell.
      if (errors.length > 0)
        throw new Error(`The row at line ${line} has a quotation mark that is not closed or not doubled.`);
      if (cells.slice(names.length).some((cell) => cell.trim())) {
        throw new Error(
          `The row at line ${line} has more cells than the header. Put quotation marks around text that has a “${delimiter}”.`,
        );
      }
      if (start > offset && cells.some((cell) => cell.trim())) rows.push({ line, cells });
      start = offset + meta.cursor;
    },
  });
  return rows;
}

/** A first line of nothing but `.words` is a command to Readwise: tags, a heading's level, or a join. */
function withoutCommands(note: string): { note: string; tags: string[] } {
  const [first = "", ...rest] = note.split("\n");
  const words = first.trim().split(/\s+/);
  if (!words.every((word) => /^\.[\p{L}\d][^\s.]*$/u.test(word))) return { note, tags: [] };
  return {
    note: rest.join("\n").trim(),
    tags: words.map((word) => word.slice(1)).filter((tag) => !/^[hc]\d+$/.test(tag)),
  };
}

export function readReadwise(text: string, header: Header): Reading {
  const [rows, reading] = [rowsUnder(header, text), { highlights: [], skipped: [] } as Reading];
  const cell = ({ cells }: Row, ...names: string[]): string => {
    const written = cells[header.names.findIndex((name) => names.includes(name))] ?? "";
    // The apostrophe that keeps a spreadsheet from running the text.
    return written.replace(/^'(?=[=+\-@\t])/, "").trim();
  };
  const dateOf = (row: Row): string => cell(row, "highlightedat", "date");
  const orders = new Set(rows.map((row) => orderShownBy(dateOf(row))).filter(Boolean));
  const order = orders.size === 1 ? [...orders][0] : undefined;

  for (const row of rows) {
    const [{ line }, words, { note, tags: commanded }] = [
      row,
      cell(row, "highlight"),
      withoutCommands(cell(row, "note")),
    ];
    const tags = [...new Set([...cell(row, "tags").split(",").map(oneLine), ...commanded])].filter(Boolean);
    const has = (tag: string): boolean => tags.some((other) => other.toLowerCase() === tag);
    const isHeaderAgain = row.cells.every((name, n) => plain(name) === header.names[n]);
    const faults: [boolean, string][] = [
      [has("discard"), REASONS.discarded],
      [isHeaderAgain, REASONS.unknown],
      [!(words || note), REASONS.empty],
      [isClippingLimit(words), REASONS.limit],
      // Readwise's own export always has one, so this is a spreadsheet's total or the like.
      [header.names.includes("booktitle") && !cell(row, "booktitle"), REASONS.untitled],
    ];
    const [, reason] = faults.find(([holds]) => holds) ?? [];
    if (reason) {
      reading.skipped.push({ line, reason });
      continue;
    }
    const [place, type] = [cell(row, "location").normalize("NFKC"), cell(row, "locationtype").toLowerCase()];
    const number = /^(\d{1,3}(?:[,. '\u00a0\u202f]\d{3})+|\d{1,9})(?:[.,]0{1,2})?$/
      .exec(place)?.[1]
      ?.replace(/\D/g, "");
    const highlight: Highlight = {
      line,
      title: oneLine(cell(row, "booktitle", "title")) || UNTITLED,
      author: oneLine(cell(row, "bookauthor", "author")) || null,
      page: type === "page" && place ? (number ?? place) : null,
      // `order` and `offset` are no places in a book.
      location: number && (type === "location" || type === "") ? Number(number) : null,
      at: readDate(dateOf(row), order),
      wordings: words ? [words] : [],
      notes: note ? [{ wordings: [note] }] : [],
      tags: tags.filter((tag) => tag.toLowerCase() !== "favorite" && !COLOURS.has(tag.toLowerCase())),
      isFavourite: has("favorite"),
    };
    reading.highlights.push(highlight);
  }
  return reading;
}
