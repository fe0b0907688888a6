// Finds what a person may not want to show a model. It is a help, not a guarantee, so the sheet shows the whole text.

import { type CountryCode, findPhoneNumbersInText, isSupportedCountry } from "libphonenumber-js/min";

export interface Finding {
  kind: "email address" | "street address" | "phone number" | "card number" | "account number";
  start: number;
  end: number;
}

const digitsOf = (text: string): number[] => Array.from(text.replace(/\D/g, ""), Number);

function passesLuhn(text: string): boolean {
  const weighed = digitsOf(text)
    .reverse()
    .map((digit, n) => (n % 2 ? digit * 2 - (digit > 4 ? 9 : 0) : digit));
  return weighed.length >= 13 && weighed.reduce((sum, digit) => sum + digit) % 10 === 0;
}

function isIban(text: string): boolean {
  const plain = text.replace(/ /g, "");
  const digits = Array.from(plain.slice(4) + plain.slice(0, 4), (sign) => parseInt(sign, 36)).join("");
  return plain.length >= 15 && BigInt(digits) % 97n === 1n;
}

const STREETS =
  "Street|St|Road|Rd|Avenue|Ave|Lane|Ln|Drive|Dr|Boulevard|Blvd|Court|Ct|Place|Pl|Square|Terrace|Way|Close|Crescent|Gardens";

/** Every repeat is bounded, so that no text makes the search slow. The group `it` is the finding, if there is one. */
const PATTERNS: [Finding["kind"], RegExp, check?: (text: string) => boolean][] = [
  ["email address", /[\p{L}\d._%+-]{1,64}@[\p{L}\d-]{1,63}(?:\.[\p{L}\d-]{1,63}){1,5}/dgu],
  ["account number", /\b[A-Z]{2}\d{2}(?: ?[A-Z\d]{4}){2,7}(?: ?[A-Z\d]{1,3})?\b/dgi, isIban],
  ["card number", /\b\d(?:[ -]?\d){12,18}\b/dg, passesLuhn],
  [
    "account number",
    /\b(?:account|acct|a\/c|routing|sort code|konto(?:nummer)?)\b[^\d\n]{0,16}(?<it>\d[\d -]{4,24}\d)/dgi,
  ],
  ["account number", /\b\d{3}-\d{2}-\d{4}\b/dg],
  [
    "street address",
    new RegExp(`\\b\\d{1,5}[A-Za-z]?,? (?:[\\p{Lu}\\d][\\p{L}\\d'.-]{0,30} ){1,4}(?:${STREETS})\\b`, "dgu"),
  ],
  [
    "street address",
    /\p{Lu}[\p{L}-]{1,40} ?(?:[Ss]tra(?:ß|ss)e|[Ss]tr\.|[Gg]asse|[Ww]eg|[Pp]latz|[Aa]llee|straat|laan) \d{1,4}[a-z]?\b/dgu,
  ],
  [
    "street address",
    /\b\d{1,4},? (?:rue|avenue|boulevard|impasse|quai)(?: (?:de|du|des|la|le)){0,2}(?: \p{Lu}[\p{L}'-]{1,30}){1,3}/dgu,
  ],
  ["street address", /\b(?:Calle|Via|Rua|Avenida|Piazza)(?: [\p{L}'-]{1,30}){1,4},? \d{1,4}\b/dgu],
  ["street address", /\b(?:[A-Z]{1,2}\d[A-Z\d]? \d[A-Z]{2}|P\.? ?O\.? Box \d{1,8})\b/dg],
  // Written as phone numbers are, whatever the reader's own country.
  ["phone number", /(?:\(\d{3}\) ?|\b\d{3}[.-])\d{3}[.-]\d{4}\b|\b0\d{2,4}[ /-]\d{3,4}[ -]?\d{3,4}\b/dg],
];

/** The longest start of the match that passes, since a number can run on into the next word or number. */
function checkedLength(text: string, check: (text: string) => boolean): number {
  for (let end = text.length; end > 0; end = text.lastIndexOf(" ", end - 1)) {
    if (check(text.slice(0, end))) return end;
  }
  return 0;
}

/** In order, and without overlaps. */
export function findSensitive(text: string, locale: string): Finding[] {
  const found: Finding[] = [];
  for (const [kind, pattern, check] of PATTERNS) {
    for (const match of text.matchAll(pattern)) {
      const [start, end] = match.indices?.groups?.it ?? [match.index, match.index + match[0].length];
      const length = check ? checkedLength(match[0], check) : end - start;
      if (length > 0) found.push({ kind, start, end: start + length });
    }
  }
  const region = /-([A-Z]{2})\b/.exec(locale)?.[1] ?? "US";
  const country: CountryCode = isSupportedCountry(region) ? region : "US";
  for (const { startsAt, endsAt } of findPhoneNumbersInText(text, country)) {
    found.push({ kind: "phone number", start: startsAt, end: endsAt });
  }
  const apart: Finding[] = [];
  for (const finding of found.sort((one, other) => one.start - other.start)) {
    const last = apart.at(-1);
    if (last && finding.start < last.end) last.end = Math.max(last.end, finding.end);
    else apart.push(finding);
  }
  return apart;
}

/** The text in stretches, each plain or a finding. */
export function stretchesOf(text: string, findings: Finding[]): { text: string; kind?: Finding["kind"] }[] {
  const stretches = findings.flatMap(({ kind, start, end }, n) => [
    { text: text.slice(findings[n - 1]?.end ?? 0, start) },
    { text: text.slice(start, end), kind },
  ]);
  return [...stretches, { text: text.slice(findings.at(-1)?.end ?? 0) }];
}

export const redact = (text: string, findings: Finding[]): string =>
  stretchesOf(text, findings)
    .map((stretch) => (stretch.kind ? `[${stretch.kind}]` : stretch.text))
    .join("");
