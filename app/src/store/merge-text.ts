// A three-way merge by paragraphs. Unlike diff3's, edits that only touch each other's edges do not clash.

import { diffComm, diffIndices } from "node-diff3";

/** Comparing takes time by the square of this, so longer texts are compared whole. */
const MAX_PARAGRAPHS = 3000;

/** The two differ only in the paragraphs that clash. */
export interface MergedText {
  mine: string;
  theirs: string;
}

/** Replaces the base's paragraphs from `start` up to `end`. */
interface Hunk {
  isMine: boolean;
  start: number;
  end: number;
  lines: string[];
}

const split = (text: string): string[] => (text === "" ? [] : text.split(/\r\n?|\n/));

function hunksOf(base: string[], edited: string[], isMine: boolean): Hunk[] {
  return diffIndices(base, edited).flatMap(({ buffer1: [start, count], buffer2Content: lines }) =>
    count === lines.length
      ? lines.map((line, n) => ({ isMine, start: start + n, end: start + n + 1, lines: [line] }))
      : [{ isMine, start, end: start + count, lines }],
  );
}

/** Runs of hunks that overlap, or that insert at the same place. */
function regionsOf(hunks: Hunk[]): { start: number; end: number; hunks: Hunk[] }[] {
  const regions: ReturnType<typeof regionsOf> = [];
  for (const hunk of hunks.sort((one, other) => one.start - other.start || one.end - other.end)) {
    const last = regions.at(-1);
    if (last && (hunk.start < last.end || hunk.end === last.start)) {
      last.end = Math.max(last.end, hunk.end);
      last.hunks.push(hunk);
    } else {
      regions.push({ start: hunk.start, end: hunk.end, hunks: [hunk] });
    }
  }
  return regions;
}

function applied(base: string[], start: number, end: number, hunks: Hunk[]): string[] {
  const lines: string[] = [];
  for (const hunk of hunks) {
    lines.push(...base.slice(start, hunk.start), ...hunk.lines);
    start = hunk.end;
  }
  return [...lines, ...base.slice(start, end)];
}

function bothAdditions(mine: string[], theirs: string[]): string[] {
  const added = mine.filter((line) => line === "" || !theirs.includes(line));
  const isNothingNew = added.every((line) => line === "") && mine.length <= theirs.length;
  return isNothingNew ? theirs : [...theirs, ...added];
}

function mergeLines(base: string[], mineLines: string[], theirsLines: string[]): { mine: string[]; theirs: string[] } {
  const merged = { mine: [] as string[], theirs: [] as string[] };
  const add = (mine: string[], theirs = mine): void => {
    merged.mine.push(...mine);
    merged.theirs.push(...theirs);
  };
  let done = 0;
  for (const { start, end, hunks } of regionsOf([
    ...hunksOf(base, mineLines, true),
    ...hunksOf(base, theirsLines, false),
  ])) {
    add(base.slice(done, start));
    done = end;
    const [myHunks, theirHunks] = [hunks.filter((hunk) => hunk.isMine), hunks.filter((hunk) => !hunk.isMine)];
    const [mine, theirs] = [applied(base, start, end, myHunks), applied(base, start, end, theirHunks)];
    if (theirHunks.length === 0) add(mine);
    else if (myHunks.length === 0) add(theirs);
    else if (base.slice(start, end).every((line) => line === "")) add(bothAdditions(mine, theirs));
    else add(mine, theirs);
  }
  add(base.slice(done));
  return merged;
}

/** Joins paragraphs, with a blank line before each unless one of the `texts` has none there. */
function spaced(paragraphs: string[], texts: string[][]): string {
  const close = new Set(texts.flatMap((lines) => lines.filter((_, n) => lines[n - 1])));
  return paragraphs.map((paragraph, n) => (n === 0 ? "" : close.has(paragraph) ? "\n" : "\n\n") + paragraph).join("");
}

export function mergeText(baseText: string, mineText: string, theirsText: string): MergedText {
  if (mineText === baseText) return { mine: theirsText, theirs: theirsText };
  if (theirsText === baseText || theirsText === mineText) return { mine: mineText, theirs: mineText };
  const [base, mineLines, theirsLines] = [split(baseText), split(mineText), split(theirsText)];
  if (Math.max(base.length, mineLines.length, theirsLines.length) > MAX_PARAGRAPHS) {
    return { mine: mineText, theirs: theirsText };
  }
  const merged = mergeLines(base, mineLines, theirsLines);
  const [mine, theirs] = [merged.mine.join("\n"), merged.theirs.join("\n")];
  if (mine === theirs) return { mine, theirs };
  // Blank lines all look alike, so they can pair the wrong paragraphs.
  const dense = mergeLines(base.filter(Boolean), mineLines.filter(Boolean), theirsLines.filter(Boolean));
  const [denseMine, denseTheirs] = [dense.mine, dense.theirs].map((paragraphs) =>
    spaced(paragraphs, [theirsLines, mineLines]),
  );
  return denseMine !== undefined && denseMine === denseTheirs
    ? { mine: denseMine, theirs: denseMine }
    : { mine, theirs };
}

/** Every paragraph of either text, and those that they share only once. */
export function joinTexts(mineText: string, theirsText: string): string {
  const [mine, theirs] = [split(mineText), split(theirsText)];
  if (Math.max(mine.length, theirs.length) > MAX_PARAGRAPHS) return `${mineText}\n${theirsText}`;
  const parts = diffComm(mine, theirs) as { common?: string[]; buffer1?: string[]; buffer2?: string[] }[];
  return parts.flatMap(({ common, buffer1 = [], buffer2 = [] }) => common ?? [...buffer1, ...buffer2]).join("\n");
}
