import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

import { defineConfig } from "@playwright/test";

const executablePath = (process.env.PATH ?? "")
  .split(delimiter)
  .map((folder) => join(folder, "chromium"))
  .find(existsSync);

export default defineConfig({
  timeout: 180_000,
  expect: { timeout: 30_000 },
  workers: 2,
  reporter: "list",
  projects: [
    { name: "journeys", testDir: "tests/journeys" },
    { name: "screenshots", testDir: "tests/screenshots" },
    { name: "bench", testDir: "tests/bench", timeout: 900_000 },
  ],
  use: {
    actionTimeout: 30_000,
    launchOptions: {
      executablePath,
      // Should a test forget to intercept an outside address, it still goes nowhere.
      args: [
        "--disable-quic",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
      ],
    },
  },
});
