//! Stripe's API.

use std::time::Duration;

use daybook_domain::AccountId;
use reqwest::header::HeaderMap;
use reqwest::{Method, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::events::{Report, id_of, items, read_subscription};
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

impl GatewayError {
    /// Stripe's status for a missing object varies; its code and the parameter that it names do not.
    pub fn is_missing(&self, parameter: &str) -> bool {
        matches!(self, Self::Refused { code, param, .. } if code == "resource_missing" && param == parameter)
    }
}

impl Stripe {
    pub const MAX_CALL_TIME: Duration = Duration::from_secs(12);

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
        member(&self.call(Method::POST, &["checkout", "sessions"], &form, Some(idempotency_key)).await?, "url")
    }

    pub async fn portal(&self, customer: &str, return_url: &str) -> Result<String> {
        let form = [("customer", customer), ("return_url", return_url)];
        member(&self.call(Method::POST, &["billing_portal", "sessions"], &form, None).await?, "url")
    }

    pub async fn subscription(&self, id: &str) -> Result<Report> {
        read_subscription(&self.call(Method::GET, &["subscriptions", id], &[], None).await?)
            .ok_or_else(|| lacks("subscription"))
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
    advice(headers, "stripe-should-retry").unwrap_or(status.is_server_error() || status == StatusCode::CONFLICT)
}

fn member(object: &Value, name: &str) -> Result<String> {
    object[name].as_str().map(Into::into).ok_or_else(|| lacks(name))
}

fn lacks(what: &str) -> GatewayError {
    GatewayError::Unreachable { service: SERVICE, cause: format!("its reply has no {what}") }
}
