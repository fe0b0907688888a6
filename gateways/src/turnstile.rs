//! Cloudflare Turnstile.

use std::net::IpAddr;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use url::Url;
use uuid::Uuid;

use crate::http::{Call, is_passing};
use crate::{GatewayError, Http, Result};

const SERVICE: &str = "Turnstile";
const MAX_TOKEN_CHARS: usize = 2048;
const MAX_CALL_TIME: Duration = Duration::from_secs(8);

pub struct Turnstile {
    pub http: Http,
    pub verify_url: Url,
    pub secret_key: SecretString,
}

#[derive(Deserialize)]
struct Verdict {
    success: bool,
    #[serde(default, rename = "error-codes")]
    codes: Vec<String>,
}

impl Turnstile {
    /// A token verifies only once, so `attempt` names this one, which makes a retry safe.
    pub async fn passes(&self, token: &str, caller: IpAddr, attempt: Uuid) -> Result<bool> {
        if token.is_empty() || token.len() > MAX_TOKEN_CHARS {
            return Ok(false);
        }
        let (caller, attempt) = (caller.to_string(), attempt.to_string());
        let form = [
            ("secret", self.secret_key.expose_secret()),
            ("response", token),
            ("remoteip", &caller),
            ("idempotency_key", &attempt),
        ];
        let call = Call { service: SERVICE, within: MAX_CALL_TIME, should_retry: is_passing };
        let Verdict { success, codes } =
            self.http.json(call, |client| client.post(self.verify_url.clone()).form(&form)).await?;
        match codes.into_iter().find(|code| code.ends_with("-secret") || code == "internal-error") {
            Some(cause) if !success => Err(GatewayError::Unreachable { service: SERVICE, cause }),
            _ => Ok(success),
        }
    }
}
