//! Signing in through Google. All that must be remembered meanwhile travels, sealed, in `state`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use daybook_domain::account::{Metadata, Via};
use daybook_domain::{AccountId, Digest, Refusal, Timestamp};
use daybook_gateways::google::{Google, Person, Presented, Question};
use daybook_store::random;
use serde::{Deserialize, Serialize};
use url::Url;

use super::CodeChallenge;
use super::SignIn;
use super::pkce::s256;
use crate::{CommandError, NewAccount, Result};

const DETOUR_SECONDS: i64 = 600;
const NO_GOOGLE: &str = "google_not_configured";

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

impl<'a> SignIn<'a> {
    /// Gives Google's page.
    pub async fn leave_for_google(
        self,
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
        Ok(self.google_for_browsers()?.authorize_url(&detour.callback, scopes, &[&ours, passed_on].concat()).await?)
    }

    /// `None` if it is not ours, or is too old.
    pub fn detour(self, state: &str) -> Option<Detour> {
        self.unseal("detour", URL_SAFE_NO_PAD.decode(state).ok()?)
            .filter(|detour: &Detour| self.store.clock.now() < detour.expires_at)
    }

    /// Gives the account, and Google's access token.
    pub async fn return_from_google(self, detour: &Detour, code: &str) -> Result<(AccountId, Option<String>)> {
        let question =
            Question { redirect_uri: &detour.callback, nonce: &detour.nonce, code_verifier: &detour.verifier };
        let (person, token) = self.google_for_browsers()?.identify(code, question).await?;
        Ok((self.admit_from_google(person, Metadata::default()).await?, token))
    }

    /// For an app that has signed in to Google by itself. `metadata` is a new account's.
    pub async fn prove_id_token(self, presented: Presented<'_>, metadata: Metadata) -> Result<AccountId> {
        let google = self.google.ok_or(CommandError::NotConfigured(NO_GOOGLE, "GOOGLE_CLIENT_ID"))?;
        self.admit_from_google(google.check(presented).await?.map_err(Refusal::invalid)?, metadata).await
    }

    pub async fn account_by_google(self, sub: &str) -> Result<Option<AccountId>> {
        Ok(self.store.logins().account_of_identity(self.google_subject(sub)).await?)
    }

    /// Lets the person whom Google knows by `sub` into that account, unless they already have one.
    pub async fn link_google(self, sub: &str, account: AccountId) -> Result<()> {
        Ok(self.store.logins().link_identity(self.google_subject(sub), account).await?)
    }

    /// A person is known by Google's id of them, since addresses change.
    async fn admit_from_google(self, person: Person, given: Metadata) -> Result<AccountId> {
        if let Some(account) = self.account_by_google(&person.sub).await? {
            return Ok(account);
        }
        let email = person.verified_email().ok_or(Refusal::UnverifiedAddress)?.parse()?;
        let known = [("full_name", person.name), ("avatar_url", person.picture)];
        let known = known.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into())));
        let metadata = Metadata::new(known.chain(given.object()).collect()).unwrap_or(given);
        let account = self.admit(NewAccount { metadata, ..NewAccount::of(email, Via::Google) }).await?;
        self.link_google(&person.sub, account).await.map(|()| account)
    }

    fn google_subject(self, sub: &str) -> Digest {
        self.store.keys.installation().digest("google subject", sub.as_bytes())
    }

    fn google_for_browsers(self) -> Result<&'a Google> {
        let google = self.google.filter(|google| google.has_secret());
        google.ok_or(CommandError::NotConfigured(NO_GOOGLE, "GOOGLE_CLIENT_ID and GOOGLE_CLIENT_SECRET"))
    }
}
