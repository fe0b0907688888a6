// The two things that a model does for a reader, through the server or with their own key.

import { toBase64 } from "../../crypto/primitives";
import { track } from "../../funnel/track";
import type { Api } from "../../server/api";
import { site } from "../../server/site";
import type { Store } from "../../store/store";
import { loadOwnKey, ownAssistant } from "./own-key";

export interface Assistant {
  transcribe(base64: string, mimeType: string): Promise<string>;
  /** Gives names from the canon and from `ownIdeas`. */
  discover(text: string, ownIdeas: string[], isAgain: boolean): Promise<string[]>;
}

export const base64Of = async (image: Blob): Promise<string> => toBase64(new Uint8Array(await image.arrayBuffer()));

function managedAssistant(api: Api): Assistant {
  const ask: Api["assist"] = async (question) => {
    const answer = await api.assist(question);
    if (answer._failOpen) track("guardrail_fail_open", { action: question.action });
    return answer;
  };
  return {
    transcribe: async (payload, mimeType) => (await ask({ action: "transcribe", payload, mimeType })).text ?? "",
    discover: async (payload, customIdeas, rediscover) =>
      (await ask({ action: "discover", payload, customIdeas, rediscover })).ideas ?? [],
  };
}

/** The person's own key comes first. Null if there is no model to ask. */
export async function findAssistant(store: Store, api: Api): Promise<Assistant | null> {
  const own = await loadOwnKey(store);
  if (own) return ownAssistant(own, site.value?.canon ?? []);
  return site.value?.ai ? managedAssistant(api) : null;
}
