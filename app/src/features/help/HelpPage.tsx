// The same articles as at /help/, bundled so that they can be read offline.

import { type MouseEvent, type ReactNode, useEffect } from "react";
import articles from "virtual:help";

import { track } from "../../funnel/track";
import { findArticles } from "../../site/find-articles";
import { useKept } from "../../ui/hooks";
import { Page } from "../../ui/Page";
import { go, Link, to } from "../../ui/router";

/** Links between articles stay inside the app. */
function follow(event: MouseEvent): void {
  const slug = /^\/help\/([\w-]+)\/$/.exec((event.target as Element).closest("a")?.getAttribute("href") ?? "")?.[1];
  if (!slug || event.metaKey || event.ctrlKey) return;
  event.preventDefault();
  go(to("help", { article: slug }));
}

export default function HelpPage({ query }: { query: URLSearchParams }): ReactNode {
  const article = articles.find(({ slug }) => slug === query.get("article"));
  const [words, setWords] = useKept("search in help", "");
  useEffect(() => {
    if (article) track("help_article_viewed", { place: "app", article: article.slug });
    else track("help_index_opened", { place: "app" });
  }, [article]);
  if (article) {
    return (
      <Page title={article.title} hasBack>
        {/* It was made at build time from this project's own files, with any HTML in them escaped. */}
        <article className="article" onClick={follow} dangerouslySetInnerHTML={{ __html: article.html }} />
      </Page>
    );
  }
  const found = findArticles(articles, words);
  return (
    <Page title="Help">
      <input
        type="search"
        aria-label="Search the help"
        placeholder="Search the help"
        value={words}
        onChange={({ target }) => setWords(target.value)}
      />
      <p role="status">{found.length === 0 && "No article has all of those words."}</p>
      <ul className="cards">
        {found.map(({ slug, title, description }) => (
          <li key={slug}>
            <Link className="card" href={to("help", { article: slug })}>
              <h2>{title}</h2>
              <p className="faint small">{description}</p>
            </Link>
          </li>
        ))}
      </ul>
    </Page>
  );
}
