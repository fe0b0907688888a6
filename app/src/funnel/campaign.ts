// The link that first brought a visitor, kept from the front page through sign-in.

import { recall, remember } from "../remembered";
import { hasOptedOut } from "./consent";

const KEYS = ["utm_source", "utm_medium", "utm_campaign", "utm_term", "utm_content", "gclid", "fbclid"];
/** The server's limit for each value. */
const MAX_VALUE_BYTES = 512;
/** The server follows no longer link back, and it has to fit into a mail. */
const MAX_URL_CHARS = 1800;
const KEPT_MS = 30 * 86_400_000;

export type Campaign = Record<string, string>;

function bounded(value: string): string {
  const { read } = new TextEncoder().encodeInto(value, new Uint8Array(MAX_VALUE_BYTES));
  return value.slice(0, read);
}

export function keptCampaign(): Campaign | null {
  const kept = recall("campaign") as { at: number; campaign: Campaign } | null;
  return kept && Date.now() < kept.at + KEPT_MS && !hasOptedOut() ? kept.campaign : null;
}

export const forgetCampaign = (): void => remember("campaign", null);

export function noticeCampaign(): void {
  const query = new URLSearchParams(location.search);
  const found = KEYS.map((key) => [key, bounded(query.get(key) ?? "")] as const).filter(([, value]) => value);
  if (found.length > 0 && !keptCampaign() && !hasOptedOut())
    remember("campaign", { at: Date.now(), campaign: Object.fromEntries(found) });
}

/** For a link that may be opened in another browser, such as the mailed one. */
export function withCampaign(href: string): string {
  const url = new URL(href, location.origin);
  for (const key of KEYS) url.searchParams.delete(key);
  for (const [key, value] of Object.entries(keptCampaign() ?? {})) {
    url.searchParams.set(key, value);
    if (url.href.length > MAX_URL_CHARS) url.searchParams.delete(key);
  }
  return url.href;
}
