//! The sync rules, as a device meets them.

use std::collections::BTreeMap;

use daybook_domain::library::{ColumnType, Table};
use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

on_every_log!(
    every_column_of_every_table_comes_back,
    an_old_outbox_appends_nothing_even_after_a_restart,
    the_edit_that_lost_is_in_history_and_can_be_restored,
    a_clock_in_2099_freezes_nothing,
    a_deleted_note_stays_deleted,
    one_bad_change_fails_alone,
    paging_while_others_write_misses_nothing,
    odd_text_is_kept_as_it_is,
    accounts_that_share_a_key_share_nothing,
    two_nodes_make_one_counter_and_read_each_others_writes,
    a_change_on_one_node_nudges_a_device_on_another,
    any_delivery_gives_the_same_records_and_so_does_a_rebuild,
);

async fn every_column_of_every_table_comes_back(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let sample = |kind| match kind {
        ColumnType::Text => json!("text"),
        ColumnType::Int => json!(9_007_199_254_740_991_i64),
        ColumnType::Real => json!(0.1),
        ColumnType::Bool => json!(true),
        ColumnType::Json => json!([{ "a": null }, 1.5]),
    };
    let mut expected = Vec::new();
    for (seq, table) in (1..).zip(Table::ALL) {
        let mut record: Value = table.served_columns().map(|column| (column.name, sample(column.kind))).collect();
        (record["updated_at"], record["user_id"], record["change_seq"]) = (json!(5), json!(me.id()), json!(seq));
        expected.push(change(table.name(), record));
    }
    assert_eq!(me.push(&expected).await, json!(vec!["applied"; 11]));
    let pulled = me.get("/v1/sync/pull").await.ok();
    let floor = pulled["cursor"].as_i64().unwrap() - 11;
    (1..).zip(&mut expected).for_each(|(seq, change)| change["record"]["change_seq"] = json!(floor + seq));
    assert_eq!((&pulled["changes"], &pulled["more"]), (&json!(expected), &json!(false)));

    for (after, limit, cursor, more) in [(0, 10, 10, true), (0, 11, 11, false), (10, 1, 11, false), (11, 1, 11, false)]
    {
        let page = me.get(&format!("/v1/sync/pull?after={}&limit={limit}", floor + after)).await.ok();
        assert_eq!((&page["cursor"], &page["more"]), (&json!(floor + cursor), &json!(more)));
    }
    let link = json!({ "id": "l", "from_note_id": "unseen", "to_note_id": "unseen", "updated_at": 7 });
    me.push(&[change("note_links", link), change("notes", json!({ "id": "n", "updated_at": 7 }))]).await;
    let records = me.records().await;
    assert_eq!(records["note_links/l"]["relation_type"], "handwritten_annotation");
    assert_eq!([&records["notes/n"]["text"], &records["notes/n"]["deleted"]], [&json!(""), &json!(false)]);
}

async fn an_old_outbox_appends_nothing_even_after_a_restart(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let outbox = [note("a", "first", 10), note("a", "lost", 5), note("b", "far ahead", now_ms() * 2)];
    assert_eq!(me.push(&outbox).await, json!(["applied", "superseded", "applied"]));
    // Enough for a snapshot, and then a tail after it.
    me.push(&notes("filler", 1100)).await;
    me.push(&[note("a", "later", 20)]).await;
    let before = (me.pull(0).await, site.event_count().await);
    server.kill().await;

    let server = site.serve().await;
    let me = me.at(&server);
    assert_eq!(me.push(&outbox).await, json!(vec!["duplicate"; 3]));
    let respelled =
        r#"{"changes":[{"record":{"updated_at":2e1,"change_seq":1,"text":"l\u0061ter","id":"a"},"table":"notes"}]}"#;
    assert_eq!(me.send(Method::POST, "/v1/sync/push", respelled).await.ok()["results"][0]["status"], "duplicate");
    assert_eq!((me.pull(0).await, site.event_count().await), before);
}

