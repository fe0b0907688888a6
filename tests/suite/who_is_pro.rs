//! What really happens to subscriptions: refunds, chargebacks, pauses, other products, and keys of the wrong mode.

use serde_json::{Value, json};

use crate::checkout::{APP, checkout, portal};
use crate::doubles::stripe::*;
use crate::harness::*;

/// Each with the tier that it must end in, and with words that `explain` must use.
fn cases(me: &str) -> Vec<(Vec<Value>, &'static str, &'static str)> {
    let it = |status, days_left: i64| until(subscription(me, me, me, status), days_ago(-days_left));
    let at = |kind, days, object| event(kind, days_ago(days), object);
    let ended = |days, reason| {
        let ending = json!({ "ended_at": days_ago(days), "cancellation_details": { "reason": reason } });
        vec![at("created", days + 2, it("active", 300)), at("deleted", days, with(it("canceled", 300), ending))]
    };
    let paused = |days_left| with(it("active", days_left), json!({ "pause_collection": { "behavior": "void" } }));
    let pause =
        || vec![at("created", 120, it("active", -95)), at("updated", 100, paused(-95)), at("updated", 5, paused(25))];
    let paid = |days, period_end| {
        let lines = json!({ "data": [{ "period": { "end": days_ago(period_end) } }] });
        at("invoice.paid", days, json!({ "customer": me, "subscription": me, "amount_paid": 900, "lines": lines }))
    };
    let unnamed = |price| {
        let link = at("created", 9, with(it("incomplete_expired", 0), json!({ "id": "first" })));
        vec![link, at("created", 1, with(priced(it("active", 20), price, 900, "month"), json!({ "metadata": {} })))]
    };
    let unpaid = || vec![at("created", 120, it("active", -90)), at("updated", 80, it("unpaid", 10))];
    vec![
        (ended(40, "cancellation_requested"), "free", "ended early"),
        (ended(20, "cancellation_requested"), "pro", "ended early"),
        (ended(1, "payment_disputed"), "free", "chargeback"),
        (pause(), "free", "collection paused"),
        ([pause(), vec![paid(2, -25)]].concat(), "free", "collection paused"),
        ([pause(), vec![at("updated", 1, it("active", 25))]].concat(), "pro", "paid through"),
        (
            vec![at("updated", 120, with(it("active", 200), json!({ "cancel_at": days_ago(90) })))],
            "free",
            "without news",
        ),
        (vec![at("created", 70, it("active", -40))], "free", "without news"),
        (vec![at("created", 50, it("active", -20))], "pro", "no further news"),
        (unnamed("price_of_a_mug"), "free", "none of the prices"),
        (unnamed("price_retired"), "pro", "paid through"),
        ([unpaid(), vec![paid(1, 60)]].concat(), "free", "unpaid"),
        ([unpaid(), vec![paid(1, -10)]].concat(), "pro", "active"),
    ]
}

#[tokio::test]
async fn each_case_ends_rightly_in_either_order_and_explain_names_its_rule() {
    let site = with_webhook(Site::sqlite());
    let selling = Site::sqlite().with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"]);
    // The command line has no Stripe settings, and goes by the server's.
    let selling = with_webhook(selling).with("STRIPE_PRICE_ID_PRO_MONTHLY", "price_month, price_retired");
    let server = selling.serve().await;
    for (number, backwards) in (0..cases("").len()).flat_map(|number| [(number, false), (number, true)]) {
        let me = server.sign_up(&format!("{number}-{backwards}@example.com")).await;
        let (mut events, tier, words) = cases(me.id()).remove(number);
        if backwards {
            events.reverse();
        }
        for event in &events {
            deliver(&server, event).await;
        }
        let explained = site.run(&["explain", me.id()]).await;
        assert_eq!([&me.entitlements().await["tier"], &explained["tier"]], [tier, tier], "case {number}: {explained}");
        assert!(explained.to_string().contains(words), "case {number}: {explained}");
    }
}

