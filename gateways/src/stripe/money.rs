//! Reading prices, discounts and payments from Stripe's objects, in the shapes of all of its API versions.

use daybook_domain::Timestamp;
use daybook_domain::billing::{Cut, Discount, Item, MovementKind, Particulars, Rate};
use serde_json::Value;

use super::events::{account_of, flag, id_of, items, subscription_of, time};

/// Stripe's own limits are lower.
const MAX_AMOUNT: f64 = 1e13;
const MAX_ITEMS: usize = 32;
const MAX_ID_BYTES: usize = 255;

/// An invoice that was paid, or money that went back.
#[derive(Debug, Clone)]
pub struct Payment {
    pub kind: MovementKind,
    /// Of the invoice, the refunded charge or the dispute.
    pub id: String,
    pub amount: i64,
    pub currency: String,
    pub created: Timestamp,
    pub live: Option<bool>,
    /// A dispute names none.
    pub customer: Option<String>,
    pub subscription: Option<String>,
}

/// `None` for an event that moves no money, and for an invoice without a subscription.
pub fn read_payment(event: &Value) -> Option<Payment> {
    let object = &event["data"]["object"];
    let status = object["status"].as_str().unwrap_or_default();
    let (kind, amount) = match event["type"].as_str()? {
        "invoice.paid" if subscription_of(object).is_some() => (MovementKind::Paid, "amount_paid"),
        "charge.refunded" => (MovementKind::Refunded, "amount_refunded"),
        // An inquiry takes no money until it becomes a dispute.
        _ if status.starts_with("warning") || status == "prevented" => return None,
        "charge.dispute.closed" if status == "won" => (MovementKind::DisputeWon, "amount"),
        "charge.dispute.created" | "charge.dispute.closed" => (MovementKind::Disputed, "amount"),
        _ => return None,
    };
    Some(Payment {
        kind,
        id: id_of(object).or_else(|| id_of(event))?,
        amount: whole(&object[amount]).filter(|amount| *amount > 0)?,
        currency: currency(&object["currency"])?,
        created: time(&event["created"])?,
        live: flag(&object["livemode"]).or(flag(&event["livemode"])),
        customer: id_of(&object["customer"]).or_else(|| id_of(&object["charge"]["customer"])),
        subscription: subscription_of(object).filter(|_| kind == MovementKind::Paid),
    })
}

pub(super) fn of_subscription(object: &Value) -> Particulars {
    // The oldest versions have one plan on the subscription itself.
    let mut listed = Vec::from_iter(items(&object["items"]).take(MAX_ITEMS));
    if listed.is_empty() {
        listed.push(object);
    }
    let currency = currency(&object["currency"]).or_else(|| currency(&price_of(listed[0])["currency"]));
    let rate = currency
        .filter(|_| listed.iter().any(|it| price_of(it).is_object()))
        .map(|currency| Rate { items: listed.iter().filter_map(|listed| item(listed, &currency)).collect(), currency });
    let own_discounts = listed.iter().filter(|_| listed.len() == 1).map(|only| &only["discounts"]);
    let mut discounts = Vec::<Discount>::new();
    let lists = [&object["discounts"]].into_iter().chain(own_discounts).filter_map(Value::as_array).flatten();
    for found in [&object["discount"]].into_iter().chain(lists).take(MAX_ITEMS).filter_map(discount) {
        discounts.extend(Some(found).filter(|found| !discounts.iter().any(|known| known.id == found.id)));
    }
    Particulars {
        ended_at: time(&object["ended_at"]),
        disputed: object["cancellation_details"]["reason"] == "payment_disputed",
        collection_paused: object["pause_collection"].is_object(),
        rate,
        discounts,
        ..naming(object, listed.into_iter())
    }
}

pub(super) fn of_invoice(object: &Value) -> Particulars {
    naming(object, items(&object["lines"]).take(MAX_ITEMS))
}

