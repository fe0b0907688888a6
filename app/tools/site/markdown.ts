// Reads a folder of Markdown files: the help, or what the operator supplies.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";

import { Marked } from "marked";
import { parse } from "yaml";

import brand from "../../brand.json" with { type: "json" };
import { decodeText } from "../../src/library/text-file.ts";
import { escapeHtml } from "../brand.ts";

export interface Document {
  slug: string;
  title: string;
  description: string;
  /** As `2026-03-01`. */
  date?: string;
  order: number;
  /** Further words that a search finds it by. */
  keywords: string;
  isDraft: boolean;
  html: string;
}

export const slugOf = (file: string): string =>
  basename(file)
    .replace(/\.md$/i, "")
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}\p{M}]+/gu, "-")
    .replace(/\p{M}|^-|-$/gu, "");

/** `base` is the URL of the folder. A link to a Markdown file beside this one leads to that file's page. */
function render(markdown: string, base: string): string {
  const marked: Marked = new Marked({
    walkTokens(token): void {
      if (token.type !== "link" && token.type !== "image") return;
      const href = token.href as string;
      if (/^([a-z][a-z\d+.-]*:|[/#])/i.test(href)) return;
      const { pathname, hash } = new URL(href, `https://site.invalid${base}`);
      token.href = pathname.replace(/[^/]+\.md$/i, (file) => `${slugOf(decodeURIComponent(file))}/`) + hash;
    },
    renderer: {
      html: ({ text }) => escapeHtml(text.replace(/<!--[^]*?-->/g, "")),
      heading({ tokens, depth, text }): string {
        const level = Math.max(depth, 2);
        return `<h${level} id="${slugOf(text.replaceAll("/", " "))}">${this.parser.parseInline(tokens)}</h${level}>\n`;
      },
      // GitHub's and Obsidian's callouts.
      blockquote({ text }): string | false {
        const [, kind, body] = /^\[!([a-z]+)\][+-]?\s*([^]*)$/i.exec(text) ?? [];
        if (!kind) return false;
        const name = kind.toLowerCase();
        return `<div class="callout ${name}" role="note"><b>${name}</b>${render(body ?? "", base)}</div>\n`;
      },
    },
  });
  return marked.parse(markdown, { async: false });
}

export function readDocument(path: string, base: string): Document {
  try {
    const text = decodeText(readFileSync(path)).replace(/\r\n?/g, "\n").replaceAll("{{name}}", brand.name).trimStart();
    const [, head = "", rest = text] = /^---[ \t]*\n([^]*?)\n---[ \t]*(?:\n|$)([^]*)$/.exec(text) ?? [];
    // Every value is text, so that a title such as 1984 stays one.
    const fields = (parse(head, { schema: "failsafe" }) ?? {}) as Record<string, string | undefined>;
    const [, heading, body = rest] = /^\s*# +(.+)\n?([^]*)$/.exec(rest) ?? [];
    const [title, date] = [fields.title ?? heading?.trim(), fields.date?.slice(0, 10)];
    if (typeof title !== "string" || title === "")
      throw new Error("It has no title. Begin it with a line such as “# My title”.");
    if (date !== undefined && !(Date.parse(date) >= 0 && new Date(date).toISOString().startsWith(date))) {
      throw new Error(`“${fields.date}” is not a date such as 2026-03-01.`);
    }
    return {
      slug: slugOf(path),
      title,
      description: String(fields.description ?? ""),
      date,
      order: Number(fields.order ?? 0),
      keywords: String(fields.keywords ?? ""),
      isDraft: fields.draft === "true",
      html: render(body, base),
    };
  } catch (error) {
    throw new Error(`${path}: ${(error as Error).message}`);
  }
}

export const filesIn = (folder: string): string[] =>
  existsSync(folder)
    ? readdirSync(folder)
        .filter((name) => !name.startsWith("."))
        .sort()
    : [];

/** By their `order`, and then newest first. */
export function readDocuments(folder: string, base: string): Document[] {
  const documents = filesIn(folder)
    .filter((name) => /\.md$/i.test(name))
    .map((name) => readDocument(join(folder, name), base))
    .filter((document) => !document.isDraft);
  const twice = documents.find(
    ({ slug }, n) => slug === "" || documents.findIndex((other) => other.slug === slug) !== n,
  );
  if (twice) throw new Error(`${folder}: “${twice.title}” needs a file name of its own.`);
  return documents.sort((one, other) => one.order - other.order || (other.date ?? "").localeCompare(one.date ?? ""));
}
