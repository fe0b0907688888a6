// The front page's words. The server fills in the plans, from its policy and from Stripe.

import brand from "../../brand.json" with { type: "json" };
import { escapeHtml } from "../brand.ts";

export const SUMMARY =
  "Keep what you mark in books, find it again, and meet it in a short review each day. It works offline, on all your devices.";

const POINTS = [
  [
    "Bring your highlights",
    "Import them from a Kindle, Readwise or KOReader. Import the same file next month, and only what is new comes in.",
  ],
  [
    "Type it, or photograph it",
    "A photo of a page or of your handwriting can be transcribed, and filed under the ideas that it is about.",
  ],
  [
    "Private by design",
    `The text of your notes is encrypted on your device, under your passkey. Titles, ideas and photos are not. <a href="/help/who-sees-what/">See exactly who sees what.</a>`,
  ],
  [
    "At home offline",
    "Write on a train, and edit the same note on your laptop. The changes merge, and if they clash you see both.",
  ],
  [
    "Nothing is overwritten for good",
    "Each note keeps its earlier versions, and you can undo all that one device did.",
  ],
  ["Leave when you like", "Export everything as Markdown for Obsidian, as a CSV for Readwise, or as JSON."],
];

const shot = (name: string, width: number, height: number, alt: string): string => `
  <picture class="${name}">
    <source srcset="/screenshots/${name}-dark.png" media="(prefers-color-scheme: dark)" />
    <img src="/screenshots/${name}-light.png" width="${width}" height="${height}" alt="${alt}" />
  </picture>`;

export const frontPage = `
<main class="front">
  <section class="hero stack">
    <h1>${escapeHtml(brand.tagline)}</h1>
    <p>${SUMMARY}</p>
    <div class="row">
      <a class="button primary" href="/app/" data-cta="hero">Start your library</a>
      <a class="button" href="#plans">See the plans</a>
    </div>
    <div class="shots">
      ${shot("wide", 1100, 760, "The library, with notes from several books and the ideas that they are filed under")}
      ${shot("phone", 390, 760, "The daily review on a phone")}
    </div>
  </section>
  <section class="stack">
    <h2>A commonplace book for the way you read now</h2>
    <div class="points">${POINTS.map(([title, text]) => `<div><h3>${title}</h3><p>${text}</p></div>`).join("")}</div>
  </section>
  <section class="stack" id="plans">
    <h2>Plans</h2>
    <div class="plans"><!--plans--></div>
  </section>
</main>`;
