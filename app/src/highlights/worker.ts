// Reads a file away from the page, which a large one would freeze.

import { type FileReading, readHighlights } from "./read";

export type Answer = { reading: FileReading } | { problem: string };

addEventListener("message", ({ data }: MessageEvent<ArrayBuffer>) => {
  try {
    postMessage({ reading: readHighlights(new Uint8Array(data)) } satisfies Answer);
  } catch (error) {
    postMessage({ problem: (error as Error).message } satisfies Answer);
  }
});
