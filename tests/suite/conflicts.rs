//! Wrong clocks, and edits that a device has to merge.

use daybook_domain::limits::MAX_CONFLICT_BYTES;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

on_both_engines!(
    a_stamp_only_ever_rises_on_either_wire,
    a_device_learns_of_a_conflict_and_merges_it,
    the_last_digit_of_a_long_number_is_an_edit
);

fn from(base: impl Into<Value>, mut change: Value) -> Value {
    change["base"] = base.into();
    change
}

async fn a_stamp_only_ever_rises_on_either_wire(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let fast = now_ms() + 6 * 60_000;
    me.push(&[note("n", "from a fast clock", fast)]).await;
    me.push(&notes("filler", 1100)).await;
    assert_eq!(me.records().await["notes/n"]["updated_at"], fast);
    server.kill().await;

    // The record's time outlives the node.
    let server = site.serve().await;
    let me = me.at(&server);
    let upsert = me.with("prefer", "resolution=merge-duplicates,return=representation");
    let deletion = json!({ "id": "n", "deleted": true, "updated_at": now_ms() });
    for _ in ["sent", "sent again"] {
        assert_eq!(each(&upsert.post("/rest/v1/notes", &deletion).await.ok(), "updated_at"), json!([fast + 1]));
    }
    assert_eq!(me.push(&[note("n", "from before", fast - 7 * 60_000)]).await, json!(["superseded"]));
    me.send(Method::PATCH, "/rest/v1/notes?id=eq.n", r#"{"page": "1"}"#).await.is(204);
    assert_eq!(me.push(&[note("n", "stored + 1", fast + 2)]).await, json!(["applied"]));
    site.run(&["rebuild"]).await;
    assert_eq!(me.records().await["notes/n"]["updated_at"], fast + 3);
}

async fn a_device_learns_of_a_conflict_and_merges_it(site: Site) {
    let (server, other) = (site.serve().await, site.serve().await);
    let phone = server.sign_up("reader@example.com").await;
    let laptop = phone.at(&other);
    let newest = async || phone.pull(0).await.1;
    phone.push(&[from(0, note("n", "shared", 100))]).await;
    let shared = newest().await;
    phone.push(&[from(shared, note("n", "phone's", 50))]).await;
    let phones = newest().await;
    let outbox = [from(shared, note("n", "laptop's", 900)), from(0, note("new", "", 1)), from("1", note("bad", "", 1))];
    let results = laptop.try_push(&outbox).await.unwrap();
    let current = phone.records().await["notes/n"].clone();
    assert_eq!([&current["text"], &current["updated_at"]], [&json!("phone's"), &json!(101)]);
    assert_eq!(results[0], json!({ "status": "conflict", "change_seq": phones, "current": current }));
    assert_eq!([&results[1]["status"], &results[2]["error"]], ["applied", "invalid_request"]);

    let events = site.event_count().await;
    let again = phone.try_push(&outbox).await.unwrap();
    assert_eq!((&again[0], &again[1]["status"], site.event_count().await), (&results[0], &json!("duplicate"), events));
    assert_eq!(laptop.push(&[from(phones, note("n", "both", 901))]).await, json!(["applied"]));
    let versions = phone.get("/v1/records/notes/n/history").await.ok()["versions"].take();
    assert_eq!(each(&each(&versions, "record"), "text"), json!(["shared", "phone's", "laptop's", "both"]));

    let merged = newest().await;
    phone.delete("/rest/v1/notes?id=eq.n").await.is(204);
    assert_eq!(laptop.try_push(&[from(merged, note("n", "late", 902))]).await.unwrap()[0]["current"]["deleted"], true);
}

#[tokio::test]
async fn small_changes_cannot_ask_for_a_reply_without_bound() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&[note("wide", &"x".repeat(250_000), 1)]).await;
    let outbox = Vec::from_iter((0..2000).map(|stamp| from(0, note("wide", "", stamp))));
    let reply = me.post("/v1/sync/push", &json!({ "changes": outbox })).await;
    assert!((MAX_CONFLICT_BYTES * 9 / 10..MAX_CONFLICT_BYTES + 100_000).contains(&reply.bytes.len()));
    assert_eq!(reply.ok()["results"][1999], json!({ "status": "conflict", "change_seq": me.pull(0).await.1 }));
    assert_eq!(me.try_push(&outbox[1999..]).await.unwrap()[0]["current"]["id"], "wide");
}

async fn the_last_digit_of_a_long_number_is_an_edit(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let meta = |digit| format!(r#""source_meta":{{"id":12345678901234567890123456789{digit}}}"#);
    for (digit, status) in [(1, "applied"), (2, "applied"), (1, "duplicate")] {
        let body =
            format!(r#"{{"changes":[{{"table":"notes","record":{{"id":"n","updated_at":1,{}}}}}]}}"#, meta(digit));
        assert_eq!(me.send(Method::POST, "/v1/sync/push", body).await.ok()["results"][0]["status"], status);
    }
    me.send(Method::PATCH, "/rest/v1/notes?id=eq.n", format!("{{{}}}", meta(3))).await.is(204);
    assert!(me.get("/v1/sync/pull").await.text().contains(&meta(3)));
}
