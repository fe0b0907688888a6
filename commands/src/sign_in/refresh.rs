//! Keeping a session alive, and ending it.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use daybook_domain::account::{Event, SignOut};
use daybook_domain::{AccountId, Refusal, SessionId, Stream, Timestamp};
use daybook_store::{params, same_secret};
use uuid::Uuid;

use super::{Session, SignedIn};
use crate::{Commands, Result};

/// Tabs that wake together refresh together.
const REUSE_SECONDS: i64 = 10;

impl Commands {
    /// The session, the token's number in it, and a keyed digest of both: so no refresh token is ever stored.
    pub(super) fn refresh_token(&self, session: SessionId, number: i64) -> String {
        let named = [session.0.as_bytes().as_slice(), &number.to_be_bytes()].concat();
        let proof = self.store.keys.installation().digest("refresh token", &named);
        URL_SAFE_NO_PAD.encode([named.as_slice(), &proof.0].concat())
    }

    fn read_refresh_token(&self, token: &str) -> Option<(SessionId, i64)> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok()?;
        let (session, rest) = bytes.split_first_chunk()?;
        let (session, number) = (SessionId(Uuid::from_bytes(*session)), i64::from_be_bytes(*rest.first_chunk()?));
        same_secret(self.refresh_token(session, number).as_bytes(), token.as_bytes()).then_some((session, number))
    }

    /// Whose session a token is of. It spends nothing.
    pub async fn account_refreshed_by(&self, token: &str) -> Result<AccountId> {
        let (id, _) = self.read_refresh_token(token).ok_or(Refusal::RefreshTokenUnknown)?;
        let account = self.store.vault.value("SELECT account FROM sessions WHERE id = ?", params![id]).await?;
        Ok(account.ok_or(Refusal::RefreshTokenUnknown)?)
    }

    /// Spends the token. Its successor's reply may have been lost, so the token just before the live one keeps working.
    pub async fn refresh(&self, token: &str, issuer: &str) -> Result<SignedIn> {
        const ROTATE: &str = "UPDATE sessions SET refreshes = ?, refreshed_at = ? WHERE id = ? AND refreshes <= ?";
        const LIVE: &str = "SELECT refreshes, refreshed_at FROM sessions WHERE id = ?";
        let (id, number) = self.read_refresh_token(token).ok_or(Refusal::RefreshTokenUnknown)?;
        let (now, vault) = (self.store.clock.now(), &self.store.vault);
        vault.write(ROTATE, params![number + 1, now, id, number]).await?;
        let (Some(session), Some(row)) = (self.stored_session(id).await?, vault.first(LIVE, params![id]).await?) else {
            return Err(Refusal::RefreshTokenUnknown.into());
        };
        let (live, refreshed_at): (i64, Timestamp) = (row.get(0)?, row.get(1)?);
        if number + 1 < live && now > refreshed_at.plus_seconds(REUSE_SECONDS) {
            self.sign_out(&session, SignOut::TokenReused).await?;
            return Err(Refusal::RefreshTokenReused.into());
        }
        self.issue_tokens(&session, live, issuer).await
    }

    /// The event is what makes every node drop the sessions that it has cached.
    pub async fn sign_out(&self, session: &Session, reason: SignOut) -> Result<()> {
        let (which, values) = match reason {
            SignOut::Global => ("account = ?", params![session.account]),
            SignOut::Others => ("account = ? AND id <> ?", params![session.account, session.id]),
            SignOut::Local | SignOut::TokenReused => ("id = ?", params![session.id]),
        };
        if !self.store.vault.write(&format!("DELETE FROM sessions WHERE {which} RETURNING 1"), values).await?.is_empty()
        {
            self.accounts
                .execute(Stream::Account(session.account), &session.origin(), |_, _| {
                    Ok([Event::SessionsEnded { reason }])
                })
                .await?;
            self.store.watch.probe().await?;
        }
        Ok(())
    }
}
