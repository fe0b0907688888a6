// Prints what an import would read from a file: npm --prefix app run -s highlights -- FILE

import { readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";

import { latest, textOfRemark } from "../src/highlights/entry";
import { readHighlights } from "../src/highlights/read";
import { checkSize } from "../src/library/text-file";

try {
  if (process.argv.length !== 3) throw new Error("Name one file of highlights.");
  // npm runs a script in its package's folder.
  const path = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? "");
  checkSize(statSync(path).size);
  const { highlights, skipped } = readHighlights(readFileSync(path));
  const printed = highlights.map(({ title, author, wordings, notes, page, location, at, tags }) => {
    return {
      title,
      author,
      text: latest(wordings),
      note: notes.map(textOfRemark).join("\n\n") || null,
      page,
      location,
      at,
      tags,
    };
  });
  console.log(JSON.stringify({ highlights: printed, skipped }, null, 2));
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
