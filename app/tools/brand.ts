// Brings the name and the colours of brand.json into the pages and their style sheets.

import type { Plugin } from "vite";

import brand from "../brand.json" with { type: "json" };

const SHEET = "virtual:brand.css";

const variables = (colours: Record<string, string>): string =>
  `:root{${Object.entries(colours)
    .map(([name, colour]) => `--${name}:${colour};`)
    .join("")}}`;

export const brandCss = `${variables(brand.light)}@media (prefers-color-scheme:dark){${variables(brand.dark)}}`;

export const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);

export function branding(): Plugin {
  const words: Record<string, string> = {
    name: brand.name,
    tagline: brand.tagline,
    light: brand.light.paper,
    dark: brand.dark.paper,
  };
  return {
    name: "branding",
    resolveId: (id) => (id === SHEET ? `\0${SHEET}` : null),
    load: (id) => (id === `\0${SHEET}` ? brandCss : null),
    transformIndexHtml: (html) => html.replace(/\{\{(\w+)\}\}/g, (_, name: string) => escapeHtml(words[name] ?? name)),
  };
}
