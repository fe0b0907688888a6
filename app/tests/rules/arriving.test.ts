import { strFromU8, unzipSync } from "fflate";
import { marked } from "marked";
import Papa from "papaparse";
import { expect, test } from "vitest";
import { parse } from "yaml";

import { readwiseCsv } from "../../src/exports/csv";
import { markdownZip } from "../../src/exports/markdown";
import { planImport } from "../../src/highlights/plan";
import { readHighlights } from "../../src/highlights/read";
import { editBook, editNote, setFavourite, trashBook, trashNote } from "../../src/library/edits";
import { Library } from "../../src/library/library";
import { reviewFor, setLess } from "../../src/library/review";
import { clippings, entry } from "./clippings";
import { Device, master, Server } from "./world";

async function shelfOf({ store }) {
  const library = new Library(store);
  await library.load();
  return library.shelf.value;
}

/** Gives how many were new. */
async function importOn(device, text) {
  const books = await planImport(master, await shelfOf(device), readHighlights(Buffer.from(text)), device.clock);
  await device.store.edit(books.flatMap((book) => book.steps.flat()));
  return books.reduce((sum, book) => sum + book.fresh, 0);
}

const textsOn = (shelf) =>
  shelf.notes.map((note) => [note, ...shelf.marginsOf(note)].map((it) => it.text).join(" / ")).sort();
const named = (shelf, words) => shelf.notes.find((note) => note.text.includes(words));

const EARLY = ["to be edited", "to be deleted", "to be resized", "to get a note"].map((text, n) =>
  entry("Highlight", `${n}0-${n}1`, `One ${text}`),
);
const LATER = [
  entry("Highlight", "0-2", "One to be edited, and longer"),
  entry("Note", "11", "On the deleted one"),
  entry("Highlight", "20-22", "One to be resized, and longer"),
  entry("Note", "31", "The note"),
  entry("Highlight", "90-91", "A new one"),
];

test("a growing file brings only what is new, on any device, and leaves what the person changed", async () => {
  const server = new Server();
  const [phone, laptop] = [new Device(server), new Device(server)];
  expect(await importOn(phone, clippings(...EARLY))).toBe(4);
  const shelf = await shelfOf(phone);
  const renamed = editBook(shelf.books[0].id, { title: "Life in the Woods" });
  await phone.store.edit([
    editNote(named(shelf, "edited").id, { text: "My words" }),
    ...trashNote(shelf, named(shelf, "deleted")),
    renamed,
  ]);
  await phone.sync();
  await laptop.sync();

  expect([
    await importOn(laptop, clippings(...EARLY, ...LATER)),
    await importOn(laptop, clippings(...EARLY, ...LATER)),
  ]).toEqual([3, 0]);
  const grown = await shelfOf(laptop);
  expect(textsOn(grown)).toEqual([
    "A new one",
    "My words",
    "One to be resized, and longer",
    "One to get a note / The note",
  ]);
  expect(grown.books.map((book) => [book.title, grown.notesIn(book).length])).toEqual([["Life in the Woods", 4]]);
  await laptop.store.edit(trashBook(grown, grown.books[0]));
  expect(await importOn(laptop, clippings(entry("Highlight", "99", "Of a deleted book")))).toBe(0);
});

const at = (place, text) => entry("Highlight", place, text);
const koreader = (text, note) => JSON.stringify({ title: "Walden", entries: [{ text, note, page: 1, time: 1e9 }] });
const keep = () => [];

test.each([
  [
    "an edit back to an earlier wording stays",
    [at("1", "Trimmed here."), at("1", "Trimmed here. And")],
    (shelf) => [editNote(shelf.notes[0].id, { text: "Trimmed here." })],
    [],
    ["Trimmed here."],
  ],
  [
    "a deleted loose note does not return as a margin",
    [entry("Note", "12", "Mine")],
    (shelf) => trashNote(shelf, shelf.notes[0]),
    [at("10-12", "Passage")],
    ["Passage"],
  ],
  [
    "a loose note joins its highlight",
    [entry("Note", "12", "Mine")],
    keep,
    [at("10-12", "Passage")],
    ["Passage / Mine"],
  ],
  [
    "a note is not doubled by a nearer highlight",
    [at("10-14", "Passage"), entry("Note", "12", "Mine")],
    keep,
    [at("12-12", "Word")],
    ["Passage / Mine", "Word"],
  ],
  [
    "one of two equal sentences grows",
    [at("10", "So it goes on."), at("500", "So it goes on.")],
    keep,
    [at("9-11", "He died. So it goes on.")],
    ["He died. So it goes on.", "So it goes on."],
  ],
  [
    "one highlight covers two",
    [at("10-11", "First part."), at("12-13", "Second part.")],
    keep,
    [at("10-13", "First part. Second part.")],
    ["First part. Second part."],
  ],
  [
    "one covers a deleted and a live one",
    [at("10-11", "First part."), at("12-13", "Second part.")],
    (shelf) => trashNote(shelf, named(shelf, "First")),
    [at("10-13", "First part. Second part. More.")],
    ["First part. Second part. More."],
  ],
  [
    "KOReader extends a highlight and edits its note",
    koreader("Some words", "teh"),
    keep,
    koreader("Some words and more", "the"),
    ["Some words and more / the"],
  ],
])("importing again: %s", async (_, first, change, second, outcome) => {
  const device = new Device(new Server());
  const [early, late] = Array.isArray(first) ? [clippings(...first), clippings(...first, ...second)] : [first, second];
  await importOn(device, early);
  await device.store.edit(change(await shelfOf(device)));
  await importOn(device, late);
  expect([textsOn(await shelfOf(device)), await importOn(device, late)]).toEqual([outcome, 0]);
});

