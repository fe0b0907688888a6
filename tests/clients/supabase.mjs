import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";

import { createClient } from "@supabase/supabase-js";

export const { DAYBOOK_URL: url, DAYBOOK_ANON_KEY: anonKey, DAYBOOK_SERVICE_KEY: serviceKey } = process.env;

// Node 20 has no WebSocket, and the client wants one for Realtime, which nothing here opens.
const realtime = { transport: class {} };
export const client = (key = anonKey, auth = {}) => createClient(url, key, { auth: { autoRefreshToken: false, ...auth }, realtime });

export async function ok(call) {
  const { data, error } = await call;
  assert.ifError(error);
  return data;
}

export const codeOf = async (call) => (await call).error?.code;

export function mailTo(address) {
  const text = readFileSync(join(process.argv[2], address), "utf8");
  return { code: text.match(/^\d{6}$/m)[0], link: text.match(/^http\S+$/m)[0] };
}

export async function signedIn(email) {
  const supabase = client();
  await ok(supabase.auth.signInWithOtp({ email, options: { data: { full_name: "A Reader" } } }));
  const { user } = await ok(supabase.auth.verifyOtp({ email, token: mailTo(email).code, type: "email" }));
  return { supabase, id: user.id };
}
