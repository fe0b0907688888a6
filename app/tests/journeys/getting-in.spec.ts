import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { EMAIL, expect, test } from "./harness";

const SENTENCE = "I went to the woods because I wished to live deliberately.";

test("a first run, from 127.0.0.1 to a note that nobody else can read", async ({ server, newDevice }) => {
  await server.start();
  const phone = await newDevice();
  const { page } = phone;
  await page.goto(`${server.url}/app/`);
  expect(page.url()).toBe(server.app);
  await phone.fill("Email address", EMAIL);
  await phone.looksRight("sign-in");
  await phone.press("Mail me a code");
  await phone.sees(join(server.env.DAYBOOK_DATA, "mail"));
  await phone.fill("Code", "000");
  await phone.press("Sign in");
  await phone.sees("That code is wrong");
  await phone.looksRight("code");
  await phone.fill("Code", server.mailedCode());
  await phone.press("Sign in");

  await phone.sees("Lock your library");
  await phone.looksRight("protect");
  await phone.press("Make a passkey");
  await phone.sees("Keep your recovery code");
  await phone.looksRight("recovery-code");
  await phone.press("I have kept it");
  await phone.fill("Recovery code", "a guess");
  await phone.press("Confirm");
  await phone.sees("That is not the code");
  await phone.press("Show the code again");
  await phone.keepRecoveryCode();
  await phone.says("Synced");
  await phone.looksRight("empty");

  await phone.write(SENTENCE);
  await phone.hasSent(1);
  await expect(phone.page.locator("textarea:not([autocomplete=off]), input:not([autocomplete=off])")).toHaveCount(0);
  expect(await phone.stored()).toContain("enc:v2:");
  expect((await phone.stored()) + server.words("log", "--reveal")).not.toContain("woods");
  await phone.follow("Settings");
  await phone.sees("Linux · Chrome");
  await phone.sees("1 of 2");
  await phone.looksRight("settings");
  await phone.press("Lock now");
  await phone.sees("Unlock your library");
  await phone.looksRight("unlock");
  expect(
    (await phone.cdp.send("Page.getInstallabilityErrors")).installabilityErrors.filter(
      (it) => it.errorId !== "in-incognito",
    ),
  ).toEqual([]);
});

test("a second device joins by PIN, and loses its sign-in but not its notes when it is removed", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.write(SENTENCE);
  await phone.follow("Settings");
  await phone.press("Add a device");
  const pin = await phone.page.getByLabel("PIN").textContent();
  await phone.looksRight("pin");

  // A security key, which gives its secret only at a second prompt.
  const laptop = await newDevice({ hasPrf: false, hasHmacSecret: true, transport: "usb" });
  await laptop.signIn();
  await laptop.press("Use a PIN from another device");
  await laptop.fill("PIN", "1234567");
  await laptop.press("Unlock");
  await laptop.sees("That is not the PIN");
  await laptop.looksRight("pin-entry");
  await laptop.fill("PIN", pin);
  await laptop.press("Unlock");
  await laptop.press("Make a passkey");
  await laptop.sees(SENTENCE);
  await laptop.reload();
  await laptop.follow("Settings");
  await expect(laptop.button("Undo its edits")).toHaveCount(2);

  await phone.sees("This PIN has been used");
  await phone.page.keyboard.press("Escape");
  await expect(phone.button("Add a device")).toBeFocused();
  await phone.press("Remove");
  await phone.page.getByRole("dialog").getByRole("button", { name: "Remove" }).click();
  await laptop.says("Signed out");
  await expect(phone.button("Remove")).toHaveCount(0);
  await expect(phone.button("Undo its edits")).toHaveCount(2);

  await laptop.write("Written while signed out.");
  await laptop.says("1 change waiting");
  await laptop.follow("Sign in again");
  await laptop.sees("Your notes are still on this device");
  await laptop.looksRight("sign-in-again");
  await laptop.press("Mail me a code");
  await laptop.sees("This server sends no mail");
  await laptop.fill("Code", server.mailedCode());
  await laptop.press("Sign in");
  await laptop.press("Unlock with a passkey");
  await phone.open("Written while signed out");
});

test("a browser without PRF gets in by the newest recovery code, and by no earlier one", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.write(SENTENCE);
  await phone.follow("Settings");
  await phone.press("Make a new recovery code");
  const code = await phone.keepRecoveryCode();
  await phone.sees("Earlier ones no longer work");

  const old = await newDevice({ hasPrf: false });
  await old.signIn();
  await old.press("Use my recovery code");
  await old.fill("Recovery code", phone.code);
  await old.press("Unlock");
  await old.sees("Only the newest one works");
  await old.looksRight("recover");
  await old.fill("Recovery code", code);
  await old.press("Unlock");
  await old.press("Make a passkey");
  await old.sees("cannot encrypt with a passkey");
  await old.press("Go on without a passkey");
  await old.sees(SENTENCE);
  await old.page.reload();
  await old.sees(SENTENCE);
});

