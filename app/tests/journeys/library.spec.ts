import { readFileSync } from "node:fs";

import { expect, test } from "./harness";

const MARKUP = "<img src=x onerror=alert(1)> Un café à l'ombre.";

test("books, ideas, search and the trash", async ({ server, newDevice }) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  const { page } = phone;
  await phone.write(MARKUP);
  await phone.write("学而时习之，不亦说乎？");
  await phone.follow("Books");
  await phone.press("Add a book");
  await phone.fill("Title", "Walden");
  await phone.fill("Author", "Henry David Thoreau");
  await phone.looksRight("book-sheet");
  await phone.press("Save");
  await phone.sees("This book has no notes yet");
  await phone.press("New note");
  await expect(phone.text).toBeFocused();
  await page.keyboard.type("I had three chairs in my house; one for solitude, two for friendship, three for society.");
  await phone.fill("Page", "140");
  for (const idea of ["happiness", "Company"]) {
    await phone.fill("Ideas", idea);
    await phone.press("Add idea");
    await expect(page.getByRole("link", { name: idea })).toBeVisible();
  }
  await phone.looksRight("note");
  await phone.follow("Company");
  await phone.press("Rename");
  await phone.fill("Name", "Solitude");
  await phone.press("Save");
  await expect(page.getByRole("link", { name: /three chairs.*Walden · p. 140.*Happiness Solitude/ })).toBeVisible();
  await phone.looksRight("idea");
  for (const screen of ["Ideas", "Books", "Notes"]) {
    await phone.follow(screen);
    await expect(page.getByRole("heading", { level: 1, name: screen })).toBeFocused();
    await phone.looksRight(screen.toLowerCase());
  }

  await phone.fill("Search", "时习");
  await expect(page.locator("mark")).toHaveText(["时习"]);
  await phone.fill("Search", "CAFE");
  await expect(page.locator("main a .prose")).toHaveText([MARKUP]);
  await phone.follow(/café/);
  await phone.press("Back");
  await expect(page.getByRole("link", { name: /café/ })).toBeFocused();
  await phone.fill("Search", "");

  await phone.follow(/café/);
  await phone.press("Move to trash");
  await phone.press("Undo");
  await phone.sees(MARKUP);
  await phone.follow("Books");
  await phone.follow(/Walden/);
  await phone.looksRight("book");
  await phone.press("Move to trash");
  await phone.follow("Settings");
  await phone.follow("Trash");
  await phone.looksRight("trash");
  await page.getByRole("listitem").filter({ hasText: "three chairs" }).getByRole("button").click();
  await phone.sees("The trash is empty");
});

test("an earlier version comes back, and so does all that a device overwrote", async ({ server, newDevice }) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.write("As it was.");
  await phone.hasSent(1);
  await phone.text.fill("A slip of the hand.");
  await phone.press("Earlier versions");
  await phone.sees("As it is now");
  await phone.looksRight("versions");
  await phone.press("Restore");
  await expect(phone.text).toHaveValue("As it was.");
  await expect(phone.button("Earlier versions")).toBeFocused();
  await phone.hasSent(3);

  const laptop = await (await newDevice()).recover(phone.code);
  await laptop.open("As it was");
  await laptop.text.fill("The cat sat on the keyboard.");
  await expect(phone.text).toHaveValue("The cat sat on the keyboard.");
  await phone.follow("Settings");
  await phone.button("Undo its edits").nth(1).click();
  await phone.press("Preview");
  await phone.sees("1 record would go back");
  await phone.looksRight("undo");
  await phone.press("Undo these edits");
  await laptop.text.blur();
  await expect(laptop.text).toHaveValue("As it was.");
});

test("a snapshot carries a library into a new account", async ({ server, newDevice }) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.write("Carried over.");
  await phone.follow("Settings");
  const [download] = await Promise.all([phone.page.waitForEvent("download"), phone.press("Export a snapshot")]);
  const json = readFileSync(await download.path(), "utf8");
  await phone.press("Delete account");
  await phone.page.getByLabel(/to confirm/).fill("reader@example.com");
  await phone.press("Delete my account");
  await phone.sees("Mail me a code");

  await phone.setUp();
  await phone.follow("Settings");
  const choose = async (buffer) => {
    const [chooser] = await Promise.all([phone.page.waitForEvent("filechooser"), phone.press("Import a snapshot")]);
    await chooser.setFiles({ name: "library.json", mimeType: "application/json", buffer });
  };
  await choose(Buffer.from(json.slice(0, 100)));
  await phone.sees("the file is not whole JSON");
  await choose(Buffer.from(`\ufeff${json.replaceAll("\n", "\r\n")}`, "utf16le"));
  await phone.sees("Imported 1 record.");
  await phone.open("Carried over");
});
