// Who is signed in. The account outlasts its session: only signing out on purpose forgets it.

import { AuthClient, isAuthRetryableFetchError } from "@supabase/auth-js";

import { recall, remember } from "../remembered";
import { Signal } from "../signal";
import { Offline, SignedOut } from "./errors";
import { REQUEST_TIME_MS } from "./http";
import { refreshSite, site } from "./site";

export interface Account {
  id: string;
  email: string;
}

const SESSION_KEY = "daybook.session";

export const account = new Signal(recall("account") as Account | null);
/** Counts up at each sign-in, so that whatever waited for one can go on. */
export const signIns = new Signal(0);

/** It stays the same through every refresh. */
function sessionIdOf(token = ""): string | undefined {
  try {
    const claims = atob((token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/"));
    return (JSON.parse(claims) as { session_id?: string }).session_id;
  } catch {
    return undefined;
  }
}

let lastSession = sessionIdOf((recall("session") as { access_token?: string } | null)?.access_token);

const withAnonKey: typeof fetch = async (url, init) => {
  const send = (key: string): Promise<Response> => {
    const headers = new Headers(init?.headers);
    headers.set("apikey", key);
    return fetch(url, { ...init, headers, signal: AbortSignal.timeout(REQUEST_TIME_MS) });
  };
  const known = site.value?.anon_key;
  const response = known ? await send(known) : undefined;
  // The operator may have replaced the key, which must not read as the end of the session.
  return response && response.status !== 401 ? response : send((await refreshSite()).anon_key);
};

/** Keeps the client from drawing two wrong conclusions from a refresh. */
const forgiving: typeof fetch = async (url, init) => {
  const response = await withAnonKey(url, init);
  if (typeof url !== "string" || !url.includes("/token?")) return response;
  // It would end the session over a server that is only busy.
  if (response.status === 429 || response.status >= 500) return new Response(null, { status: 503 });
  if (!response.ok) return response;
  // Without this time it reckons by its own clock, so a fast one does not take every token for expired.
  const { expires_at: _, ...session } = (await response.json()) as Record<string, unknown>;
  return new Response(JSON.stringify(session));
};

export const auth = new AuthClient({
  url: `${location.origin}/auth/v1`,
  storageKey: SESSION_KEY,
  fetch: forgiving,
  autoRefreshToken: false,
});

auth.onAuthStateChange((_, session) => {
  if (!session) return;
  // The client also says SIGNED_IN for the session that it finds stored, which the server may have ended.
  const isNewSession = sessionIdOf(session.access_token) !== lastSession;
  lastSession = sessionIdOf(session.access_token);
  // The person may have opened another library of this device on purpose.
  if (!isNewSession && account.value && account.value.id !== session.user.id) return;
  const current = { id: session.user.id, email: session.user.email ?? "" };
  remember("account", current);
  if (current.id !== account.value?.id || current.email !== account.value.email) account.set(current);
  if (isNewSession) signIns.set(signIns.value + 1);
});

// Another tab has signed out, or has signed in as somebody else.
addEventListener("storage", ({ key }) => {
  const stored = recall("account") as Account | null;
  if (key === "daybook.account" && account.value && stored?.id !== account.value.id) location.reload();
});

/** `renew` is for a token that the server has refused, which a wrong clock may still take for good. */
export async function accessToken(accountId: string, renew = false): Promise<string> {
  if (!navigator.onLine) throw new Offline();
  const { data, error } = await (renew ? auth.refreshSession() : auth.getSession());
  if (isAuthRetryableFetchError(error)) throw new Offline();
  if (error?.code === "user_banned") throw error;
  if (data.session?.user.id !== accountId) throw new SignedOut();
  return data.session.access_token;
}

const MAX_SIGN_OUT_WAIT_MS = 3000;

/** It works offline too; the session then lapses on the server by itself. */
export async function forgetAccount(): Promise<void> {
  const session = recall("session") as { user?: Account } | null;
  if (session?.user?.id === account.value?.id) {
    const patience = new Promise((resolve) => setTimeout(resolve, MAX_SIGN_OUT_WAIT_MS));
    await Promise.race([auth.signOut({ scope: "local" }), patience]);
    localStorage.removeItem(SESSION_KEY);
  }
  remember("account", null);
}
