import { expect, test } from "vitest";

import { findSensitive, redact } from "../../src/features/assist/sensitive";

const redacted = (text, locale = "en-US") => redact(text, findSensitive(text, locale));

test.each([
  ["Write to reader@example.com.", "Write to [email address]."],
  ["At 221B Baker Street, NW1 6XE", "At [street address], [street address]"],
  ["Hauptstraße 12, oder 5 rue de la Paix", "[street address], oder [street address]"],
  ["Call (212) 555-0100 or +44 20 7946 0958", "Call [phone number] or [phone number]"],
  ["Card 4242 4242 4242 4242 12 28", "Card [card number] 12 28"],
  ["IBAN DE89 3704 0044 0532 0130 00 from May", "IBAN [account number] from May"],
  ["Account no. 12345678", "Account no. [account number]"],
])("%s is redacted", (text, outcome) => expect(redacted(text)).toBe(outcome));

test("years, pages and a book's number are left alone", () => {
  const text = "From 1845-1847, pp. 112-119, in 2 long chapters; ISBN 978-0-14-039044-5. An account of 300 days.";
  expect(redacted(text)).toBe(text);
});
