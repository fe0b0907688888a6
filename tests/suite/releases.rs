//! What a release stored opens, whole, in every later one. Each folder under tests/releases holds every type of event
//! that its release knew, and what that release answered. Never change one.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use daybook_domain::library::Table;
use daybook_domain::{Fact, Timestamp};
use serde_json::{Value, json};

use crate::doubles::ai::with_ai;
use crate::doubles::stripe::{days_ago, deliver, event, subscription, with_stripe};
use crate::harness::*;

const SECRET: &str = "the master secret of the release fixtures";
const EMAIL: &str = "reader@example.com";
/// Types of event that no release has stored yet. The next release's fixture empties this list.
const UNRELEASED: &str = "AccountActive AccountSuspended AiCallsAdded AllAccountsRead CampaignRecorded \
    CheckoutClosed CheckoutOpened DriftFound \
    EmailChanged LogWentBack MetadataChanged MoneyMoved PasswordChanged ReasonGiven RecoveryKeySet RevenueStated \
    ServiceKeyUsed StripeConfigured SubscriptionEnded SuspensionLifted";

fn releases() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases")
}

/// Later releases may add members, and must keep these.
fn holds(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (_, Value::Object(members)) => members.iter().all(|(name, value)| holds(&found[name], value)),
        (Value::Array(found), Value::Array(items)) => {
            found.len() == items.len() && found.iter().zip(items).all(|(one, other)| holds(one, other))
        }
        _ => found == expected,
    }
}

async fn answers(site: &Site, server: &Server, position: &Value) -> Value {
    let me = server.sign_in(EMAIL).await;
    json!({
        "records": me.records().await,
        "history": me.get("/v1/records/notes/live/history").await.ok(),
        "devices": me.get("/v1/devices").await.ok(),
        "image": me.get(&format!("/storage/v1/object/note-images/{}/kept.png", me.id())).await.text(),
        "app_config": me.get("/rest/v1/app_config").await.ok(),
        "shown": site.run(&["show", EMAIL, "--at", &position.to_string()]).await,
        "keys": server.keys,
    })
}

#[tokio::test]
async fn every_released_data_folder_opens_verifies_and_rebuilds() {
    let mut types_stored = BTreeSet::new();
    for release in releases().read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let expected: Value = serde_json::from_slice(&std::fs::read(release.join("expected.json")).unwrap()).unwrap();
        let site = Site::sqlite().with("DAYBOOK_SECRET", SECRET);
        copy_folder(&release.join("data"), &site.data());
        for _ in 0..2 {
            assert!(site.fails(&["doctor"]).await.contains("Store"), "the doctor upgrades nothing");
        }
        site.run(&["verify", "--anchor", text(&expected["anchor"])]).await;
        types_stored.extend(
            each(&site.lines(&["log"]).await, "type").as_array().unwrap().iter().map(|name| text(name).to_owned()),
        );
        let server = site.serve().await;
        assert_eq!(site.files_holding(EMAIL), [""; 0], "the views of 0.1.0 held it in plain text");
        for _ in ["as it was stored", "rebuilt"] {
            let found = answers(&site, &server, &expected["position"]).await;
            assert!(holds(&found, &expected["answers"]), "{}: {found:#}", release.display());
            site.run(&["rebuild"]).await;
        }
        // The digests of changes are a stored format too.
        assert_eq!(server.sign_in(EMAIL).await.push(&[note("live", "outdated", 1)]).await, json!(["duplicate"]));
    }
    let names = Fact::catalogue().iter().map(|kind| kind.name);
    let missing = BTreeSet::from_iter(names.filter(|name| !types_stored.contains(*name)));
    assert_eq!(missing, UNRELEASED.split_whitespace().collect(), "see docs/testing.md");
}

