//! What Stripe would send about a made-up person, in its own shapes.

use daybook_domain::{AccountId, Timestamp};
use serde_json::{Value, json};

use super::Story;

const PERIOD_DAYS: i64 = 30;

/// The events that arrive when the account is `age` days old.
pub(super) fn stripe_events(story: Story, account: AccountId, number: usize, age: i64, now: Timestamp) -> Vec<Value> {
    let subscribes_at = match story {
        Story::LapsedPro | Story::Dunning | Story::Erased => 10,
        Story::PaidButParked => 170,
        Story::Subscriber => 2 + number as i64 % 40,
        Story::Conflicts | Story::QuotaHit | Story::Plain => return vec![],
    };
    let day = age - subscribes_at;
    // Stripe's type, the status that it leaves, and the status before.
    let news: &[(&str, &str, Option<&str>)] = match (story, day) {
        (_, ..0) | (Story::LapsedPro, 82..) | (Story::Erased, 91..) => &[],
        (_, 0) => &[("updated", "active", Some("incomplete")), ("created", "incomplete", None)],
        (Story::LapsedPro, 60) | (Story::Dunning, 120) => {
            &[("invoice.payment_failed", "", None), ("updated", "past_due", Some("active"))]
        }
        (Story::LapsedPro, 81) | (Story::Erased, 90) => &[("deleted", "canceled", None)],
        (Story::Dunning, 126) => &[("invoice.paid", "", None), ("updated", "active", Some("past_due"))],
        _ if day % PERIOD_DAYS == 0 => &[("invoice.paid", "", None)],
        _ => &[],
    };
    let (customer, subscription) = (format!("cus_demo{number}"), format!("sub_demo{number}"));
    let period_end = now.plus_days(PERIOD_DAYS - day % PERIOD_DAYS).seconds();
    // A payment link that was sent by hand carries no user_id.
    let metadata = json!({ "user_id": (story != Story::PaidButParked).then_some(account) });
    let event = |(kind, status, previous): &(&str, &str, Option<&str>)| {
        let (kind, object) = if kind.starts_with("invoice") {
            let lines = json!({ "data": [{ "period": { "end": period_end } }] });
            (kind.to_string(), json!({ "customer": customer, "subscription": subscription, "lines": lines }))
        } else {
            let object = json!({ "id": subscription, "customer": customer, "status": status, "metadata": metadata,
                                 "current_period_end": period_end });
            (format!("customer.subscription.{kind}"), object)
        };
        let previous = previous.map(|status| json!({ "status": status }));
        json!({ "id": format!("evt_{number}_{day}_{kind}"), "type": kind, "created": now.seconds(),
                "data": { "object": object, "previous_attributes": previous } })
    };
    news.iter().map(event).collect()
}
