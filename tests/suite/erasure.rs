//! A person can take their data and be erased from history.

use daybook_domain::Owner;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::doubles::ai::with_ai;
use crate::doubles::stripe::{days_ago, deliver, event, subscription, with_stripe};
use crate::harness::*;

on_every_log!(an_account_is_exported_then_erased_everywhere);

async fn an_account_is_exported_then_erased_everywhere(site: Site) {
    let (site, _ai) = with_ai(site).await;
    let (site, _stripe, books) = with_stripe(site).await;
    let (server, other_node) = (site.serve().await, site.serve().await);
    let me = server.sign_up("leaver@example.com").await;
    me.push(&[note("n", "first", 1), note("n", "second", 2)]).await;
    me.upload("page.png", 3).await.ok();
    me.discover("a note").await.ok();
    for device in ["kept", "removed"] {
        me.enrol(device).await.is(201);
    }
    me.delete("/v1/devices/removed").await.is(204);
    books.lock().unwrap().subscriptions =
        ["sub_1", "sub_untold"].map(|id| subscription(id, "cus_1", me.id(), "active")).into();
    deliver(&server, &event("created", days_ago(1), subscription("sub_1", "cus_1", me.id(), "active"))).await;

    let export = me.at(&other_node).get("/v1/export").await.ok();
    assert_eq!(
        [&export["account"]["email"], &export["records"][0]["record"]["text"], &export["images"][0]["base64"]],
        ["leaver@example.com", "second", "cHBw"]
    );
    let all = export.to_string();
    assert!(all.contains("first") && all.contains("wrapped for kept") && !all.contains("wrapped for removed"));
    let (watcher, _) = site.node_at(now_ms()).await;
    let owner = Owner::Account(me.id().parse().unwrap());
    assert!(watcher.store.keys.of(owner).await.unwrap().is_some());

    books.lock().unwrap().down = true;
    me.post("/functions/v1/delete-account", &json!({})).await.ok();
    for node in [&server, &other_node] {
        me.at(node).get("/v1/sync/pull").await.is(401);
        me.at(node).post("/v1/sync/push", &json!({ "changes": notes("late", 1) })).await.is(401);
    }
    watcher.store.watch.probe().await.unwrap();
    assert!(watcher.store.keys.of(owner).await.unwrap().is_none(), "another node still has the key");
    eventually("Stripe was tried", async || {
        (server.log() + &other_node.log()).contains("will be tried again").then_some(())
    })
    .await;
    books.lock().unwrap().down = false;
    let statuses = || each(&Value::from(books.lock().unwrap().subscriptions.clone()), "status");
    eventually("both are canceled", async || (statuses() == json!(["canceled", "canceled"])).then_some(())).await;

    let events = site.event_count().await;
    for customer in ["cus_1", "cus_new"] {
        assert_eq!(
            deliver(&server, &event("updated", days_ago(0), subscription("sub_1", customer, me.id(), "active"))).await,
            "ignored"
        );
    }
    site.run(&["erase", me.id()]).await;
    assert_eq!(site.event_count().await, events);
    let revealed = site.words(&["log", "--reveal"]).await;
    assert!(["leaver", "second", "cus_1", "page.png"].iter().all(|secret| !revealed.contains(secret)), "{revealed}");
    assert!(site.data().join("blobs").join(me.id()).read_dir().into_iter().flatten().next().is_none());

    site.run(&["rebuild"]).await;
    site.run(&["verify"]).await;
    let views = site.database(daybook_store::Part::Views).await;
    assert_eq!(views.value::<i64>("SELECT input_tokens FROM ai_calls", vec![]).await.unwrap(), Some(100));
    let afresh = server.sign_up("leaver@example.com").await;
    assert!(afresh.id() != me.id() && afresh.records().await.is_empty());
}

/// Rows that grow and shrink among other people's make SQLite move them between pages, which leaves copies behind.
#[tokio::test]
async fn no_file_keeps_a_trace_with_or_without_a_server() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let mut people = Vec::new();
    for name in ["QQserved", "QQoffline", "QQstays"] {
        people.push((name, server.sign_up(&format!("{name}@example.com")).await));
    }
    let mut random = StdRng::seed_from_u64(1);
    for stamp in 1..25 {
        for (name, me) in &people {
            let books = (0..150).map(|_| {
                let (id, title) = (random.random_range(0..800).to_string(), name.repeat(random.random_range(1..200)));
                change("books", json!({ "id": id, "title": title, "updated_at": stamp }))
            });
            me.push(&Vec::from_iter(books)).await;
            me.get("/v1/sync/pull?limit=1").await.ok();
        }
    }
    let traces = |name: &str| [site.files_holding(name), site.files_holding(&name.to_lowercase())].concat();

    people[0].1.post("/functions/v1/delete-account", &json!({})).await.ok();
    eventually("no file holds it", async || traces("QQserved").is_empty().then_some(())).await;
    server.kill().await;
    site.run(&["erase", "QQoffline@example.com"]).await;
    assert_eq!(traces("QQoffline"), [""; 0]);
    assert!(!traces("QQstays").is_empty());
}
