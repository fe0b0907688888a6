"""Supabase's Python client against a server: URL ANON_KEY SERVICE_KEY INBOX."""

import re
import sys
from pathlib import Path

import httpx
from supabase import create_client

url, anon_key, service_key, inbox = sys.argv[1:]
supabase, admin = create_client(url, anon_key), create_client(url, service_key).auth.admin


def refusal(call, *arguments):
    try:
        call(*arguments)
    except Exception as error:  # noqa: BLE001 - each service has a type of its own
        return f"{type(error).__name__} {error}"
    raise AssertionError(f"{call.__name__}{arguments} was not refused")


def ids(query):
    return [row["id"] for row in query.execute().data]


# Signing in
supabase.auth.sign_in_with_otp({"email": "python@example.com"})
code = re.search(r"^\d{6}$", Path(inbox, "python@example.com").read_text(), re.MULTILINE)[0]
me = supabase.auth.verify_otp({"email": "python@example.com", "token": code, "type": "email"}).user.id
assert supabase.auth.refresh_session().user.id == supabase.auth.get_user().user.id == me
login = {"email": "made@example.com", "password": "a password"}
made = admin.create_user({**login, "email_confirm": True}).user
assert create_client(url, anon_key).auth.sign_in_with_password(login).user.id == made.id
assert admin.generate_link({"type": "magiclink", "email": login["email"]}).user.id == made.id
admin.delete_user(made.id)
assert "AuthWeakPasswordError" in refusal(admin.create_user, {**login, "password": "x"})
assert "`app_metadata`" in refusal(admin.create_user, {**login, "app_metadata": {"plan": "pro"}})
assert "signInWithOtp" in refusal(create_client(url, anon_key).auth.sign_up, login)

# Tables
odd = ['Say "yes", then go', "back\\slash", " spaced ", "a,b)"]
notes = supabase.table("notes")
rows = [{"id": key, "page": "Émile", "tags": [key, "all"], "source_meta": {"n": n}} for n, key in enumerate(odd)]
assert ids(notes.insert(rows)) == odd
for n, key in enumerate(odd):
    assert ids(notes.select("id").in_("id", [key, "none"])) == [key], key
    assert ids(notes.select("id").contains("tags", [key, "all"]).contains("source_meta", {"n": n})) == [key], key
assert ids(notes.select("*").ilike("page", "émi%").or_("id.like.Say*,id.like.a_b*")) == [odd[0], odd[3]]
assert notes.select("*", count="exact").range(0, 1).execute().count == 4
assert notes.select("*").eq("id", odd[1]).single().execute().data["tags"] == [odd[1], "all"]
assert notes.select("*").eq("id", "none").maybe_single().execute() is None
assert ids(notes.update({"page": "2"}).eq("id", odd[0])) == ids(notes.upsert({"id": odd[0], "page": "3"})) == odd[:1]
assert ids(notes.delete().not_.in_("id", odd[:3])) == odd[3:]
assert "PGRST107" in refusal(notes.select("*").csv().execute)
assert supabase.rpc("select_fresh_transfer_blob", {"p_user_id": me}).execute().data == []

# Images
bucket, path, png = supabase.storage.from_("note-images"), f"{me}/a page.png", b"\x89PNG\r\n\x1a\n and so on"
bucket.upload(path, png)
bucket.update(path, png, {"cache-control": "60"})
assert (bucket.exists(path), bucket.exists(f"{me}/none.png")) == (True, False)
assert (bucket.download(path), bucket.info(path)["size"]) == (png, len(png))
assert [entry["name"] for entry in bucket.list(me)] == ["a page.png"]
shown = httpx.get(bucket.create_signed_url(path, 60)["signedURL"])
assert (shown.content, shown.headers["content-type"]) == (png, "image/png")
saved = httpx.get(bucket.create_signed_urls([path], 60, {"download": "mine.png"})[0]["signedURL"])
assert saved.headers["content-disposition"].startswith("attachment; filename=mine.png")
assert "`transform`" in refusal(bucket.create_signed_url, path, 60, {"transform": {"width": 1}})
assert "`metadata`" in refusal(bucket.upload, f"{me}/b.png", png, {"metadata": {"a": 1}})
assert len(bucket.remove([path])) == 1

assert supabase.functions.invoke("me-entitlements", {"responseType": "json"})["tier"] == "free"
supabase.auth.sign_out()
