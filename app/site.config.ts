// Builds the public pages into dist. It empties that folder, so it runs before the app's build.

import { defineConfig } from "vite";

import { branding } from "./tools/brand.ts";
import { readContent } from "./tools/site/content.ts";
import { contentModules, publicPages } from "./tools/site/plugins.ts";

const content = readContent();

export default defineConfig({
  publicDir: "public/site",
  logLevel: "warn",
  build: { outDir: "dist", rolldownOptions: { input: "src/site/main.ts" } },
  plugins: [branding(), contentModules(content), publicPages(content)],
});
