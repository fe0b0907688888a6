// All that the public pages are made from.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";

import { type Document, filesIn, readDocument, readDocuments } from "./markdown.ts";

const inApp = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export interface Content {
  help: Document[];
  articles: Document[];
  /** The terms and the privacy page, where they exist. */
  legal: Document[];
  /** The articles' pictures, by their path on the site. */
  pictures: Map<string, Buffer>;
}

function picturesIn(folder: string): Content["pictures"] {
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [];
  const paths = entries
    .filter((entry) => /\.(png|jpe?g|gif|webp|avif)$/i.test(entry.name))
    .map((entry) => join(entry.parentPath, entry.name));
  return new Map(paths.map((path) => [`articles/${relative(folder, path).replaceAll("\\", "/")}`, readFileSync(path)]));
}

export function readContent(named = process.env.DAYBOOK_SITE_CONTENT): Content {
  const folder = named ? resolve(process.env.INIT_CWD ?? ".", named) : inApp("content");
  if (named && !existsSync(folder)) throw new Error(`DAYBOOK_SITE_CONTENT names ${folder}, which does not exist.`);
  const articles = readDocuments(join(folder, "articles"), "/articles/");
  const undated = articles.find((article) => !article.date);
  if (undated)
    throw new Error(`The article “${undated.title}” needs a line such as “date: 2026-03-01” in its front matter.`);
  return {
    help: readDocuments(inApp("help"), "/help/"),
    articles,
    legal: filesIn(folder)
      .filter((name) => /^(terms|privacy)\.md$/i.test(name))
      .map((name) => readDocument(join(folder, name), "/"))
      .filter((document) => !document.isDraft),
    pictures: picturesIn(join(folder, "articles")),
  };
}
