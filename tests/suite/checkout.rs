//! Checkout and the billing portal.

use futures_util::future::join_all;
use serde_json::json;

use crate::doubles::stripe::*;
use crate::harness::*;

on_both_engines!(a_double_click_makes_one_customer_and_a_stale_one_is_replaced_once);

async fn checkout(me: &Client, interval: &str, back: &str) -> Reply {
    me.post(
        "/functions/v1/create-checkout-session",
        &json!({ "interval": interval, "successUrl": back, "cancelUrl": APP }),
    )
    .await
}

async fn portal(me: &Client) -> Reply {
    me.post("/functions/v1/create-billing-portal-session", &json!({ "returnUrl": APP })).await
}

const APP: &str = "https://app.example/paid?session={CHECKOUT_SESSION_ID}";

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
    checkout(&me, "annual", APP).await.refused(500, "internal_error");
    assert_eq!(stripe.heard("customers").len(), 2);
    books.lock().unwrap().deleted.extend(["cus_2".into(), "cus_3".into()]);
    checkout(&me, "monthly", APP).await.refused(500, "internal_error");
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