async fn the_edit_that_lost_is_in_history_and_can_be_restored(site: Site) {
    let server = site.serve().await;
    let phone = server.sign_up("reader@example.com").await.with("x-device-id", "phone");
    let laptop = server.sign_in("reader@example.com").await.with("x-device-id", "laptop");
    let tagged = |id| change("notes", json!({ "id": id, "text": "laptop's", "tags": ["t"], "updated_at": 30 }));
    for id in ["one", "two/2"] {
        phone.push(&[change("notes", json!({ "id": id, "page": "7", "updated_at": 10 }))]).await;
    }
    phone.push(&[note("one", "phone's", 20)]).await;
    laptop.push(&[tagged("one"), tagged("two/2")]).await;
    assert_eq!(phone.push(&[note("two/2", "phone's", 20)]).await, json!(["superseded"]));
    let (records, cursor) = phone.pull(0).await;
    assert_eq!([&records["notes/one"]["text"], &records["notes/two/2"]["text"]], ["laptop's", "laptop's"]);
    assert_eq!(records["notes/two/2"]["change_seq"], cursor);

    let versions = phone.get("/v1/records/notes/two%2F2/history").await.ok()["versions"].take();
    assert_eq!(each(&versions, "version"), json!([1, 2, 3]));
    assert_eq!(each(&versions, "status"), json!(["applied", "applied", "superseded"]));
    assert_eq!(each(&versions, "device"), json!(["phone", "laptop", "phone"]));
    assert_eq!(each(&each(&versions, "record"), "text"), json!(["", "laptop's", "phone's"]));
    assert_eq!(each(&each(&versions, "record"), "page"), json!(["7", "7", "7"]));
    let page = phone.get("/v1/records/notes/two%2F2/history?after=1&limit=1").await.ok();
    assert_eq!(page, json!({ "versions": [versions[1]], "more": true }));

    let restore =
        async |version| laptop.post("/v1/records/notes/two%2F2/restore", &json!({ "version": version })).await;
    assert_eq!(restore(3).await.ok(), json!({ "status": "applied", "change_seq": phone.pull(0).await.1 }));
    assert_eq!(restore(3).await.ok()["status"], "duplicate");
    assert_eq!(phone.pull(cursor).await.0["notes/two/2"]["text"], "phone's");
    restore(1).await.ok();
    assert_eq!(phone.records().await["notes/two/2"]["tags"], json!(null));
    restore(99).await.refused(404, "not_found");
    phone.get("/v1/records/nothing/x/history").await.refused(404, "unknown_table");
}

async fn a_clock_in_2099_freezes_nothing(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&[note("n", "from the future", 4_070_908_800_000)]).await;
    assert_eq!(me.push(&[note("n", "a moment later", now_ms())]).await, json!(["applied"]));
}

async fn a_deleted_note_stays_deleted(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let tombstone = |table, id| change(table, json!({ "id": id, "deleted": true, "updated_at": 30 }));
    let changes =
        [note("n", "made", 10), tombstone("notes", "n"), note("n", "stale", 20), tombstone("books", "unseen")];
    assert_eq!(me.push(&changes).await, json!(["applied", "applied", "superseded", "applied"]));
    assert!(me.records().await.values().map(|record| &record["deleted"]).eq([true, true].iter()));
}

