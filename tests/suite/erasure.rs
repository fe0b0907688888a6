//! A person can take their data and be erased from history.

use daybook_domain::Owner;
use daybook_store::{Part, params};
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
    let views = site.database(Part::Views).await;
    assert_eq!(views.value::<i64>("SELECT input_tokens FROM ai_calls", vec![]).await.unwrap(), Some(100));
    let afresh = server.sign_up("leaver@example.com").await;
    assert!(afresh.id() != me.id() && afresh.records().await.is_empty());
}

/// All that a person wrote is sealed under their key, so the key is what must leave no copy behind.
#[tokio::test]
async fn no_file_keeps_the_key_or_a_row_with_or_without_a_server() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let (mut people, vault) = (Vec::new(), site.database(Part::Vault).await);
    for name in ["served", "offline", "stays"] {
        let me = server.sign_up(&format!("{name}@example.com")).await;
        me.push(&notes("n", 700)).await;
        let owner = params![format!("account-{}", me.id())];
        let key: Vec<u8> = vault.value("SELECT wrapped FROM keys WHERE owner = ?", owner).await.unwrap().unwrap();
        people.push((me, key));
    }
    vault.close().await;
    let rows = async || {
        let views = site.database(Part::Views).await;
        let count = views.value::<i64>("SELECT count(*) FROM records", vec![]).await.unwrap();
        views.close().await;
        count
    };

    people[0].0.post("/functions/v1/delete-account", &json!({})).await.ok();
    eventually("no file holds its key", async || site.files_holding(&people[0].1).is_empty().then_some(())).await;
    eventually("its rows are swept", async || rows().await.filter(|count| *count == 1400)).await;
    server.kill().await;
    site.run(&["erase", "offline@example.com"]).await;
    assert_eq!((site.files_holding(&people[1].1), rows().await), (vec![], Some(700)));
    assert!(!site.files_holding(&people[2].1).is_empty());
}