#[tokio::test]
#[ignore = "run once for each release"]
async fn write_release_fixture() {
    let release = releases().join(env!("CARGO_PKG_VERSION"));
    assert!(!release.exists(), "this release has its fixture");
    let (before, backup) = (Site::sqlite().with("DAYBOOK_SECRET", SECRET), "backup");
    before.run(&["keys", "--rotate", "feed"]).await;
    before.run(&["backup", backup]).await;
    let (site, _ai) = with_ai(Site::sqlite().with("DAYBOOK_SECRET", SECRET)).await;
    let (site, _stripe, books) = with_stripe(site).await;
    site.run(&["restore", before.path(backup).to_str().unwrap()]).await;
    let server = site.serve().await;
    let me = server.sign_up(EMAIL).await;

    for device in ["phone", "laptop", "tablet"] {
        me.enrol(device).await.is(201);
    }
    me.post("/v1/devices", &json!({ "id": "laptop", "label": "renamed", "wrapped_key": 1 })).await.is(201);
    me.delete("/v1/devices/tablet").await.is(204);
    me.post("/v1/devices/transfer", &json!({ "wrapped_key": 1 })).await.is(201);
    me.delete("/v1/devices/transfer").await.is(204);
    for table in Table::ALL {
        let mut live = json!({ table.key().name: "live", "updated_at": 2 });
        table.columns().iter().filter(|column| column.required).for_each(|column| live[column.name] = "é".into());
        me.push(
            &[live, json!({ table.key().name: "gone", "updated_at": 2, "deleted": true })]
                .map(|record| change(table.name(), record)),
        )
        .await;
    }
    me.push(&[note("live", "outdated", 1), note("purged", "", 1)]).await;
    me.delete("/rest/v1/notes?id=eq.purged").await.is(204);
    for name in ["kept.png", "removed.png"] {
        me.upload(name, 3).await.ok();
    }
    let removal = json!({ "prefixes": [format!("{}/removed.png", me.id())] });
    me.send(reqwest::Method::DELETE, "/storage/v1/object/note-images", removal.to_string()).await.ok();

    site.set_policy("[plans.free]\nai_calls_per_month = 3").await;
    site.run(&["prompts", "publish", "discover_canon", &site.file("prompt", "Choose."), "--activate"]).await;
    site.run(&["prompts", "canon", &site.file("canon", "Truth")]).await;
    let (node, _) = site.node_at(now_ms()).await;
    let (action, at) = (daybook_domain::ai::Action::Discover, Timestamp(now_ms()));
    let orphan = daybook_domain::usage::Request { action, rediscover: false, at, expires_at: at };
    node.reserve_ai_call(me.id().parse().unwrap(), &daybook_domain::Actor::User.into(), orphan).await.unwrap();
    node.store.close().await;
    site.file(
        "export/ai_usage_daily.csv",
        format!("user_id,day,action,request_count\n{},{},discover,2", me.id(), at.day()),
    );
    site.run(&["import", "supabase", "export"]).await;
    for (words, status) in [("MODEL_CUT", 502), ("a note", 200), ("a note", 429)] {
        me.discover(words).await.is(status);
    }

    let checkout = json!({ "interval": "monthly", "successUrl": server.url, "cancelUrl": server.url });
    for (down, deleted, status) in [(true, vec![], 503), (false, vec!["cus_1".to_owned()], 200)] {
        books.lock().unwrap().down = down;
        books.lock().unwrap().deleted = deleted;
        me.post("/functions/v1/create-checkout-session", &checkout).await.is(status);
    }
    deliver(&server, &event("created", days_ago(1), subscription("sub_1", "cus_2", me.id(), "active"))).await;
    site.run(&["grant", EMAIL, "--pro"]).await;
    site.run(&["grant", EMAIL, "--clear", "--ai-calls", "7"]).await;
    site.run(&["audit", EMAIL, "--reveal"]).await;
    server.with_key("service").post("/rest/v1/app_config", &json!({ "key": "k", "value": [1] })).await.is(201);
    me.post("/auth/v1/logout", &json!({})).await.is(204);
    site.run(&["erase", server.sign_up("leaver@example.com").await.id()]).await;

    let position = site.lines(&["log"]).await.as_array().unwrap().last().unwrap()["position"].clone();
    let answers = answers(&site, &server, &position).await;
    server.stop().await;
    let expected = json!({ "anchor": site.run(&["verify"]).await["anchor"], "position": position, "answers": answers });
    copy_folder(&site.data(), &release.join("data"));
    std::fs::write(release.join("expected.json"), format!("{expected:#}\n")).unwrap();
}
