//! Sessions: starting one, and finding the one behind a token.

use std::time::Duration;

use daybook_domain::keyring::Binding;
use daybook_domain::{AccountId, Actor, DeviceId, Origin, Owner, Refusal, SessionId, Stream, Timestamp};
use daybook_store::random_uuid;
use daybook_store::sign_in::{Ended, StoredSession};

use super::ACCESS_TOKEN_SECONDS;
use super::SignIn;
use crate::{CommandError, Result, User, live_key};

/// Past this, a sign-in ends the account's session that was idle longest.
const MAX_SESSIONS_PER_ACCOUNT: usize = 500;
const MAX_NOTING_TIME: Duration = Duration::from_secs(1);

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

impl SignIn<'_> {
    pub async fn start_session(self, account: AccountId, method: Method, issuer: &str) -> Result<SignedIn> {
        self.check_not_suspended(account).await?;
        let now = self.store.clock.now();
        let session = Session { id: SessionId(random_uuid()), account, method, created_at: now, binding: None };
        if !self.store.sessions().start(session.id, account, method.name(), now, MAX_SESSIONS_PER_ACCOUNT).await? {
            return Err(Refusal::NoSuchAccount.into());
        }
        self.issue_tokens(&session, 0, issuer).await
    }

    /// The live session behind an access token, as of the last probe, and when the token expires.
    pub async fn authenticate(self, token: &str) -> Result<(Session, Timestamp)> {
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

    pub async fn live_session(self, account: AccountId, id: SessionId) -> Result<Session> {
        let sources = |_: &_| [Stream::Account(account), Stream::Keyring(account)];
        match self.state.sessions.get(id, sources, || self.stored_session(id)).await? {
            Some(session) => Ok(session),
            None => self.check_not_suspended(account).await.and(Err(Refusal::SessionEnded.into())),
        }
    }

    /// Gives the session to `device`, unless it already belongs to one.
    pub async fn bind_session(self, session: Session, device: &DeviceId) -> Result<Session> {
        if session.binding.is_some() {
            return Ok(session);
        }
        let sealed = live_key(self.store, Owner::Account(session.account))
            .await?
            .seal(session.id.0.as_bytes(), device.as_str().into())?;
        self.store.sessions().bind(session.id, sealed, self.store.clock.now()).await?;
        self.state.sessions.forget(&session.id);
        Ok(self.stored_session(session.id).await?.ok_or(Refusal::SessionEnded)?)
    }

    /// `None` once it is signed out, or its device is removed.
    pub(crate) async fn stored_session(self, id: SessionId) -> Result<Option<Session>> {
        let Some(stored) = self.store.sessions().find(id).await? else { return Ok(None) };
        // Its sessions are deleted only after the event, so a crash can leave some.
        self.check_not_suspended(stored.account).await?;
        self.unless_ended(stored).await
    }

    pub(super) async fn unless_ended(self, stored: StoredSession) -> Result<Option<Session>> {
        let session = self.session_of(stored).await?;
        let Some(binding) = &session.binding else { return Ok(Some(session)) };
        let probed = self.store.watch.probe().await?;
        let ended =
            self.keyrings.read(Stream::Keyring(session.account), probed, |keyring| keyring.has_ended(binding)).await?;
        Ok(Some(session).filter(|_| !ended))
    }

    pub(crate) async fn delete_sessions_of(self, account: AccountId, device: &DeviceId) -> Result<()> {
        for stored in self.store.sessions().of_account(account).await? {
            let session = self.session_of(stored).await?;
            if session.binding.is_some_and(|binding| binding.device == *device) {
                self.store.sessions().end(Ended::One(session.id)).await?;
            }
        }
        Ok(())
    }

    async fn session_of(
        self,
        StoredSession { id, account, method, created_at, binding, .. }: StoredSession,
    ) -> Result<Session> {
        let key = live_key(self.store, Owner::Account(account)).await?;
        let binding = binding.and_then(|(sealed, since)| {
            Some(Binding { device: String::from_utf8(key.open(id.0.as_bytes(), sealed)?).ok()?.parse().ok()?, since })
        });
        Ok(Session { id, account, method: Method::named(&method), created_at, binding })
    }

    pub(super) async fn issue_tokens(self, session: &Session, refreshes: i64, issuer: &str) -> Result<SignedIn> {
        let user = self.user(session.account, self.store.watch.probe().await?).await?;
        if let Some(until) = user.suspended_until {
            return Err(Refusal::Suspended(until).into());
        }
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
