import assert from "node:assert/strict";
import { createHash } from "node:crypto";

import { OAuth2Server } from "oauth2-mock-server";

import { client, codeOf, mailTo, ok, serviceKey, signedIn, url } from "./supabase.mjs";

const redirectTo = `${url}/landed`;
const hop = async (link) => new URL((await fetch(link, { redirect: "manual" })).headers.get("location"));

const { supabase, id } = await signedIn("coded@example.com");
assert.equal((await ok(supabase.auth.getUser())).user.user_metadata.full_name, "A Reader");
const before = (await ok(supabase.auth.getSession())).session;
assert.notEqual((await ok(supabase.auth.refreshSession())).session.refresh_token, before.refresh_token);
await ok(supabase.auth.signOut());
assert.equal((await supabase.auth.getUser(before.access_token)).error.name, "AuthSessionMissingError");
assert.equal(await codeOf(supabase.auth.signInWithOtp({ email: "nobody@example.com", options: { shouldCreateUser: false } })), "otp_disabled");

const pkce = client(undefined, { flowType: "pkce" });
await ok(pkce.auth.signInWithOtp({ email: "linked@example.com", options: { emailRedirectTo: redirectTo } }));
const code = (await hop(mailTo("linked@example.com").link)).searchParams.get("code");
const stolen = await fetch(`${url}/auth/v1/token?grant_type=pkce`, {
  method: "POST",
  headers: { apikey: serviceKey },
  body: JSON.stringify({ auth_code: code, code_verifier: "a guess" }),
});
assert.equal((await stolen.json()).code, "bad_code_verifier");
assert.equal((await ok(pkce.auth.exchangeCodeForSession(code))).user.email, "linked@example.com");

const google = new OAuth2Server();
await google.issuer.keys.generate("RS256");
await google.start(Number(process.argv[3]), "127.0.0.1");
google.issuer.url = `http://127.0.0.1:${process.argv[3]}`;
let claims;
google.service.on("beforeTokenSigning", (token) => Object.assign(token.payload, claims));
async function throughGoogle(app, told) {
  claims = told;
  const begun = await ok(app.auth.signInWithOAuth({ provider: "google", options: { redirectTo, queryParams: { prompt: "consent" } } }));
  const atGoogle = await hop(begun.url);
  assert.equal(atGoogle.searchParams.get("prompt"), "consent");
  return hop(await hop(atGoogle));
}
const linked = await throughGoogle(pkce, { sub: "1", email: "Coded@example.com", email_verified: "true" });
const { user } = await ok(pkce.auth.exchangeCodeForSession(linked.searchParams.get("code")));
assert.deepEqual([user.id, user.app_metadata.providers], [id, ["email", "google"]]);
const renamed = new URLSearchParams((await throughGoogle(client(), { sub: "1", email: "renamed@example.com" })).hash.slice(1));
assert.equal((await ok(client().auth.setSession(Object.fromEntries(renamed)))).user.id, id);
const victim = { sub: "2", email: "linked@example.com", email_verified: true };
for (const flaw of [{ email_verified: false }, { aud: "another app" }, { iss: "https://example.com" }, { nonce: "old" }, { exp: 1 }]) {
  const landed = await throughGoogle(client(), { ...victim, ...flaw });
  assert.ok(landed.searchParams.has("error_code") && !landed.hash.includes("access_token"), JSON.stringify(flaw));
}
assert.equal((await hop(`${url}/auth/v1/callback?code=x&state=forged`)).searchParams.get("error_code"), "bad_oauth_state");

// As Android signs in
const sha256 = (text) => createHash("sha256").update(text).digest("hex");
async function withIdToken(told, sent = {}, kid = undefined) {
  const sound = { sub: "3", aud: "android", email: "android@example.com", email_verified: true, nonce: sha256("once") };
  const token = await google.issuer.buildToken({ kid, scopesOrTransform: (_, payload) => Object.assign(payload, sound, told) });
  return client().auth.signInWithIdToken({ provider: "google", token, nonce: "once", ...sent });
}
assert.equal((await ok(withIdToken({}))).user.email, "android@example.com");
assert.equal((await ok(withIdToken({ sub: "1", aud: "daybook", nonce: undefined }, { nonce: undefined }))).user.id, id);
for (const [words, told, sent] of [
  [/audience/, { aud: "another app" }],
  [/issuer/, { iss: "https://example.com" }],
  [/expired/, { exp: Math.floor(Date.now() / 1000) - 2 }],
  [/mismatch/, { nonce: "once" }],
  [/both exist/, {}, { nonce: undefined }],
  [/both exist/, { nonce: undefined }],
  [/access_token/, { at_hash: "of another" }, { access_token: "this one" }],
  [/not verified/, { sub: "4", email_verified: false }],
  [/not a signed JWT/, {}, { token: "x" }],
  [/only google/, {}, { provider: "apple" }],
]) {
  assert.match((await withIdToken(told, sent)).error.message, words);
}
const [genuine, other] = [await google.issuer.buildToken(), await google.issuer.buildToken({ expiresIn: 9999 })];
assert.match((await withIdToken({}, { token: genuine.replace(/[^.]*$/, other.split(".")[2]) })).error.message, /signature/);
await ok(withIdToken({}, {}, (await google.issuer.keys.generate("RS256")).kid));
assert.match((await pkce.auth.linkIdentity({ provider: "google", token: genuine })).error.message, /`link_identity`/);
await google.stop();

