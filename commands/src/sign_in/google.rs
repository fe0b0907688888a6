//! Signing in through Google. All that must be remembered meanwhile travels, sealed, in `state`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use daybook_domain::account::{Metadata, Via};
use daybook_domain::{AccountId, Refusal, Timestamp};
use daybook_gateways::google::{Google, Question};
use daybook_store::{params, random};
use serde::{Deserialize, Serialize};
use url::Url;

use super::CodeChallenge;
use super::pkce::s256;
use crate::{CommandError, Commands, NewAccount, Result};

const DETOUR_SECONDS: i64 = 600;

/// A sign-in that is away at Google.
#[derive(Serialize, Deserialize)]
pub struct Detour {
    pub target: Url,
    pub challenge: Option<CodeChallenge>,
    callback: String,
    nonce: String,
    verifier: String,
    expires_at: Timestamp,
}

impl Commands {
    /// Gives Google's page.
    pub async fn leave_for_google(
        &self,
        callback: String,
        target: Url,
        challenge: Option<CodeChallenge>,
        scopes: &str,
        passed_on: &[(&str, &str)],
    ) -> Result<Url> {
        let (nonce, verifier) = (hex::encode(random::<16>()), hex::encode(random::<32>()));
        let detour = Detour {
            target,
            challenge,
            callback,
            nonce,
            verifier,
            expires_at: self.store.clock.now().plus_seconds(DETOUR_SECONDS),
        };
        let (state, proof) = (URL_SAFE_NO_PAD.encode(self.seal("detour", &detour)?), s256(&detour.verifier));
        let ours = [
            ("state", state.as_str()),
            ("nonce", &detour.nonce),
            ("code_challenge", &proof),
            ("code_challenge_method", "S256"),
        ];
        Ok(self.google()?.authorize_url(&detour.callback, scopes, &[&ours, passed_on].concat()).await?)
    }

    /// `None` if it is not ours, or is too old.
    pub fn detour(&self, state: &str) -> Option<Detour> {
        self.unseal("detour", URL_SAFE_NO_PAD.decode(state).ok()?)
            .filter(|detour: &Detour| self.store.clock.now() < detour.expires_at)
    }

    /// Gives the account, and Google's access token. A person is known by Google's id of them, since addresses change.
    pub async fn return_from_google(&self, detour: &Detour, code: &str) -> Result<(AccountId, Option<String>)> {
        let question =
            Question { redirect_uri: &detour.callback, nonce: &detour.nonce, code_verifier: &detour.verifier };
        let (person, token) = self.google()?.identify(code, question).await?;
        let (subject, vault) =
            (self.store.keys.installation().digest("google subject", person.sub.as_bytes()), &self.store.vault);
        if let Some(account) = vault.value("SELECT account FROM identities WHERE subject = ?", params![subject]).await?
        {
            return Ok((account, token));
        }
        let email = person.verified_email().ok_or(Refusal::UnverifiedAddress)?.parse()?;
        let known = [("full_name", person.name), ("avatar_url", person.picture)];
        let metadata = known.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into()))).collect();
        let account = self
            .admit(NewAccount {
                metadata: Metadata::new(metadata).unwrap_or_default(),
                ..NewAccount::of(email, Via::Google)
            })
            .await?;
        vault.write("INSERT INTO identities VALUES (?, ?) ON CONFLICT DO NOTHING", params![subject, account]).await?;
        Ok((account, token))
    }

    fn google(&self) -> Result<&Google> {
        self.gateways
            .google
            .as_ref()
            .ok_or(CommandError::NotConfigured("google_not_configured", "GOOGLE_CLIENT_ID and GOOGLE_CLIENT_SECRET"))
    }
}
