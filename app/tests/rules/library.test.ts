import { expect, test } from "vitest";

import {
  editBook,
  editIdea,
  editNote,
  moveToCurrentFormat,
  renameIdea,
  restoreBook,
  restoreNote,
  trashBook,
  trashNote,
} from "../../src/library/edits";
import { Library } from "../../src/library/library";
import { markHits, search, termsOf } from "../../src/library/search";
import { exportSnapshot, importSnapshot } from "../../src/library/snapshot";
import { decodeText } from "../../src/library/text-file";
import { encrypt, gcmKey, toBase64, utf8 } from "../../src/crypto/primitives";
import { Device, master, Server } from "./world";

async function libraryWith(...edits) {
  const server = new Server();
  const device = new Device(server);
  const library = new Library(device.store);
  device.store.listen((ids) => library.refresh(ids));
  const edit = async (make) => {
    device.clock += 10;
    await library.settled();
    await device.store.edit(make(library.shelf.value));
    await library.settled();
    return library.shelf.value;
  };
  return { server, device, store: device.store, edit, shelf: await edit(() => edits) };
}

const ids = (items) => items.map((item) => item.id).sort();

test("search ignores case and accents, looks inside Chinese and Japanese, and wants every word", async () => {
  const texts = { fr: "Un CAFÉ à l’ombre", zh: "学而时习之，不亦说乎", ja: "吾輩は猫である。ガラス", de: "Straße" };
  const notes = Object.entries(texts).map(([id, text]) => editNote(id, { text, book_id: id }));
  const { shelf } = await libraryWith(editBook("de", { title: "Émile" }), ...notes);
  const found = (query) => ids(search(shelf, shelf.notes, termsOf(query))).join();
  const queries = ["cafe l'ombre", "时习", "猫で", "ｶﾞﾗｽ", "STRASSE emile", "cafe strasse"];
  expect(queries.map(found)).toEqual(["fr", "zh", "ja", "ja", "de", ""]);
  expect(
    markHits("Un cafe\u0301, Straße 📚", termsOf("café sse"))
      .filter((it) => it.isHit)
      .map((it) => it.text),
  ).toEqual(["cafe\u0301", "ße"]);
});

test("a restored note brings back its book, and a restored book the notes that went with it", async () => {
  const { edit } = await libraryWith(
    editBook("b", { title: "Walden" }),
    ...["early", "one", "two"].map((id) => editNote(id, { book_id: "b" })),
  );
  await edit((shelf) => trashNote(shelf, shelf.notesById.get("early")));
  const trash = (shelf) => trashBook(shelf, shelf.booksById.get("b"));
  expect((await edit(trash)).notes).toEqual([]);
  expect(ids((await edit((shelf) => restoreBook(shelf, shelf.booksById.get("b")))).notes)).toEqual(["one", "two"]);
  await edit(trash);
  const shelf = await edit((shelf) => restoreNote(shelf, shelf.notesById.get("one")));
  expect([ids(shelf.notes), ids(shelf.books)]).toEqual([["one"], ["b"]]);
});

test("renaming an idea renames it on its notes", async () => {
  const { edit } = await libraryWith(editIdea("i", { name: "Solitude" }), editNote("n", { tags: ["Art", "solitude"] }));
  expect((await edit((shelf) => renameIdea(shelf, shelf.ideas[0], "Quiet", ""))).notes[0].tags).toEqual([
    "Art",
    "Quiet",
  ]);
});

test("a note in the first format is moved to the second, once", async () => {
  const { server, device, edit } = await libraryWith();
  const { iv, ciphertext } = await encrypt(await gcmKey(master.raw), utf8("old"));
  server.take({
    table: "notes",
    record: { id: "n", text: `enc:v1:${toBase64(iv)}.${toBase64(ciphertext)}`, updated_at: 1 },
  });
  for (let round = 0; round < 3; round++) await device.sync().then(() => edit(moveToCurrentFormat));
  const { text } = server.record("notes/n");
  expect([server.log.length, text.slice(0, 7), await master.open(text, "n")]).toEqual([2, "enc:v2:", "old"]);
});

