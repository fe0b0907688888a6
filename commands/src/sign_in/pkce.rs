//! PKCE: the browser carries only a code, which is of use to nobody but the app that began the sign-in.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use daybook_domain::{AccountId, Digest, Refusal, Timestamp};
use daybook_store::log::hash_of;
use daybook_store::{params, random_uuid, same_secret};
use serde::{Deserialize, Serialize};

use super::Method;
use crate::{Commands, Result};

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

impl Commands {
    pub async fn issue_auth_code(
        &self,
        account: AccountId,
        method: Method,
        challenge: CodeChallenge,
    ) -> Result<String> {
        let (code, now, vault) = (random_uuid().to_string(), self.store.clock.now(), &self.store.vault);
        vault
            .write("DELETE FROM auth_codes WHERE expires_at < ?", params![now.plus_seconds(-KEEP_EXPIRED_SECONDS)])
            .await?;
        let row =
            params![self.auth_code_digest(&code), account, method.name(), challenge.0, now.plus_seconds(CODE_SECONDS)];
        vault.write("INSERT INTO auth_codes VALUES (?, ?, ?, ?, ?)", row).await?;
        Ok(code)
    }

    /// A wrong verifier does not spend the code, so whoever overhears one cannot spoil the sign-in.
    pub async fn spend_auth_code(&self, code: &str, verifier: &str) -> Result<(AccountId, Method)> {
        const FIND: &str = "SELECT account, method, challenge, expires_at FROM auth_codes WHERE code = ?";
        let (code, vault) = (self.auth_code_digest(code), &self.store.vault);
        let row = vault.first(FIND, params![code]).await?.ok_or(Refusal::FlowNotFound)?;
        if row.get::<Timestamp>(3)? <= self.store.clock.now() {
            return Err(Refusal::FlowExpired.into());
        }
        if !same_secret(row.get(2)?, s256(verifier).as_bytes()) {
            return Err(Refusal::BadCodeVerifier.into());
        }
        vault
            .write("DELETE FROM auth_codes WHERE code = ? RETURNING 1", params![code])
            .await?
            .pop()
            .ok_or(Refusal::FlowNotFound)?;
        Ok((row.get(0)?, Method::named(row.get(1)?)))
    }

    fn auth_code_digest(&self, code: &str) -> Digest {
        self.store.keys.installation().digest("auth code", code.as_bytes())
    }
}
