//! Stripe's events, in any order and any shape.

use std::path::Path;

use daybook_domain::Timestamp;
use daybook_store::Part;
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use crate::doubles::stripe::*;
use crate::harness::*;
use crate::node_clients::node;

on_both_engines!(
    each_life_cycle_ends_the_same_forwards_and_backwards,
    an_event_is_parked_until_its_customer_is_linked,
    a_failed_append_is_a_5xx_and_the_retry_applies_it,
);

fn invoice(kind: &str, created: i64, id: &str, customer: &str) -> Value {
    let object = json!({
        "customer": customer, "amount_paid": 900, "parent": { "subscription_details": { "subscription": id } }
    });
    event(kind, created, object)
}

/// Each with the tier and the status that it must end in.
fn life_cycles(me: &str) -> Vec<(Vec<Value>, &'static str, Value)> {
    let at =
        |kind, days, id: &str, status| event(kind, days_ago(days), subscription(&format!("{id}_{me}"), me, me, status));
    let with = |mut event: Value, pointer: &str, value: i64| {
        event["data"]["object"]["cancel_at"] = Value::Null;
        *event["data"]["object"].pointer_mut(pointer).unwrap() = value.into();
        event
    };
    let for_a_year = |event| with(event, "/items/data/0/current_period_end", days_ago(-300));
    let billed = |kind, days| invoice(kind, days_ago(days), &format!("a_{me}"), me);
    let active = || at("created", 400, "a", "active");
    let cycles = [
        (vec![at("created", 1, "a", "incomplete"), at("updated", 1, "a", "active")], "pro", "active"),
        (vec![active(), at("created", 3, "b", "active"), at("deleted", 2, "a", "canceled")], "pro", "active"),
        (vec![active(), at("deleted", 3, "a", "canceled"), billed("invoice.paid", 2)], "pro", "canceled"),
        (
            vec![at("created", 2, "a", "incomplete"), at("updated", 1, "a", "incomplete_expired")],
            "free",
            "incomplete_expired",
        ),
        (
            vec![
                active(),
                for_a_year(at("updated", 45, "a", "past_due")),
                for_a_year(at("deleted", 20, "a", "canceled")),
            ],
            "free",
            "canceled",
        ),
        (vec![active(), billed("invoice.payment_failed", 3)], "pro", "past_due"),
        (vec![active(), at("updated", 50, "a", "unpaid"), billed("invoice.paid", 2)], "pro", "active"),
        (vec![active(), with(at("updated", 1, "a", "active"), "/cancel_at", days_ago(-5))], "pro", "active"),
    ];
    let unknown =
        (vec![at("created", 1, "a", "on_holiday"), at("charge.refunded", 1, "a", "active")], "free", Value::Null);
    cycles.into_iter().map(|(events, tier, status)| (events, tier, status.into())).chain([unknown]).collect()
}

async fn each_life_cycle_ends_the_same_forwards_and_backwards(site: Site) {
    let site = with_webhook(site);
    let server = site.serve().await;
    for number in 0..life_cycles("").len() {
        let mut outcomes = Vec::new();
        for backwards in [false, true] {
            let me = server.sign_up(&format!("{number}-{backwards}@example.com")).await;
            let (mut events, tier, status) = life_cycles(me.id()).remove(number);
            if backwards {
                events.reverse();
            }
            for event in &events {
                let repeats = join_all((0..3).map(|_| deliver(&server, event))).await;
                assert!(repeats.iter().filter(|outcome| *outcome == "duplicate" || *outcome == "ignored").count() >= 1);
            }
            let now = me.entitlements().await;
            assert_eq!([&now["tier"], &now["subscription"]["status"]], [&json!(tier), &status], "life cycle {number}");
            assert_eq!(now["subscription"]["cancel_at"].is_string(), number == 7);
            outcomes.push(now);
        }
        assert_eq!(outcomes[0], outcomes[1]);
    }
    let sent: usize = life_cycles("").iter().map(|(events, ..)| events.len()).sum();
    assert_eq!(site.events("StripeEventReceived").await.len(), 2 * (sent - 1));
}

async fn an_event_is_parked_until_its_customer_is_linked(site: Site) {
    let site = with_webhook(site);
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    assert_eq!(
        deliver(&server, &event("created", days_ago(1), subscription("sub_1", "cus_1", "", "active"))).await,
        "parked"
    );
    assert_eq!(each(&site.lines(&["stripe", "parked"]).await, "customer"), json!(["cus_1"]));
    assert!(server.with_key("metrics").get("/metrics").await.text().contains("daybook_stripe_parked_events 1"));
    assert_eq!(me.entitlements().await["tier"], "free");

    deliver(&server, &event("created", days_ago(9), subscription("sub_0", "cus_1", me.id(), "incomplete"))).await;
    assert_eq!(me.entitlements().await["tier"], "pro");
    assert_eq!(site.lines(&["stripe", "parked"]).await, json!([]));
    assert_eq!(site.events("CustomerLinked").await[0]["data"]["how"], "healed");
}

