import { fold, termsOf } from "../library/search";

export interface Article {
  slug: string;
  title: string;
  description: string;
  keywords: string;
  html: string;
}

/** Those that have every word, with the ones that have it in their title first. */
export function findArticles(articles: Article[], query: string): Article[] {
  const terms = termsOf(query.replace(/["“”?,]/g, " "));
  const hasAll = (text: string): boolean => terms.every((term) => fold(text).includes(term));
  const found = articles.filter(({ title, description, keywords, html }) =>
    hasAll(`${title} ${description} ${keywords} ${html.replace(/<[^>]*>/g, "").replaceAll("&#39;", "'")}`),
  );
  return found.sort((one, other) => Number(hasAll(other.title)) - Number(hasAll(one.title)));
}
