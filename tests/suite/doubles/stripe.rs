//! Stripe's API, and the events that it sends.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use aws_lc_rs::hmac;
use axum::response::{IntoResponse, Response};
use reqwest::Method;
use serde_json::{Value, json};

use super::{Double, Heard, reply};
use crate::harness::*;

pub const SECRET: &str = "whsec_test";
pub const WEBHOOK: &str = "/functions/v1/stripe-webhook";
pub const DAY: i64 = 86_400;

#[derive(Default)]
pub struct Books {
    /// By idempotency key.
    pub customers: BTreeMap<String, String>,
    pub deleted: Vec<String>,
    pub subscriptions: Vec<Value>,
    pub sessions: Vec<Value>,
    pub down: bool,
    /// All of it is live. A key of the other mode finds nothing.
    pub live: bool,
    pub lacks_portal: bool,
}

impl Books {
    pub fn payable(&self) -> Vec<Value> {
        self.sessions.iter().filter(|it| it["status"] == "open").map(|it| it["url"].clone()).collect()
    }

    /// Somebody pays at the page that is open. No webhook is sent.
    pub fn pay(&mut self, id: &str) {
        let session = self.sessions.iter_mut().find(|it| it["status"] == "open").unwrap();
        (session["status"], session["subscription"]) = ("complete".into(), id.into());
        self.subscriptions.push(subscription(id, text(&session["customer"]), text(&session["account"]), "active"));
    }
}

pub fn with_webhook(site: Site) -> Site {
    site.with("STRIPE_WEBHOOK_SECRET", &format!("whsec_rolled, {SECRET}"))
}

pub async fn with_stripe(site: Site) -> (Site, Double, Arc<Mutex<Books>>) {
    let books = Arc::<Mutex<Books>>::default();
    let shared = books.clone();
    let double = Double::start(move |heard| std::future::ready(answer(&mut shared.lock().unwrap(), &heard))).await;
    let site = with_webhook(site).with("STRIPE_BASE_URL", &double.url).with("STRIPE_SECRET_KEY", "sk_test");
    (
        site.with("STRIPE_PRICE_ID_PRO_MONTHLY", "price_month").with("STRIPE_PRICE_ID_PRO_ANNUAL", "price_gone"),
        double,
        books,
    )
}

fn answer(books: &mut Books, Heard { method, path, headers, fields, .. }: &Heard) -> Response {
    let missing = |status, param| reply(status, json!({ "error": { "code": "resource_missing", "param": param } }));
    let field = |name: &str| fields.get(name).cloned().unwrap_or_default();
    let is_other_mode = headers["authorization"].to_str().unwrap().contains("sk_live") != books.live;
    match (method.as_str(), &path["/v1/".len()..]) {
        _ if books.down || headers["stripe-version"] != "2026-04-22.dahlia" => reply(500, json!({})),
        _ if is_other_mode && fields.contains_key("customer") => missing(400, "customer"),
        ("GET", "subscriptions") if is_other_mode => reply(200, json!({ "data": [], "has_more": false })),
        _ if is_other_mode => missing(404, "id"),
        _ if books.deleted.contains(&field("customer")) => missing(400, "customer"),
        _ if field("line_items[0][price]") == "price_gone" => missing(400, "line_items[0][price]"),
        ("POST", "customers") => {
            let (key, next) =
                (headers["idempotency-key"].to_str().unwrap(), format!("cus_{}", books.customers.len() + 1));
            reply(200, json!({ "id": books.customers.entry(key.into()).or_insert(next) }))
        }
        ("POST", "checkout/sessions") => {
            let (id, customer) = (format!("cs_{:03}", books.sessions.len()), field("customer"));
            books.sessions.push(
                json!({ "id": id, "status": "open", "url": format!("https://stripe.example/{id}/{customer}"),
                "customer": customer, "account": field("subscription_data[metadata][user_id]"),
                "expires_at": now_ms() / 1000 + DAY }),
            );
            reply(200, json!(books.sessions.last()))
        }
        (_, one) if one.starts_with("checkout") => {
            match books.sessions.iter_mut().find(|it| one.contains(text(&it["id"]))) {
                Some(found) if method == "GET" => reply(200, found.clone()),
                Some(found) if found["status"] == "open" => {
                    found["status"] = "expired".into();
                    reply(200, found.clone())
                }
                Some(_) => reply(400, json!({ "error": { "type": "invalid_request_error" } })),
                None => missing(404, "session"),
            }
        }
        ("POST", _) if books.lacks_portal => {
            let error = json!({ "error": { "type": "invalid_request_error", "message": "No configuration provided" } });
            ([("request-id", "req_portal")], reply(400, error)).into_response()
        }
        ("POST", page) => reply(200, json!({ "url": format!("https://stripe.example/{page}/{}", field("customer")) })),
        ("GET", "subscriptions") => {
            let listed = books.subscriptions.iter().filter(|it| field("status") == "all" || it["status"] != "canceled");
            let mut rest = listed
                .filter(|it| text(&it["id"]) > field("starting_after").as_str())
                .filter(|it| !fields.contains_key("customer") || it["customer"] == field("customer"));
            let page: Vec<_> = rest.by_ref().take(2).collect();
            reply(200, json!({ "object": "list", "data": page, "has_more": rest.next().is_some() }))
        }
        (_, one) => match books.subscriptions.iter_mut().find(|it| one.ends_with(text(&it["id"]))) {
            Some(found) if method == "GET" => reply(200, found.clone()),
            Some(found) if found["status"] != "canceled" => {
                found["status"] = "canceled".into();
                reply(200, found.clone())
            }
            _ => missing(404, "id"),
        },
    }
}

pub fn days_ago(days: i64) -> i64 {
    now_ms() / 1000 / DAY * DAY - days * DAY
}

/// In the new shape. It is paid for until ten days from now.
pub fn subscription(id: &str, customer: &str, account: &str, status: &str) -> Value {
    json!({ "id": id, "customer": customer, "status": status, "metadata": { "user_id": account },
            "items": { "data": [{ "current_period_end": days_ago(-10) }] } })
}

/// With other members in place of those that it has.
pub fn with(mut object: Value, members: Value) -> Value {
    object.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    object
}

/// At one price, in dollars.
pub fn priced(mut subscription: Value, price: &str, unit_amount: i64, interval: &str) -> Value {
    subscription["items"]["data"][0]["price"] =
        json!({ "id": price, "currency": "usd", "unit_amount": unit_amount, "recurring": { "interval": interval } });
    subscription
}

pub fn until(mut subscription: Value, period_end: i64) -> Value {
    subscription["items"]["data"][0]["current_period_end"] = period_end.into();
    subscription
}

pub fn event(kind: &str, created: i64, object: Value) -> Value {
    let kind = if kind.contains('.') { kind.to_owned() } else { format!("customer.subscription.{kind}") };
    json!({
        "id": format!("evt_{:x}", rand::random::<u64>()), "type": kind, "created": created, "data": { "object": object }
    })
}

pub fn signature(secret: &str, time: i64, body: &str) -> String {
    let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), format!("{time}.{body}").as_bytes());
    format!("t={time},v1=00,v1={}", hex::encode(mac))
}

pub async fn try_deliver(server: &Server, event: &Value) -> Reply {
    let body = format!("{event:#}");
    server
        .nobody()
        .with("stripe-signature", &signature(SECRET, now_ms() / 1000, &body))
        .send(Method::POST, WEBHOOK, body)
        .await
}

/// What became of it.
pub async fn deliver(server: &Server, event: &Value) -> Value {
    try_deliver(server, event).await.ok()["outcome"].take()
}
