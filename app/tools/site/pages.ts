// The public pages, as whole files.

import brand from "../../brand.json" with { type: "json" };
import { escapeHtml as text } from "../brand.ts";
import type { Content } from "./content.ts";
import { frontPage, SUMMARY } from "./front-page.ts";
import type { Document } from "./markdown.ts";

/** The server puts its own address in place of this one. */
const ORIGIN = "https://daybook.invalid";
const FEED = "/articles/feed.xml";
const MAX_FEED_ITEMS = 50;

export interface Assets {
  script: string;
  styles: string[];
}

interface Page {
  path: string;
  title: string;
  description: string;
  main: string;
}

const MISSING: Page = {
  path: "/404.html",
  title: "There is no such page",
  description: "",
  main: `<main class="page stack"><h1>There is no such page</h1><p>Try the <a href="/">front page</a> or the <a href="/help/">help</a>.</p></main>`,
};

const longDate = (date: string): string =>
  new Date(date).toLocaleDateString("en-GB", { dateStyle: "long", timeZone: "UTC" });
const link = (href: string, words: string): string => `<a href="${href}">${text(words)}</a>`;

function layout({ path, title, description, main }: Page, { articles, legal }: Content, assets: Assets): string {
  const sections = link("/help/", "Help") + (articles.length > 0 ? link("/articles/", "Articles") : "");
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8" />
<meta name="viewport" content="width=device-width, initial-scale=1" />
<title>${text(path === "/" ? `${brand.name} · ${title}` : `${title} · ${brand.name}`)}</title>
<meta name="description" content="${text(description || title)}" />
<link rel="icon" href="/app/icon.svg" />
${articles.length > 0 ? `<link rel="alternate" type="application/rss+xml" title="${text(brand.name)}" href="${FEED}" />` : ""}
${assets.styles.map((sheet) => `<link rel="stylesheet" href="/${sheet}" />`).join("\n")}
<script type="module" src="/${assets.script}"></script>
</head>
<body>
<header class="site-head">
<a class="wordmark" href="/"><img src="/app/icon.svg" alt="" width="30" height="30" /> ${text(brand.name)}</a>
<nav aria-label="Site">${sections}<a class="button" href="/app/" data-cta="header">Open the app</a></nav>
</header>
${main}
<footer class="site-foot">
<nav aria-label="More">${link("/#plans", "Plans")}${sections}${legal.map(({ slug, title }) => link(`/${slug}/`, title)).join("")}</nav>
</footer>
</body>
</html>
`;
}

const documentPage = (base: string, { slug, title, description, date, html }: Document): Page => ({
  path: `${base}${slug}/`,
  title,
  description,
  main: `<main class="page stack"><h1>${text(title)}</h1>${date ? `<time class="faint" datetime="${date}">${longDate(date)}</time>` : ""}<article class="article">${html}</article></main>`,
});

function section(path: string, title: string, documents: Document[], lead: string): Page[] {
  const card = ({ slug, title, description, date }: Document): string =>
    `<li data-slug="${slug}"><a class="card" href="${path}${slug}/"><h2>${text(title)}</h2><p class="faint small">${text([date && longDate(date), description].filter(Boolean).join(" · "))}</p></a></li>`;
  const main = `<main class="page stack"><h1>${title}</h1>${lead}<ul class="cards">${documents.map(card).join("")}</ul></main>`;
  return documents.length > 0
    ? [{ path, title, description: "", main }, ...documents.map((document) => documentPage(path, document))]
    : [];
}

function feed(articles: Document[]): string {
  const item = ({ slug, title, description, date = "" }: Document): string => {
    const url = `${ORIGIN}/articles/${encodeURI(slug)}/`;
    return `<item><title>${text(title)}</title><link>${url}</link><guid>${url}</guid><pubDate>${new Date(date).toUTCString()}</pubDate><description>${text(text(description))}</description></item>`;
  };
  const about = `<title>${text(brand.name)}</title><link>${ORIGIN}/articles/</link><description>${text(brand.tagline)}</description>`;
  return `<?xml version="1.0" encoding="UTF-8"?>\n<rss version="2.0"><channel>${about}\n${articles.slice(0, MAX_FEED_ITEMS).map(item).join("\n")}\n</channel></rss>\n`;
}

/** By their names under the site's root. */
export function siteFiles(content: Content, assets: Assets): Map<string, string | Buffer> {
  const search = `<input type="search" aria-label="Search the help" placeholder="Search the help" hidden /><p role="status"></p>`;
  const pages: Page[] = [
    { path: "/", title: brand.tagline, description: SUMMARY, main: frontPage },
    ...section("/help/", "Help", content.help, search),
    ...section("/articles/", "Articles", content.articles, `<p>${link(FEED, "Follow by RSS")}</p>`),
    ...content.legal.map((document) => documentPage("/", document)),
  ];
  const urls = pages.map(({ path }) => `<url><loc>${ORIGIN}${encodeURI(path)}</loc></url>\n`).join("");
  return new Map<string, string | Buffer>([
    ...pages.map((page) => [`${page.path.slice(1)}index.html`, layout(page, content, assets)] as const),
    ["404.html", layout(MISSING, content, assets)],
    ...content.pictures,
    ...(content.articles.length > 0 ? [[FEED.slice(1), feed(content.articles)] as const] : []),
    [
      "sitemap.xml",
      `<?xml version="1.0" encoding="UTF-8"?>\n<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">\n${urls}</urlset>\n`,
    ],
    ["robots.txt", `User-agent: *\nDisallow: /app/\nDisallow: /console\nSitemap: ${ORIGIN}/sitemap.xml\n`],
  ]);
}
