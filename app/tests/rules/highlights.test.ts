import { existsSync, readFileSync } from "node:fs";

import { describe, expect, test } from "vitest";

import { readDate } from "../../src/highlights/dates";
import { latest, REASONS, textOfRemark } from "../../src/highlights/entry";
import { readHighlights } from "../../src/highlights/read";
import { clippings, entry } from "./clippings";

const read = (text) => readHighlights(Buffer.from(text));
const brief = ({ highlights }) =>
  highlights.map((it) => [latest(it.wordings), ...it.notes.map(textOfRemark)].join(" / "));

test.each([
  [
    "- Your Highlight on page ix | Location 98-99 | Added on Thursday, August 22, 2024 12:10:53 AM",
    "ix",
    98,
    "2024-08-22T00:10:53",
  ],
  ["- Highlight Loc. 4536-37  | Added on Tuesday, August 21, 2012, 09:32 PM", null, 4536, "2012-08-21T21:32:00"],
  [
    "- Highlight on Page 10 | Added on Monday, 3 December 12 19:51:33 Greenwich Mean Time",
    "10",
    null,
    "2012-12-03T19:51:33",
  ],
  [
    "- Markierung Pos. 2919-28  | Hinzugefügt am Sonntag, 27. März 2020 4.46 Uhr GMT+07:29",
    null,
    2919,
    "2020-03-27T04:46:00",
  ],
  [
    "- La subrayado en la página V-V | Añadido el martes, 2 de enero de 2024 18:10:53",
    "V",
    null,
    "2024-01-02T18:10:53",
  ],
  [
    "- Seu destaque ou posição 2046-2046 | Adicionado: quarta-feira, 14 de março de 2018 11:57:33",
    null,
    2046,
    "2018-03-14T11:57:33",
  ],
  [
    "– Ваш выделенный отрывок в месте 13–14 | Добавлено: четверг, 2 мая 2024 г. в 18:10:53",
    null,
    13,
    "2024-05-02T18:10:53",
  ],
  [
    "- 112ページ|位置No. 1300-1301のハイライト |作成日: 2024年8月22日木曜日 18:10:53",
    "112",
    1300,
    "2024-08-22T18:10:53",
  ],
  [
    "- 您在第 112 页（位置 #1300-1301）的标注 | 添加于 2024年8月22日星期四 下午6:10:53",
    "112",
    1300,
    "2024-08-22T18:10:53",
  ],
  ["- Korostus sivulla 4 | Lisätty tiistaina 2. tammikuuta 2024", null, null, null],
])("the heading %s", (heading, page, location, at) => {
  const { highlights } = read(`白夜行 ((日)东野圭吾)\n${heading}\n\nWords.\n==========\n`);
  expect(highlights).toMatchObject([
    { title: "白夜行", author: "(日)东野圭吾", wordings: ["Words."], page, location, at },
  ]);
});

test("a note joins its highlight, a resized one counts once, and every entry that is left out has a line", () => {
  const reading = read(
    clippings(
      entry("Note", "12", "Before its highlight"),
      entry("Highlight", "10-12", "I went to the woods because"),
      entry("Highlight", "10-12", "Another passage at the same place"),
      entry("Highlight", "11-13", "to the woods because I wished to live"),
      entry("Bookmark", "20", ""),
      entry("Highlight", "30-31", " <You have reached the clipping limit for this item>"),
      entry("Note", "90", "All alone"),
      "Not an entry\n",
    ),
  );
  expect(brief(reading)).toEqual([
    "Another passage at the same place / Before its highlight",
    "to the woods because I wished to live",
    " / All alone",
  ]);
  expect(reading.skipped).toEqual([
    { line: 6, reason: REASONS.resized },
    { line: 21, reason: REASONS.bookmark },
    { line: 26, reason: REASONS.limit },
    { line: 36, reason: REASONS.unknown },
  ]);
});

test("a word that only occurs in a passage or a note is no version of it", () => {
  const onPage = (kind, page, text) => entry(kind, page, text).replace("Location", "page");
  const passages = [
    entry("Highlight", "10-14", "A long passage that mentions freedom."),
    entry("Highlight", "14-14", "freedom"),
  ];
  const pdf = [onPage("Highlight", "5-6", "The start of every corporation"), onPage("Highlight", "5-5", "art")];
  const notes = [onPage("Note", "6", "I do not know why"), onPage("Note", "6", "no")];
  expect(brief(read(clippings(...passages)))).toEqual(["A long passage that mentions freedom.", "freedom"]);
  expect(brief(read(clippings(...pdf, ...notes)))).toEqual([
    "The start of every corporation / I do not know why / no",
    "art",
  ]);
});

test("an entry is found where its separator is missing, or where two files were joined", () => {
  const [one, two, three] = [1, 2, 3].map((n) => entry("Highlight", `${n}0`, `Words ${n}`, `Book ${n}`));
  const { highlights } = read(`${one}${two}==========${three}==========`);
  expect(highlights.map((it) => [it.title, ...it.wordings].join())).toEqual([
    "Book 1,Words 1",
    "Book 2,Words 2",
    "Book 3,Words 3",
  ]);
});

