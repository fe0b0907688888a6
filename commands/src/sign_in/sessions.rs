//! Sessions: starting one, and finding the one behind a token.

use std::time::Duration;

use daybook_domain::keyring::Binding;
use daybook_domain::{AccountId, Actor, DeviceId, Origin, Refusal, SessionId, Stream, Timestamp};
use daybook_store::sql::Row;
use daybook_store::{params, random_uuid};

use super::ACCESS_TOKEN_SECONDS;
use crate::{CommandError, Commands, Result, User};

/// Past this, a sign-in ends the account's session that was idle longest.
const MAX_SESSIONS_PER_ACCOUNT: usize = 500;
const MAX_NOTING_TIME: Duration = Duration::from_secs(1);
const SELECT: &str = "SELECT id, account, method, created_at, device, bound_at FROM sessions";

/// How a person proved who they are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Password,
    Otp,
    OAuth,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Otp => "otp",
            Self::OAuth => "oauth",
        }
    }

    pub(super) fn named(name: &str) -> Self {
        [Self::Otp, Self::OAuth].into_iter().find(|method| method.name() == name).unwrap_or(Self::Password)
    }
}

#[derive(Debug, Clone)]
pub struct Session {
    pub id: SessionId,
    pub account: AccountId,
    pub method: Method,
    pub created_at: Timestamp,
    /// The first device that the session named or enrolled.
    pub binding: Option<Binding>,
}

impl Session {
    pub fn origin(&self) -> Origin {
        Origin { actor: Actor::User, device: self.binding.as_ref().map(|binding| binding.device.clone()) }
    }
}

pub struct SignedIn {
    pub access_token: String,
    pub expires_at: Timestamp,
    pub refresh_token: String,
    pub user: User,
}

impl Commands {
    pub async fn start_session(&self, account: AccountId, method: Method, issuer: &str) -> Result<SignedIn> {
        const START: &str = "INSERT INTO sessions (id, account, method, created_at, refreshes, refreshed_at)
            VALUES (?, ?, ?, ?, 0, ?)";
        const TRIM: &str = "DELETE FROM sessions WHERE account = ? AND refreshed_at <
            (SELECT refreshed_at FROM sessions WHERE account = ? ORDER BY refreshed_at DESC LIMIT 1 OFFSET ?)";
        const NOTE: &str = "UPDATE logins SET last_sign_in_at = ? WHERE account = ? RETURNING 1";
        let now = self.store.clock.now();
        let session = Session { id: SessionId(random_uuid()), account, method, created_at: now, binding: None };
        let mut tx = self.store.vault.begin().await?;
        tx.run(NOTE, params![now, account]).await?.first().ok_or(Refusal::NoSuchAccount)?;
        tx.run(START, params![session.id, account, method.name(), now, now]).await?;
        tx.run(TRIM, params![account, account, MAX_SESSIONS_PER_ACCOUNT - 1]).await?;
        tx.commit().await?;
        self.issue_tokens(&session, 0, issuer).await
    }

    /// The live session behind an access token, as of the last probe, and when the token expires.
    pub async fn authenticate(&self, token: &str) -> Result<(Session, Timestamp)> {
        let verify = async || Ok(self.installation_keys().await?.signer.verify(token, self.store.clock.now())?);
        let claims = match verify().await {
            // Another node may have signed it with a key that was rotated a moment ago.
            Err(CommandError::Refused(Refusal::BadToken)) => {
                self.store.watch.probe().await?;
                verify().await?
            }
            claims => claims?,
        };
        Ok((self.live_session(claims.sub, claims.session_id).await?, Timestamp::from_seconds(claims.exp)))
    }

    pub async fn live_session(&self, account: AccountId, id: SessionId) -> Result<Session> {
        let sources = |_: &_| [Stream::Account(account), Stream::Keyring(account)];
        match self.sign_in.sessions.get(id, sources, || self.stored_session(id)).await? {
            Some(session) => Ok(session),
            None => self.key_of(account).await.and(Err(Refusal::SessionEnded.into())),
        }
    }

    /// Gives the session to `device`, unless it already belongs to one.
    pub async fn bind_session(&self, session: Session, device: &DeviceId) -> Result<Session> {
        const SQL: &str = "UPDATE sessions SET device = ?, bound_at = ? WHERE id = ? AND device IS NULL";
        if session.binding.is_some() {
            return Ok(session);
        }
        let sealed = self.key_of(session.account).await?.seal(session.id.0.as_bytes(), device.as_str().into())?;
        self.store.vault.write(SQL, params![sealed, self.store.clock.now(), session.id]).await?;
        self.sign_in.sessions.forget(&session.id);
        Ok(self.stored_session(session.id).await?.ok_or(Refusal::SessionEnded)?)
    }

    /// `None` once it is signed out, or its device is removed.
    pub(crate) async fn stored_session(&self, id: SessionId) -> Result<Option<Session>> {
        let Some(row) = self.store.vault.first(&format!("{SELECT} WHERE id = ?"), params![id]).await? else {
            return Ok(None);
        };
        let session = self.session_of(&row).await?;
        let Some(binding) = &session.binding else { return Ok(Some(session)) };
        let probed = self.store.watch.probe().await?;
        let ended =
            self.keyrings.read(Stream::Keyring(session.account), probed, |keyring| keyring.has_ended(binding)).await?;
        Ok(Some(session).filter(|_| !ended))
    }

    pub(crate) async fn delete_sessions_of(&self, account: AccountId, device: &DeviceId) -> Result<()> {
        for row in self.store.vault.all(&format!("{SELECT} WHERE account = ?"), params![account]).await? {
            let session = self.session_of(&row).await?;
            if session.binding.is_some_and(|binding| binding.device == *device) {
                self.store.vault.write("DELETE FROM sessions WHERE id = ?", params![session.id]).await?;
            }
        }
        Ok(())
    }

    async fn session_of(&self, row: &Row) -> Result<Session> {
        let (id, account): (SessionId, _) = (row.get(0)?, row.get(1)?);
        let key = self.key_of(account).await?;
        let device = row.get::<Option<Vec<u8>>>(4)?.and_then(|sealed| key.open(id.0.as_bytes(), sealed));
        let device = device.and_then(|name| String::from_utf8(name).ok()?.parse().ok());
        let binding = device.zip(row.get(5)?).map(|(device, since)| Binding { device, since });
        Ok(Session { id, account, method: Method::named(row.get(2)?), created_at: row.get(3)?, binding })
    }

    pub(super) async fn issue_tokens(&self, session: &Session, refreshes: i64, issuer: &str) -> Result<SignedIn> {
        let user = self.user(session.account, self.store.watch.probe().await?).await?;
        // Nobody is kept out because the log is slow or takes no writes.
        let _ = tokio::time::timeout(MAX_NOTING_TIME, self.note_activity(session.account)).await;
        let now = self.store.clock.now();
        Ok(SignedIn {
            access_token: self.installation_keys().await?.signer.sign(issuer, &user, session, now)?,
            expires_at: now.plus_seconds(ACCESS_TOKEN_SECONDS),
            refresh_token: self.refresh_token(session.id, refreshes),
            user,
        })
    }
}
