import { existsSync, mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

import { parseFeed } from "htmlparser2";
import { expect, test } from "vitest";

import { readContent } from "../../tools/site/content";
import { siteFiles } from "../../tools/site/pages";

function siteWith(files) {
  const folder = mkdtempSync(join(tmpdir(), "daybook-content-"));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return siteFiles(readContent(folder), { script: "app/icon.svg", styles: [] });
}

function brokenLinks(site) {
  const isPublic = (path) =>
    ["", "site/"].some((folder) => existsSync(new URL(`../../public/${folder}${path}`, import.meta.url)));
  const isBroken = (href, page) => {
    const { origin, pathname, hash } = new URL(href, `https://site.invalid/${page}`);
    const path = decodeURI(pathname)
      .slice(1)
      .replace(/(^|\/)$/, "$1index.html");
    if (origin !== "https://site.invalid" || pathname === "/app/") return false;
    return site.has(path) ? hash !== "" && !site.get(path).includes(`id="${hash.slice(1)}"`) : !isPublic(path);
  };
  return [...site]
    .filter(([name]) => name.endsWith(".html"))
    .flatMap(([name, html]) =>
      Array.from(html.matchAll(/(?:href|src|srcset)="([^"]*)"/g), ([, href]) => href)
        .filter((href) => isBroken(href, name))
        .map((href) => `${name}: ${href}`),
    );
}

test("no link is broken, and nothing is linked that the operator has not supplied", () => {
  const site = siteWith({});
  expect(brokenLinks(site)).toEqual([]);
  expect([...site.values()].join()).not.toMatch(/\/terms\/|\/privacy\/|\/articles\//);
  expect(site.get("help/setting-up/index.html")).toContain('class="callout warning"');
  expect(
    brokenLinks(siteWith({ "terms.md": "# Terms\n[a](gone.md) [b](/help/plans/#gone) [c](/help/plans/#paying)" })),
  ).toHaveLength(2);
});

test("the operator's Markdown becomes pages, a feed and a sitemap, however it was saved", () => {
  const site = siteWith({
    "terms.md": "# Terms & more\n\nSee [privacy](privacy.md). <script>alert(1)</script>",
    "privacy.md": Buffer.from("\ufeff# Privacy\r\n\r\nWords.", "utf16le"),
    "articles/First Post.md":
      "\ufeff---\r\ntitle: 1984 <b>\r\ndate: 2026-03-01\r\n---\r\n![A page](page.png) [Next](Second.md)",
    "articles/Second.md": "---\ndate: 2026-04-01\n---\n# Second",
    "articles/later.md": "---\ndraft: true\n---\n# Not yet",
    "articles/page.png": "pixels",
  });
  expect(brokenLinks(site)).toEqual([]);
  expect(site.get("index.html")).toMatch(/href="\/articles\/".*href="\/privacy\/".*href="\/terms\/">Terms &#38; more/s);
  expect(site.get("terms/index.html")).not.toContain("<script>");
  expect(parseFeed(site.get("articles/feed.xml")).items.map((item) => item.title)).toEqual(["Second", "1984 <b>"]);
  expect(site.get("sitemap.xml")).toContain("/articles/first-post/</loc>");
  expect(() => siteWith({ "articles/a.md": "---\ndate: 01/02/2026\n---\n# A" })).toThrow("is not a date");
  expect(() => siteWith({ "terms.md": "No heading" })).toThrow("terms.md: It has no title");
});
