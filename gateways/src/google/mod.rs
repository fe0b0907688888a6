//! Google, as a plain OpenID Connect provider.

mod id_token;

use std::time::Duration;

use id_token::Keys;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::OnceCell;
use url::Url;

use crate::http::{Call, is_passing, under};
use crate::{GatewayError, Http, Result};

pub use id_token::Presented;

const SERVICE: &str = "Google";
const CALL: Call = Call { service: SERVICE, within: Duration::from_secs(10), should_retry: is_passing };

pub struct Google {
    http: Http,
    issuer: Url,
    /// The first is the web client's, whose secret this is.
    client_ids: Vec<String>,
    client_secret: SecretString,
    discovered: OnceCell<Discovery>,
    keys: Keys,
}

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: Url,
    token_endpoint: Url,
    jwks_uri: Url,
}

/// What ties Google's answer to our question.
pub struct Question<'a> {
    pub redirect_uri: &'a str,
    pub nonce: &'a str,
    pub code_verifier: &'a str,
}

#[derive(Deserialize)]
pub struct Person {
    pub sub: String,
    email: Option<String>,
    #[serde(default)]
    email_verified: Value,
    nonce: Option<String>,
    at_hash: Option<String>,
    pub name: Option<String>,
    pub picture: Option<String>,
}

impl Person {
    pub fn verified_email(&self) -> Option<&str> {
        self.email.as_deref().filter(|_| self.email_verified == true || self.email_verified == "true")
    }
}

impl Google {
    /// `client_id` may be a comma list. Without a secret, only ID tokens can be checked.
    pub fn new(http: Http, issuer: Url, client_id: String, client_secret: SecretString) -> Self {
        let client_ids = client_id.split(',').map(str::trim).filter(|id| !id.is_empty()).map(Into::into).collect();
        Self { http, issuer, client_ids, client_secret, discovered: OnceCell::new(), keys: Keys::default() }
    }

    pub fn has_secret(&self) -> bool {
        !self.client_secret.expose_secret().is_empty()
    }

    fn web_client_id(&self) -> &str {
        self.client_ids.first().map_or("", String::as_str)
    }

    /// Where to send the browser. `passed_on` are further parameters of the app's, such as `prompt`.
    pub async fn authorize_url(&self, redirect_uri: &str, scopes: &str, passed_on: &[(&str, &str)]) -> Result<Url> {
        let mut url = self.discover().await?.authorization_endpoint.clone();
        let scope = format!("openid email profile {}", scopes.replace(',', " "));
        let ours = [
            ("response_type", "code"),
            ("client_id", self.web_client_id()),
            ("redirect_uri", redirect_uri),
            ("scope", scope.trim()),
        ];
        url.query_pairs_mut().extend_pairs(ours).extend_pairs(passed_on);
        Ok(url)
    }

    /// Trades the code for the person, and for Google's own access token.
    pub async fn identify(&self, code: &str, question: Question<'_>) -> Result<(Person, Option<String>)> {
        #[derive(Deserialize)]
        struct Tokens {
            id_token: String,
            access_token: Option<String>,
        }
        let discovery = self.discover().await?;
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("client_id", self.web_client_id()),
            ("client_secret", self.client_secret.expose_secret()),
            ("redirect_uri", question.redirect_uri),
            ("code_verifier", question.code_verifier),
        ];
        let tokens: Tokens =
            self.http.json(CALL, |client| client.post(discovery.token_endpoint.clone()).form(&form)).await?;
        let person = self.verified(&tokens.id_token).await?.ok();
        let person = person.filter(|person| person.nonce.as_deref() == Some(question.nonce));
        let invalid = || GatewayError::Unreachable { service: SERVICE, cause: "its ID token is not valid".into() };
        Ok((person.ok_or_else(invalid)?, tokens.access_token))
    }

    /// Whether Google can be reached. A client's id and secret can only be tried by signing in.
    pub async fn reach(&self) -> Result<()> {
        self.discover().await.map(drop)
    }

    async fn discover(&self) -> Result<&Discovery> {
        let url = under(&self.issuer, &[".well-known", "openid-configuration"]);
        self.discovered.get_or_try_init(|| self.http.json(CALL, |client| client.get(url.clone()))).await
    }
}
