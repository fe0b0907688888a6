//! Reading Stripe's objects. An event has the shape of the API version that its endpoint had when it was made, so
//! each field is looked for in every place where it has ever been.

use daybook_domain::billing::{Change, Notice, NoticeKind, Particulars, Previous, Snapshot, Status};
use daybook_domain::{AccountId, Refusal, Timestamp, excerpt};
use serde_json::Value;

use super::money;
use crate::Result;

/// An event that concerns a subscription.
#[derive(Debug, Clone)]
pub struct StripeEvent {
    pub customer: String,
    /// From `metadata.user_id`.
    pub account: Option<AccountId>,
    pub notice: Notice,
}

/// A subscription as the API gives it.
#[derive(Debug, Clone)]
pub struct Report {
    pub customer: String,
    pub account: Option<AccountId>,
    pub subscription: String,
    pub snapshot: Snapshot,
    pub particulars: Particulars,
}

/// `None` for a type that we do not act on, and for an invoice without a subscription.
pub fn read_event(event: &Value) -> Result<Option<StripeEvent>, Refusal> {
    let lacks = |what: &str| Refusal::invalid(format!("this is not a whole Stripe event: it has no {what}"));
    let kind = match event["type"].as_str().ok_or_else(|| lacks("type"))? {
        "customer.subscription.created" => NoticeKind::SubscriptionCreated,
        "customer.subscription.updated" => NoticeKind::SubscriptionUpdated,
        "customer.subscription.deleted" => NoticeKind::SubscriptionDeleted,
        "invoice.paid" => NoticeKind::InvoicePaid,
        "invoice.payment_failed" => NoticeKind::InvoiceFailed,
        _ => return Ok(None),
    };
    let id = id_of(event).ok_or_else(|| lacks("id"))?;
    check_times(event)?;
    let created = time(&event["created"]).ok_or_else(|| lacks("time of creation"))?;
    let object = &event["data"]["object"];

    let (customer, account, subscription, change, mut particulars) = if kind <= NoticeKind::InvoicePaid {
        let Some(subscription) = subscription_of(object) else { return Ok(None) };
        (
            id_of(&object["customer"]).ok_or_else(|| lacks("customer"))?,
            account_of(object),
            subscription,
            invoice(object),
            money::of_invoice(object),
        )
    } else {
        let mut report = read_subscription(object).ok_or_else(|| lacks("subscription with an id and a customer"))?;
        report.snapshot.previous = previous(object, &event["data"]["previous_attributes"]);
        if kind == NoticeKind::SubscriptionDeleted && !report.snapshot.status.is_terminal() {
            report.snapshot.status = Status::Canceled;
        }
        (report.customer, report.account, report.subscription, Change::Snapshot(report.snapshot), report.particulars)
    };
    particulars.live = particulars.live.or(flag(&event["livemode"]));
    Ok(Some(StripeEvent {
        customer,
        account,
        notice: Notice { id, kind, created, subscription, change, particulars: Some(particulars) },
    }))
}

pub(super) fn read_subscription(object: &Value) -> Option<Report> {
    let (customer, subscription) = (id_of(&object["customer"])?, id_of(object)?);
    Some(Report {
        customer,
        account: account_of(object),
        subscription,
        snapshot: snapshot(object),
        particulars: money::of_subscription(object),
    })
}

fn snapshot(object: &Value) -> Snapshot {
    let period =
        |edge: &str| time(&object[edge]).or_else(|| items(&object["items"]).filter_map(|item| time(&item[edge])).max());
    let period_end = period("current_period_end");
    Snapshot {
        status: Status::named(&object["status"].as_str().unwrap_or_default().trim().to_lowercase()),
        began_at: time(&object["created"]).or(time(&object["start_date"])),
        period_start: period("current_period_start"),
        period_end,
        cancel_at: time(&object["cancel_at"])
            .or(period_end.filter(|_| flag(&object["cancel_at_period_end"]) == Some(true))),
        payment_failed: object["cancellation_details"]["reason"] == "payment_failed",
        previous: None,
    }
}

/// `previous_attributes` holds only what changed.
fn previous(object: &Value, changed: &Value) -> Option<Previous> {
    let mut before = object.as_object()?.clone();
    before.extend(changed.as_object().filter(|changed| !changed.is_empty())?.clone());
    let (before, now) = (snapshot(&before.into()), snapshot(object));
    Some(Previous {
        status: before.status,
        period_end: before.period_end.or(now.period_end),
        cancel_at: before.cancel_at,
    })
}

