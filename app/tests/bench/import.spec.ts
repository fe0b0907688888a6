// How importing grows with the number of highlights, and the longest time for which the page does not answer.

import { writeFileSync } from "node:fs";

import { clippings, entry } from "../rules/clippings";
import { expect, test } from "../journeys/harness";

const SIZES = [5000, 20_000];
const WAIT = { timeout: 600_000 };

const fileOf = (count) =>
  Array.from({ length: count }, (_, n) =>
    clippings(
      entry(
        "Highlight",
        `${n * 3}-${n * 3 + 1}`,
        `Passage ${n}. ${"Some words of a sentence. ".repeat(10)}`,
        `Book ${n % 200} (Author)`,
      ),
    ),
  ).join("");

test("5,000 and 20,000 highlights", async ({ server, newDevice }) => {
  await server.start();
  const times = [];
  for (const count of SIZES) {
    const device = await (await newDevice()).setUp(`reader${count}@example.com`);
    const { page } = device;
    await device.follow(/Import from Kindle/);
    await device.context.setOffline(true);
    await page.evaluate(() => {
      window.longest = 0;
      new PerformanceObserver((list) =>
        list.getEntries().forEach((task) => (window.longest = Math.max(window.longest, task.duration))),
      ).observe({ type: "longtask" });
    });
    const path = test.info().outputPath("clippings.txt");
    writeFileSync(path, fileOf(count));
    const started = performance.now();
    await page.locator("input[type=file]").setInputFiles(path);
    await device.button(/^Import \d/).click(WAIT);
    await expect(page.getByText(`Imported ${count.toLocaleString("en")} highlights`)).toBeVisible(WAIT);
    times.push(performance.now() - started);
    console.log(
      `${count} highlights take ${(times.at(-1) / 1000).toFixed(1)} s. The longest task of the page takes ${await page.evaluate(() => window.longest)} ms.`,
    );
    await page.close();
  }
  console.log(`${SIZES[1] / SIZES[0]} times as many take ${(times[1] / times[0]).toFixed(1)} times as long.`);
});