test("a notebook is read as text, whatever its tags do", () => {
  const reading = read(`<html><div class='bookTitle'>Walden</div><h2 class='sectionHeading'>Economy</h2>
    <h3 class='noteHeading'>Bookmark - Page 1 &middot; Location 5</h3>
    <h3 class='noteHeading'>Highlight (<span>blue</span>) - Note on page 9 &gt; Page 2 &middot; Location 1,100</div>
    <div class='noteText'>Simplify &lt;b&gt;<script>alert(1)</script><img src=x onerror=alert(1)></h3>
    <h3 class='noteHeading'>Note - Page 2 &middot; Location 1,101</div><div class='noteText'>Yes</h3>`);
  expect(brief(reading)).toEqual(["Simplify <b> / Yes"]);
  expect(reading).toMatchObject({
    highlights: [{ chapter: "Economy", page: "2", location: 1100 }],
    skipped: [{ line: 2 }],
  });
});

const CSV = `Highlight,Book Title,Book Author,Amazon Book ID,Note,Color,Tags,Location Type,Location,Highlighted at
"Two
lines, ""quoted""",Walden,Thoreau,,.h1 .woods,yellow,"favorite,yellow,nature",location,12,2020-09-21 04:53:16.752500+02:00
Gone,Walden,Thoreau,,,,discard,order,2,
Paged,Walden,Thoreau,,.NET is no tag,,,page,38,2020-11-26 03:28:15+00:00
`;

test("Readwise's CSV gives the same as a spreadsheet saves it", () => {
  const clean = read(CSV);
  expect(clean.highlights).toMatchObject([
    {
      wordings: ['Two\nlines, "quoted"'],
      notes: [],
      tags: ["nature", "woods"],
      isFavourite: true,
      location: 12,
      at: "2020-09-21T02:53:16Z",
    },
    { notes: [{ wordings: [".NET is no tag"] }], page: "38", location: null },
  ]);
  expect(clean.skipped).toEqual([{ line: 4, reason: REASONS.discarded }]);
  const semicolons = CSV.replace(/"[^]*?"(?!")|,/g, (part) => (part === "," ? ";" : part));
  const saved = Buffer.from(`\ufeffsep=;\n${semicolons};;;\n`.replaceAll("\n", "\r\n"), "utf16le");
  expect(brief(readHighlights(saved))).toEqual(brief(clean));
});

test("a date that could be either way round is read only where the file shows its order", () => {
  expect([
    readDate("1/2/2020 3:28"),
    readDate("1/2/2020 3:28 PM", "month-first"),
    readDate("01.02.2020"),
    readDate("31 February 2020"),
  ]).toEqual([null, "2020-01-02T15:28:00", "2020-02-01T00:00:00", null]);
});

test("KOReader's export of several books", () => {
  const documents = [
    {
      title: "Walden",
      author: "One\nTwo",
      entries: [{ text: "Words", note: "Mine", page: 3, time: 1e9 }, { time: 1 }],
    },
    { entries: {} },
  ];
  expect(read(JSON.stringify({ documents }))).toMatchObject({
    highlights: [{ author: "One; Two", notes: [{ wordings: ["Mine"] }], page: "3", at: "2001-09-09T01:46:40Z" }],
    skipped: [{ reason: REASONS.empty }],
  });
});

test.each([
  ["", "empty"],
  ["Dear diary", "none of the files"],
  ['{"entries": [', "not whole JSON"],
  ["Your Kindle Notes For:\nAnnotation Type,Location,Starred?,Annotation", "the CSV that Amazon mails"],
  ['Highlight,Title\nFine,Walden\n"Open,Walden\nSwallowed,Walden', "line 3 has a quotation mark"],
  ["Highlight,Title\nOne, two,Walden", "line 2 has more cells"],
])("%j is refused with its cause", (text, cause) => expect(() => read(text)).toThrow(cause));

test("a file past 50 MB is refused", () =>
  expect(() => readHighlights(new Uint8Array(50 * 2 ** 20 + 1))).toThrow("50 MB"));

const SHARED = new URL("../../../../shared/highlights/", import.meta.url);
const real = existsSync(SHARED) ? JSON.parse(readFileSync(new URL("expected.json", SHARED), "utf8")).files : null;
if (!real) console.warn("Skipped: the real files of highlights, which are not part of the project.");

describe.runIf(real)("real files", () => {
  test.each(Object.entries(real ?? { none: null }))(
    "every entry of %s is imported or accounted for",
    (name, expected) => {
      const { highlights, skipped } = readHighlights(readFileSync(new URL(name, SHARED)));
      const kept = highlights.flatMap((it) => [...(it.wordings.length > 0 ? [it.wordings] : []), ...it.notes]);
      expect(kept.length + skipped.length).toBe(expected.highlights + expected.notes + expected.bookmarks);
      expect(skipped.filter(({ reason }) => reason === REASONS.bookmark)).toHaveLength(expected.bookmarks);
      const { title, author, page, location, text30, date } = expected.first;
      const first = highlights.find((it) => it.wordings[0]?.startsWith(text30));
      expect(first).toMatchObject({ title, author, page, location });
      if (first.wordings.length === 1) expect(first.at).toBe(date);
    },
  );
});
