//! PostHog's batch capture.

use std::time::Duration;

use daybook_domain::{AccountId, Timestamp};
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use serde_json::{Value, json};
use url::Url;
use uuid::Uuid;

use crate::http::{Call, is_passing, under};
use crate::{Http, Result};

const MAX_CALL_TIME: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct PostHog {
    pub http: Http,
    pub host: Url,
    pub api_key: SecretString,
}

/// PostHog merges a repeat only if all but the properties are the same.
#[derive(Serialize)]
pub struct Capture {
    pub uuid: Uuid,
    pub event: &'static str,
    pub distinct_id: AccountId,
    pub timestamp: Timestamp,
    pub properties: Value,
}

impl PostHog {
    /// A project's token is made to stand in web pages. A personal key that was set by mistake must never get there.
    pub fn public_token(&self) -> Option<&str> {
        Some(self.api_key.expose_secret()).filter(|token| token.starts_with("phc_"))
    }

    /// Asks for feature flags, which tries the token and records no event.
    pub async fn check(&self) -> Result<()> {
        let body = json!({ "api_key": self.api_key.expose_secret(), "distinct_id": "daybook-doctor" });
        let call = Call { service: "PostHog", within: MAX_CALL_TIME, should_retry: is_passing };
        let url = under(&self.host, &["flags", ""]);
        self.http.send(call, |client| client.post(url.clone()).query(&[("v", "2")]).json(&body)).await.map(drop)
    }

    pub async fn capture(&self, batch: &[Capture]) -> Result<()> {
        let body = json!({ "api_key": self.api_key.expose_secret(), "batch": batch });
        let call = Call { service: "PostHog", within: MAX_CALL_TIME, should_retry: is_passing };
        self.http.send(call, |client| client.post(under(&self.host, &["batch", ""])).json(&body)).await.map(drop)
    }
}