test("a device that imports offline doubles nothing, revives nothing and clashes with nothing", async () => {
  const server = new Server();
  const [phone, laptop] = [new Device(server), new Device(server)];
  for (const device of [phone, laptop]) await importOn(device, clippings(...EARLY));
  const shelf = await shelfOf(phone);
  await phone.store.edit([
    editNote(named(shelf, "edited").id, { text: "My words" }),
    ...trashNote(shelf, named(shelf, "deleted")),
  ]);
  for (const device of [phone, laptop]) await device.sync();
  expect([textsOn(await shelfOf(laptop)), await laptop.outbox()]).toEqual([textsOn(await shelfOf(phone)), []]);
  expect(JSON.stringify(server.log)).not.toContain("One to");
});

const HOSTILE = '=HYPERLINK("x")\n# <img src=x> [[link]] ![a](b) *not* %%hidden%% &amp;\n\n- and; "more"\n1984. A year';

async function libraryToLeave() {
  const device = new Device(new Server());
  await importOn(device, clippings(...EARLY, ...LATER));
  await device.store.edit([
    ...["one", "two"].map((id) => editBook(id, { title: '../CON: "a"\nb', author: "@author" })),
    editNote("n", {
      text: HOSTILE,
      book_id: "one",
      page: "7",
      tags: ["Good and Evil", "1984"],
      image_path: "me/n.jpg",
    }),
    editNote("loose", { text: "Loose" }),
    editNote("gone", { text: "In the trash", deleted: true }),
  ]);
  return device;
}

test("the Markdown is the same bytes on any device, and a note stays text in it", async () => {
  const server = new Server();
  const [phone, laptop] = [await libraryToLeave(), new Device(server)];
  phone.remote = laptop.remote;
  for (const device of [phone, laptop]) await device.sync();
  const zipOf = async (device) =>
    new Uint8Array(await (await markdownZip(await shelfOf(device), async () => new Blob(["pixels"]))).arrayBuffer());
  const zip = await zipOf(phone);
  expect(await zipOf(laptop)).toEqual(zip);

  const files = Object.fromEntries(Object.entries(unzipSync(zip)).map(([name, bytes]) => [name, strFromU8(bytes)]));
  const names = Object.keys(files)
    .map((name) => name.replace(/[\da-f]{12}/, "ID"))
    .sort();
  expect(names).toEqual(["CON a b ID.md", "CON a b.md", "Notes without a book.md", "Walden.md", "photos/ID.jpg"]);
  const [, head, body] = /^---\n([^]*?)\n---\n([^]*)$/.exec(files["CON a b.md"]);
  expect(parse(head)).toMatchObject({
    title: '../CON: "a"\nb',
    author: "@author",
    tags: ["Good-and-Evil", "idea-1984"],
  });
  const quote = /<blockquote>([^]*)<\/blockquote>/.exec(marked.parse(body))[1];
  const shown = quote
    .replace("</p>\n<p>", "\n\n")
    .replace(/<\/?p>/g, "")
    .trim();
  expect(shown).toBe(
    HOSTILE.replace(/[&<>"]/g, (sign) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" })[sign]),
  );
  expect(files[/!\[Photo\]\((.*)\)/.exec(body)[1]]).toBe("pixels");
  expect(files["Walden.md"]).toContain("**Note:** The note");
  expect(Object.values(files).join()).not.toContain("In the trash");
});

test("no cell of the CSV is a formula, and it imports as the same notes", async () => {
  const device = await libraryToLeave();
  await device.store.edit([setFavourite((await shelfOf(device)).notesById.get("loose"), true)]);
  const shelf = await shelfOf(device);
  const { csv } = readwiseCsv(shelf);
  expect(
    Papa.parse(csv)
      .data.flat()
      .filter((cell) => /^[=+\-@]/.test(cell)),
  ).toEqual([]);
  expect(await importOn(device, csv)).toBe(0);
  const other = new Device(new Server());
  await importOn(other, csv);
  const again = await shelfOf(other);
  expect([textsOn(again), named(again, "Loose").isFavourite]).toEqual([textsOn(shelf), true]);
});

test("the review is the same on every device, rests a note, and heeds a wish for less from the next day", async () => {
  const server = new Server();
  const [phone, laptop] = [new Device(server), new Device(server)];
  const notes = Array.from({ length: 90 }, (_, n) =>
    editNote(`n${n}`, { text: "Words", book_id: n % 2 ? "odd" : "even" }),
  );
  await phone.store.edit([editBook("odd", { title: "Odd" }), ...notes]);
  const before = await shelfOf(phone);
  await phone.store.edit([setLess(before.books[0], ["2026-02-27", "2026-02-28", "2026-03-01"])]);
  for (const device of [phone, laptop]) await device.sync();
  const [here, there] = [await shelfOf(phone), await shelfOf(laptop)];
  const on = (shelf, day) => reviewFor(shelf, new Date(Date.UTC(2026, 1, day)).toISOString().slice(0, 10));
  const ids = (...args) => on(...args).map((note) => note.id);
  expect([ids(there, 40), ids(here, 27)]).toEqual([ids(here, 40), ids(before, 27)]);
  expect(new Set([40, 41, 42, 43].flatMap((day) => ids(here, day))).size).toBe(20);
  const ofOdd = (shelf) =>
    Array.from({ length: 100 }, (_, n) => on(shelf, 40 + n))
      .flat()
      .filter((note) => note.bookId === "odd").length;
  expect(ofOdd(here)).toBeLessThan(ofOdd(before) / 2);
});
