// The library in the columns of Readwise's upload template.

import Papa from "papaparse";

import type { Shelf } from "../library/shelf";
import { byBook, isoTime } from "./order";

const COLUMNS = ["Highlight", "Title", "Author", "URL", "Note", "Location", "Date"];
/** The library's own pattern misses text of more than one line. */
const FORMULA = /^\s*[=+\-@]|^[\t\r]/;

/** Readwise takes no row without text, so `leftOut` counts photos without one, and notes that cannot be decrypted. */
export function readwiseCsv(shelf: Shelf): { csv: string; leftOut: number } {
  const rows = byBook(shelf).flatMap(([book, notes]) =>
    notes
      .filter((note) => note.text?.trim())
      .map((note) => {
        // A note's first line of `.words` is how Readwise takes tags.
        const tags = [...note.tags, ...(note.isFavourite ? ["favorite"] : [])]
          .map((tag) => `.${tag.replace(/[\s.]+/g, "-")}`)
          .join(" ");
        const margins = shelf
          .marginsOf(note)
          .map((margin) => margin.text)
          .join("\n\n");
        const location = note.location ?? (/^\d+$/.test(note.page) ? note.page : "");
        const date = isoTime(note.createdAt).slice(0, 19).replace("T", " ");
        return [
          note.text,
          book?.title ?? "",
          book?.author ?? "",
          "",
          [tags, margins].filter(Boolean).join("\n"),
          location,
          date,
        ];
      }),
  );
  const csv = Papa.unparse([COLUMNS, ...rows], { escapeFormulae: FORMULA });
  // Without the byte-order mark, Excel garbles every accent.
  return { csv: `\ufeff${csv}\r\n`, leftOut: shelf.notes.length - rows.length };
}