fn naming<'a>(object: &Value, listed: impl Iterator<Item = &'a Value>) -> Particulars {
    let prices =
        listed.filter_map(|it| id_of(price_of(it)).or_else(|| id_of(&it["pricing"]["price_details"]["price"])));
    Particulars {
        live: flag(&object["livemode"]),
        prices: prices.filter(|id| id.len() <= MAX_ID_BYTES).collect(),
        names_account: account_of(object).is_some(),
        ..Particulars::default()
    }
}

fn price_of(item: &Value) -> &Value {
    if item["price"].is_null() { &item["plan"] } else { &item["price"] }
}

/// `None` where no event tells the amount: for a price in tiers or by use, or one that is billed in another currency.
fn item(listed: &Value, billed_in: &str) -> Option<Item> {
    let price = price_of(listed);
    let recurring = if price["recurring"].is_object() { &price["recurring"] } else { price };
    let is_own_currency = currency(&price["currency"]).is_none_or(|own| own == billed_in);
    let amounts = if is_own_currency { price } else { &price["currency_options"][billed_in] };
    let each = ["unit_amount", "amount", "unit_amount_decimal"].into_iter().find_map(|name| number(&amounts[name]))?;
    let package = [&price["transform_quantity"], &price["transform_usage"]].into_iter().find(|it| it.is_object());
    let units = number(&listed["quantity"]).unwrap_or(1.0)
        / package.and_then(|it| number(&it["divide_by"])).unwrap_or(1.0).max(1.0);
    let units = if package.is_some_and(|it| it["round"] == "down") { units.floor() } else { units.ceil() };
    // A fraction of a minor unit is only ever billed in bulk.
    let (each, units) = if each.fract() == 0.0 { (each, units) } else { ((each * units).round(), 1.0) };
    Some(Item {
        unit_amount: each as i64,
        quantity: units as i64,
        interval: serde_json::from_value(recurring["interval"].clone()).ok()?,
        interval_count: whole(&recurring["interval_count"]).unwrap_or(1),
    })
    .filter(|_| recurring["usage_type"] != "metered")
}

fn discount(object: &Value) -> Option<Discount> {
    let coupon = [&object["coupon"], &object["source"]["coupon"]].into_iter().find(|coupon| coupon.is_object());
    let cut = coupon.map(|coupon| match coupon["duration"].as_str() {
        Some("forever") => Cut {
            hundredths_of_percent: number(&coupon["percent_off"])
                .map_or(0, |percent| (percent.min(100.0) * 100.0).round() as i64),
            amount: whole(&coupon["amount_off"]).unwrap_or(0),
        },
        _ => Cut::default(),
    });
    // The oldest versions give a discount no id.
    let id = id_of(object).or_else(|| coupon.map(|coupon| id_of(coupon).unwrap_or_else(|| format!("{cut:?}"))))?;
    Some(Discount { id, cut })
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| (0.0..MAX_AMOUNT).contains(number))
}

pub(super) fn whole(value: &Value) -> Option<i64> {
    number(value).map(|number| number.round() as i64)
}

fn currency(value: &Value) -> Option<String> {
    let is_a_code = |code: &&str| (3..=4).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphabetic());
    value.as_str().filter(is_a_code).map(str::to_ascii_lowercase)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_shape_of_price_gives_what_is_billed_or_nothing() {
        for (mut price, monthly) in [
            (json!({ "unit_amount": 100 }), 1200),
            (json!({ "unit_amount_decimal": "0.5" }), 6),
            (json!({ "unit_amount": 100, "transform_quantity": { "divide_by": 5, "round": "up" } }), 300),
            (
                json!({ "unit_amount": 1, "currency": "usd", "currency_options": { "jpy": { "unit_amount": 150 } } }),
                1800,
            ),
            (json!({ "unit_amount": 1, "currency": "usd" }), 0),
            (json!({ "billing_scheme": "tiered" }), 0),
        ] {
            price["recurring"] = json!({ "interval": "month" });
            let object = json!({ "currency": "jpy", "items": { "data": [{ "price": price, "quantity": 12 }] } });
            assert_eq!(of_subscription(&object).rate.map(|rate| rate.monthly(&[])), Some(monthly), "{price}");
        }
    }
}
