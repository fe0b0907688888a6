//! What stands between strangers and sign-in: a captcha, and limits for each caller and address. Each node counts alone.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use axum::extract::{ConnectInfo, FromRequestParts};
use axum::http::StatusCode;
use axum::http::request::Parts;
use daybook_commands::CommandError;
use daybook_domain::account::Email;
use daybook_store::random_uuid;
use ipnet::IpNet;
use moka::sync::Cache;
use serde::Deserialize;
use tokio::sync::Semaphore;
use utoipa::ToSchema;

use crate::App;
use crate::caller::Client;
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
        Self {
            counters: Cache::builder().max_capacity(MAX_COUNTERS).time_to_live(WINDOW).build(),
            guesses: Semaphore::new(MAX_GUESSES_UNDER_WAY),
        }
    }
}

impl Guards {
    /// Gives the count before.
    fn add(&self, counted: Counted) -> u32 {
        self.counters.get_with(counted, Arc::default).fetch_add(1, Ordering::Relaxed)
    }

    fn count(&self, counted: &Counted) -> u32 {
        self.counters.get(counted).map_or(0, |count| count.load(Ordering::Relaxed))
    }
}

/// A client that wants to sign in, and where it calls from.
pub struct Applicant {
    is_service: bool,
    ip: IpAddr,
}

impl Applicant {
    /// One IPv6 subscriber has a whole /64.
    fn network(&self) -> IpAddr {
        IpNet::new(self.ip, 64).map_or(self.ip, |net| net.network())
    }
}

impl FromRequestParts<Arc<App>> for Applicant {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Client { is_service } = Client::from_request_parts(parts, app).await?;
        let peer = parts
            .extensions
            .get::<ConnectInfo<SocketAddr>>()
            .ok_or_else(|| ApiError::internal("the peer is unknown"))?;
        let mut ip = peer.ip().to_canonical();
        // Each proxy adds its own peer at the right. Whatever lies left of the last trusted one is the caller's claim.
        let lines = parts.headers.get_all("x-forwarded-for").iter().rev();
        let mut hops = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(','));
        while app.settings.trusted_proxies.iter().any(|proxy| proxy.contains(&ip))
            && let Some(hop) = hops.next().and_then(|hop| hop.trim().parse::<IpAddr>().ok())
        {
            ip = hop.to_canonical();
        }
        Ok(Self { is_service, ip })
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
        match turnstile.passes(&token, caller.ip, random_uuid()).await {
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
        let of_address = address.map(|email| (Counted::WrongGuessesAt(email.clone()), MAX_WRONG_GUESSES_PER_ADDRESS));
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
