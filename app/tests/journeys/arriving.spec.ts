import { readFileSync } from "node:fs";

import { strFromU8, unzipSync } from "fflate";

import { clippings, entry } from "../rules/clippings";
import { expect, test } from "./harness";

const FILE = [
  entry("Highlight", "10-12", "I went to the woods because I wished to live deliberately."),
  entry("Note", "12", "The <b>heart</b> of the book."),
  entry("Bookmark", "20", ""),
  entry("Highlight", "30-31", "Simplify, simplify."),
  entry(
    "Highlight",
    "5-6",
    "Trust thyself: every heart vibrates to that iron string.",
    "Self-Reliance (Ralph Waldo Emerson)",
  ),
];

async function drop({ page }, text) {
  const dataTransfer = await page.evaluateHandle((text) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([text], "no telling name"));
    return transfer;
  }, text);
  await page.locator(".drop").dispatchEvent("drop", { dataTransfer });
}

test("a reader imports highlights, imports the grown file elsewhere, reviews them, and leaves with them", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.follow(/Import from Kindle/);
  await drop(phone, "Dear diary");
  await phone.sees("This is none of the files");
  await drop(phone, clippings(...FILE));
  await phone.sees("1 left out: a bookmark");
  await phone.looksRight("import");
  await phone.page.getByLabel(/Self-Reliance/).uncheck();
  await phone.press("Import 2 highlights");
  await phone.sees("Imported 2 highlights");
  await phone.open("Simplify");
  await phone.press("Move to trash");
  await phone.hasSent(3);
  await phone.fill("Search", "heart");
  await phone.sees("1 note found");
  await phone.follow(/woods/);
  await phone.sees("The <b>heart</b> of the book.");
  await phone.looksRight("margin");
  expect(server.words("log", "--reveal")).not.toMatch(/woods|heart/);

  const laptop = await (await newDevice()).recover(phone.code);
  await laptop.follow("Settings");
  await laptop.follow("Import highlights");
  await drop(laptop, clippings(...FILE));
  await laptop.sees("2 imported before");
  await laptop.press("Import 1 highlight");
  await phone.follow("Review");
  await phone.sees("1 of 2");
  await laptop.follow("Review");
  const first = await phone.page.locator("blockquote").textContent();
  await expect(laptop.page.locator("blockquote")).toHaveText(first);
  await phone.page.keyboard.press("f");
  await phone.page.keyboard.press("l");
  for (const name of ["Favourite", "Less of this book"])
    await expect(laptop.button(name)).toHaveAttribute("aria-pressed", "true");
  await phone.looksRight("review-day");
  await phone.page.keyboard.press("n");
  await expect(phone.page.locator("blockquote")).not.toHaveText(first);
  await phone.page.keyboard.press("ArrowRight");
  await phone.sees("That is all for today");
  await phone.follow("Favourites");
  await phone.sees(first);

  const exported = async (device, what) => {
    await device.follow("Settings");
    const [download] = await Promise.all([device.page.waitForEvent("download"), device.press(what)]);
    return readFileSync(await download.path());
  };
  const zip = await exported(phone, "Export Markdown");
  expect(await exported(laptop, "Export Markdown")).toEqual(zip);
  expect(strFromU8(unzipSync(zip)["Walden.md"])).toContain("> I went to the woods");
  expect(String(await exported(phone, "Export CSV"))).toContain("Self-Reliance,Ralph Waldo Emerson");
});

test("the help can be searched in public, and offline inside the app", async ({ server, newDevice }) => {
  await server.start();
  const phone = await newDevice();
  const searchAndRead = async (place) => {
    await phone.sees("Passkeys and recovery");
    await phone.looksRight(`help-${place}`);
    await phone.fill("Search the help", "CLIPPING limit");
    await expect(phone.page.locator(".cards h2")).toHaveText(["Importing and exporting"]);
    await phone.fill("Search the help", "content filter");
    await phone.follow(/Who sees what/);
    await expect(phone.page.getByRole("row", { name: "Photos Yes" })).toBeVisible();
    await phone.looksRight(`article-${place}`);
    await phone.follow("second device");
    await expect(phone.page.getByRole("heading", { level: 1 })).toHaveText("A second device");
  };
  expect((await phone.page.goto(`${server.url}/help/nope/`)).status()).toBe(404);
  await phone.sees("There is no such page");
  await phone.page.goto(`${server.url}/help`);
  await searchAndRead("site");

  await phone.setUp();
  await phone.page.waitForFunction(() => navigator.serviceWorker.controller);
  await server.stop();
  await phone.reload();
  await phone.follow("Help");
  await searchAndRead("app");
});
