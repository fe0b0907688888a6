import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";

import { EMAIL, expect, test } from "./harness";

const NOTE = "The first paragraph.\n\nThe second paragraph.";

async function twoDevices(server, newDevice, env) {
  await server.start(env);
  const phone = await (await newDevice()).setUp();
  await phone.write(NOTE);
  const laptop = await (await newDevice()).recover(phone.code);
  await laptop.open("first paragraph");
  return [phone, laptop];
}

/** Each device edits while it is offline. Then they come back, one after the other. */
async function apart(edits) {
  for (const [device] of edits) await device.context.setOffline(true);
  for (const [device, text] of edits) {
    await device.text.fill(text);
    await device.text.blur();
    await device.says("Offline, 1 change waiting");
  }
  for (const [device] of edits) {
    await device.context.setOffline(false);
    await device.says(/Synced|to look at/);
  }
}

test("edits of different paragraphs merge, and a true clash shows both texts", async ({ server, newDevice }) => {
  const [phone, laptop] = await twoDevices(server, newDevice);
  await apart([
    [phone, NOTE.replace("first", "opening")],
    [laptop, NOTE.replace("second", "closing")],
  ]);
  const merged = "The opening paragraph.\n\nThe closing paragraph.";
  for (const { text } of [phone, laptop]) await expect(text).toHaveValue(merged);

  await apart([
    [phone, merged.replace("opening", "phone's")],
    [laptop, merged.replace("opening", "laptop's")],
  ]);
  await expect(laptop.page.getByRole("group", { name: "Clash" }).locator("mark")).toHaveText([
    "The laptop's paragraph.",
    "The phone's paragraph.",
  ]);
  await laptop.looksRight("clash");
  await laptop.follow("Notes");
  await laptop.sees("Needs you");
  await laptop.follow(/to look at/);
  await laptop.press("Keep both");
  await expect(phone.text).toHaveValue("The laptop's paragraph.\nThe phone's paragraph.\n\nThe closing paragraph.");
  await laptop.says("Synced");
});

test("the text under the cursor is never replaced, and what arrived is not lost either", async ({
  server,
  newDevice,
}) => {
  const [phone, laptop] = await twoDevices(server, newDevice);
  await laptop.text.focus();
  await laptop.page.keyboard.press("Control+End");
  await phone.text.fill(NOTE.replace("first", "opening"));
  await laptop.sees("This note has changed elsewhere");
  await laptop.page.keyboard.type(" And more.");
  await expect(laptop.text).toHaveValue(`${NOTE} And more.`);
  for (const { text } of [laptop, phone]) {
    await text.blur();
    await expect(text).toHaveValue("The opening paragraph.\n\nThe second paragraph. And more.");
  }
});

test("it reloads and unlocks offline, shares the work between tabs, and asks before signing out", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.page.waitForFunction(() => navigator.serviceWorker.controller);
  const api = await phone.page.evaluate(async () =>
    (await Promise.all((await caches.keys()).map(async (name) => (await caches.open(name)).keys())))
      .flat()
      .map((it) => new URL(it.url).pathname),
  );
  expect(api.filter((path) => !path.startsWith("/app/"))).toEqual([]);
  await server.stop();
  await phone.write("Written with no server.");
  await phone.reload();
  await expect(phone.text).toHaveValue("Written with no server.");
  await phone.says("Offline, 1 change waiting");

  const tab = await phone.context.newPage();
  await tab.goto(server.app);
  await expect(tab.getByText("Written with no server.")).toBeVisible();
  await phone.text.fill("Seen in both tabs.");
  await expect(tab.getByText("Seen in both tabs.")).toBeVisible();

  await phone.follow("Settings");
  await phone.press("Sign out");
  await phone.sees("The server does not have 1 change");
  await phone.looksRight("sign-out");
  await phone.press("Cancel");
  await server.start();
  await phone.hasSent(1);
  expect(server.words("log", "--type", "NoteSaved,EditSuperseded").trim().split("\n")).toHaveLength(1);
  await phone.press("Sign out");
  for (const page of [phone.page, tab]) await expect(page.getByText("Mail me a code")).toBeVisible();
  expect(await phone.stored()).not.toContain("enc:v2");
});

test("a server that is restored to an earlier moment gets its lost notes and keys back from a device", async ({
  server,
  newDevice,
}) => {
  const backup = join(server.folder, "backup");
  await server.start({ DAYBOOK_BACKUP: backup, DAYBOOK_SECRET: "a secret of thirty-two characters" });
  const phone = await (await newDevice()).setUp();
  await phone.write(NOTE);
  await phone.hasSent(1);
  const moment = new Date().toISOString();
  await phone.text.fill(`${NOTE}\n\nA lost sentence.`);
  await phone.write("A lost note.");
  await phone.follow("Settings");
  await phone.press("Make a new recovery code");
  const code = await phone.keepRecoveryCode();
  await phone.sees("Earlier ones no longer work");
  await phone.hasSent(3);

  await server.stop();
  cpSync(backup, `${backup}-copy`, { recursive: true });
  rmSync(server.env.DAYBOOK_DATA, { recursive: true });
  server.words("restore", `${backup}-copy`, "--at", moment);
  await server.start({ DAYBOOK_BACKUP: "" });
  expect(server.words("log", "--type", "NoteSaved").trim().split("\n")).toHaveLength(1);

  // Sessions are not in a backup.
  await phone.says("Signed out");
  await phone.page.goto(await server.signInLink(EMAIL));
  await phone.press("Unlock with a passkey");
  await phone.hasSent(3);
  await expect.poll(() => server.words("log", "--type", "RecoveryKeySet").trim().split("\n").length).toBe(2);
  const laptop = await (await newDevice()).recover(code);
  await laptop.sees("A lost note.");
  await laptop.sees("A lost sentence.");
});

test("a refused change is shown and kept, and a note that cannot be decrypted says so", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.write("Too long. ".repeat(20_000));
  await phone.sees("The server refused this change");
  await phone.reload();
  await phone.follow(/1 change to look at/);
  await phone.sees("The change is kept on this device");
  await phone.looksRight("refused");
  await phone.follow(/Too long/);
  await phone.text.fill("Short enough.");
  await phone.hasSent(1);

  const id = new URL(phone.page.url()).searchParams.get("id");
  const record = { id, text: "enc:v2:AAAAAAAAAAAAAAAA.AAAAAAAAAAAAAAAAAAAAAAAA", updated_at: Date.now() };
  await server.call("/v1/sync/push", { changes: [{ table: "notes", record }] }, await phone.token());
  await phone.sees("This note cannot be decrypted");
  await expect(phone.text).toHaveCount(0);
  await phone.press("Earlier versions");
  await phone.press("Restore");
  await expect(phone.text).toHaveValue("Short enough.");
});

test("a clock that is a day fast costs one refresh, and a busy server ends no session", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  const statuses = [429, 500];
  let refreshes = 0;
  await phone.context.route("**/auth/v1/token?*", (route) =>
    statuses.length > 0 ? route.fulfill({ status: statuses.shift(), json: {} }) : (refreshes++, route.continue()),
  );
  await phone.page.evaluate(() => {
    const now = Date.now;
    Date.now = () => now() + 86_400_000;
  });
  for (const count of [1, 2]) {
    await phone.write(`Written tomorrow, ${count}.`);
    await phone.hasSent(count);
  }
  expect([statuses, refreshes]).toEqual([[], 1]);
});
