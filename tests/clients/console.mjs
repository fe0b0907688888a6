// An operator's round through the console, on the demo's history.

import assert from "node:assert/strict";

import { openPage } from "./browser.mjs";

const [lapsedEmail, markup, token] = process.argv.slice(2);
const url = process.env.DAYBOOK_URL;
const { browser, page, problems } = await openPage();
page.on("request", (request) => request.url().startsWith(url) || problems.push(`it loaded ${request.url()}`));
const see = (text) => page.getByText(text).first().waitFor();
const visit = (name) => page.getByRole("link", { name, exact: true }).click();
const press = (name) => page.getByRole("button", { name }).first().click();

async function find(text) {
  await visit("Accounts");
  await page.getByRole("searchbox").fill(text);
  await page.keyboard.press("Enter");
  await page.waitForURL(/q=/);
  await page.locator("tbody a").first().press("Enter");
  await see("Timeline");
}

await page.goto(JSON.parse(process.env.DAYBOOK_STARTED).console);
await see("cus_demo4");
assert.ok((await page.locator(".plot rect").count()) > 90);

await find(lapsedEmail);
await see("Free, because its grace period ended");
await page.getByRole("slider").press("Home");
for (let tenth = 0; tenth < 2; tenth++) await page.keyboard.press("PageUp");
await see("Pro, because a subscription is running");

await find("markup@");
assert.equal(await page.locator("h1").textContent(), markup);
assert.equal(await page.locator("#moment").getByText(markup).count(), 0);
await press("Reveal content");
await page.locator("#moment").getByText(markup).first().waitFor();

await visit("Events");
await page.getByLabel("Type").selectOption("LensSaved");
await press("Filter");
await see("No events match");
const changes = [{ table: "lenses", record: { id: "l", name: "x", updated_at: 1 } }];
await fetch(`${url}/v1/sync/push`, { method: "POST", headers: { authorization: `Bearer ${token}` }, body: JSON.stringify({ changes }) });
await page.getByRole("cell", { name: "LensSaved" }).waitFor();

await visit("Revenue");
assert.ok(parseFloat(await page.locator(".figures dd").first().textContent()) > 0);
await page.getByRole("img", { name: /Columns by month/ }).first().waitFor();

await visit("AI spend");
const cost = async () => parseFloat(await page.locator(".figures dd").first().textContent());
const before = await cost();
await page.getByLabel("Input").first().fill("300");
await Promise.all([page.waitForEvent("load"), press("Save")]);
assert.ok((await cost()) > before && before > 0);

await visit("What-if");
await page.getByLabel("Policy").fill("[gates]\nmax_device = 'enforce'");
await press("Replay history");
await see("line 2");
await page.getByLabel("Policy").fill("[gates]\nmax_devices = 'enforce'");
await press("Replay history");
await page.locator(".bars rect").nth(3).waitFor();

await visit("Maintenance");
await press("Rebuild");
await see("Rebuilt library");
await press("Verify");
await see("every view are sound");

const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
const light = await background();
await page.emulateMedia({ colorScheme: "dark" });
assert.notEqual(await background(), light);
await page.setViewportSize({ width: 375, height: 700 });
for (const path of ["", "/accounts", `/accounts/${lapsedEmail}`, "/events", "/revenue", "/spend", "/what-if", "/maintenance"]) {
  await page.goto(`${url}/console${path}`);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${path} is too wide`);
}
assert.deepEqual(problems, []);

await press("Sign out");
await page.getByLabel("Service key").fill(process.env.DAYBOOK_SERVICE_KEY);
await page.keyboard.press("Enter");
await see("Events by day");
await browser.close();
