// An app on another origin: it signs in by a mailed link, and syncs.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";

import { openPage } from "./browser.mjs";
import { anonKey, mailTo, url } from "./supabase.mjs";

const bundle = readFileSync(new URL("node_modules/@supabase/supabase-js/dist/umd/supabase.js", import.meta.url));
const html = `<script src="/supabase.js"></script><script>app = supabase.createClient("${url}", "${anonKey}")</script>`;
const site = createServer((request, response) => {
  const isScript = request.url === "/supabase.js";
  response.setHeader("content-type", `${isScript ? "text/javascript" : "text/html"}; charset=utf-8`).end(isScript ? bundle : html);
}).listen(0, "127.0.0.1");
await once(site, "listening");

const { browser, page, problems } = await openPage();
await page.goto(`http://127.0.0.1:${site.address().port}/`);
await page.evaluate(() => window.app.auth.signInWithOtp({ email: "browser@example.com", options: { emailRedirectTo: location.href } }));
await page.goto(mailTo("browser@example.com").link);
const seen = await page.evaluate(async () => {
  const { app } = window;
  const { user } = (await app.auth.getUser()).data;
  await app.from("notes").upsert({ id: "n", text: "enc:v2:…", updated_at: Date.now() });
  await app.storage.from("note-images").upload(`${user.id}/page.png`, new Blob(["png"], { type: "image/png" }));
  const { count } = await app.from("notes").select("id", { count: "exact" });
  return [user.email, count, (await app.functions.invoke("me-entitlements")).data.usage.image_storage_bytes];
});
assert.deepEqual(seen, ["browser@example.com", 1, 3]);

await page.goto(`${url}/docs/`);
await page.getByText("Send changes").waitFor();
assert.deepEqual(problems, []);
await browser.close();
site.close();
