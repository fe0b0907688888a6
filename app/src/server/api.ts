// The server's routes, for one account on one device.

import { forgetCampaign, keptCampaign } from "../funnel/campaign";
import type { Place } from "../store/rows";
import type { Change, Page, Remote, Result, Version } from "../sync/remote";
import { accessToken } from "./auth";
import { hasCode, ServerError, SignedOut } from "./errors";
import { jsonOf, orOffline, request } from "./http";
import type { components } from "./schema";

type Schemas = components["schemas"];
export type Device = Schemas["DeviceReply"];
export type Limits = Schemas["Limits"];
export type Undone = Schemas["UndoResult"];

export interface Entitlements {
  tier: "free" | "pro";
  capabilities: Limits;
  usage: { ai_calls: number; devices: number; custom_ideas: number; image_storage_bytes: number };
  subscription: {
    status: string;
    current_period_end: string | null;
    grace_until: string | null;
    cancel_at: string | null;
  } | null;
}

/** The server gives up after 240 seconds. */
const SLOW_REQUEST_TIME_MS = 250_000;
/** The server sends a sign of life every 15 seconds. */
const MAX_SILENCE_MS = 45_000;

const slowly = (): AbortSignal => AbortSignal.timeout(SLOW_REQUEST_TIME_MS);
const isUnauthorised = (error: unknown): boolean => error instanceof ServerError && error.status === 401;

async function orNull<Reply>(attempt: Promise<Reply>): Promise<Reply | null> {
  return attempt.catch((error: unknown) => {
    if (hasCode(error, "not_found")) return null;
    throw error;
  });
}

export class Api implements Remote {
  constructor(
    readonly accountId: string,
    readonly deviceId: string,
  ) {}

  private async send(method: string, path: string, body?: object, signal?: AbortSignal): Promise<Response> {
    const attempt = async (renew: boolean): Promise<Response> => {
      const headers = {
        authorization: `Bearer ${await accessToken(this.accountId, renew)}`,
        "x-device-id": this.deviceId,
        "content-type": body instanceof Blob ? body.type : "application/json",
      };
      const payload = body instanceof Blob ? body : JSON.stringify(body);
      return request(path, { method, headers, body: payload, cache: "no-store", ...(signal && { signal }) });
    };
    try {
      return await attempt(false);
    } catch (error) {
      if (!isUnauthorised(error)) throw error;
      return attempt(true).catch((again: unknown) => {
        throw isUnauthorised(again) ? new SignedOut() : again;
      });
    }
  }

  private async call<Reply>(method: string, path: string, body?: object, signal?: AbortSignal): Promise<Reply> {
    return jsonOf(await this.send(method, path, body, signal));
  }

  push(changes: Change[], mark: string): Promise<{ results: Result[]; mark?: string | null }> {
    return this.call<Schemas["Pushed"]>(
      "POST",
      `/v1/sync/push?mark=${encodeURIComponent(mark)}`,
      { changes },
      slowly(),
    );
  }

  pull(after: number, mark: string): Promise<Page> {
    return this.call("GET", `/v1/sync/pull?after=${after}&mark=${encodeURIComponent(mark)}`);
  }

  async *history({ table, key }: Place): AsyncIterable<Version> {
    for (let after = 0, more = true; more;) {
      const path = `/v1/records/${table}/${encodeURIComponent(key)}/history?after=${after}`;
      const page = await orNull(this.call<{ versions: Version[]; more: boolean }>("GET", path));
      yield* page?.versions ?? [];
      [after, more] = [page?.versions.at(-1)?.version ?? 0, page?.more ?? false];
    }
  }

  async upload(path: string, image: Blob): Promise<void> {
    await this.send("POST", `/functions/v1/image-upload?path=${encodeURIComponent(path)}`, image, slowly());
  }

  async download(path: string): Promise<Blob> {
    const escaped = path.split("/").map(encodeURIComponent).join("/");
    return orOffline((await this.send("GET", `/storage/v1/object/note-images/${escaped}`, undefined, slowly())).blob());
  }

  // `EventSource` cannot send a token.
  async listen(nudge: (cursor: number) => void, stop: AbortSignal): Promise<void> {
    const ending = new AbortController();
    const end = (): void => ending.abort();
    stop.throwIfAborted();
    stop.addEventListener("abort", end);
    let silence = setTimeout(end, MAX_SILENCE_MS);
    try {
      const response = await this.send("GET", "/v1/sync/live", undefined, ending.signal);
      const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
      for (let unread = "", piece = await reader?.read(); piece?.value; piece = await reader?.read()) {
        clearTimeout(silence);
        silence = setTimeout(end, MAX_SILENCE_MS);
        const lines = (unread + piece.value).split("\n");
        unread = lines.pop() ?? "";
        const newest = lines.findLast((line) => line.startsWith("data:"));
        if (newest) nudge((JSON.parse(newest.slice("data:".length)) as { cursor: number }).cursor);
      }
    } finally {
      clearTimeout(silence);
      stop.removeEventListener("abort", end);
      end();
    }
  }

  async restore({ table, key }: Place, version: number): Promise<void> {
    await this.send("POST", `/v1/records/${table}/${encodeURIComponent(key)}/restore`, { version });
  }

  undo(wanted: Schemas["UndoWanted"]): Promise<Undone> {
    return this.call("POST", "/v1/undo", wanted, slowly());
  }

  async devices(): Promise<Device[]> {
    return (await this.call<Schemas["Devices"]>("GET", "/v1/devices")).devices;
  }

  enrol(label: string, wrapped_key: unknown): Promise<Device> {
    return this.call("POST", "/v1/devices", { id: this.deviceId, label, wrapped_key } satisfies Schemas["NewDevice"]);
  }

  async removeDevice(id: string): Promise<void> {
    await this.send("DELETE", `/v1/devices/${encodeURIComponent(id)}`);
  }

  offer(wrapped_key: unknown): Promise<Schemas["OfferReply"]> {
    return this.call("POST", "/v1/devices/transfer", { wrapped_key });
  }

  readOffer(): Promise<Schemas["OfferReply"] | null> {
    return orNull(this.call("GET", "/v1/devices/transfer"));
  }

  async withdrawOffer(): Promise<void> {
    await this.send("DELETE", "/v1/devices/transfer");
  }

  recoveryKey(): Promise<Schemas["RecoveryKey"] | null> {
    return orNull(this.call("GET", "/v1/recovery"));
  }

  setRecoveryKey(key: Schemas["NewRecoveryKey"]): Promise<Schemas["RecoveryKey"]> {
    return this.call("PUT", "/v1/recovery", key);
  }

  assist(ask: Schemas["Ask"]): Promise<Schemas["Assistance"]> {
    return this.call("POST", "/functions/v1/anthropic-proxy", ask, slowly());
  }

  entitlements(): Promise<Entitlements> {
    return this.call("GET", "/functions/v1/me-entitlements");
  }

  checkout(wanted: Schemas["NewCheckout"]): Promise<Schemas["StripePage"]> {
    return this.call("POST", "/functions/v1/create-checkout-session", wanted);
  }

  portal(returnUrl: string): Promise<Schemas["StripePage"]> {
    return this.call("POST", "/functions/v1/create-billing-portal-session", { returnUrl });
  }

  /** It never fails: a campaign that is not sent now stays for the next start. */
  async reportCampaign(): Promise<void> {
    const campaign = keptCampaign();
    if (campaign) await this.send("POST", "/v1/campaign", campaign).then(forgetCampaign, () => undefined);
  }

  async deleteAccount(): Promise<void> {
    await this.send("POST", "/functions/v1/delete-account");
  }
}
