import assert from "node:assert/strict";

import { client, codeOf, ok, serviceKey, signedIn } from "./supabase.mjs";

const { supabase, id } = await signedIn("data@example.com");
const other = await signedIn("other@example.com");
const service = client(serviceKey);
const books = () => supabase.from("books");
const ids = async (query) => (await ok(query)).map((row) => row.id);

// Reading
const shelf = [
  { id: "a", title: "Walden", author: "x", cover_resolved_at: "30", updated_at: 1 },
  { id: "b,(c)", title: 1984, cover_resolved_at: 4, updated_at: 2 },
  { id: "d", title: "Émile", author: "y", updated_at: 3 },
];
assert.equal((await books().insert(shelf)).status, 201);
assert.deepEqual(await ids(books().select().in("id", ["b,(c)", "d", "z"])), ["b,(c)", "d"]);
assert.deepEqual(await ids(books().select().neq("author", "x")), ["d"]);
assert.deepEqual(await ids(books().select().not("author", "is", null).lte("updated_at", 1).eq("user_id", id)), ["a"]);
assert.deepEqual(await ids(books().select().order("cover_resolved_at", { ascending: false })), ["d", "a", "b,(c)"]);
const page = await books().select("title", { count: "exact" }).order("cover_resolved_at").range(0, 1);
assert.deepEqual([page.status, page.count, page.data], [206, 3, [{ title: "1984" }, { title: "Walden" }]]);
const first = await ok(books().select("change_seq").eq("id", "a").single());
assert.equal((await books().select("*", { count: "exact", head: true }).gt("change_seq", first.change_seq)).count, 2);
assert.equal(await ok(books().select().eq("id", "z").maybeSingle()), null);
assert.deepEqual(await ids(books().select().or("title.ilike.éM*,and(author.is.null,updated_at.lt.3)")), ["b,(c)", "d"]);
assert.deepEqual(await ids(books().select().likeAnyOf("title", ["W_l%", "%84"])), ["a", "b,(c)"]);
await ok(supabase.from("notes").insert({ id: 'Say "yes", then go', tags: ["a b", "c"], source_meta: { page: 1, of: 2 } }));
const tagged = supabase.from("notes").select().contains("tags", ["a b"]).contains("source_meta", { page: 1 });
assert.equal((await ids(tagged.in("id", ['Say "yes", then go']))).length, 1);
assert.deepEqual([await ids(other.supabase.from("books").select()), await ids(client().from("books").select())], [[], []]);

// Writing
const outdated = await books().upsert({ id: "d", title: "stale", updated_at: 2 }, { onConflict: "user_id, id" }).select();
assert.deepEqual([outdated.status, outdated.data], [200, []]);
const twice = await ok(books().upsert([{ id: "a", title: "one", updated_at: 5 }, { id: "a", title: "two", updated_at: 6 }]).select("title"));
assert.deepEqual(twice, [{ title: "one" }, { title: "two" }]);
await ok(books().upsert([{ id: "a", title: "two", updated_at: 7 }, { id: "e", title: "new", author: "z", updated_at: 7 }]));
assert.equal((await ok(books().select().eq("id", "a").single())).author, null);
assert.deepEqual(await ids(books().upsert([{ id: "a", title: "-" }, { id: "f", title: "-" }], { ignoreDuplicates: true }).select()), ["f"]);
assert.ok((await ok(books().update({ deleted: true }).eq("id", "e").select().single())).updated_at > 1e12);
assert.deepEqual(await ids(books().update({ title: "ghost" }).eq("id", "z").select()), []);
assert.deepEqual(await ids(books().delete().eq("id", "f").select()), ["f"]);
assert.deepEqual(await ids(books().select().is("deleted", true)), ["e"]);
assert.equal((await ok(books().insert({ id: "f", title: "again", updated_at: 1 }).select().single())).deleted, false);

const refusals = [
  ["23505", books().insert([{ id: "kept out", title: "t" }, { id: "a", title: "t" }])],
  ["23502", books().insert({ id: "untitled" })],
  ["42501", books().upsert({ id: "x", title: "t", user_id: other.id })],
  ["42501", books().update({ user_id: other.id }).eq("id", "z")],
  ["42501", client().from("books").insert({ id: "x", title: "t" })],
  ["42501", supabase.from("user_profiles").update({ user_tier: "pro" }).eq("user_id", id)],
  ["42501", supabase.from("app_config").insert({ key: "k", value: 1 })],
  ["42703", books().select("nothing")],
  ["42P10", books().upsert({ id: "x", title: "t" }, { onConflict: "title" })],
  ["22P02", books().select().eq("updated_at", "soon")],
  ["21000", books().delete()],
  ["PGRST100", books().select().textSearch("title", "W")],
  ["PGRST107", books().delete().eq("id", "a").explain()],
  ["PGRST107", books().select().csv()],
  ["PGRST122", books().delete().eq("id", "a").maxAffected(1)],
  ["PGRST122", supabase.rpc("select_fresh_transfer_blob", { p_user_id: id }).rollback()],
  ["PGRST100", books().select("*, notes(*)")],
  ["PGRST103", books().select("*", { count: "exact" }).range(50, 60)],
  ["PGRST116", books().update({ title: "all" }).neq("id", "").select().single()],
  ["PGRST202", supabase.rpc("nothing")],
  ["PGRST204", books().insert({ id: "x", title: "t", pages: 1 })],
  ["PGRST205", supabase.from("nothing").select()],
];
for (const [code, call] of refusals) assert.equal(await codeOf(call), code, call.url.search);
assert.deepEqual(await ids(books().select().in("title", ["t", "all"])), []);

