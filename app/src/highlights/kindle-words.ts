// The line in which a Kindle says what an entry is and where it stands, in any of its languages.

import type { Source } from "./entry";

export type Kind = "highlight" | "note" | "bookmark";

/** The first that fits counts: the Dutch and Russian words for a bookmark or a note contain no word of a later row. */
const KINDS: [Kind, RegExp][] = [
  ["bookmark", /bookmark|lesezeichen|marcador|signet|segnalibro|bladwijzer|закладка|ブックマーク|书签|書籤/i],
  ["note", /\b(?:note|notiz|nota|notitie)\b|заметка|メモ|笔记|筆記|备注/i],
];

const PAGE_LABEL = "\\d{1,3}(?:,\\d{3})+|\\d+[a-z]?|[ivxlcdm]+";
const PAGE = new RegExp(
  `(?:\\b(?:page|seite|p[aá]gina)|страниц[аеы])\\s*(${PAGE_LABEL})(?![\\p{L}\\d])|(${PAGE_LABEL})(?:\\s*-\\s*(?:${PAGE_LABEL}))?\\s*(?:ページ|页|頁)|ページ\\s*(${PAGE_LABEL})`,
  "iu",
);
const NUMBER = "\\d{1,3}(?:[,.]\\d{3})+(?!\\d)|\\d{1,9}";
const LOCATION = new RegExp(
  `(?:\\b(?:location|loc\\.?|position|pos\\.?|posici[oó]n|ubicaci[oó]n|emplacement|posizione|posi[cç][aã]o|locatie|positie)|мест[оае]|позици[яи]|位置)\\s*(?:No\\.)?\\s*#?\\s*(${NUMBER})(?:\\s*(?:[-–—]|t/m)\\s*(${NUMBER}))?`,
  "iu",
);
const MAX_HEADING_CHARS = 400;

/** An entry of any other kind, such as a clipped article, is kept as a highlight. */
export const kindIn = (words: string): Kind => KINDS.find(([, sign]) => sign.test(words))?.[0] ?? "highlight";

export function placeIn(words: string): Pick<Source, "page" | "pageEnd" | "location" | "locationEnd"> {
  const text = words.slice(0, MAX_HEADING_CHARS).normalize("NFKC");
  const label = PAGE.exec(text)?.slice(1).find(Boolean);
  const page = label?.replaceAll(",", "") ?? null;
  const pageEnd = label && new RegExp(`\\b${label}\\s*[-–]\\s*(\\w+)`).exec(text)?.[1];
  const [, start, end] = Array.from(LOCATION.exec(text) ?? [], (digits) => digits?.replace(/[,.]/g, ""));
  if (!start) return { page, pageEnd, location: null };
  // Old firmware leaves out the digits that the end shares with the start: 2919-28.
  const whole = end ? start.slice(0, Math.max(0, start.length - end.length)) + end : start;
  return { page, location: Number(start), locationEnd: Math.max(Number(start), Number(whole)) };
}
