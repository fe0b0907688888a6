//! Google, as a plain OpenID Connect provider.

use std::time::Duration;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::OnceCell;
use url::Url;

use crate::http::{Call, is_passing, under};
use crate::{GatewayError, Http, Result};

const SERVICE: &str = "Google";
const CALL: Call = Call { service: SERVICE, within: Duration::from_secs(10), should_retry: is_passing };

pub struct Google {
    http: Http,
    issuer: Url,
    client_id: String,
    client_secret: SecretString,
    discovered: OnceCell<Discovery>,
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
    pub name: Option<String>,
    pub picture: Option<String>,
}

impl Person {
    pub fn verified_email(&self) -> Option<&str> {
        self.email.as_deref().filter(|_| self.email_verified == true || self.email_verified == "true")
    }
}

impl Google {
    pub fn new(http: Http, issuer: Url, client_id: String, client_secret: SecretString) -> Self {
        Self { http, issuer, client_id, client_secret, discovered: OnceCell::new() }
    }

    /// Where to send the browser. `passed_on` are further parameters of the app's, such as `prompt`.
    pub async fn authorize_url(&self, redirect_uri: &str, scopes: &str, passed_on: &[(&str, &str)]) -> Result<Url> {
        let mut url = self.discover().await?.authorization_endpoint.clone();
        let scope = format!("openid email profile {}", scopes.replace(',', " "));
        let ours = [
            ("response_type", "code"),
            ("client_id", &self.client_id),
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
            ("client_id", &self.client_id),
            ("client_secret", self.client_secret.expose_secret()),
            ("redirect_uri", question.redirect_uri),
            ("code_verifier", question.code_verifier),
        ];
        let tokens: Tokens =
            self.http.json(CALL, |client| client.post(discovery.token_endpoint.clone()).form(&form)).await?;
        // Fetched for each sign-in, so a rotation of Google's keys is never missed.
        let keys = self.http.json(CALL, |client| client.get(discovery.jwks_uri.clone())).await?;
        let person = self
            .verified(&tokens.id_token, &keys, &discovery.issuer)
            .filter(|person| person.nonce.as_deref() == Some(question.nonce));
        let invalid = || GatewayError::Unreachable { service: SERVICE, cause: "its ID token is not valid".into() };
        Ok((person.ok_or_else(invalid)?, tokens.access_token))
    }

    fn verified(&self, id_token: &str, keys: &JwkSet, issuer: &str) -> Option<Person> {
        let key = DecodingKey::from_jwk(keys.find(&jsonwebtoken::decode_header(id_token).ok()?.kid?)?).ok()?;
        let mut validation = Validation::new(Algorithm::RS256);
        validation.set_required_spec_claims(&["exp", "aud", "iss", "sub"]);
        validation.set_audience(&[&self.client_id]);
        validation.set_issuer(&[issuer, issuer.trim_start_matches("https://")]);
        Some(jsonwebtoken::decode(id_token, &key, &validation).ok()?.claims)
    }

    async fn discover(&self) -> Result<&Discovery> {
        let url = under(&self.issuer, &[".well-known", "openid-configuration"]);
        self.discovered.get_or_try_init(|| self.http.json(CALL, |client| client.get(url.clone()))).await
    }
}