const { admin } = client(serviceKey).auth;
const made = await ok(admin.generateLink({ type: "magiclink", email: "made@example.com", options: { redirectTo } }));
assert.equal((await ok(client().auth.verifyOtp({ type: "magiclink", token_hash: made.properties.hashed_token }))).user.id, made.user.id);
await ok(admin.deleteUser(made.user.id));
assert.equal(await codeOf(admin.getUserById(made.user.id)), "user_not_found");
await ok(admin.createUser({ email: "made@example.com", password: "a password", email_confirm: true }));
await ok(client().auth.signInWithPassword({ email: "made@example.com", password: "a password" }));

const chosen = "33333333-3333-4333-8333-333333333333";
assert.equal((await ok(admin.createUser({ id: chosen, email: "chosen@example.com", app_metadata: {}, ban_duration: "none" }))).user.id, chosen);
const listed = await ok(admin.listUsers({ page: 1, perPage: 2 }));
assert.deepEqual([listed.users[0].id, listed.users.length, listed.nextPage], [chosen, 2, 2]);
assert.equal((await ok(admin.listUsers())).users.length, listed.total);

const moved = { email: "moved@example.com", password: "a password" };
const banned = await ok(admin.updateUserById(chosen, { ...moved, email_confirm: true, user_metadata: { a: 1, b: 2 }, ban_duration: "1h30m" }));
assert.equal(Math.round((Date.parse(banned.user.banned_until) - Date.now()) / 600_000), 9);
const own = client().auth;
assert.equal(await codeOf(own.signInWithPassword(moved)), "user_banned");
await ok(admin.updateUserById(chosen, { ban_duration: "none" }));
await ok(own.signInWithPassword(moved));
assert.deepEqual((await ok(own.updateUser({ data: { b: null, c: 3 }, password: "another one" }))).user.user_metadata, { a: 1, c: 3 });
assert.equal(await codeOf(client().auth.signInWithPassword(moved)), "invalid_credentials");
assert.equal(await codeOf(own.updateUser({ email: "made@example.com" })), "email_exists");
assert.equal((await ok(own.updateUser({ email: "again@example.com" }))).user.new_email, "again@example.com");
const confirmation = { email: "again@example.com", token: mailTo("again@example.com").code };
assert.equal(await codeOf(client().auth.verifyOtp({ ...confirmation, type: "email" })), "otp_expired");
assert.equal((await ok(client().auth.verifyOtp({ ...confirmation, type: "email_change" }))).session, null);
assert.equal(await codeOf(client().auth.verifyOtp({ ...confirmation, type: "email_change" })), "otp_expired");
assert.equal((await ok(own.getUser())).user.email, moved.email);
assert.match((await hop(mailTo(moved.email).link)).hash, /access_token/);
assert.equal((await ok(own.getUser())).user.email, "again@example.com");

const email = "refused@example.com";
for (const [words, call] of [
  [/another address/, admin.createUser({ email, id: chosen })],
  [/erased/, admin.createUser({ email, id: made.user.id })],
  ...["app_metadata", "password_hash", "role", "ban_duration", "phone"].map((name) => [RegExp(name), admin.createUser({ email, [name]: "1h" })]),
  [/`password`/, admin.generateLink({ type: "signup", email: "made@example.com", password: "another one" })],
  [/`phone`/, client().auth.signInWithOtp({ phone: "+15550100" })],
  [/signInWithOtp/, client().auth.signUp({ email, password: "a password" })],
  [/signInWithOtp/, client().auth.resetPasswordForEmail(email)],
  [/generateLink/, admin.inviteUserByEmail(email)],
  [/ban_duration/, admin.updateUserById(chosen, { ban_duration: "a day" })],
  [/`phone`/, pkce.auth.updateUser({ phone: "+15550100" })],
]) {
  assert.match((await call).error.message, words);
}
