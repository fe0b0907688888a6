// Fails the build if the scripts of a first load have grown too large.

import { gzipSync } from "node:zlib";

import type { Plugin } from "vite";

const MAX_FIRST_LOAD_BYTES = 200_000;

export function budget(): Plugin {
  return {
    name: "budget",
    generateBundle(_, bundle): void {
      const chunks = Object.values(bundle).filter((file) => file.type === "chunk");
      const first = new Set(chunks.filter((chunk) => chunk.isEntry));
      for (const { imports } of first) {
        for (const chunk of chunks) if (imports.includes(chunk.fileName)) first.add(chunk);
      }
      const bytes = [...first].reduce((sum, chunk) => sum + gzipSync(chunk.code).length, 0);
      const words = `A first load has ${Math.round(bytes / 1000)} KB of gzipped scripts, of ${MAX_FIRST_LOAD_BYTES / 1000} KB allowed.`;
      if (bytes > MAX_FIRST_LOAD_BYTES) this.error(words);
      this.info(words);
    },
  };
}