/// The invoice's own `period_end` is the period that just ended. What it pays for is on its lines.
fn invoice(object: &Value) -> Change {
    let paid_until = items(&object["lines"]).filter_map(|line| time(&line["period"]["end"])).max();
    Change::Invoice { paid_until, is_free: money::whole(&object["amount_paid"]) == Some(0) }
}

pub(super) fn subscription_of(invoice: &Value) -> Option<String> {
    let places = [
        "/parent/subscription_details/subscription",
        "/subscription",
        "/lines/data/0/parent/subscription_item_details/subscription",
        "/lines/data/0/subscription",
    ];
    places.into_iter().find_map(|place| id_of(invoice.pointer(place)?))
}

pub(super) fn account_of(object: &Value) -> Option<AccountId> {
    let places =
        ["", "/parent/subscription_details", "/subscription_details", "/subscription", "/lines/data/0", "/customer"];
    places.into_iter().find_map(|place| object.pointer(place)?["metadata"]["user_id"].as_str()?.trim().parse().ok())
}

/// An id, or an object that was expanded in its place.
pub(super) fn id_of(value: &Value) -> Option<String> {
    value.as_str().or(value["id"].as_str()).filter(|id| !id.is_empty()).map(Into::into)
}

pub(super) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list["data"].as_array().into_iter().flatten()
}

pub(super) fn flag(value: &Value) -> Option<bool> {
    value.as_bool().or_else(|| value.as_str()?.trim().to_lowercase().parse().ok())
}

/// An export that went through a spreadsheet or a data frame has `1799600000.0` or `"1799600000"`.
pub(super) fn time(seconds: &Value) -> Option<Timestamp> {
    /// The year 5138. Any recent time in milliseconds is beyond it.
    const MAX_SECONDS: f64 = 1e11;
    let seconds = seconds.as_f64().or_else(|| seconds.as_str()?.trim().parse().ok())?;
    (0.0..MAX_SECONDS).contains(&seconds).then(|| Timestamp::from_seconds(seconds as i64))
}

/// A time that cannot be read must not pass for one that is absent.
fn check_times(event: &Value) -> Result<(), Refusal> {
    const NAMES: [&str; 7] =
        ["created", "start_date", "current_period_start", "current_period_end", "cancel_at", "ended_at", "end"];
    let objects = [&event["data"]["object"], &event["data"]["previous_attributes"]];
    let inner =
        objects.into_iter().flat_map(|it| items(&it["items"]).chain(items(&it["lines"]).map(|line| &line["period"])));
    for (object, name) in [event].into_iter().chain(objects).chain(inner).flat_map(|it| NAMES.map(|name| (it, name))) {
        let value = &object[name];
        if !value.is_null() && value != "" && time(value).is_none() {
            let found = excerpt(&value.to_string());
            return Err(Refusal::invalid(format!(
                "`{name}` is {found}; a Stripe time is in epoch seconds, not milliseconds or text"
            )));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_time_is_read_in_any_spelling_of_its_seconds_or_else_named() {
        let period_end = |end: Value| {
            let object =
                json!({ "id": "sub", "customer": "cus", "items": { "data": [{ "current_period_end": end }] } });
            let event = json!({ "id": "evt", "type": "customer.subscription.created", "created": 1, "data": { "object": object } });
            read_event(&event).map(|read| read.unwrap().notice.snapshot().unwrap().period_end)
        };
        for end in [json!(1_799_600_000), json!(1_799_600_000.0), json!("1799600000"), json!("1799600000.0")] {
            assert_eq!(period_end(end), Ok(Some(Timestamp(1_799_600_000_000))));
        }
        for end in [json!(1_799_600_000_000_i64), json!("soon"), json!("NaN"), json!(-1), json!({})] {
            assert!(period_end(end).unwrap_err().to_string().contains("`current_period_end`"));
        }
        assert_eq!(period_end(Value::Null), Ok(None));
    }

    #[test]
    fn a_flag_a_status_and_an_amount_are_read_as_a_spreadsheet_left_them() {
        let read = snapshot(&json!({ "status": " Active ", "current_period_end": 5, "cancel_at_period_end": "TRUE" }));
        assert_eq!((read.status, read.cancel_at), (Status::Active, Some(Timestamp(5000))));
        for nothing in [json!(0), json!(0.0), json!("0")] {
            assert_eq!(
                invoice(&json!({ "amount_paid": nothing })),
                Change::Invoice { paid_until: None, is_free: true }
            );
        }
    }
}