async fn one_bad_change_fails_alone(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let deep = format!("{}{}", "[".repeat(5000), "]".repeat(5000));
    let bad = [
        ("7".to_owned(), "invalid_request"),
        (change("nothing", json!({})).to_string(), "unknown_table"),
        (change("books", json!({ "id": "b", "updated_at": 1 })).to_string(), "missing_column"),
        (change("notes", json!({ "id": "n" })).to_string(), "missing_column"),
        (note("n", &"x".repeat(300_000), 1).to_string(), "record_too_large"),
        (note("n", "HALF", 1).to_string().replace("HALF", "\\ud83d"), "wrong_type"),
        (format!(r#"{{"table":"notes","record":{{"id":"n","updated_at":1,"tags":{deep}}}}}"#), "too_deep"),
    ];
    for (round, (change, code)) in bad.iter().enumerate() {
        let mut changes: Vec<_> = notes(&format!("r{round}-"), 499).iter().map(Value::to_string).collect();
        changes.insert(250, change.clone());
        let body = format!(r#"{{"changes":[{}]}}"#, changes.join(","));
        let results = me.send(Method::POST, "/v1/sync/push", body).await.ok()["results"].take();
        assert_eq!([&results[250]["status"], &results[250]["error"]], ["rejected", code]);
    }
    assert_eq!(me.records().await.len(), 499 * bad.len());
}

async fn paging_while_others_write_misses_nothing(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 60)).await;
    let writing = join_all((0..4).map(async |writer| {
        for round in 0..30 {
            let edit = note(&format!("n{}", (round * 7 + writer) % 80), "edited", 2000 + round * 4 + writer);
            me.push(&[edit]).await;
        }
    }));
    let (mut held, mut cursor) = (BTreeMap::new(), json!(0));
    let mut page_on = async || {
        let page = me.get(&format!("/v1/sync/pull?after={cursor}&limit=3")).await.ok();
        let records = each(&page["changes"], "record");
        held.extend(
            records.as_array().unwrap().iter().map(|record| (format!("notes/{}", text(&record["id"])), record.clone())),
        );
        cursor = page["cursor"].clone();
        page["more"] == true
    };
    tokio::select! {
        _ = writing => {}
        () = async { loop { page_on().await; } } => {}
    }
    while page_on().await {}
    assert_eq!(held, me.records().await);
}

async fn odd_text_is_kept_as_it_is(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let odd = [
        "nul\0inside",
        "e\u{301}",
        "é",
        "É",
        "👩‍👩‍👧",
        "'; DROP TABLE records; --",
        "\"\\\n\r\t",
        "? $1 {rows}",
        "1",
        "01",
        " ",
    ];
    for stamp in [1, 2] {
        let record = |text: &&str| json!({ "id": text, "text": text, "tags": { *text: [text] }, "updated_at": stamp });
        let changes: Vec<_> = odd.iter().map(|text| change("notes", record(text))).collect();
        assert_eq!(me.push(&changes).await, json!(vec!["applied"; odd.len()]));
        let records = me.records().await;
        for text in odd {
            let record = &records[&format!("notes/{text}")];
            assert_eq!([&record["text"], &record["tags"][text][0]], [text, text]);
        }
    }
    assert_eq!(
        each(&me.get("/v1/records/notes/nul%00inside/history").await.ok()["versions"], "version"),
        json!([1, 2])
    );
}

async fn accounts_that_share_a_key_share_nothing(site: Site) {
    let server = site.serve().await;
    let (one, two) = (server.sign_up("one@example.com").await, server.sign_up("two@example.com").await);
    one.push(&[note("same", "one's", 20), note("private", "one's", 1), note("twin", "alike", 1)]).await;
    let forged = change("notes", json!({ "id": "private", "user_id": one.id(), "updated_at": 99 }));
    let changes = [note("same", "two's", 10), forged, note("twin", "alike", 1)];
    assert_eq!(two.push(&changes).await, json!(["applied", "rejected", "applied"]));

    assert_eq!(one.records().await["notes/same"]["text"], "one's");
    assert!(two.records().await.keys().eq(["notes/same", "notes/twin"]));
    assert_eq!(each(&two.get("/v1/records/notes/same/history").await.ok()["versions"], "version"), json!([1]));
    two.get("/v1/records/notes/private/history").await.refused(404, "not_found");
    two.post("/v1/records/notes/private/restore", &json!({ "version": 1 })).await.refused(404, "not_found");
}

async fn two_nodes_make_one_counter_and_read_each_others_writes(site: Site) {
    let (first, second) = tokio::join!(site.serve(), site.serve());
    let me = first.sign_up("reader@example.com").await;
    let nodes = [me.clone(), me.at(&second)];
    let pushes = (0..40).map(async |n| {
        let id = format!("n{}", n / 2);
        let result = nodes[n % 2].try_push(&[note(&id, "sent to both", 1)]).await.unwrap()[0].take();
        assert!(nodes[1 - n % 2].records().await.contains_key(&format!("notes/{id}")));
        result
    });
    let results = join_all(pushes).await;
    let mut applied: Vec<_> =
        results.iter().filter(|r| r["status"] == "applied").map(|r| r["change_seq"].as_i64().unwrap()).collect();
    applied.sort();
    applied.dedup();
    assert_eq!(applied.len(), 20);

    // A refusal that rests on a stale cache must not stand.
    let book = |record| [change("books", record)];
    nodes[0].push(&book(json!({ "id": "b", "title": "Made here", "updated_at": 1 }))).await;
    assert_eq!(
        nodes[1].push(&book(json!({ "id": "b", "author": "Edited there", "updated_at": 2 }))).await,
        json!(["applied"])
    );
}

async fn a_change_on_one_node_nudges_a_device_on_another(site: Site) {
    let (first, second) = (site.serve().await, site.serve().await);
    let (me, stranger) = (first.sign_up("reader@example.com").await, first.sign_up("other@example.com").await);
    let mut nudges = me.at(&second).listen("/v1/sync/live").await;
    assert_eq!(nudges.next().await, Some(json!({ "cursor": 0 })));
    stranger.push(&notes("n", 5)).await;
    me.push(&notes("n", 2)).await;
    assert_eq!(nudges.next().await, Some(json!({ "cursor": me.pull(0).await.1 })));
    second.stop().await;
    assert_eq!(nudges.next().await, None);
}

async fn any_delivery_gives_the_same_records_and_so_does_a_rebuild(site: Site) {
    let server = site.serve().await;
    let mut rng = StdRng::seed_from_u64(7);
    let whole = |stamp| {
        let (id, deleted) = (format!("b{}", rng.random_range(0..12)), rng.random_bool(0.2));
        change(
            "books",
            json!({ "id": id, "title": format!("t{stamp}"), "deleted": deleted, "created_at": 1, "updated_at": stamp }),
        )
    };
    let changes: Vec<_> = (1..=80).map(whole).collect();
    let (mut people, mut contents) = (Vec::new(), Vec::new());
    for person in 0..4 {
        let me = server.sign_up(&format!("p{person}@example.com")).await;
        let mut delivery = [&changes[..], &changes[..person * 20]].concat();
        delivery.shuffle(&mut rng);
        for batch in delivery.chunks(rng.random_range(3..30)) {
            me.push(batch).await;
            me.records().await;
        }
        let content = |record: &Value| ["id", "title", "deleted", "updated_at"].map(|column| record[column].clone());
        contents.push(me.records().await.values().map(content).collect::<Vec<_>>());
        people.push(me);
    }
    assert!(contents.iter().all(|content| content.len() == 12 && *content == contents[0]));

    let everything = async || {
        let reads = people.iter().flat_map(|me| [me.get("/v1/sync/pull"), me.get("/v1/records/books/b3/history")]);
        join_all(reads).await.into_iter().map(|reply| reply.ok()).collect::<Vec<_>>()
    };
    let live = everything().await;
    assert_eq!(site.run(&["rebuild"]).await["events"], 4 * 82);
    assert_eq!(everything().await, live);
}
