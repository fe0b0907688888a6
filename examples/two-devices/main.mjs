// Two devices of one person share a library, part ways offline, and converge. See README.md.

import assert from "node:assert/strict";
import { basename } from "node:path";

import { Api } from "./api.mjs";
import { Cipher } from "./cipher.mjs";
import { Device } from "./device.mjs";
import { readParagraphs } from "./paragraphs.mjs";

/**
 * @param {string} name
 * @returns {string}
 */
function key(name) {
  const value = process.env[name];
  if (!value) throw new Error(`set ${name}; \`daybook keys\` prints it`);
  return value;
}

/** @returns {Promise<[Device, Device]>} */
async function newPersonWithTwoDevices() {
  const url = process.env.DAYBOOK_URL ?? "http://127.0.0.1:7420";
  const login = { email: `${crypto.randomUUID()}@example.com`, password: crypto.randomUUID() };
  const service = new Api(url, { authorization: `Bearer ${key("DAYBOOK_SERVICE_KEY")}` });
  await service.call("/auth/v1/admin/users", { ...login, email_confirm: true });
  const app = new Api(url, { apikey: key("DAYBOOK_ANON_KEY") });
  const cipher = await Cipher.generate();
  return [new Device(await app.signIn(login, "phone"), cipher), new Device(await app.signIn(login, "laptop"), cipher)];
}

/**
 * @param {string | undefined} path
 * @returns {Promise<void>}
 */
async function main(path) {
  if (!path) throw new Error("name a text file: node examples/two-devices/main.mjs FILE");
  const paragraphs = await readParagraphs(path);
  if (paragraphs.length < 2) throw new Error(`${path} needs at least two paragraphs`);
  const [phone, laptop] = await newPersonWithTwoDevices();
  const ids = paragraphs.map(() => crypto.randomUUID());
  const [contested, doomed] = ids;

  phone.edit("books", "book", { title: basename(path) });
  for (const [index, text] of paragraphs.entries()) await phone.writeNote(ids[index], text, { book_id: "book" });
  console.log(`The phone encrypts ${paragraphs.length} paragraphs and syncs:`, await phone.sync());
  await laptop.sync();
  assert.deepEqual(await laptop.notes(), new Map(ids.map((id, index) => [id, paragraphs[index]])));
  console.log("The laptop pulls and decrypts them all.");

  phone.online = laptop.online = false;
  await phone.writeNote(contested, "A first thought on the train");
  await phone.writeNote(contested, "A better thought on the train");
  phone.edit("notes", doomed, { deleted: true });
  await laptop.writeNote(contested, "Written a second later, at the desk", {}, Date.now() + 1000);
  await Promise.all([phone.sync(), laptop.sync()]);
  console.log(`Offline, both edit one note and the phone deletes another. Its 3 edits wait as ${phone.outbox.size} changes.`);

  phone.online = laptop.online = true;
  console.log("The laptop reconnects:", await laptop.sync());
  console.log("The phone reconnects:", await phone.sync());
  await laptop.sync();
  await agree(phone, laptop, contested, "Written a second later, at the desk");

  const lost = (await phone.api.history(contested)).versions.find(({ status }) => status === "superseded");
  assert(lost, "the edit that lost is in history");
  console.log(`The ${lost.device} finds its edit in history, as version ${lost.version}, and restores it.`);
  await phone.api.restore(contested, lost.version);
  await Promise.all([phone.sync(), laptop.sync()]);
  await agree(phone, laptop, contested, "A better thought on the train");
}

/**
 * @param {Device} one
 * @param {Device} other
 * @param {string} id
 * @param {string} text
 * @returns {Promise<void>}
 */
async function agree(one, other, id, text) {
  const notes = await one.notes();
  assert.deepEqual(await other.notes(), notes);
  assert.equal(notes.get(id), text);
  console.log(`They agree on ${notes.size} notes. The one in question reads "${text}".`);
}

await main(process.argv[2]).catch((/** @type {Error} */ error) => {
  console.error(error.message);
  process.exitCode = 1;
});
