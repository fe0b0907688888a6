//! Who is calling. A handler names the caller that it serves as an argument, and nobody else gets that far.
//! Knowing the caller is also what admits the request, at that caller's cost.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use daybook_commands::sign_in::Session;
use daybook_domain::operations::KeyName;
use daybook_domain::{AccountId, Actor, Origin, Timestamp};
use daybook_store::Probed;

use crate::App;
use crate::edge::{Payer, Ticket};
use crate::error::{ApiError, Result};

/// A signed-in person, about to read: everything acknowledged before the request will be seen.
pub struct Reader {
    pub account: AccountId,
    pub session: Session,
    pub token_expires_at: Timestamp,
    pub probed: Probed,
}

/// A signed-in person, about to write. An append checks its own version, so it is spared the probe.
pub struct Writer(pub Session);

/// A signed-in person, who reaches their own account, or the service key, which reaches all.
pub struct Holder {
    pub session: Option<Session>,
    pub probed: Probed,
}

impl Holder {
    pub fn account(&self) -> Option<AccountId> {
        self.session.as_ref().map(|session| session.account)
    }

    pub fn reaches(&self, account: AccountId) -> bool {
        self.account().is_none_or(|own| own == account)
    }

    /// The service key's reads go on record: of one account's content, or with `None` of everybody's.
    pub async fn note_read(&self, app: &App, account: Option<AccountId>) -> Result<()> {
        if self.session.is_none() {
            Box::pin(app.commands.note_service_read(account)).await?;
        }
        Ok(())
    }

    pub fn origin(&self) -> Origin {
        self.session.as_ref().map_or(Actor::Service.into(), Session::origin)
    }
}

/// The holder of the service key.
pub struct Service(pub Probed);

/// The holder of the metrics key.
pub struct Scraper(pub Probed);

/// Any client of this installation: it shows the anon key, the service key or a user's token.
pub struct Client {
    pub is_service: bool,
}

/// The holder of the feed key, or of the service key.
pub struct Analyst(pub Probed);

/// A [`Holder`], or `None` for the anon key, which reaches no account.
pub struct Visitor(pub Option<Holder>, pub Probed);

/// Anybody at all, admitted at the cost of their network.
pub struct Stranger;

pub enum Credential {
    User(Session, Timestamp),
    Key(KeyName),
}

pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

pub fn forbidden(needed: &str) -> ApiError {
    ApiError::new(StatusCode::FORBIDDEN, "forbidden", format!("this route needs {needed}"))
}

fn unidentified(message: &'static str) -> ApiError {
    ApiError::new(StatusCode::UNAUTHORIZED, "no_authorization", message)
}

impl App {
    pub async fn probe(&self) -> Result<Probed> {
        Ok(self.node().probe().await?)
    }

    /// As of the last probe.
    pub async fn credential(&self, headers: &HeaderMap) -> Result<Credential> {
        let token = bearer(headers).or_else(|| header_text(headers, "apikey"));
        let token = token.ok_or_else(|| unidentified("send `Authorization: Bearer` with a token or key"))?;
        if !token.contains('.') {
            let key = self.commands.sign_in().installation_keys().await?.recognise(token);
            return key.map(Credential::Key).ok_or_else(|| unidentified("the key is not valid"));
        }
        let (mut session, expires_at) = self.commands.sign_in().authenticate(token).await?;
        if let (None, Some(device)) = (&session.binding, header_text(headers, "x-device-id")) {
            session = Box::pin(self.commands.sign_in().bind_session(session, &device.parse()?)).await?;
        }
        Ok(Credential::User(session, expires_at))
    }

    async fn user(&self, parts: &Parts) -> Result<(Session, Timestamp)> {
        match self.credential(&parts.headers).await? {
            Credential::User(session, expires_at) => {
                Ticket::of(&parts.extensions)?.admit(Payer::Account(session.account)).await?;
                Ok((session, expires_at))
            }
            Credential::Key(KeyName::Anon) => Err(unidentified("sign in, and send the user's access token")),
            Credential::Key(_) => Err(forbidden("a user's access token")),
        }
    }

    /// Lets in the holders of these keys; the first is the one that an error asks for.
    pub async fn key_holder(&self, parts: &Parts, keys: &[KeyName]) -> Result<Probed> {
        let probed = self.probe().await?;
        let key = self.key_among(&parts.headers, keys).await?;
        Ticket::of(&parts.extensions)?.admit(Payer::Key(key)).await.map(|()| probed)
    }

    pub async fn key_among(&self, headers: &HeaderMap, keys: &[KeyName]) -> Result<KeyName> {
        match self.credential(headers).await? {
            Credential::Key(key) if keys.contains(&key) => Ok(key),
            _ => Err(forbidden(&format!("the {} key", keys.first().map_or("right", |key| key.name())))),
        }
    }
}

impl FromRequestParts<Arc<App>> for Reader {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let probed = app.probe().await?;
        let (session, token_expires_at) = app.user(parts).await?;
        Ok(Self { account: session.account, session, token_expires_at, probed })
    }
}

impl FromRequestParts<Arc<App>> for Writer {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Ok(Self(app.user(parts).await?.0))
    }
}

impl FromRequestParts<Arc<App>> for Visitor {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let probed = app.probe().await?;
        let holder = match app.credential(&parts.headers).await? {
            Credential::User(session, _) => Some(Holder { session: Some(session), probed }),
            Credential::Key(KeyName::Service) => Some(Holder { session: None, probed }),
            Credential::Key(KeyName::Anon) => None,
            Credential::Key(_) => return Err(forbidden("a user's access token or the service key")),
        };
        let ticket = Ticket::of(&parts.extensions)?;
        match &holder {
            Some(holder) => ticket.admit(holder.account().map_or(Payer::Key(KeyName::Service), Payer::Account)).await?,
            None => ticket.admit_stranger().await?,
        }
        Ok(Self(holder, probed))
    }
}

impl FromRequestParts<Arc<App>> for Holder {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Visitor::from_request_parts(parts, app)
            .await?
            .0
            .ok_or_else(|| unidentified("sign in, and send the user's access token"))
    }
}

impl FromRequestParts<Arc<App>> for Analyst {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        app.key_holder(parts, &[KeyName::Feed, KeyName::Service]).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Service {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        app.key_holder(parts, &[KeyName::Service]).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Scraper {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        app.key_holder(parts, &[KeyName::Metrics, KeyName::Service]).await.map(Self)
    }
}

impl FromRequestParts<Arc<App>> for Stranger {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<App>) -> Result<Self> {
        Ticket::of(&parts.extensions)?.admit_stranger().await.map(|()| Self)
    }
}

/// It does not admit the request, since the body may tell better who calls.
impl FromRequestParts<Arc<App>> for Client {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        app.probe().await?;
        // The `apikey` header comes first: beside it, a client may still be sending an expired token.
        let shown = match header_text(&parts.headers, "apikey") {
            Some(key) => app.commands.sign_in().installation_keys().await?.recognise(key).map(Credential::Key),
            None if bearer(&parts.headers).is_some() => Some(app.credential(&parts.headers).await?),
            None => None,
        };
        match shown {
            Some(Credential::Key(KeyName::Service)) => Ok(Self { is_service: true }),
            Some(Credential::Key(KeyName::Anon) | Credential::User(..)) => Ok(Self { is_service: false }),
            _ => Err(unidentified("send the anon key in the `apikey` header; `daybook keys` prints it")),
        }
    }
}
