import { expect, test } from "vitest";

import { joinTexts } from "../../src/store/merge-text";
import { hasSameContent, openRow } from "../../src/store/rows";
import { Device, master, seeded, Server } from "./world";

async function twoDevicesWith(text) {
  const server = new Server();
  const [phone, laptop] = [new Device(server), new Device(server)];
  await phone.write("n", { text });
  await phone.sync();
  await laptop.sync();
  return { server, phone, laptop };
}

test("queued edits collapse into one change, and no text is stored in clear", async () => {
  const server = new Server();
  const phone = new Device(server);
  for (const text of ["w", "wo", "woods"]) await phone.write("n", { text });
  expect(JSON.stringify([await phone.store.db.records.toArray(), await phone.outbox()])).not.toContain("woods");
  await phone.sync();
  expect(server.log).toHaveLength(1);
  expect(server.record("notes/n").content_tag).toBe(await master.contentTag("woods", null));
});

test("a true clash keeps both texts, here and in the server's history, until it is settled", async () => {
  const { server, phone, laptop } = await twoDevicesWith("a");
  await phone.write("n", { text: "from the phone" });
  await laptop.write("n", { text: "from the laptop" });
  await phone.sync();
  await laptop.sync();
  const [{ state, theirs }] = await laptop.outbox();
  expect([state, await master.open(theirs.text, "n"), (await laptop.note("n")).text]).toEqual([
    "clash",
    "from the phone",
    "from the laptop",
  ]);
  expect(await Promise.all(server.log.map((edit) => master.open(edit.record.text, "n")))).toContain("from the laptop");
  expect(await master.open(server.record("notes/n").text, "n")).toBe("from the phone");

  await laptop.store.edit([{ table: "notes", key: "n", set: {}, settles: true }]);
  await laptop.sync();
  await phone.sync();
  expect([(await phone.note("n")).text, await laptop.outbox()]).toEqual(["from the laptop", []]);
});

test("typing into a text that has changed underneath merges, or clashes, and never overwrites", async () => {
  const { phone, laptop } = await twoDevicesWith("a\nb");
  await phone.write("n", { text: "A\nb" });
  await phone.sync();
  await laptop.sync();
  await laptop.write("n", { text: "a\nB" }, { text: "a\nb" });
  expect((await laptop.note("n")).text).toBe("A\nB");
  await laptop.write("n", { text: "a!\nB" }, { text: "a\nB" });
  await laptop.write("n", { text: "a!!\nB" }, { text: "a!\nB" });
  const [{ theirs }] = await laptop.outbox();
  expect([(await laptop.note("n")).text, await master.open(theirs.text, "n")]).toEqual(["a!!\nB", "A\nB"]);
});

test("what is written beside an open clash is in both of its sides", async () => {
  const { phone, laptop } = await twoDevicesWith("a\nb");
  await phone.write("n", { text: "theirs\nb" });
  await laptop.write("n", { text: "mine\nb" });
  for (const device of [phone, laptop]) await device.sync();
  for (const text of ["mine!\nb", "mine!\nB\nnew"]) await laptop.write("n", { text });
  expect(await master.open((await laptop.outbox())[0].theirs.text, "n")).toBe("theirs\nB\nnew");
});

test("a refused change is kept, is not sent again and again, and goes once it is edited", async () => {
  const { server, phone } = await twoDevicesWith("a");
  server.refuses = (record) => record.page === "too much";
  await phone.write("n", { page: "too much" });
  await phone.sync();
  expect(await phone.outbox()).toMatchObject([{ state: "refused", refusal: "it is too large" }]);
  await phone.write("n", { page: "1" });
  await phone.sync();
  expect([server.record("notes/n").page, await phone.outbox()]).toEqual(["1", []]);
});

test("text that cannot be decrypted is never overwritten, and an edit that meets it becomes a note of its own", async () => {
  const { server, phone, laptop } = await twoDevicesWith("a");
  await laptop.write("n", { text: "mine" });
  const foreign = "enc:v2:AAAAAAAAAAAAAAAA.AAAAAAAAAAAAAAAAAAAAAAAA";
  server.take({ table: "notes", record: { id: "n", text: foreign, updated_at: 1 }, base: 1 });
  await phone.sync();
  await expect(phone.write("n", { text: "over it" })).rejects.toThrow("cannot be decrypted");
  await phone.write("n", { tags: ["Truth"] });
  await phone.sync();
  await laptop.sync();
  expect(server.record("notes/n")).toMatchObject({ text: foreign, tags: ["Truth"] });
  const { record } = server.log.find((edit) => edit.id !== "notes/n");
  expect(await master.open(record.text, record.id)).toBe("mine");
});

