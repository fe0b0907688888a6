//! What stands between strangers and sign-in: a captcha, and limits for each caller and address. Each node counts alone.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use daybook_commands::CommandError;
use daybook_domain::account::Email;
use daybook_domain::operations::KeyName;
use daybook_store::{Cache, Expiry, random_uuid};
use serde::Deserialize;
use tokio::sync::Semaphore;
use utoipa::ToSchema;

use crate::App;
use crate::caller::Client;
use crate::edge::{Payer, Ticket};
use crate::error::{ApiError, Result};

const WINDOW: Duration = Duration::from_secs(300);
const MAX_WRONG_GUESSES_PER_ADDRESS: u32 = 10;
const MAX_COUNTERS: u64 = 100_000;
/// A guess is counted once it has failed, so this is how far a burst can get past its limit.
const MAX_GUESSES_UNDER_WAY: usize = 4;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Counted {
    Mails(IpAddr),
    WrongGuesses(IpAddr),
    WrongGuessesAt(Email),
}

pub struct Guards {
    counters: Cache<Counted, Arc<AtomicU32>>,
    guesses: Semaphore,
}

impl Default for Guards {
    fn default() -> Self {
        Self { counters: Cache::new(MAX_COUNTERS, Expiry::Age(WINDOW)), guesses: Semaphore::new(MAX_GUESSES_UNDER_WAY) }
    }
}

impl Guards {
    /// Gives the count before.
    fn add(&self, counted: Counted) -> u32 {
        self.counters.get_or_default(counted, 1).fetch_add(1, Ordering::Relaxed)
    }

    fn count(&self, counted: &Counted) -> u32 {
        self.counters.get(counted).map_or(0, |count| count.load(Ordering::Relaxed))
    }
}

/// A client that wants to sign in, and where it calls from.
pub struct Applicant {
    is_service: bool,
    pub ticket: Ticket,
}

impl Applicant {
    fn network(&self) -> IpAddr {
        self.ticket.network()
    }

    /// For once the body is read. Until then the connection waits in the lobby, and costs its network nothing.
    pub async fn admit(&self) -> Result<()> {
        if self.is_service {
            self.ticket.admit(Payer::Key(KeyName::Service)).await
        } else {
            self.ticket.admit_stranger().await
        }
    }
}

impl FromRequestParts<Arc<App>> for Applicant {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Client { is_service } = Client::from_request_parts(parts, app).await?;
        Ok(Self { is_service, ticket: Ticket::of(&parts.extensions)? })
    }
}

#[derive(Deserialize, ToSchema)]
pub struct Captcha {
    captcha_token: Option<String>,
}

fn too_many() -> ApiError {
    let error = ApiError::new(StatusCode::TOO_MANY_REQUESTS, "over_request_rate_limit", "Request rate limit reached");
    ApiError { retry_after_seconds: Some(WINDOW.as_secs() as i64), ..error }
}

impl App {
    pub(super) async fn check_captcha(&self, caller: &Applicant, captcha: Option<Captcha>) -> Result<()> {
        let Some(turnstile) = self.commands.gateways.turnstile.as_ref().filter(|_| !caller.is_service) else {
            return Ok(());
        };
        let token = captcha.and_then(|captcha| captcha.captcha_token).unwrap_or_default();
        match turnstile.passes(&token, caller.ticket.ip(), random_uuid()).await {
            Ok(true) => Ok(()),
            Ok(false) => {
                Err(ApiError::new(StatusCode::BAD_REQUEST, "captcha_failed", "captcha protection: request disallowed"))
            }
            Err(error) => {
                Err(ApiError::unavailable("captcha_unavailable", "the captcha cannot be checked just now")
                    .caused_by(error))
            }
        }
    }

    pub(super) fn count_mail(&self, caller: &Applicant) -> Result<()> {
        let within =
            caller.is_service || self.guards.add(Counted::Mails(caller.network())) < self.settings.sign_in_limit;
        within.then_some(()).ok_or_else(too_many)
    }

    /// Lets a password or a code be tried, unless there were too many wrong ones. A code has its own few attempts, so
    /// only a password names its `address`.
    pub(super) async fn guess<T>(
        &self,
        caller: &Applicant,
        address: Option<&Email>,
        attempt: impl Future<Output = Result<T, CommandError>>,
    ) -> Result<T> {
        let _turn = self.guards.guesses.acquire().await.map_err(ApiError::internal)?;
        let of_address =
            address.map(|email| (Counted::WrongGuessesAt(email.in_ascii()), MAX_WRONG_GUESSES_PER_ADDRESS));
        let limits = Vec::from_iter(
            of_address.into_iter().chain([(Counted::WrongGuesses(caller.network()), self.settings.sign_in_limit)]),
        );
        if limits.iter().any(|(counted, most)| self.guards.count(counted) >= *most) {
            return Err(too_many());
        }
        let outcome = attempt.await;
        if let Err(CommandError::Refused(_)) = outcome {
            limits.into_iter().for_each(|(counted, _)| _ = self.guards.add(counted));
        }
        Ok(outcome?)
    }
}
