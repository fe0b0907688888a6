// Whether one text is another after its highlight was resized. Taking two passages for one loses the first, so a word that
// merely occurs in a passage is no version of it.

import { oneLine } from "./entry";

/** Two texts that share less may do so by chance. */
const MIN_SHARED_CHARS = 12;
/** Letters of the scripts that put spaces between words. */
const IN_A_WORD = /[\p{sc=Latin}\p{sc=Greek}\p{sc=Cyrillic}\d]{2}/u;

const isBetweenWords = (text: string, at: number): boolean => at === 0 || !IN_A_WORD.test(text.slice(at - 1, at + 1));

function contains(whole: string, part: string): boolean {
  const at = whole.indexOf(part);
  return (
    at >= 0 &&
    (part.length >= MIN_SHARED_CHARS || (isBetweenWords(whole, at) && isBetweenWords(whole, at + part.length)))
  );
}

function runsInto(first: string, second: string): boolean {
  const at = second.length < MIN_SHARED_CHARS ? -1 : first.lastIndexOf(second.slice(0, MIN_SHARED_CHARS));
  return at >= 0 && second.startsWith(first.slice(at));
}

export function isResized(earlierText: string, laterText: string): boolean {
  const [earlier, later] = [oneLine(earlierText), oneLine(laterText)];
  if (contains(later, earlier) || runsInto(earlier, later) || runsInto(later, earlier)) return true;
  const isMuchOfIt = later.length >= MIN_SHARED_CHARS || later.length * 2 >= earlier.length;
  return contains(earlier, later) && (isMuchOfIt || earlier.startsWith(later));
}

/** The letters and digits alone. Kindle's exports of one passage differ in their spaces and quotation marks. */
export const bare = (text: string): string =>
  text
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}\p{M}\p{S}]+/gu, "");
