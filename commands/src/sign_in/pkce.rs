//! PKCE: the browser carries only a code, which is of use to nobody but the app that began the sign-in.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use daybook_domain::{AccountId, Digest, Refusal};
use daybook_store::log::hash_of;
use daybook_store::sign_in::AuthCode;
use daybook_store::{random_uuid, same_secret};
use serde::{Deserialize, Serialize};

use super::Method;
use super::SignIn;
use crate::Result;

const CODE_SECONDS: i64 = 300;
/// For this long a late code is told apart from an unknown one.
const KEEP_EXPIRED_SECONDS: i64 = 3600;

/// The S256 form, whichever was sent.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CodeChallenge(String);

pub(super) fn s256(verifier: &str) -> String {
    URL_SAFE_NO_PAD.encode(hash_of(&[verifier.as_bytes()]))
}

impl CodeChallenge {
    /// `None` for the implicit flow.
    pub fn new(challenge: Option<String>, method: Option<&str>) -> Result<Option<Self>, Refusal> {
        let Some(challenge) = challenge.filter(|challenge| !challenge.is_empty()) else { return Ok(None) };
        let is_sound = (43..=128).contains(&challenge.len())
            && challenge.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
        match method.map(str::to_ascii_lowercase).as_deref() {
            Some("s256") if is_sound => Ok(Some(Self(challenge))),
            Some("plain") if is_sound => Ok(Some(Self(s256(&challenge)))),
            _ => Err(Refusal::invalid("PKCE needs a code_challenge of 43 to 128 characters, and the method s256")),
        }
    }
}

impl SignIn<'_> {
    pub async fn issue_auth_code(self, account: AccountId, method: Method, challenge: CodeChallenge) -> Result<String> {
        let (code, now) = (random_uuid().to_string(), self.store.clock.now());
        self.store.auth_codes().drop_expired_before(now.plus_seconds(-KEEP_EXPIRED_SECONDS)).await?;
        let issued = AuthCode {
            account,
            method: method.name().into(),
            challenge: challenge.0,
            expires_at: now.plus_seconds(CODE_SECONDS),
        };
        self.store.auth_codes().add(self.auth_code_digest(&code), issued).await?;
        Ok(code)
    }

    /// A wrong verifier does not spend the code, so whoever overhears one cannot spoil the sign-in.
    pub async fn spend_auth_code(self, code: &str, verifier: &str) -> Result<(AccountId, Method)> {
        let code = self.auth_code_digest(code);
        let issued = self.store.auth_codes().find(code).await?.ok_or(Refusal::FlowNotFound)?;
        if issued.expires_at <= self.store.clock.now() {
            return Err(Refusal::FlowExpired.into());
        }
        if !same_secret(issued.challenge.as_bytes(), s256(verifier).as_bytes()) {
            return Err(Refusal::BadCodeVerifier.into());
        }
        if !self.store.auth_codes().spend(code).await? {
            return Err(Refusal::FlowNotFound.into());
        }
        Ok((issued.account, Method::named(&issued.method)))
    }

    fn auth_code_digest(self, code: &str) -> Digest {
        self.store.keys.installation().digest("auth code", code.as_bytes())
    }
}
