// Requests that always end: in a reply, in the server's own reason, or in `Offline`.

import { Offline, ServerError } from "./errors";

export const REQUEST_TIME_MS = 60_000;

export async function orOffline<Result>(attempt: Promise<Result>): Promise<Result> {
  try {
    return await attempt;
  } catch {
    throw new Offline();
  }
}

export async function request(url: string, init: RequestInit = {}): Promise<Response> {
  const response = await orOffline(fetch(url, { signal: AbortSignal.timeout(REQUEST_TIME_MS), ...init }));
  if (response.ok) return response;
  const body = (await response.json().catch(() => null)) as { error?: unknown; message?: unknown } | null;
  const code = typeof body?.error === "string" ? body.error : "";
  const message = typeof body?.message === "string" ? body.message : `The server answered ${response.status}.`;
  throw new ServerError(response.status, code, message, (Number(response.headers.get("retry-after")) || 0) * 1000);
}

/** A reply that is cut short, or that a captive portal wrote, counts as none. */
export const jsonOf = <Reply>(response: Response): Promise<Reply> => orOffline(response.json() as Promise<Reply>);
