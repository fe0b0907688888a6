// How a library of 10,000 notes opens and searches, against a bare read and decryption of its rows in the same browser.

import { expect, test } from "../journeys/harness";

const NOTES = 10_000;
const ROUNDS = 7;
const WORDS =
  "the woods pond morning deliberate café simplicity 学而时习之 economy solitude spring visitors beans winter".split(
    " ",
  );

const median = (values) => values.sort((one, other) => one - other)[values.length >> 1];

test("10,000 notes", async ({ server, newDevice }) => {
  await server.start();
  const device = await newDevice();
  const { page } = device;
  await device.signIn();
  await device.press("Go on without a passkey");
  await device.keepRecoveryCode();
  const textOf = (n) =>
    `${Array.from({ length: 75 }, (_, at) => WORDS[(n * 7 + at * at * (n % 5)) % WORDS.length]).join(" ")} n${n}`;
  const notes = Array.from({ length: NOTES }, (_, n) => ({
    id: crypto.randomUUID(),
    text: textOf(n),
    bookId: `b${n % 200}`,
    tags: ["Nature"],
    createdAt: 1e12 + n,
  }));
  const books = Array.from({ length: 200 }, (_, n) => ({ id: `b${n}`, title: `Book ${n}` }));
  await device.follow("Settings");
  const buffer = Buffer.from(JSON.stringify({ _syntopicon: true, schemaVersion: 19, notes, books }));
  await page
    .locator("input[accept*=json]")
    .setInputFiles({ name: "library.json", mimeType: "application/json", buffer });
  await expect(page.getByText("Imported 10,200 records")).toBeVisible({ timeout: 300_000 });
  await expect(page.locator(".sync")).toContainText("Synced", { timeout: 300_000 });

  await page.addInitScript(() =>
    new MutationObserver((_, observer) => {
      if (!document.querySelector(".notes a")) return;
      observer.disconnect();
      requestAnimationFrame(() => setTimeout(() => (window.usableAt = performance.now())));
    }).observe(document, { childList: true, subtree: true }),
  );
  const [bare, usable, keys] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    await page.goto(`${new URL(server.app).origin}/health`);
    bare.push(await page.evaluate(readAndDecrypt));
    await page.goto(server.app);
    usable.push(await (await page.waitForFunction(() => window.usableAt)).jsonValue());
    await device.says("Synced");
    keys.push(...(await page.evaluate(typeAndTime, `cafe solitude n${round}7`)));
  }
  const ms = (value) => `${value.toFixed(0)} ms`;
  console.log(
    `A bare read and decryption takes ${ms(median(bare))}. The app is usable ${ms(median(usable))} after it is opened: ${(median(usable) / median(bare)).toFixed(1)} ×.`,
  );
  console.log(`A letter of a search is answered in ${ms(median(keys))}, and in ${ms(Math.max(...keys))} at worst.`);
});

async function readAndDecrypt() {
  const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
  const bytes = (base64) => Uint8Array.fromBase64(base64);
  const [utf8, decoder, started] = [new TextEncoder(), new TextDecoder(), performance.now()];
  const db = await done(
    indexedDB.open((await indexedDB.databases()).find(({ name }) => name.startsWith("daybook")).name),
  );
  const table = (name) => db.transaction(name).objectStore(name);
  const { secret, wrap } = (await done(table("settings").get("keyring"))).unlocked;
  const derivation = {
    name: "HKDF",
    hash: "SHA-256",
    salt: bytes(wrap.salt),
    info: utf8.encode("surfc-master-key-wrap-v1"),
  };
  const keyOf = (raw) => crypto.subtle.importKey("raw", raw, "AES-GCM", false, ["decrypt"]);
  const wrapping = await keyOf(await crypto.subtle.deriveBits(derivation, secret, 256));
  const key = await keyOf(
    await crypto.subtle.decrypt({ name: "AES-GCM", iv: bytes(wrap.iv) }, wrapping, bytes(wrap.wrapped_key)),
  );
  const notes = (await done(table("records").getAll())).filter((held) => held.table === "notes");
  await Promise.all(
    notes.map(async ({ row }) => {
      const [iv, ciphertext] = row.text.slice("enc:v2:".length).split(".").map(bytes);
      return decoder.decode(
        await crypto.subtle.decrypt({ name: "AES-GCM", iv, additionalData: utf8.encode(row.id) }, key, ciphertext),
      );
    }),
  );
  db.close();
  return performance.now() - started;
}

/** From each letter to the frame that shows its result. */
async function typeAndTime(query) {
  const [input, times] = [document.querySelector("input[type=search]"), []];
  input.focus();
  for (const letter of query) {
    const started = performance.now();
    document.execCommand("insertText", false, letter);
    do await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    while (document.querySelector("[role=status][aria-busy=true]"));
    times.push(performance.now() - started);
  }
  return times;
}