#[tokio::test]
async fn what_the_sandbox_left_counts_for_nothing_under_a_live_key() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let (marked, older) = (server.sign_up("marked@example.com").await, server.sign_up("older@example.com").await);
    let in_test_mode = with(subscription("sub_1", "cus_a", marked.id(), "active"), json!({ "livemode": false }));
    for sandboxed in [in_test_mode, subscription("sub_2", "cus_b", older.id(), "active")] {
        deliver(&server, &event("created", days_ago(1), sandboxed)).await;
    }
    assert_eq!([&marked.entitlements().await["tier"], &older.entitlements().await["tier"]], ["pro", "pro"]);
    server.stop().await;

    *books.lock().unwrap() = Books { live: true, deleted: vec!["cus_a".into(), "cus_b".into()], ..Books::default() };
    let site = site.with("STRIPE_SECRET_KEY", "sk_live_1");
    let server = site.serve().await;
    assert_eq!(server.sign_in("marked@example.com").await.entitlements().await["tier"], "free");
    site.run(&["stripe", "reconcile"]).await;
    for email in ["marked@example.com", "older@example.com"] {
        let me = server.sign_in(email).await;
        assert_eq!(me.entitlements().await["tier"], "free");
        assert!(text(&checkout(&me, "monthly", APP).await.ok()["url"]).contains("cus_"));
    }
    assert_eq!(books.lock().unwrap().customers.len(), 2);
}

#[tokio::test]
async fn a_test_key_deployed_by_mistake_changes_nothing() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    books.lock().unwrap().live = true;
    let site = site.with("STRIPE_SECRET_KEY", "sk_live_1");
    let server = site.serve().await;
    for email in ["paying@example.com", "leaving@example.com"] {
        let me = server.sign_up(email).await;
        checkout(&me, "monthly", APP).await.ok();
        books.lock().unwrap().pay(email);
        assert_eq!(me.entitlements().await["tier"], "pro");
    }
    checkout(&server.sign_up("looking@example.com").await, "monthly", APP).await.ok();
    server.stop().await;

    let site = site.with("STRIPE_SECRET_KEY", "sk_test_1");
    let server = site.serve().await;
    for email in ["paying@example.com", "looking@example.com"] {
        portal(&server.sign_in(email).await).await.refused(502, "upstream_refused");
    }
    site.run(&["stripe", "reconcile"]).await;
    site.run(&["erase", "leaving@example.com"]).await;
    eventually("the cancellation is held back", async || server.log().contains("a test key cannot").then_some(()))
        .await;
    server.stop().await;

    let site = site.with("STRIPE_SECRET_KEY", "sk_live_1");
    let server = site.serve().await;
    let me = server.sign_in("paying@example.com").await;
    assert!(text(&portal(&me).await.ok()["url"]).ends_with("cus_1"));
    assert_eq!((&me.entitlements().await["tier"], site.events("CustomerRetired").await.len()), (&json!("pro"), 0));
    let canceled = async || (books.lock().unwrap().subscriptions[1]["status"] == "canceled").then_some(());
    eventually("the right key cancels it", canceled).await;
}

#[tokio::test]
async fn link_and_reconcile_take_a_retired_customer_back() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    for (email, customer) in [("linked@example.com", "cus_1"), ("reconciled@example.com", "cus_3")] {
        let me = server.sign_up(email).await;
        books.lock().unwrap().deleted = vec![customer.into()];
        checkout(&me, "monthly", APP).await.ok();
        books.lock().unwrap().deleted.clear();
        assert!(!text(&portal(&me).await.ok()["url"]).ends_with(customer));
        if customer == "cus_1" {
            site.run(&["stripe", "link", customer, email]).await;
        } else {
            books.lock().unwrap().subscriptions.push(subscription("sub_1", customer, "", "active"));
            site.run(&["stripe", "reconcile"]).await;
        }
        assert!(text(&portal(&me).await.ok()["url"]).ends_with(customer));
    }
}
