// What scripts add to the public pages, which all read without them.

import "virtual:brand.css";
import "../ui/base.css";
import "../ui/article.css";
import "./site.css";

import { noticeCampaign, withCampaign } from "../funnel/campaign";
import { track } from "../funnel/track";
import { currentSite } from "../server/site";
import { findArticles } from "./find-articles";

async function offerSearch(input: HTMLInputElement): Promise<void> {
  const { default: articles } = await import("virtual:help");
  const [list, status] = [document.querySelector(".cards"), document.querySelector("[role=status]")];
  const cards = new Map(
    Array.from(document.querySelectorAll<HTMLElement>("[data-slug]"), (card) => [card.dataset.slug, card]),
  );
  input.hidden = false;
  input.addEventListener("input", () => {
    const found = findArticles(articles, input.value);
    list?.replaceChildren(...found.flatMap(({ slug }) => cards.get(slug) ?? []));
    status?.replaceChildren(found.length > 0 ? "" : "No article has all of those words.");
  });
}

noticeCampaign();
// Asked now, since a click leaves no time for it.
currentSite().catch(() => undefined);
for (const link of document.querySelectorAll<HTMLAnchorElement>("a[data-cta]")) {
  link.href = withCampaign(link.href);
  link.addEventListener("click", () => track("app_cta_clicked", { cta: link.dataset.cta ?? "" }));
}

const [, section, article] = location.pathname.split("/");
if (section === "help" && article) track("help_article_viewed", { place: "site", article });
else if (section === "help") track("help_index_opened", { place: "site" });

const search = document.querySelector<HTMLInputElement>("input[type=search]");
if (search) void offerSearch(search);
