// A reader's devices: each is a browser of its own, with a passkey manager of its own.

import { join } from "node:path";

import AxeBuilder from "@axe-core/playwright";
import { test as base, expect } from "@playwright/test";

import { Server } from "./server";

export { expect };
export const EMAIL = "reader@example.com";

const AUTHENTICATOR = {
  protocol: "ctap2",
  ctap2Version: "ctap2_1",
  transport: "internal",
  hasResidentKey: true,
  hasUserVerification: true,
  isUserVerified: true,
  automaticPresenceSimulation: true,
  hasPrf: true,
};
const WIDE = { width: 1360, height: 900 };

class Device {
  constructor(page, cdp, server) {
    Object.assign(this, { page, cdp, server, context: page.context() });
    this.text = page.getByLabel("Text of the note");
  }

  button = (name) => this.page.getByRole("button", { name, exact: typeof name === "string" });
  press = (name) => this.button(name).first().click();
  follow = (name) =>
    this.page
      .getByRole("link", { name, exact: typeof name === "string" })
      .first()
      .click();
  fill = (label, value) => this.page.getByLabel(label, { exact: true }).fill(value);
  sees = (words) => expect(this.page.getByText(words).first()).toBeVisible();
  says = (state) => expect(this.page.locator(".sync")).toContainText(state);

  async signIn(email = EMAIL) {
    await this.page.goto(await this.server.signInLink(email));
  }

  /** Gives the code. */
  async keepRecoveryCode() {
    const code = await this.page.getByLabel("Your recovery code").textContent();
    await this.press("I have kept it");
    await this.fill("Recovery code", code.toLowerCase());
    await this.press("Confirm");
    return code;
  }

  async setUp(email = EMAIL) {
    await this.signIn(email);
    await this.press("Make a passkey");
    this.code = await this.keepRecoveryCode();
    await this.says("Synced");
    return this;
  }

  async recover(code, lock = "Make a passkey") {
    await this.signIn();
    await this.press("Use my recovery code");
    await this.fill("Recovery code", code);
    await this.press("Unlock");
    await this.press(lock);
    await this.says("Synced");
    return this;
  }

  async reload() {
    await this.page.reload();
    await this.press("Unlock with a passkey");
  }

  async write(text) {
    await this.follow("Notes");
    await this.press("New note");
    await this.text.fill(text);
    await expect(this.button("Earlier versions")).toBeVisible();
  }

  async open(words) {
    await this.follow("Notes");
    await this.follow(new RegExp(words));
  }

  /** Until the server has at least so many edits of notes, and the outbox is empty. */
  async hasSent(count) {
    const edits = () => this.server.words("log", "--type", "NoteSaved,NoteDeleted").split("\n").length - 1;
    await expect.poll(edits).toBeGreaterThanOrEqual(count);
    await this.says("Synced");
  }

  token() {
    return this.page.evaluate(() => JSON.parse(localStorage.getItem("daybook.session")).access_token);
  }

  /** All that the browser has stored, as text. */
  stored() {
    return this.page.evaluate(async () => {
      const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
      const all = [{ ...localStorage }, { ...sessionStorage }];
      for (const { name } of await indexedDB.databases()) {
        const db = await done(indexedDB.open(name));
        for (const table of db.objectStoreNames)
          all.push(await done(db.transaction(table).objectStore(table).getAll()));
        db.close();
      }
      return JSON.stringify(all, (_, value) => (value instanceof Uint8Array ? new TextDecoder().decode(value) : value));
    });
  }

  /** Checks the screen on a phone in the dark, and wide in the light. `DAYBOOK_SHOTS` names a folder for pictures. */
  async looksRight(name) {
    for (const [viewport, colorScheme] of [
      [{ width: 390, height: 800 }, "dark"],
      [WIDE, "light"],
    ]) {
      await this.page.setViewportSize(viewport);
      await this.page.emulateMedia({ colorScheme });
      const { violations } = await new AxeBuilder({ page: this.page }).setLegacyMode().analyze();
      expect(violations.map((it) => `${name}: ${it.id} at ${it.nodes.map((node) => node.html).join(", ")}`)).toEqual(
        [],
      );
      expect(await this.page.evaluate(() => document.documentElement.scrollWidth), name).toBeLessThanOrEqual(
        viewport.width,
      );
      if (process.env.DAYBOOK_SHOTS)
        await this.page.screenshot({ path: join(process.env.DAYBOOK_SHOTS, `${name}-${viewport.width}.png`) });
    }
  }
}

export const test = base.extend({
  // eslint-disable-next-line no-empty-pattern
  server: async ({}, use) => {
    const server = new Server();
    await use(server);
    await server.remove();
  },
  newDevice: async ({ browser, server }, use) => {
    const [contexts, problems] = [[], []];
    await use(async (authenticator = {}, options = {}) => {
      const context = await browser.newContext({ viewport: WIDE, locale: "en-US", ...options });
      contexts.push(context);
      const isOutside = ({ hostname }) => !["localhost", "127.0.0.1"].includes(hostname);
      await context.route(
        isOutside,
        (route) => (problems.push(`it asked for ${route.request().url()}`), route.abort()),
      );
      context.on("weberror", (error) => problems.push(error.error().message));
      context.on(
        "console",
        (message) => message.text().includes("Content Security Policy") && problems.push(message.text()),
      );
      const page = await context.newPage();
      const cdp = await context.newCDPSession(page);
      await cdp.send("WebAuthn.enable");
      await cdp.send("WebAuthn.addVirtualAuthenticator", { options: { ...AUTHENTICATOR, ...authenticator } });
      return new Device(page, cdp, server);
    });
    for (const context of contexts) await context.close();
    expect(problems).toEqual([]);
  },
});