async fn a_failed_append_is_a_5xx_and_the_retry_applies_it(site: Site) {
    let site = with_webhook(site);
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let paid = event("created", days_ago(1), subscription("sub_1", "cus_1", me.id(), "active"));
    site.tamper(Part::Log, "CREATE UNIQUE INDEX one_each ON events (stream) WHERE type <> 'AccountActive'").await;
    try_deliver(&server, &paid).await.refused(503, "unavailable");
    site.tamper(Part::Log, "DROP INDEX one_each").await;
    assert_eq!(deliver(&server, &paid).await, "new");
    assert_eq!(me.entitlements().await["tier"], "pro");
}

#[tokio::test]
async fn only_a_recent_signature_over_the_very_bytes_is_accepted() {
    let site = with_webhook(Site::sqlite());
    let server = site.serve().await;
    let (body, now) = (event("created", 1, subscription("sub_1", "cus_é", "", "active")).to_string(), now_ms() / 1000);
    let send = async |header: &str| {
        server.nobody().with("stripe-signature", header).send(Method::POST, WEBHOOK, body.clone()).await
    };
    for header in [
        "".into(),
        "t=,v1=".into(),
        signature("whsec_other", now, &body),
        signature(SECRET, now - 400, &body),
        signature(SECRET, now, &format!("{body} ")),
    ] {
        send(&header).await.refused(400, "bad_signature");
    }
    assert_eq!(site.event_count().await, 0);
    if let Some(header) = node(&server, "tests/clients/stripe-signature.mjs", &[SECRET, &body]).await {
        send(header.trim()).await.ok();
    }
}

#[tokio::test]
async fn an_ambiguous_tie_and_missed_events_are_settled_by_asking_stripe() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let (tied, missed) = (server.sign_up("tied@example.com").await, server.sign_up("missed@example.com").await);
    let of_tied = |status| subscription("sub_1", "cus_1", tied.id(), status);
    books.lock().unwrap().subscriptions = vec![
        of_tied("past_due"),
        subscription("sub_2", "cus_2", "", "canceled"),
        subscription("sub_3", "cus_3", missed.id(), "active"),
    ];
    for status in ["past_due", "active"] {
        deliver(&server, &event("updated", days_ago(1), of_tied(status))).await;
    }
    assert_eq!(tied.entitlements().await["subscription"]["status"], "past_due");

    let tally = json!({ "new": 1, "duplicate": 1, "parked": 1, "ignored": 0 });
    assert_eq!(site.run(&["stripe", "reconcile", "--dry-run"]).await, tally);
    assert_eq!(missed.entitlements().await["tier"], "free");
    assert_eq!(site.run(&["stripe", "reconcile"]).await, tally);
    assert_eq!(missed.entitlements().await["tier"], "pro");
    assert_eq!(site.run(&["stripe", "reconcile"]).await["duplicate"], 3);
}

#[tokio::test]
async fn a_file_of_events_replays_in_any_of_its_forms() {
    let site = Site::sqlite();
    let me = site.serve().await.sign_up("reader@example.com").await;
    let events = [("created", me.id()), ("updated", ""), ("product.created", "")]
        .map(|(kind, account)| event(kind, 1, subscription(kind, kind, account, "active")));
    let replay = async |content: Vec<u8>| site.run(&["stripe", "replay", &site.file("events.json", content)]).await;
    let lines = events.iter().map(|event| format!("{event}\n\n")).collect::<String>();
    assert_eq!(replay(utf16(&lines)).await, json!({ "new": 1, "duplicate": 0, "parked": 1, "ignored": 1 }));
    for form in [json!(events), json!({ "object": "list", "data": events })] {
        assert_eq!(replay(format!("{form:#}").into()).await["duplicate"], 2);
    }
    assert!(
        site.fails(&["stripe", "replay", &site.file("cut.json", format!("{lines}{{\"id\":"))]).await.contains("line 7")
    );
}

#[test]
fn recorded_payloads_of_every_api_version_are_read_rightly() {
    let Ok(files) = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/stripe-events").read_dir() else {
        return skipped("recorded Stripe payloads in ../shared/stripe-events");
    };
    let mut read = Vec::new();
    for path in files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some_and(|end| end == "json"))
    {
        let name = path.file_name().unwrap().to_str().unwrap();
        let json: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        let sent = match name.split('.').collect::<Vec<_>>()[..] {
            ["event", ..] => json,
            ["data", "invoice", ..] => event("invoice.payment_failed", 1, json["object"].clone()),
            ["object", "subscription", ..] => event("updated", 1, json),
            ["object", "invoice", ..] => event("invoice.paid", 1, json),
            _ => event("checkout.session.completed", 1, json),
        };
        let found = daybook_gateways::stripe::read_event(&sent).unwrap();
        assert_eq!(found.is_some(), name.contains("subscription") || name.contains("invoice"), "{name}");
        let Some(found) = found else { continue };
        assert!(found.customer.starts_with("cus_") && found.notice.subscription.starts_with("sub_"), "{name}");
        if let Some(snapshot) = found.notice.snapshot() {
            let object = &sent["data"]["object"];
            let end =
                object["current_period_end"].as_i64().or(object["items"]["data"][0]["current_period_end"].as_i64());
            assert_eq!(
                (snapshot.status.name(), snapshot.period_end),
                (text(&object["status"]), Some(Timestamp::from_seconds(end.unwrap())))
            );
            assert!(snapshot.cancel_at.is_some() || !name.contains("cancel_scheduled"));
        }
        read.push(found);
    }
    assert!(read.len() >= 11);
}
