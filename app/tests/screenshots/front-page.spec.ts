// Takes the pictures on the front page and in the README. The passages are from books in the public domain.

import { expect, test } from "../journeys/harness";

const BOOKS = {
  walden: ["Walden", "Henry David Thoreau"],
  essays: ["Self-Reliance", "Ralph Waldo Emerson"],
  middlemarch: ["Middlemarch", "George Eliot"],
  studies: ["Of Studies", "Francis Bacon"],
};
const NOTES = [
  [
    "walden",
    "I went to the woods because I wished to live deliberately, to front only the essential facts of life.",
    ["Nature", "Life and Death"],
  ],
  ["middlemarch", "What do we live for, if it is not to make life less difficult to each other?", ["Duty", "Love"]],
  [
    "studies",
    "Some books are to be tasted, others to be swallowed, and some few to be chewed and digested.",
    ["Education"],
  ],
  ["essays", "A foolish consistency is the hobgoblin of little minds.", ["Mind", "Change"]],
  ["walden", "Time is but the stream I go a-fishing in.", ["Time"]],
];

test("the front page's pictures", async ({ server, newDevice }) => {
  await server.start();
  const device = await (await newDevice({}, { deviceScaleFactor: 1.5 })).setUp();
  const { page } = device;
  const books = Object.entries(BOOKS).map(([id, [title, author]]) => ({ id, title, author }));
  const notes = NOTES.map(([bookId, text, tags], n) => ({
    id: `n${n}`,
    bookId,
    text,
    tags,
    createdAt: Date.now() - n * 3e8,
  }));
  await device.follow("Settings");
  const buffer = Buffer.from(JSON.stringify({ _syntopicon: true, schemaVersion: 19, notes, books }));
  await page
    .locator("input[accept*=json]")
    .setInputFiles({ name: "library.json", mimeType: "application/json", buffer });
  await device.hasSent(NOTES.length);
  for (const [name, screen, width] of [
    ["wide", "Notes", 1100],
    ["phone", "Review", 390],
  ]) {
    await page.setViewportSize({ width, height: 760 });
    await device.follow(screen);
    await expect(page.locator(".prose").first()).toBeVisible();
    await page.mouse.move(0, 0);
    for (const colorScheme of ["light", "dark"]) {
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: `public/site/screenshots/${name}-${colorScheme}.png` });
    }
  }
});
