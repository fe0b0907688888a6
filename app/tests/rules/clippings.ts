// Writes My Clippings.txt as a Kindle does.

export const entry = (kind, location, text, book = "Walden (Thoreau, Henry David)") =>
  `\ufeff${book}\n- Your ${kind} on Location ${location} | Added on Friday, November 25, 2016 9:14:26 PM\n\n${text}\n`;

export const clippings = (...entries) =>
  entries
    .map((it) => `${it}==========\n`)
    .join("")
    .replaceAll("\n", "\r\n");
