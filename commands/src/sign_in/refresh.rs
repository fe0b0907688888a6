//! Keeping a session alive, and ending it.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use daybook_domain::account::SignOut;
use daybook_domain::{AccountId, Refusal, SessionId};
use daybook_store::same_secret;
use daybook_store::sign_in::Ended;
use uuid::Uuid;

use super::SignIn;
use super::{Session, SignedIn};
use crate::Result;

/// Tabs that wake together refresh together.
const REUSE_SECONDS: i64 = 10;

impl SignIn<'_> {
    /// The session, the token's number in it, and a keyed digest of both: so no refresh token is ever stored.
    pub(super) fn refresh_token(self, session: SessionId, number: i64) -> String {
        let named = [session.0.as_bytes().as_slice(), &number.to_be_bytes()].concat();
        let proof = self.store.keys.installation().digest("refresh token", &named);
        URL_SAFE_NO_PAD.encode([named.as_slice(), &proof.0].concat())
    }

    fn read_refresh_token(self, token: &str) -> Option<(SessionId, i64)> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok()?;
        let (session, rest) = bytes.split_first_chunk()?;
        let (session, number) = (SessionId(Uuid::from_bytes(*session)), i64::from_be_bytes(*rest.first_chunk()?));
        same_secret(self.refresh_token(session, number).as_bytes(), token.as_bytes()).then_some((session, number))
    }

    /// Whose session a token is of. It spends nothing.
    pub async fn account_refreshed_by(self, token: &str) -> Result<AccountId> {
        let (id, _) = self.read_refresh_token(token).ok_or(Refusal::RefreshTokenUnknown)?;
        Ok(self.store.sessions().find(id).await?.ok_or(Refusal::RefreshTokenUnknown)?.account)
    }

    /// Spends the token. Its successor's reply may have been lost, so the token just before the live one keeps working.
    pub async fn refresh(self, token: &str, issuer: &str) -> Result<SignedIn> {
        let (id, number) = self.read_refresh_token(token).ok_or(Refusal::RefreshTokenUnknown)?;
        let now = self.store.clock.now();
        self.store.sessions().spend_token(id, number, now).await?;
        let stored = self.store.sessions().find(id).await?.ok_or(Refusal::RefreshTokenUnknown)?;
        let (live, refreshed_at) = (stored.refreshes, stored.refreshed_at);
        let session = self.unless_ended(stored).await?.ok_or(Refusal::RefreshTokenUnknown)?;
        if number + 1 < live && now > refreshed_at.plus_seconds(REUSE_SECONDS) {
            self.sign_out(&session, SignOut::TokenReused).await?;
            return Err(Refusal::RefreshTokenReused.into());
        }
        self.issue_tokens(&session, live, issuer).await
    }

    pub async fn sign_out(self, session: &Session, reason: SignOut) -> Result<()> {
        let which = match reason {
            SignOut::Global => Ended::AllOf(session.account),
            SignOut::Others => Ended::AllBut(session.account, session.id),
            SignOut::Local | SignOut::TokenReused => Ended::One(session.id),
        };
        self.end_sessions(session.account, which, reason, &session.origin()).await
    }
}
