import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

import { chromium } from "playwright-core";

/** A page in the system's Chromium, and what went wrong in it. */
export async function openPage() {
  const executablePath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  const browser = await chromium.launch({ executablePath, args: ["--disable-quic", "--no-proxy-server"] });
  const page = await browser.newPage({ viewport: { width: 1360, height: 900 } });
  page.setDefaultTimeout(60_000);
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("dialog", (dialog) => problems.push(`a script opened a dialog: ${dialog.message()}`));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  return { browser, page, problems };
}
