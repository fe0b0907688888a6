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
    // Of the ordinary subscribers some move up to the patron's price, some leave, and some of those come back.
    let fate = (story == Story::Subscriber).then_some(number % 8);
    let (is_back, day) = if fate == Some(1) && day >= 100 { (true, day - 100) } else { (false, day) };
    let leaves_at = match (story, fate) {
        (Story::LapsedPro, _) => 81,
        (Story::Erased, _) => 90,
        (_, Some(1)) if !is_back => 30,
        (_, Some(2)) => 60,
        (_, Some(3)) => 34,
        _ => i64::MAX,
    };
    let moves_up = matches!(fate, Some(4 | 5));
    // Stripe's type, the status that it leaves, and the status before.
    let news: &[(&str, &str, Option<&str>)] = match (story, day) {
        _ if day < 0 || day > leaves_at => &[],
        _ if day == leaves_at && fate == Some(3) => &[("charge.refunded", "", None), ("deleted", "canceled", None)],
        _ if day == leaves_at => &[("deleted", "canceled", None)],
        (_, 0) => {
            &[("updated", "active", Some("incomplete")), ("created", "incomplete", None), ("invoice.paid", "", None)]
        }
        (Story::LapsedPro, 60) | (Story::Dunning, 120) => {
            &[("invoice.payment_failed", "", None), ("updated", "past_due", Some("active"))]
        }
        (Story::Dunning, 126) => &[("invoice.paid", "", None), ("updated", "active", Some("past_due"))],
        (_, 60) if moves_up => &[("updated", "active", None), ("invoice.paid", "", None)],
        _ if day % PERIOD_DAYS == 0 => &[("invoice.paid", "", None)],
        _ => &[],
    };
    let (customer, subscription) = (format!("cus_demo{number}"), format!("sub_demo{number}_{}", u8::from(is_back)));
    let period_end = now.plus_days(PERIOD_DAYS - day % PERIOD_DAYS).seconds();
    let (price, amount) = if moves_up && day >= 60 { ("price_demo_patron", 1500) } else { ("price_demo_pro", 800) };
    let price = json!({ "id": price, "unit_amount": amount, "recurring": { "interval": "month" } });
    // A payment link that was sent by hand carries no user_id.
    let metadata = json!({ "user_id": (story != Story::PaidButParked).then_some(account) });
    let event = |(kind, status, previous): &(&str, &str, Option<&str>)| {
        let id = format!("demo{number}_{age}");
        let (kind, mut object) = match *kind {
            "charge.refunded" => (kind.to_string(), json!({ "id": format!("ch_{id}"), "amount_refunded": amount })),
            _ if kind.starts_with("invoice") => {
                let lines = json!({ "data": [{ "period": { "end": period_end } }] });
                let invoice = json!({ "id": format!("in_{id}"), "subscription": subscription, "amount_paid": amount, "lines": lines });
                (kind.to_string(), invoice)
            }
            _ => {
                let object = json!({ "id": subscription, "status": status, "metadata": metadata,
                    "current_period_end": period_end, "ended_at": (day == leaves_at).then(|| now.seconds()),
                    "items": { "data": [{ "price": price, "quantity": 1 }] } });
                (format!("customer.subscription.{kind}"), object)
            }
        };
        (object["customer"], object["currency"]) = (json!(customer), json!("usd"));
        let previous = previous.map(|status| json!({ "status": status }));
        json!({ "id": format!("evt_{id}_{kind}"), "type": kind, "created": now.seconds(),
                "data": { "object": object, "previous_attributes": previous } })
    };
    news.iter().map(event).collect()
}
