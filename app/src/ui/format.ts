const days = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const moments = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** Another device's clock can give a time that no calendar has. */
function formatted(format: Intl.DateTimeFormat, when: number | string): string {
  const date = new Date(when);
  return Number.isNaN(date.getTime()) ? "an unknown date" : format.format(date);
}

export const day = (when: number | string): string => formatted(days, when);
export const moment = (when: number | string): string => formatted(moments, when);

export const count = (amount: number, noun: string): string =>
  `${amount.toLocaleString()} ${noun}${amount === 1 ? "" : "s"}`;

export function size(bytes: number): string {
  const power = Math.min(3, Math.max(1, Math.floor(Math.log2(bytes || 1) / 10)));
  const amount = (bytes / 1024 ** power).toLocaleString(undefined, { maximumFractionDigits: power === 1 ? 0 : 1 });
  return `${amount} ${["KB", "MB", "GB"][power - 1]}`;
}

/** Stripe counts these in hundredths, though they have none. */
const COUNTED_IN_HUNDREDTHS = new Set(["isk", "huf", "twd", "ugx"]);

export function money({ amount, currency }: { amount: number; currency: string }): string {
  const format = new Intl.NumberFormat(undefined, { style: "currency", currency });
  const digits = COUNTED_IN_HUNDREDTHS.has(currency) ? 2 : (format.resolvedOptions().maximumFractionDigits ?? 2);
  return format.format(amount / 10 ** digits);
}
