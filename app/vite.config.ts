import react from "@vitejs/plugin-react";
import { VitePWA } from "vite-plugin-pwa";
import { defineConfig } from "vitest/config";

import brand from "./brand.json" with { type: "json" };
import { branding } from "./tools/brand.ts";
import { budget } from "./tools/budget.ts";
import { readContent } from "./tools/site/content.ts";
import { contentModules } from "./tools/site/plugins.ts";

export default defineConfig({
  base: "/app/",
  publicDir: "public/app",
  // The content security policy allows no `data:` URL.
  build: { outDir: "dist/app", assetsInlineLimit: 0, chunkSizeWarningLimit: 1000 },
  plugins: [
    react(),
    branding(),
    contentModules(readContent()),
    budget(),
    // The worker's scope is /app/, and it answers only for the files of this build.
    VitePWA({
      injectRegister: false,
      workbox: { globPatterns: ["**/*.{js,css,html,svg,png}"], clientsClaim: true, inlineWorkboxRuntime: true },
      manifest: {
        name: brand.name,
        short_name: brand.name,
        description: brand.tagline,
        theme_color: brand.light.paper,
        background_color: brand.light.paper,
        icons: [192, 512].map((size) => ({ src: `icon-${size}.png`, sizes: `${size}x${size}`, type: "image/png" })),
      },
    }),
  ],
  test: { include: ["tests/rules/*.test.ts"], testTimeout: 120_000 },
});
