// The rule by which two edits of one record become one. It is pure, and works on opened rows.

import { mergeText } from "./merge-text";
import { contentColumns, isSame, namesOf, type Values } from "./rows";

/** What a person wrote. Two different values are a clash, and an edit of one outlives a deletion. */
const WRITTEN = new Set(["text", "title", "author", "name", "description", "page", "chapter"]);

export interface Merged {
  /** With my value in each column that clashes. */
  row: Values;
  /** Their value of each such column. */
  theirs: Values;
}

function mergeNames(base: string[], mine: string[], theirs: string[]): string[] {
  const isKept = (name: string): boolean => !base.includes(name) || (mine.includes(name) && theirs.includes(name));
  return [...new Set([...theirs, ...mine])].filter(isKept);
}

/** The value on my side and on theirs, which differ only in a clash. */
function mergeColumn(column: string, base: unknown, mine: unknown, theirs: unknown): [unknown, unknown] {
  if (isSame(mine, base) || isSame(mine, theirs)) return [theirs, theirs];
  if (isSame(theirs, base)) return [mine, mine];
  if (column === "tags") {
    const names = mergeNames(namesOf(base), namesOf(mine), namesOf(theirs));
    return [names, names];
  }
  if (column === "text" && typeof mine === "string" && typeof theirs === "string") {
    const merged = mergeText(typeof base === "string" ? base : "", mine, theirs);
    return [merged.mine, merged.theirs];
  }
  return WRITTEN.has(column) ? [mine, theirs] : [mine, mine];
}

export function mergeRows(base: Values, mine: Values, theirs: Values): Merged {
  const merged: Merged = { row: {}, theirs: {} };
  for (const column of contentColumns(mine, theirs)) {
    // A column that my side never named holds the server's default, which is no edit of theirs to argue with.
    const myValue = column in mine ? mine[column] : theirs[column];
    const [one, other] = mergeColumn(column, base[column], myValue, theirs[column]);
    merged.row[column] = one ?? null;
    if (!isSame(one, other)) merged.theirs[column] = other ?? null;
  }
  const wrote = (side: Values): boolean =>
    !side.deleted && [...WRITTEN].some((column) => column in side && !isSame(side[column], base[column]));
  if (wrote(mine) || wrote(theirs)) merged.row.deleted = false;
  return merged;
}

/**
 * Their side of an open clash, after one side has gone from `before` to `after`. The two sides go on differing only
 * where they clash, so that choosing one loses nothing that was written elsewhere in the text since.
 */
export function advanceClash(theirs: Values, before: Values, after: Values, by: "me" | "them"): Values {
  const advance = ([column, value]: [string, unknown]): [string, unknown] => {
    const [kept, replaced] = mergeColumn(column, before[column], value, after[column]);
    return [column, (by === "me" ? kept : replaced) ?? null];
  };
  return Object.fromEntries(Object.entries(theirs).map(advance));
}
