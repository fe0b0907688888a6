//! Access tokens: HS256 JWTs with the claims that Supabase's clients read.

use std::time::Duration;

use daybook_domain::account::Via;
use daybook_domain::{AccountId, Refusal, SessionId, Timestamp};
use daybook_store::{Cache, Expiry, StoreError};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::Deserialize;
use serde_json::json;

use super::Session;
use crate::{Result, User};

pub const ACCESS_TOKEN_SECONDS: i64 = 3600;
const MAX_VERIFIED_TOKEN_BYTES: u64 = 4 << 20;
const AUDIENCE: &str = "authenticated";

pub(super) struct Signer {
    encoding: EncodingKey,
    decoding: DecodingKey,
    validation: Validation,
    /// A client shows the same token for an hour, and checking it costs more than most requests.
    verified: Cache<String, Claims>,
}

#[derive(Clone, Copy, Deserialize)]
pub(super) struct Claims {
    pub sub: AccountId,
    pub session_id: SessionId,
    pub exp: i64,
}

impl Signer {
    pub fn new(secret: &[u8]) -> Result<Self, StoreError> {
        let mut validation = Validation::new(Algorithm::HS256);
        validation.set_audience(&[AUDIENCE]);
        validation.leeway = 0;
        Ok(Self {
            encoding: EncodingKey::from_secret(secret).map_err(StoreError::damaged)?,
            decoding: DecodingKey::from_secret(secret).map_err(StoreError::damaged)?,
            validation,
            verified: Cache::new(
                MAX_VERIFIED_TOKEN_BYTES,
                Expiry::Age(Duration::from_secs(ACCESS_TOKEN_SECONDS as u64)),
            ),
        })
    }

    pub fn sign(&self, issuer: &str, user: &User, session: &Session, now: Timestamp) -> Result<String, StoreError> {
        let claims = json!({
            "iss": issuer,
            "sub": user.id,
            "aud": AUDIENCE,
            "role": AUDIENCE,
            "iat": now.seconds(),
            "exp": now.seconds() + ACCESS_TOKEN_SECONDS,
            "email": user.profile.email,
            "phone": "",
            "app_metadata": user.app_metadata(),
            "user_metadata": user.profile.metadata.object(),
            "session_id": session.id,
            "is_anonymous": false,
            "aal": "aal1",
            "amr": [{ "method": session.method.name(), "timestamp": session.created_at.seconds() }],
        });
        jsonwebtoken::encode(&Header::default(), &claims, &self.encoding).map_err(StoreError::unavailable)
    }

    pub fn verify(&self, token: &str, now: Timestamp) -> Result<Claims, Refusal> {
        let token = token.to_owned();
        if let Some(claims) = self.verified.get(&token).filter(|claims| now.seconds() < claims.exp) {
            return Ok(claims);
        }
        match jsonwebtoken::decode(&token, &self.decoding, &self.validation) {
            Ok(decoded) => {
                let bytes = token.len() as u32;
                self.verified.insert(token, decoded.claims, bytes);
                Ok(decoded.claims)
            }
            Err(error) if *error.kind() == ErrorKind::ExpiredSignature => Err(Refusal::TokenExpired),
            Err(_) => Err(Refusal::BadToken),
        }
    }
}

impl User {
    pub fn app_metadata(&self) -> serde_json::Value {
        let providers: &[&str] = match (self.profile.via, self.has_google) {
            (Via::Google, _) => &["google"],
            (_, true) => &["email", "google"],
            (_, false) => &["email"],
        };
        json!({ "provider": providers[0], "providers": providers })
    }
}