const snapshot = (lists) => JSON.stringify({ _syntopicon: true, schemaVersion: 19, ...lists });

test("a snapshot has the existing clients' shape, and imports into the same library", async () => {
  const { store } = await libraryWith(
    editBook("b", { title: "Walden" }),
    editNote("parent", { text: "Simplify", book_id: "b" }),
    editNote("margin", { text: "Yes!" }),
    editNote("gone", { deleted: true }),
    {
      table: "note_links",
      key: "l",
      set: { from_note_id: "parent", to_note_id: "margin", relation_type: "handwritten_annotation" },
    },
  );
  const file = await exportSnapshot(store);
  expect(Object.keys(file).join()).toBe(
    "_syntopicon,schemaVersion,exportedAt,books,notes,customIdeas,noteLinks,lenses,collections,collectionMemberships,noteSignals",
  );
  const at = store.now();
  expect(file.books).toEqual([
    {
      id: "b",
      title: "Walden",
      author: null,
      isbn: null,
      coverUrl: null,
      coverSource: null,
      coverResolvedAt: null,
      createdAt: at,
      updatedAt: at,
      deleted: 0,
    },
  ]);
  expect(file.notes).toMatchObject([
    { id: "margin" },
    { text: "Simplify", bookId: "b", user_metadata: { user_annotation: ["Yes!"] } },
  ]);

  const other = (await libraryWith()).store;
  expect(await importSnapshot(other, JSON.stringify(file))).toMatchObject({ taken: 4, kept: 0 });
  expect(await exportSnapshot(other)).toEqual(file);
  expect(await importSnapshot(other, JSON.stringify(file))).toMatchObject({ taken: 0, kept: 4 });
});

test("a snapshot replaces an older record, but never an edit that is not sent yet", async () => {
  const { device, store } = await libraryWith(editNote("sent", { text: "old" }));
  await device.sync();
  await device.write("unsent", { text: "mine" });
  await importSnapshot(
    store,
    snapshot({ notes: ["sent", "unsent"].map((id) => ({ id, text: "newer", updatedAt: 9e9 })) }),
  );
  expect([(await device.note("sent")).text, (await device.note("unsent")).text]).toEqual(["newer", "mine"]);
});

test.each([
  ["{", "not whole JSON"],
  ["[]", "not a snapshot"],
  [snapshot({ schemaVersion: 20 }), "versions 1 to 19"],
  [snapshot({ books: [{ id: "ok", title: "Fine" }], notes: [{ text: "a" }] }), "entry 1 of notes has no id"],
  [snapshot({ notes: [{ id: "n" }, { id: "n" }] }), "entry 2 of notes is used twice"],
  [snapshot({ notes: [{ id: "n", tags: "Art" }] }), "tags must be a list"],
  [snapshot({ notes: [{ id: "n", deleted: 1 }] }), "marked as deleted"],
])("the snapshot %s is refused whole", async (text, cause) => {
  const { store } = await libraryWith();
  await expect(importSnapshot(store, text)).rejects.toThrow(cause);
  expect(await store.db.records.count()).toBe(0);
});

test("a file reads the same in each encoding that people save it in", () => {
  const text = '{"title": "Émile 読書"}';
  const [little, marked] = [text, `\ufeff${text}`].map((it) => Buffer.from(it, "utf16le"));
  for (const bytes of [
    Buffer.from(`\ufeff${text}`),
    little,
    marked,
    Buffer.from(little).swap16(),
    Buffer.from(marked).swap16(),
  ]) {
    expect(decodeText(bytes)).toBe(text);
  }
  expect(() => decodeText(Buffer.from("Émile", "latin1"))).toThrow("Save it as UTF-8");
});