// The service key, and the tables that are views
await ok(service.from("books").insert({ id: "a", title: "a gift", user_id: other.id }));
assert.equal((await ids(service.from("books").select().eq("id", "a"))).length, 2);
assert.equal(await codeOf(service.from("books").delete().eq("id", "a")), "PGRST100");
await ok(service.from("app_config").upsert({ key: "minimum", value: { ios: 3 } }));
assert.deepEqual(await ok(supabase.from("app_config").select("value").eq("key", "minimum").single()), { value: { ios: 3 } });
assert.deepEqual((await ok(supabase.functions.invoke("anthropic-proxy", { body: { action: "discover", payload: "x" } }))).ideas, ["Justice", "Truth"]);
assert.deepEqual(await ok(supabase.from("ai_usage_daily").select("action,request_count").gte("day", "2020-01-01")), [{ action: "discover", request_count: 1 }]);

// Wrapped keys
const blobs = () => supabase.from("wrapped_key_blobs");
const enrol = (label) => ok(blobs().insert({ wrapper_type: "prf-v1", wrapped_key: `key ${label}`, iv: "iv", device_label: label }).select().single());
const [mine, spare] = [await enrol("mine"), await enrol("spare")];
assert.equal(await codeOf(blobs().delete().eq("id", mine.id)), "current_device");
await ok(blobs().update({ is_active: false }).eq("id", spare.id));
assert.deepEqual(await ok(blobs().select("wrapped_key,iv")), [{ wrapped_key: "key mine", iv: "iv" }]);
await ok(blobs().insert({ wrapper_type: "transfer-v1", wrapped_key: "offer" }));
const fresh = (p_user_id, p_max_age_ms) => supabase.rpc("select_fresh_transfer_blob", { p_user_id, p_max_age_ms });
assert.deepEqual([(await ok(fresh(id, 60_000)))[0].wrapped_key, await ok(fresh(id, 0))], ["offer", []]);
const counted = await supabase.rpc("select_fresh_transfer_blob", { p_user_id: id, p_max_age_ms: 60_000 }, { get: true, count: "exact" }).select();
assert.ok(counted.count === 1 && Math.abs(counted.data[0].created_at - Date.now()) < 3_600_000);
for (const since of [mine.created_at, new Date(mine.created_at).toISOString()]) {
  assert.deepEqual(await ids(blobs().select().eq("wrapper_type", "prf-v1").gte("created_at", since)), [mine.id]);
}
assert.equal(await codeOf(fresh(other.id, 60_000)), "42501");

// Images
const bucket = supabase.storage.from("note-images");
const path = `${id}/a page.png`;
await ok(bucket.upload(path, new Blob(["png"], { type: "image/png" })));
assert.equal((await bucket.upload(path, Buffer.from("again"))).error.statusCode, "409");
assert.equal(await (await ok(bucket.download(path))).text(), "png");
assert.equal(await (await fetch((await ok(bucket.createSignedUrl(path, 60))).signedUrl)).text(), "png");
assert.deepEqual((await ok(bucket.list(id))).map((entry) => entry.name), ["a page.png"]);
const named = await fetch((await ok(bucket.createSignedUrl(path, 60, { download: "my page.png" }))).signedUrl);
assert.match(named.headers.get("content-disposition"), /^attachment; filename=my(%20|%2B)page\.png/);
const urls = await ok(bucket.createSignedUrls([path, `${id}/none.png`, `${other.id}/a page.png`], 60));
assert.deepEqual([urls.map((url) => url.error !== null), await (await fetch(urls[0].signedUrl)).text()], [[false, true, true], "png"]);
assert.deepEqual([await ok(bucket.exists(path)), (await ok(bucket.info(path))).size], [true, 3]);
for (const [words, call] of [
  [/`transform`/, bucket.createSignedUrl(path, 60, { transform: { width: 10 } })],
  [/`transform`/, bucket.download(path, { transform: { width: 10 } })],
  [/`metadata`/, bucket.upload(`${id}/b.png`, new Blob(["png"]), { metadata: { a: 1 } })],
  [/`x-metadata`/, bucket.upload(`${id}/b.png`, Buffer.from("png"), { metadata: { a: 1 } })],
  [/upload it again/, bucket.move(path, `${id}/b.png`)],
  [/use upload/, bucket.createSignedUploadUrl(path)],
  [/note-images/, supabase.storage.from("avatars").list()],
  [/note-images/, supabase.storage.listBuckets()],
]) {
  assert.match((await call).error.message, words);
}
const profile = await ok(supabase.from("user_profiles").select().single());
assert.deepEqual([profile.name, profile.user_tier, profile.month_limit, profile.image_storage_bytes_used], ["A Reader", "free", 50, 3]);
assert.equal((await ok(bucket.remove([path]))).length, 1);
assert.equal((await ok(supabase.functions.invoke("me-entitlements"))).usage.image_storage_bytes, 0);
