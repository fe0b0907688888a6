// An operator puts things right in the console, each time from its front page.

import assert from "node:assert/strict";

import { openPage } from "./browser.mjs";

const MAX_CLICKS = 6;
const url = process.env.DAYBOOK_URL;
const { browser, page, problems } = await openPage();
const link = (name) => page.getByRole("link", { name, exact: true });
const button = (name) => page.getByRole("button", { name, exact: true });
const see = (text) => page.getByText(text).first().waitFor();

let clicks = 0;
async function click(target) {
  clicks++;
  await Promise.all([page.waitForEvent("load"), target.first().click()]);
  assert.ok(!(await page.locator("main").innerText()).includes("`"), `a backtick shows on ${page.url()}`);
}

async function repair(name, steps, outcome) {
  await page.goto(`${url}/console`);
  clicks = 0;
  await click(link("Accounts"));
  await click(link(name));
  await steps();
  await see(outcome);
  assert.ok(clicks <= MAX_CLICKS, `${outcome} took ${clicks} clicks`);
}

await page.goto(JSON.parse(process.env.DAYBOOK_STARTED).console);

await repair("Reader 2", async () => {
  await click(page.getByRole("row", { name: /Edited 40 notes/ }).getByRole("link", { name: "from here" }));
  assert.equal(await page.getByLabel("Device").inputValue(), "device 2");
  // A choice that was not previewed is previewed, whichever button is pressed.
  await page.getByLabel("Table").selectOption("notes");
  await click(button("Undo these edits"));
  await see("would revert 40 records");
  await click(button("Undo these edits"));
}, "Reverted 40 records");

await repair("Reader 2", async () => {
  await click(link("Records"));
  await page.getByLabel("Only deletions").check();
  await click(button("Filter"));
  await click(page.locator("tbody a"));
  await click(button("Restore this version"));
}, "is back");

await repair("Reader 3", () => click(button("Give calls")), "with 150 AI calls");
await page.reload();
await see("of 150");

await repair("Reader 4", async () => {
  await click(button("Suspend"));
  await page.getByLabel("Reason").fill("spam");
  await click(button("Yes, do it"));
}, "is suspended");

await repair("Reader 5", async () => {
  await page.getByLabel("New address").fill("moved@example.com");
  await click(button("Change address"));
  await click(button("Yes, do it"));
}, "now signs in as moved@example.com");

await repair("Reader 5", async () => {
  await page.getByLabel("Stripe customer").fill("cus_demo4");
  await click(button("Link customer"));
  await click(button("Yes, do it"));
}, "is now pro");

await repair("Reader 7", async () => {
  await click(button("Erase"));
  await click(button("Erase it for ever"));
}, "is erased");

await click(link("Accounts"));
await page.getByLabel("Tier").selectOption("pro");
await click(button("Search"));
assert.deepEqual([await link("Reader 5").count(), await link("Reader 3").count()], [1, 0]);
await page.getByLabel("Their address").fill("invited@example.com");
await click(button("Invite"));
await see("invited@example.com can sign in");

await click(link("What-if"));
await page.getByLabel("Policy").fill("signups = 'invite-only'");
await click(button("Replay history"));
await see("signups: open → invite-only");
await click(button("Apply this policy"));
await see("in force");

await click(link("Prompts"));
await page.getByText("Write a new version").first().click();
await page.getByLabel("Model").first().fill("another-model");
await click(button("Publish"));
await click(page.getByRole("row", { name: /another-model/ }).getByRole("button"));
await page.getByRole("row", { name: /another-model.*active/ }).waitFor();

await click(link("Events"));
const day = new Date(Date.now() - 30 * 86_400_000).toISOString().slice(0, 10);
await page.getByLabel("Up to").fill(`${day}T23:59`);
await click(button("Filter"));
assert.equal((await page.locator("tbody time").first().textContent()).slice(0, 10), day);
await click(page.locator("tbody a"));
await see("The events up to this one");

await page.setViewportSize({ width: 390, height: 800 });
for (const path of ["/events", "/events/1", "/prompts", ...["", "/records", "/undo"].map((below) => `/accounts/reader2@example.com${below}`)]) {
  await page.goto(`${url}/console${path}`);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${path} is too wide`);
}
assert.deepEqual(problems, []);
await browser.close();