test("a synced passkey opens a new browser, even one that the plan has no room for", async ({ server, newDevice }) => {
  await server.start();
  writeFileSync(join(server.folder, "policy.toml"), "[gates]\nmax_devices = 'enforce'\n[plans.free]\nmax_devices = 1");
  server.words("policy", "set", join(server.folder, "policy.toml"));
  const phone = await (await newDevice()).setUp();
  await phone.write(SENTENCE);
  await phone.hasSent(1);
  await phone.page.goto(`${server.url}/health`);
  await phone.cdp.send("Storage.clearDataForOrigin", { origin: new URL(server.app).origin, storageTypes: "all" });
  await phone.signIn();
  await phone.press("Unlock with a passkey");
  await phone.sees(SENTENCE);
  await phone.sees("Your plan has no room for this device");

  await phone.page.reload();
  await phone.press("Sign out");
  await phone.sees("you will need your recovery code");
  await phone.press("Cancel");
  await phone.press("Use my recovery code");
  await phone.fill("Recovery code", phone.code);
  await phone.press("Unlock");
  await phone.press("Keep my passkey");
  await phone.sees(SENTENCE);
});

test("two devices that begin at once end with one key, and whoever has lost it can start again", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const slow = await newDevice();
  await slow.signIn();
  await slow.press("Make a passkey");
  const quick = await (await newDevice()).setUp();
  await quick.write(SENTENCE);
  await slow.keepRecoveryCode();
  await slow.sees("Unlock your library");

  await slow.press("Use my recovery code");
  await slow.press("Erase everything and start again");
  await slow.page.getByLabel(/to confirm/).fill(EMAIL);
  await slow.looksRight("erase");
  await slow.press("Delete my account");
  await slow.sees("Mail me a code");
  await slow.setUp();

  // The other device's copy is now the only one.
  await quick.says("Signed out");
  await quick.signIn();
  await Promise.all([quick.page.waitForEvent("load"), quick.press("Open that library")]);
  await quick.press("Unlock with a passkey");
  await quick.sees(SENTENCE);
});

test("the captcha guards the mail form alone, and is gone before a key is made", async ({ server, newDevice }) => {
  server.answers.siteverify = (body) => ({ success: body.includes("a-token") });
  await server.start({ TURNSTILE_SECRET_KEY: "secret", TURNSTILE_VERIFY_URL: `${await server.double()}/siteverify` });
  const phone = await newDevice();
  await phone.page.goto(server.app);
  await expect(phone.page.getByRole("alert")).toContainText("TURNSTILE_SITE_KEY");

  await server.stop();
  await server.start({ TURNSTILE_SITE_KEY: "site" });
  const body =
    "window.turnstile = { remove() {}, render(place, { callback }) { place.append('passed'); callback('a-token'); } }";
  await phone.context.route("https://challenges.cloudflare.com/**", (route) =>
    route.fulfill({ contentType: "text/javascript", body }),
  );
  await phone.page.reload();
  await expect(phone.page.locator("form")).toContainText("passed");
  await phone.fill("Email address", EMAIL);
  await phone.press("Mail me a code");
  await phone.sees("This server sends no mail");
  await phone.fill("Code", server.mailedCode());
  await phone.press("Sign in");
  await phone.sees("Lock your library");
  expect(await phone.page.evaluate(() => "turnstile" in window)).toBe(false);
});

test("Google signs a reader in, and a spent link says what is wrong", async ({ server, newDevice }) => {
  const { OAuth2Server } = await import("oauth2-mock-server");
  const google = new OAuth2Server();
  await google.issuer.keys.generate("RS256");
  google.service.on("beforeTokenSigning", ({ payload }) =>
    Object.assign(payload, { email: EMAIL, email_verified: true }),
  );
  await google.start(0, "127.0.0.1");
  await server.start({ GOOGLE_CLIENT_ID: "web", GOOGLE_CLIENT_SECRET: "secret", GOOGLE_ISSUER_URL: google.issuer.url });
  const [phone, link] = [await newDevice(), await server.signInLink(EMAIL)];
  await fetch(link, { redirect: "manual" });
  await phone.page.goto(link);
  await expect(phone.page.getByRole("alert")).toContainText("expired");
  await phone.press("Continue with Google");
  await phone.sees("Lock your library");
  expect(phone.page.url()).toBe(server.app);
  await google.stop();
});
