// A few named events for PostHog, where the server has it. The types admit no content.

import { recall, remember } from "../remembered";
import { currentSite } from "../server/site";
import { hasOptedOut } from "./consent";

type Place = "site" | "app";

interface Events {
  app_cta_clicked: { cta: string };
  auth_landing_viewed: Record<string, never>;
  upgrade_gate_auth_started: { method: "mail" | "google" };
  note_created: { source: "manual" | "image" };
  ideas_discovered: { count: number };
  help_index_opened: { place: Place };
  help_article_viewed: { place: Place; article: string };
  guardrail_fail_open: { action: string };
}

function distinctId(): string {
  const id = (recall("account") as { id: string } | null)?.id ?? (recall("visitor") as string | null);
  if (id) return id;
  const visitor = crypto.randomUUID();
  remember("visitor", visitor);
  return visitor;
}

async function send(event: string, properties: object): Promise<void> {
  const { posthog } = await currentSite();
  if (!posthog) return;
  const batch = [{ event, distinct_id: distinctId(), properties: { ...properties, $process_person_profile: false } }];
  await fetch(`${posthog.host}/batch/`, {
    method: "POST",
    body: JSON.stringify({ api_key: posthog.key, batch }),
    keepalive: true,
    credentials: "omit",
    referrerPolicy: "no-referrer",
  });
}

/** An event that cannot be sent is dropped. */
export function track<Name extends keyof Events>(event: Name, properties: Events[Name]): void {
  if (!hasOptedOut()) send(event, properties).catch(() => undefined);
}
