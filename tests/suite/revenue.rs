//! The business's figures.

use serde_json::{Value, json};

use crate::doubles::stripe::*;
use crate::harness::*;

on_both_engines!(the_figures_are_the_same_in_any_order_after_a_rebuild_and_after_an_erasure);

/// The 10th of that month of 2025.
fn in_month(month: u32) -> i64 {
    chrono::NaiveDate::from_ymd_opt(2025, month, 10).unwrap().and_hms_opt(0, 0, 0).unwrap().and_utc().timestamp()
}

fn history(ida: &str, ben: &str) -> Vec<Value> {
    let monthly = |id, status, amount| priced(subscription(id, "cus_ida", ida, status), "price_month", amount, "month");
    let coupon = json!({ "id": "di_1", "coupon": { "duration": "forever", "percent_off": 25 } });
    let yearly = |status| {
        with(
            priced(subscription("sub_ben", "cus_ben", ben, status), "price_year", 9600, "year"),
            json!({ "discount": coupon }),
        )
    };
    let money = |kind, month, members| {
        event(kind, in_month(month), with(json!({ "customer": "cus_ben", "currency": "usd" }), members))
    };
    let mut in_yen = with(
        priced(subscription("sub_yen", "cus_yen", "", "active"), "price_month", 500, "month"),
        json!({ "currency": "jpy" }),
    );
    in_yen["items"]["data"][0]["price"]["currency"] = "jpy".into();
    vec![
        event("created", in_month(1), monthly("sub_1", "active", 800)),
        event("created", in_month(1), yearly("trialing")),
        event("updated", in_month(2), yearly("active")),
        money("invoice.paid", 2, json!({ "id": "in_1", "subscription": "sub_ben", "amount_paid": 7200 })),
        event("updated", in_month(2), monthly("sub_1", "active", 1500)),
        event("updated", in_month(3), monthly("sub_1", "past_due", 1000)),
        money("charge.refunded", 3, json!({ "id": "ch_1", "amount_refunded": 200 })),
        money("charge.refunded", 4, json!({ "id": "ch_1", "amount_refunded": 700 })),
        event("deleted", in_month(4), monthly("sub_1", "canceled", 1000)),
        event("created", in_month(5), monthly("sub_2", "active", 800)),
        money("charge.dispute.created", 5, json!({ "id": "dp_1", "customer": null, "amount": 6500 })),
        event("created", in_month(5), in_yen),
    ]
}

async fn first_months(site: &Site) -> Value {
    const COLUMNS: &str =
        "currency mrr new expansion contraction churn reactivation subscribers collected refunded disputed";
    let months = site.run(&["revenue"]).await["months"].take();
    assert_eq!(months[0]["month"], "2025-01");
    let row = |month: &Value| Value::from_iter(COLUMNS.split(' ').map(|column| month[column].clone()));
    months.as_array().unwrap().iter().take(6).map(row).collect()
}

async fn the_figures_are_the_same_in_any_order_after_a_rebuild_and_after_an_erasure(site: Site) {
    let expected = json!([
        ["usd", 800, 800, 0, 0, 0, 0, 1, 0, 0, 0],
        ["usd", 2100, 600, 700, 0, 0, 0, 2, 7200, 0, 0],
        ["usd", 1600, 0, 0, 500, 0, 0, 2, 0, 200, 0],
        ["usd", 600, 0, 0, 0, 1000, 0, 1, 0, 500, 0],
        ["jpy", 500, 500, 0, 0, 0, 0, 1, 0, 0, 0],
        ["usd", 1400, 0, 0, 0, 0, 800, 2, 0, 0, 6500],
    ]);
    for (site, backwards) in [(site.sibling().await, true), (site, false)] {
        let site = with_webhook(site);
        let server = site.serve().await;
        let (ida, ben) = (server.sign_up("ida@example.com").await, server.sign_up("ben@example.com").await);
        let mut events = history(ida.id(), ben.id());
        if backwards {
            events.reverse();
        }
        for event in events.iter().chain(&events) {
            deliver(&server, event).await;
        }
        assert_eq!(first_months(&site).await, expected);
        site.run(&["erase", ben.id()]).await;
        for event in &events {
            deliver(&server, event).await;
        }
        assert_eq!(first_months(&site).await, expected);
        site.run(&["rebuild"]).await;
        assert_eq!(first_months(&site).await, expected);
        site.run(&["verify"]).await;
        let feed = server.with_key("feed").get("/v1/feed").await.text();
        assert!(feed.contains("RevenueStated") && !["sub_", "cus_", "in_1", "ch_1"].iter().any(|id| feed.contains(id)));
    }
}

#[tokio::test]
async fn getting_or_refreshing_a_token_is_noted_once_a_day() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let refresh = json!({ "refresh_token": me.session["refresh_token"] });
    server.anon().post("/auth/v1/token?grant_type=refresh_token", &refresh).await.ok();
    let (tomorrow, _) = site.node_at(now_ms() + DAY_MS).await;
    for _ in 0..2 {
        tomorrow.note_activity(me.id().parse().unwrap()).await.unwrap();
    }
    assert_eq!(site.events("AccountActive").await.len(), 2);
}
