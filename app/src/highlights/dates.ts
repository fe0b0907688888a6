// Dates as Kindles and spreadsheets write them. One that cannot be read is null, and costs its highlight nothing.

/** English, German, Spanish, French, Italian, Portuguese, Dutch and Russian, without accents. */
const MONTH_NAMES = [
  "jan january januar janner enero janvier gennaio janeiro januari января январь",
  "feb february februar febrero fevrier febbraio fevereiro februari февраля февраль",
  "mar march marz marzo mars marco maart марта март",
  "apr april abril avril aprile апреля апрель",
  "may mai mayo maggio maio mei мая маи",
  "jun june juni junio juin giugno junho июня июнь",
  "jul july juli julio juillet luglio julho июля июль",
  "aug august agosto aout augustus августа август",
  "sep sept september septiembre setiembre septembre settembre setembro сентября сентябрь",
  "oct october oktober octubre octobre ottobre outubro октября октябрь",
  "nov november noviembre novembre novembro ноября ноябрь",
  "dec december dezember diciembre decembre dicembre dezembro декабря декабрь",
];
const MONTHS = new Map(MONTH_NAMES.flatMap((names, n) => names.split(" ").map((name) => [name, n + 1] as const)));

const CLOCK = /(?<![\d.])(\d{1,2})(?::| ?h ?|\.(?=\d{2}(?:\.\d{2})?(?: |$)))(\d{2})(?:[:.](\d{2}))?/;
const YEAR_FIRST = /(\d{4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,2})/;
const YEAR_LAST = /(?<!\d)(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?![\d:])/;
const ZONED = /^(\d{4}-\d{2}-\d{2})[ T](\d{2}:\d{2}(?::\d{2})?)(?:\.\d+)? ?(?:Z|UTC|([+-]\d{2}):?(\d{2})?)$/;
const MAX_DATE_CHARS = 200;

export type DayOrder = "day-first" | "month-first" | undefined;

/** What a date such as 26/11/2020 proves of the file that it stands in. */
export function orderShownBy(text: string): DayOrder {
  const [, first, sign, second] = YEAR_LAST.exec(text) ?? [];
  return sign === "." || Number(first) > 12 ? "day-first" : Number(second) > 12 ? "month-first" : undefined;
}

/** The year, month and day, and the text without them. */
function findDay(text: string, order: DayOrder): [number[], string] | null {
  const yearFirst = YEAR_FIRST.exec(text);
  if (yearFirst) return [yearFirst.slice(1).map(Number), text.replace(YEAR_FIRST, " ")];
  const [found, first, , second, year] = YEAR_LAST.exec(text) ?? [];
  const month = text
    .split(/[^\p{L}]+/u)
    .map((word) => MONTHS.get(word))
    .find(Boolean);
  if (found && !month) {
    const known = orderShownBy(found) ?? order ?? (first === second ? "day-first" : undefined);
    const parts = known === "day-first" ? [year, second, first] : [year, first, second];
    return known ? [parts.map(Number), text.replace(YEAR_LAST, " ")] : null;
  }
  const [day = NaN, namedYear = NaN] = Array.from(text.replace(CLOCK, " ").match(/\d+/g) ?? [], Number);
  return month ? [[namedYear, month, day], text] : null;
}

export const inUtc = (ms: number): string | null =>
  ms > 0 && ms < Date.UTC(9999, 0) ? new Date(ms).toISOString().replace(/\.\d+Z$/, "Z") : null;

/** `order` settles 01/02/2020, which is otherwise not guessed. */
export function readDate(written: string, order?: DayOrder): string | null {
  if (written.length > MAX_DATE_CHARS) return null;
  const [zoned, date, time, zoneHours = "+00", zoneMinutes = "00"] = ZONED.exec(written.trim()) ?? [];
  if (zoned) return inUtc(Date.parse(`${date}T${time}${zoneHours}:${zoneMinutes}`));

  const text = written
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036f]|(?:gmt|utc)\s?[+-][\d:]+/g, "");
  const [[year = NaN, month = NaN, day = NaN] = [], rest = ""] = findDay(text, order) ?? [];
  const [hours = 0, minutes = 0, seconds = 0] = (CLOCK.exec(rest) ?? []).slice(1).map((part) => Number(part ?? 0));
  const isAfterNoon = /\d ?p\.? ?m\b|下午|午後|晚上|中午/.test(rest);
  const isBeforeNoon = /\d ?a\.? ?m\b|上午|午前|凌晨/.test(rest);
  const hour = isAfterNoon || isBeforeNoon ? (hours % 12) + (isAfterNoon ? 12 : 0) : hours;
  const moment = new Date(Date.UTC(year < 100 ? 2000 + year : year, month - 1, day, hour, minutes, seconds));
  const exists = moment.getUTCDate() === day && moment.getUTCMonth() === month - 1;
  return exists ? (inUtc(moment.getTime())?.slice(0, -1) ?? null) : null;
}
