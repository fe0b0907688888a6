//! Checking an ID token against Google's published keys.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{CALL, Google, Person};
use crate::{GatewayError, Result};

/// For how long a key that Google has withdrawn may still be trusted.
const MAX_KEYS_AGE: Duration = Duration::from_secs(300);
/// Anybody can name a key that we lack, and that makes us ask again.
const MIN_FETCH_GAP: Duration = Duration::from_secs(1);

/// What is wrong with a token, in words for the app's developer.
type Checked = std::result::Result<Person, &'static str>;

#[derive(Default)]
pub(super) struct Keys {
    fetched: RwLock<Option<(Instant, Arc<JwkSet>)>>,
    last_attempt: Mutex<Option<Instant>>,
}

/// What a native app got from Google.
pub struct Presented<'a> {
    pub id_token: &'a str,
    /// As the app made it. The token holds its SHA-256, in hex.
    pub nonce: Option<&'a str>,
    pub access_token: Option<&'a str>,
}

impl Google {
    pub async fn check(&self, presented: Presented<'_>) -> Result<Checked> {
        let hash = |text: &str| digest(&SHA256, text.as_bytes());
        let given = |text: &&str| !text.is_empty();
        Ok(self.verified(presented.id_token).await?.and_then(|person| {
            match (presented.nonce.filter(given), person.nonce.as_deref().filter(given)) {
                (Some(nonce), Some(claimed)) if hex::encode(hash(nonce)) != claimed => {
                    return Err(
                        "Nonces mismatch: give Google the SHA-256 of the nonce in hex, and send the nonce itself",
                    );
                }
                (Some(_), None) | (None, Some(_)) => {
                    return Err("Passed nonce and nonce in id_token should either both exist or not");
                }
                _ => {}
            }
            match presented.access_token.filter(given).zip(person.at_hash.as_deref()) {
                Some((token, claimed)) if URL_SAFE_NO_PAD.encode(&hash(token).as_ref()[..16]) != claimed => {
                    Err("Bad ID token: it was not issued with this access_token")
                }
                _ => Ok(person),
            }
        }))
    }

    /// Checks the signature, the issuer, the expiry and the audience.
    pub(super) async fn verified(&self, id_token: &str) -> Result<Checked> {
        let Some(key_id) = jsonwebtoken::decode_header(id_token).ok().and_then(|header| header.kid) else {
            return Ok(Err("Bad ID token: it is not a signed JWT that names its key"));
        };
        let Some(key) = self.keys_with(&key_id).await?.find(&key_id).and_then(|key| DecodingKey::from_jwk(key).ok())
        else {
            return Ok(Err("Bad ID token: its key is not one of Google's"));
        };
        let (issuer, mut validation) = (&self.discover().await?.issuer, Validation::new(Algorithm::RS256));
        validation.leeway = 0;
        validation.set_required_spec_claims(&["exp", "aud", "iss", "sub"]);
        validation.set_audience(&self.client_ids);
        validation.set_issuer(&[issuer, issuer.trim_start_matches("https://")]);
        Ok(match jsonwebtoken::decode::<Person>(id_token, &key, &validation) {
            Ok(token) if token.claims.sub.is_empty() => Err("Missing sub claim in id_token"),
            Ok(token) => Ok(token.claims),
            Err(error) => Err(match error.kind() {
                ErrorKind::ExpiredSignature => "Bad ID token: it has expired",
                ErrorKind::InvalidIssuer => "Bad ID token: its issuer is not Google",
                ErrorKind::InvalidAudience => {
                    "Unacceptable audience in id_token: add that client id to GOOGLE_CLIENT_ID"
                }
                _ => "Bad ID token: its signature or its claims are not valid",
            }),
        })
    }

    /// Keys that hold that one, or else that were fetched since the question was asked.
    async fn keys_with(&self, key_id: &str) -> Result<Arc<JwkSet>> {
        let asked_at = Instant::now();
        let known = || {
            let (at, keys) = self.keys.fetched.read().unwrap_or_else(PoisonError::into_inner).clone()?;
            (at >= asked_at || (at.elapsed() < MAX_KEYS_AGE && keys.find(key_id).is_some())).then_some(keys)
        };
        if let Some(keys) = known() {
            return Ok(keys);
        }
        let mut last_attempt = self.keys.last_attempt.lock().await;
        match (known(), *last_attempt) {
            (Some(keys), _) => return Ok(keys),
            // Those who waited share that attempt's failure, and do not each sit through their own.
            (None, Some(at)) if at >= asked_at => {
                return Err(GatewayError::Unreachable {
                    service: CALL.service,
                    cause: "its keys were not fetched".into(),
                });
            }
            (None, Some(at)) => tokio::time::sleep_until(at + MIN_FETCH_GAP).await,
            (None, None) => {}
        }
        let at = *last_attempt.insert(Instant::now());
        let address = &self.discover().await?.jwks_uri;
        let keys = Arc::new(self.http.json::<JwkSet>(CALL, |client| client.get(address.clone())).await?);
        *self.keys.fetched.write().unwrap_or_else(PoisonError::into_inner) = Some((at, Arc::clone(&keys)));
        Ok(keys)
    }
}