test("a table that the app does not show is never written, but is given back after a loss", async () => {
  const server = new Server();
  const [phone, lens] = [new Device(server), { id: "l", name: "Lens", from_a_later_release: 1, updated_at: 5 }];
  server.take({ table: "lenses", record: lens, base: 0 });
  await phone.sync();
  expect(server.log).toHaveLength(1);
  server.log = [];
  await phone.sync();
  expect(server.record("lenses/l")).toMatchObject(lens);
});

const [FIRST, END] = (process.env.DAYBOOK_SEEDS ?? "0..40").split("..").map(Number);
const SEEDS = Array.from({ length: END - FIRST }, (_, n) => FIRST + n);

test.each(SEEDS)("one device alone never clashes, whatever is lost (seed %i)", async (seed) => {
  const [random, server] = [seeded(seed), new Server()];
  const phone = new Device(server);
  let typed = 0;
  const type = () => phone.write("n", { text: `sentence ${++typed}` });
  phone.drops = async () => (random(4) === 0 && (await type()), random(3) === 0);
  for (let step = 0; step < 30; step++) {
    if (random(12) === 0) server.log.length = random(server.log.length);
    await (random(2) ? type() : phone.sync());
    expect((await phone.outbox()).filter((entry) => entry.state !== "queued")).toEqual([]);
  }
  phone.drops = () => false;
  await phone.sync();
  expect(await master.open(server.record("notes/n").text, "n")).toBe(`sentence ${typed}`);
});

async function keepBoth(device) {
  for (const { id, theirs } of (await device.outbox()).filter((entry) => entry.state === "clash")) {
    const place = { table: "notes", key: id.split("/")[1] };
    const [mine, other] = [await device.note(place.key), await openRow(master, place, theirs)];
    await device.store.edit([{ ...place, set: { text: joinTexts(mine.text, other.text) }, settles: true }]);
  }
}

test.each(SEEDS)(
  "devices converge and lose no word, through lost replies, wrong clocks and rollbacks (seed %i)",
  async (seed) => {
    const [random, server] = [seeded(seed), new Server()];
    const devices = [0, -9e5, 9e9].map((skew) => Object.assign(new Device(server), { clock: 1e6 + skew }));
    const written = { a: [], b: [] };
    const write = async (device) => {
      const key = random(2) ? "a" : "b";
      const [note, word] = [await device.note(key), `<${key}${written[key].length}>`];
      const paragraphs = note?.text ? note.text.split("\n") : [];
      const at = random(paragraphs.length + 1);
      if (at < paragraphs.length && random(2)) paragraphs[at] += word;
      else paragraphs.splice(at, 0, word);
      written[key].push(word);
      device.clock += 10;
      await device.write(key, { text: paragraphs.join("\n"), tags: [...(note?.tags ?? []), word] });
    };
    for (let step = 0; step < 60; step++) {
      const [device, choice] = [devices[random(3)], random(20)];
      device.drops = async () => (random(12) === 0 && (await write(device)), random(6) === 0);
      if (choice === 0) server.log.length = random(server.log.length);
      else await (choice < 8 ? write(device) : choice < 10 ? keepBoth(device) : device.sync());
    }
    for (let round = 0; round < 4; round++) {
      for (const device of devices) {
        device.drops = () => false;
        await device.sync();
        await keepBoth(device);
        await device.sync();
      }
    }
    for (const [key, words] of Object.entries(written)) {
      for (const device of devices) {
        expect(await device.outbox()).toEqual([]);
        expect(
          hasSameContent((await device.store.db.records.get(`notes/${key}`)).row, server.record(`notes/${key}`)),
        ).toBe(true);
      }
      const { text, tags } = await devices[0].note(key);
      expect(words.filter((word) => !text.includes(word) || !tags.includes(word))).toEqual([]);
    }
  },
);
