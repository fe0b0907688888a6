//! Checkout and the billing portal.

use futures_util::future::join_all;
use serde_json::json;

use crate::doubles::stripe::*;
use crate::harness::*;

on_both_engines!(
    a_double_click_makes_one_customer_and_a_stale_one_is_replaced_once,
    many_tabs_on_two_nodes_leave_one_payable_page,
    an_erasure_closes_the_page_and_cancels_what_turns_up_later,
);

pub async fn checkout(me: &Client, interval: &str, back: &str) -> Reply {
    me.post(
        "/functions/v1/create-checkout-session",
        &json!({ "interval": interval, "successUrl": back, "cancelUrl": APP }),
    )
    .await
}

pub async fn portal(me: &Client) -> Reply {
    me.post("/functions/v1/create-billing-portal-session", &json!({ "returnUrl": APP })).await
}

pub const APP: &str = "http://localhost/paid?session={CHECKOUT_SESSION_ID}";

async fn a_double_click_makes_one_customer_and_a_stale_one_is_replaced_once(site: Site) {
    let (site, stripe, books) = with_stripe(site.with("DAYBOOK_SITE_URL", "https://app.example")).await;
    let nodes = [site.serve().await, site.serve().await];
    let me = nodes[0].sign_up("reader@example.com").await;
    portal(&me).await.refused(404, "no_customer");
    let clicks = async |customer: &str| {
        for reply in join_all((0..4).map(async |n| checkout(&me.at(&nodes[n % 2]), "monthly", APP).await)).await {
            assert!(text(&reply.ok()["url"]).ends_with(customer));
        }
    };
    clicks("cus_1").await;
    let sent = stripe.heard("checkout").remove(0).fields;
    assert_eq!([&sent["subscription_data[metadata][user_id]"], &sent["success_url"]], [me.id(), APP]);

    books.lock().unwrap().deleted.push("cus_1".into());
    clicks("cus_2").await;
    checkout(&me, "annual", APP).await.refused(502, "upstream_refused");
    assert_eq!(stripe.heard("customers").len(), 2);
    books.lock().unwrap().deleted.extend(["cus_2".into(), "cus_3".into()]);
    checkout(&me, "monthly", APP).await.refused(502, "upstream_refused");
    assert_eq!(stripe.heard("customers").len(), 3);

    deliver(&nodes[0], &event("created", days_ago(1), subscription("sub_2", "cus_paying", me.id(), "active"))).await;
    deliver(&nodes[0], &event("deleted", days_ago(0), subscription("sub_1", "cus_old", me.id(), "canceled"))).await;
    assert!(text(&portal(&me).await.ok()["url"]).ends_with("cus_paying"));
    checkout(&me, "monthly", APP).await.refused(409, "already_subscribed");
}

#[tokio::test]
async fn people_are_only_sent_back_to_allowed_places() {
    let site = Site::sqlite().with("DAYBOOK_SITE_URL", "https://app.example");
    let (site, _stripe, _) =
        with_stripe(site.with("DAYBOOK_REDIRECT_URLS", "reader://paid, https://*.preview.example/app/**")).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    for allowed in ["reader://paid", "https://a.preview.example/app/done", "http://localhost:5173/"] {
        checkout(&me, "monthly", allowed).await.ok();
    }
    for refused in [
        "https://app.example.other.example",
        "https://app.example@other.example",
        "https://app.example\\@other.example",
        "http://app.example",
        "//other.example",
        "javascript://localhost/%0a1",
        "https://a.preview.example/apple",
        "https://apreview.example/app",
    ] {
        checkout(&me, "monthly", refused).await.refused(400, "invalid_request");
    }
}

async fn many_tabs_on_two_nodes_leave_one_payable_page(site: Site) {
    let (site, _stripe, books) = with_stripe(site).await;
    let nodes = [site.serve().await, site.serve().await];
    let me = nodes[0].sign_up("reader@example.com").await;
    let tab = async |n: usize| checkout(&me.at(&nodes[n % 2]), "monthly", &format!("{APP}&tab={}", n / 2)).await.ok();
    let pages = join_all((0..8).map(tab)).await;
    let payable = books.lock().unwrap().payable();
    assert!(payable.len() == 1 && pages.iter().any(|page| page["url"] == payable[0]), "{payable:?}");
    assert_eq!(tab(20).await, tab(21).await, "the same request gets the same page");

    // Paid in one tab, with the webhook still on its way.
    books.lock().unwrap().pay("sub_1");
    checkout(&me, "monthly", APP).await.refused(409, "already_subscribed");
    assert_eq!(me.entitlements().await["tier"], "pro");
    assert!(books.lock().unwrap().payable().is_empty());
}

#[tokio::test]
async fn a_subscription_that_can_still_bill_stands_in_the_way_and_a_failed_first_payment_does_not() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    for status in ["unpaid", "paused", "incomplete"] {
        let me = server.sign_up(&format!("{status}@example.com")).await;
        let held = subscription(&format!("sub_{status}"), status, me.id(), status);
        books.lock().unwrap().subscriptions = vec![held.clone()];
        deliver(&server, &event("updated", days_ago(60), held)).await;
        let reply = checkout(&me, "monthly", APP).await;
        if status == "incomplete" {
            reply.ok();
            assert_eq!(books.lock().unwrap().subscriptions[0]["status"], "canceled");
        } else {
            assert!(reply.text().contains("portal"));
            reply.refused(409, "already_subscribed");
        }
    }
}

async fn an_erasure_closes_the_page_and_cancels_what_turns_up_later(site: Site) {
    let (site, _stripe, books) = with_stripe(site).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    checkout(&me, "monthly", APP).await.ok();
    site.run(&["erase", me.id()]).await;
    eventually("the page is expired", async || books.lock().unwrap().payable().is_empty().then_some(())).await;

    // One is told by a webhook, and the other is found by a reconcile.
    let late = [subscription("sub_1", "cus_1", "", "active"), subscription("sub_2", "cus_new", me.id(), "active")];
    books.lock().unwrap().subscriptions = late.to_vec();
    assert_eq!(deliver(&server, &event("created", days_ago(0), late[0].clone())).await, "ignored");
    site.run(&["stripe", "reconcile"]).await;
    let all_ended =
        async || books.lock().unwrap().subscriptions.iter().all(|it| it["status"] == "canceled").then_some(());
    eventually("both are canceled", all_ended).await;
}

#[tokio::test]
async fn a_failure_of_stripe_is_502_or_503_with_its_cause_in_the_log() {
    let (site, _stripe, books) = with_stripe(Site::sqlite()).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    checkout(&me, "monthly", APP).await.ok();
    let events = site.event_count().await;
    books.lock().unwrap().lacks_portal = true;
    portal(&me).await.refused(502, "upstream_refused");
    assert!(server.log().contains("no saved configuration") && server.log().contains("req_portal"));
    books.lock().unwrap().down = true;
    checkout(&me, "monthly", "http://localhost/other").await.refused(503, "upstream_unavailable");
    assert_eq!((site.event_count().await, &me.entitlements().await["tier"]), (events, &json!("free")));
}
