//! Billing with webhooks that are late or lost.

use std::process::Stdio;

use daybook_store::Part;
use reqwest::Method;
use serde_json::{Value, json};

use crate::checkout::{APP, checkout};
use crate::doubles::stripe::*;
use crate::harness::*;

on_both_engines!(the_daily_reconcile_runs_on_one_node_and_reports_drift);

async fn drift(site: &Site) -> Vec<Value> {
    site.events("DriftFound").await.iter().map(|event| event["data"]["found_by"].clone()).collect()
}

#[tokio::test]
async fn somebody_who_comes_back_from_checkout_is_pro_at_once() {
    let (site, stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let (me, browsing) = (server.sign_up("reader@example.com").await, server.sign_up("browsing@example.com").await);
    checkout(&me, "monthly", APP).await.ok();
    books.lock().unwrap().pay("sub_1");
    assert_eq!(me.get("/rest/v1/user_profiles").await.ok()[0]["user_tier"], "pro");
    assert_eq!(drift(&site).await, ["checkout"]);

    checkout(&browsing, "monthly", APP).await.ok();
    for _ in 0..100 {
        assert_eq!(browsing.entitlements().await["tier"], "free");
    }
    assert!((1..50).contains(&stripe.count("cs_001")), "polling must not use up Stripe's rate limit");
}

#[tokio::test]
async fn a_renewal_without_news_is_asked_about() {
    let (site, stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let renewed = subscription("sub_1", "cus_1", me.id(), "active");
    books.lock().unwrap().subscriptions = vec![renewed.clone()];
    deliver(&server, &event("created", days_ago(31), until(renewed, now_ms() / 1000 - 3 * 3600))).await;
    eventually("drift is found", async || (drift(&site).await == ["renewal"]).then_some(())).await;
    assert!(
        text(&me.entitlements().await["subscription"]["current_period_end"]) > &chrono::Utc::now().to_rfc3339()[..]
    );
    assert_eq!(server.metric("daybook_stripe_drift_total{found_by=\"renewal\"}").await, 1.0);
    assert_eq!(stripe.count("sub_1"), 1);
}

async fn the_daily_reconcile_runs_on_one_node_and_reports_drift(site: Site) {
    let (site, stripe, books) = with_stripe(site).await;
    let nodes = [site.serve().await, site.serve().await];
    let me = nodes[0].sign_up("reader@example.com").await;
    let of_mine = |id| subscription(id, "cus_1", me.id(), "active");
    deliver(&nodes[0], &event("created", days_ago(1), of_mine("sub_1"))).await;
    let with_its_price = priced(of_mine("sub_1"), "price_month", 900, "month");
    books.lock().unwrap().subscriptions = vec![with_its_price, of_mine("sub_2"), of_mine("sub_3")];
    site.tamper(Part::Vault, "UPDATE jobs SET due_at = 0 WHERE kind = 'reconcile'").await;
    let done = async |node: &Server| node.metric("daybook_stripe_reconciled_timestamp_seconds").await > 0.0;
    eventually("it has run", async || (done(&nodes[0]).await || done(&nodes[1]).await).then_some(())).await;
    assert_eq!(stripe.count("subscriptions"), 2, "one call for each page");
    assert_eq!(
        drift(&site).await,
        ["reconcile", "reconcile"],
        "completing what was stored without a price is no drift"
    );
    assert_eq!(site.run(&["revenue"]).await["months"].as_array().unwrap().last().unwrap()["mrr"], 900);
}

/// localstripe is somebody else's reading of Stripe's API. It has customers and subscriptions, but no checkout.
#[tokio::test]
async fn subscriptions_in_localstripe_are_heard_of_reconciled_and_canceled() {
    const SERVE: &str = "import sys; from aiohttp import web; from localstripe import resources, server
resources.Store.dump_to_disk = lambda _: None
web.run_app(server.app, host='127.0.0.1', port=int(sys.argv[1]))";
    let (Some(mut python), port) = (python_tool("python"), free_port().to_string()) else { return };
    let _running = python.args(["-c", SERVE, &port]).stdout(Stdio::null()).spawn().unwrap();
    let url = format!("http://127.0.0.1:{port}");
    listening(port.parse().unwrap()).await;
    let site = with_webhook(Site::sqlite()).with("STRIPE_BASE_URL", &url).with("STRIPE_SECRET_KEY", "sk_test_1");
    let server = site.serve().await;
    let stripe =
        server.nobody().on(&url).bearing("sk_test_1").with("content-type", "application/x-www-form-urlencoded");
    let post = async |path: &str, form: String| stripe.send(Method::POST, path, form).await;
    let plan = "id=pro&amount=9600&currency=eur&interval=year&product[name]=Pro";
    post("/v1/plans", plan.into()).await.ok();
    let subscribe = async |me: &Client| {
        let card = "card[number]=4242424242424242&card[exp_month]=1&card[exp_year]=2099&card[cvc]=123";
        let token = post("/v1/tokens", card.into()).await.ok();
        let customer = post("/v1/customers", format!("source={}", text(&token["id"]))).await.ok();
        let form = format!("customer={}&items[0][plan]=pro&metadata[user_id]={}", text(&customer["id"]), me.id());
        post("/v1/subscriptions", form).await.ok()
    };

    let (told, missed) = (server.sign_up("told@example.com").await, server.sign_up("missed@example.com").await);
    let webhook = format!("url={}{WEBHOOK}&secret={SECRET}", server.url);
    post("/_config/webhooks/daybook", webhook).await.is(200);
    subscribe(&told).await;
    eventually("its webhook is taken", async || (told.entitlements().await["tier"] == "pro").then_some(())).await;
    post("/_config/webhooks/daybook", format!("url={}{WEBHOOK}&secret=wrong", server.url)).await.is(200);
    let untold = subscribe(&missed).await;
    assert_eq!(site.run(&["stripe", "reconcile"]).await["duplicate"], 1);
    assert_eq!(missed.entitlements().await["tier"], "pro");
    let now = site.run(&["revenue"]).await["months"].as_array().unwrap().last().unwrap().clone();
    assert_eq!([&now["currency"], &now["mrr"], &now["subscribers"]], [&json!("eur"), &json!(1600), &json!(2)]);

    site.run(&["erase", missed.id()]).await;
    let path = format!("/v1/subscriptions/{}", text(&untold["id"]));
    eventually("it is canceled", async || (stripe.get(&path).await.ok()["status"] == "canceled").then_some(())).await;
}

#[tokio::test]
async fn what_is_found_by_asking_is_dated_by_what_was_known_before() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let (paused, unpaid) = (server.sign_up("paused@example.com").await, server.sign_up("unpaid@example.com").await);
    let of = |me: &Client, status| {
        let dates = json!({ "created": days_ago(125), "current_period_start": days_ago(5) });
        with(priced(subscription(me.id(), me.id(), me.id(), status), "price_month", 900, "month"), dates)
    };
    books.lock().unwrap().subscriptions = vec![of(&paused, "active"), of(&unpaid, "unpaid")];
    deliver(&server, &event("created", days_ago(125), until(of(&unpaid, "active"), days_ago(95)))).await;
    site.run(&["stripe", "reconcile"]).await;
    assert_eq!(site.run(&["revenue"]).await["months"][0]["new"], 1800, "both began in that month");

    books.lock().unwrap().subscriptions[0]["pause_collection"] = json!({ "behavior": "void" });
    site.run(&["stripe", "reconcile"]).await;
    assert_eq!([&paused.entitlements().await["tier"], &unpaid.entitlements().await["tier"]], ["pro", "free"]);
    let drift = site.events("DriftFound").await;
    assert_eq!(drift.iter().filter(|it| it["data"]["account"] == paused.id()).count(), 2);
}

#[tokio::test]
async fn a_subscription_from_elsewhere_closes_the_page_and_a_command_with_only_the_key_spares_other_products() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    checkout(&me, "monthly", APP).await.ok();
    let held = [("sub_1", "price_month"), ("sub_2", "price_of_a_mug")]
        .map(|(id, price)| priced(subscription(id, "cus_1", "", "active"), price, 900, "month"));
    books.lock().unwrap().subscriptions = held.to_vec();
    for subscription in held {
        deliver(&server, &event("created", days_ago(0), subscription)).await;
    }
    eventually("the page is closed", async || books.lock().unwrap().payable().is_empty().then_some(())).await;

    let site = site.with("STRIPE_PRICE_ID_PRO_MONTHLY", "").with("STRIPE_PRICE_ID_PRO_ANNUAL", "");
    assert_eq!(site.run(&["revenue"]).await["months"][0]["mrr"], 900);
    site.run(&["erase", me.id()]).await;
    eventually("Pro is canceled", async || site.events("SubscriptionEnded").await.pop()).await;
    assert_eq!(each(&json!(books.lock().unwrap().subscriptions), "status"), json!(["canceled", "active"]));
}
