//! `/rest/v1` beside native sync. tests/clients/supabase-data.mjs covers its wire.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::harness::*;

on_both_engines!(
    rest_and_native_sync_share_one_history,
    pages_cover_a_table_in_any_order,
    parallel_updates_of_one_row_all_land
);

async fn rest_and_native_sync_share_one_history(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let upsert = me.with("prefer", "resolution=merge-duplicates");
    me.push(&[note("n", "native", 10)]).await;
    for _ in 0..2 {
        upsert
            .post(
                "/rest/v1/notes",
                &json!([{ "id": "n", "text": "native", "updated_at": 10 }, { "id": "n",
            "text": "outdated", "updated_at": 5 }]),
            )
            .await
            .ok();
    }
    server.with_key("service").delete(&format!("/rest/v1/notes?user_id=eq.{}", me.id())).await.is(204);
    // An outbox that is replayed brings nothing back.
    upsert.post("/rest/v1/notes", &json!({ "id": "n", "text": "native", "updated_at": 10 })).await.ok();

    assert_eq!(me.get("/rest/v1/notes").await.ok(), json!([]));
    let purged = &me.records().await["notes/n"];
    assert_eq!([&purged["deleted"], &purged["text"]], [&json!(true), &json!("")]);
    assert_eq!(
        each(&me.get("/v1/records/notes/n/history").await.ok()["versions"], "status"),
        json!(["applied", "superseded", "applied"])
    );
    assert_eq!(site.events("NoteDeleted").await[0]["actor"], "service");
    me.post("/v1/records/notes/n/restore", &json!({ "version": 2 })).await.ok();
    assert_eq!(me.get("/rest/v1/notes?select=text").await.ok(), json!([{ "text": "outdated" }]));
}

async fn pages_cover_a_table_in_any_order(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&Vec::from_iter((0..3500).map(|n| note(&format!("n{n}"), "", n * 11 % 3500)))).await;
    let capped = me.with("prefer", "count=exact").get("/rest/v1/notes?limit=5000").await;
    assert_eq!((capped.status, capped.header("content-range")), (206, "0-999/3500"));
    let mut numbers = Vec::from_iter(me.records().await.values().map(|record| record["change_seq"].as_i64().unwrap()));
    numbers.sort();
    for first in [0, 999, 3400] {
        let by_stamp = me.get(&format!("/rest/v1/notes?order=updated_at.desc&offset={first}&limit=100")).await.ok();
        assert_eq!(each(&by_stamp, "updated_at"), json!(Vec::from_iter((0..100).map(|n| 3499 - first - n))));
        let by_seq = me
            .get(&format!(
                "/rest/v1/notes?change_seq=gt.{}&deleted=eq.false&order=change_seq&limit=100",
                numbers[first] - 1
            ))
            .await
            .ok();
        assert_eq!(each(&by_seq, "change_seq"), json!(numbers[first..first + 100]));
    }
}

async fn parallel_updates_of_one_row_all_land(site: Site) {
    let nodes = [site.serve().await, site.serve().await];
    let me = nodes[0].sign_up("reader@example.com").await;
    me.push(&notes("n", 1)).await;
    let updates = (0..20).map(async |n| {
        me.at(&nodes[n % 2]).send(Method::PATCH, "/rest/v1/notes?id=eq.n0", format!(r#"{{"page": {n}}}"#)).await
    });
    assert_eq!(count(&join_all(updates).await, 204), 20);
    assert_eq!(me.get("/v1/records/notes/n0/history").await.ok()["versions"][20]["status"], "applied");
}
