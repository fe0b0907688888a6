// What the server says of itself. The last answer is kept, for starting offline.

import { recall, remember } from "../remembered";
import { Signal } from "../signal";
import { jsonOf, request } from "./http";
import type { components } from "./schema";

export type Site = components["schemas"]["SiteFacts"];

export const site = new Signal(recall("site") as Site | null);

export async function refreshSite(): Promise<Site> {
  const facts = await jsonOf<Site>(await request("/v1/site"));
  remember("site", facts);
  site.set(facts);
  return facts;
}

let asking: Promise<Site> | undefined;

/** Asked once for each page, and again only after a failure. */
export const currentSite = (): Promise<Site> =>
  (asking ??= refreshSite().catch((error: unknown) => {
    asking = undefined;
    throw error;
  }));
