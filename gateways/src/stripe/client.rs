//! Stripe's API.

use std::time::Duration;

use daybook_domain::{AccountId, Timestamp};
use reqwest::header::HeaderMap;
use reqwest::{Method, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::events::{Report, id_of, items, read_subscription, time};
use crate::http::{Call, advice, under};
use crate::{GatewayError, Http, Result};

const SERVICE: &str = "Stripe";
const API_VERSION: &str = "2026-04-22.dahlia";

pub struct Stripe {
    pub http: Http,
    pub base_url: Url,
    pub secret_key: SecretString,
    pub monthly_price: Option<String>,
    pub annual_price: Option<String>,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Interval {
    Monthly,
    Annual,
}

pub struct Checkout {
    pub interval: Interval,
    pub success_url: String,
    pub cancel_url: String,
    pub referrer: Option<String>,
}

/// A checkout's page.
pub struct Session {
    pub id: Option<String>,
    pub url: String,
    pub expires_at: Option<Timestamp>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum SessionState {
    Open,
    /// It can no longer be paid at, and nobody did. Or Stripe does not know it.
    Gone,
    Complete {
        subscription: Option<String>,
    },
}

impl GatewayError {
    /// For a call whose path names one object. Some stand-ins for Stripe give no code.
    pub fn is_not_found(&self) -> bool {
        matches!(self, Self::Refused { status, code, .. } if code == "resource_missing" || *status == 404)
    }

    /// Stripe's status for a missing object varies; its code and the parameter that it names do not.
    pub fn is_missing(&self, parameter: &str) -> bool {
        matches!(self, Self::Refused { code, param, .. } if code == "resource_missing" && param == parameter)
    }
}

impl Stripe {
    pub const MAX_CALL_TIME: Duration = Duration::from_secs(12);

    /// `None` for a key of an unknown kind.
    pub fn is_live(&self) -> Option<bool> {
        match self.secret_key.expose_secret().split('_').nth(1)? {
            "live" => Some(true),
            "test" => Some(false),
            _ => None,
        }
    }

    pub fn price(&self, interval: Interval) -> Option<&str> {
        match interval {
            Interval::Monthly => self.monthly_price.as_deref(),
            Interval::Annual => self.annual_price.as_deref(),
        }
    }

    pub async fn create_customer(&self, account: AccountId, email: &str, idempotency_key: &str) -> Result<String> {
        let form = [("email", email), ("metadata[user_id]", &account.to_string())];
        member(&self.call(Method::POST, &["customers"], &form, Some(idempotency_key)).await?, "id")
    }

    /// The URL of Stripe's page.
    pub async fn checkout(
        &self,
        account: AccountId,
        customer: &str,
        checkout: &Checkout,
        idempotency_key: &str,
    ) -> Result<String> {
        self.open_session(account, customer, checkout, idempotency_key).await.map(|session| session.url)
    }

    pub async fn open_session(
        &self,
        account: AccountId,
        customer: &str,
        checkout: &Checkout,
        idempotency_key: &str,
    ) -> Result<Session> {
        let account = account.to_string();
        let mut form = vec![
            ("mode", "subscription"),
            ("customer", customer),
            ("line_items[0][price]", self.price(checkout.interval).unwrap_or_default()),
            ("line_items[0][quantity]", "1"),
            ("success_url", &checkout.success_url),
            ("cancel_url", &checkout.cancel_url),
            ("client_reference_id", &account),
            ("metadata[user_id]", &account),
            // A session's own metadata does not reach the subscription, whose events must be able to find the account.
            ("subscription_data[metadata][user_id]", &account),
        ];
        if let Some(referrer) = &checkout.referrer {
            form.extend([("metadata[ref]", referrer.as_str()), ("subscription_data[metadata][ref]", referrer)]);
        }
        let session = self.call(Method::POST, &["checkout", "sessions"], &form, Some(idempotency_key)).await?;
        Ok(Session { id: id_of(&session), url: member(&session, "url")?, expires_at: time(&session["expires_at"]) })
    }

    pub async fn session_state(&self, id: &str) -> Result<SessionState> {
        let session = match self.call(Method::GET, &["checkout", "sessions", id], &[], None).await {
            Err(error) if error.is_not_found() => return Ok(SessionState::Gone),
            session => session?,
        };
        Ok(match session["status"].as_str() {
            Some("complete") => SessionState::Complete { subscription: id_of(&session["subscription"]) },
            Some("expired") => SessionState::Gone,
            _ => SessionState::Open,
        })
    }

    /// Makes sure that nobody pays there from now on. It never gives [`SessionState::Open`].
    pub async fn expire_session(&self, id: &str) -> Result<SessionState> {
        match self.call(Method::POST, &["checkout", "sessions", id, "expire"], &[], None).await {
            Ok(_) => Ok(SessionState::Gone),
            // Stripe expires only an open one.
            Err(error @ GatewayError::Refused { status: 400 | 404, .. }) => {
                Some(self.session_state(id).await?).filter(|state| *state != SessionState::Open).ok_or(error)
            }
            Err(error) => Err(error),
        }
    }

    pub async fn is_price_active(&self, id: &str) -> Result<bool> {
        Ok(self.call(Method::GET, &["prices", id], &[], None).await?["active"] != false)
    }

    /// What a price charges, in minor units, and its currency. `None` for one that is tiered or no longer sold.
    pub async fn amount(&self, price: &str) -> Result<Option<(i64, String)>> {
        let price = self.call(Method::GET, &["prices", price], &[], None).await?;
        let amount = price["unit_amount"].as_i64().filter(|_| price["active"] != false);
        Ok(amount.zip(price["currency"].as_str().map(Into::into)))
    }

    pub async fn portal(&self, customer: &str, return_url: &str) -> Result<String> {
        let form = [("customer", customer), ("return_url", return_url)];
        member(&self.call(Method::POST, &["billing_portal", "sessions"], &form, None).await?, "url")
    }

    pub async fn subscription(&self, id: &str) -> Result<Report> {
        let fetch = async |query| {
            read_subscription(&self.call(Method::GET, &["subscriptions", id], query, None).await?)
                .ok_or_else(|| lacks("subscription"))
        };
        let report = fetch(&[]).await?;
        if report.particulars.discounts.iter().all(|discount| discount.cut.is_some()) {
            return Ok(report);
        }
        fetch(&[("expand[]", "discounts.source.coupon")]).await
    }

    /// One page, ended subscriptions included, and the cursor of the next.
    pub async fn subscriptions(
        &self,
        customer: Option<&str>,
        after: Option<&str>,
    ) -> Result<(Vec<Report>, Option<String>)> {
        let mut query = vec![("status", "all"), ("limit", "100")];
        query.extend(customer.map(|id| ("customer", id)).into_iter().chain(after.map(|id| ("starting_after", id))));
        let list = self.call(Method::GET, &["subscriptions"], &query, None).await?;
        let next =
            items(&list).last().and_then(id_of).filter(|last| list["has_more"] == true && Some(last.as_str()) != after);
        Ok((items(&list).filter_map(read_subscription).collect(), next))
    }

    /// Ends it now. One that is already gone counts as ended.
    pub async fn cancel(&self, subscription: &str) -> Result<()> {
        match self.call(Method::DELETE, &["subscriptions", subscription], &[], None).await {
            Err(GatewayError::Refused { code, .. }) if code == "resource_missing" => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    async fn call(
        &self,
        method: Method,
        path: &[&str],
        fields: &[(&str, &str)],
        idempotency_key: Option<&str>,
    ) -> Result<Value> {
        let request = |client: &reqwest::Client| {
            let request = client.request(method.clone(), under(&self.base_url, &[&["v1"], path].concat()));
            let request = request.bearer_auth(self.secret_key.expose_secret()).header("stripe-version", API_VERSION);
            let request =
                idempotency_key.into_iter().fold(request, |request, key| request.header("idempotency-key", key));
            if method == Method::POST { request.form(fields) } else { request.query(fields) }
        };
        self.http.json(Call { service: SERVICE, within: Self::MAX_CALL_TIME, should_retry }, request).await
    }
}

fn should_retry(status: StatusCode, headers: &HeaderMap) -> bool {
    advice(headers, "stripe-should-retry").unwrap_or(status.is_server_error() || matches!(status.as_u16(), 409 | 429))
}

fn member(object: &Value, name: &str) -> Result<String> {
    object[name].as_str().map(Into::into).ok_or_else(|| lacks(name))
}

fn lacks(what: &str) -> GatewayError {
    GatewayError::Unreachable { service: SERVICE, cause: format!("its reply has no {what}") }
}
