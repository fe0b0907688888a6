//! What every request passes through: an id, a time limit, a ticket, metrics, and errors as JSON.

mod admission;
mod connections;
mod lobby;
mod socket;
mod ticket;

use std::net::IpAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use connections::Connection;
use futures_util::FutureExt;
use tower_http::CompressionLevel;
use tower_http::compression::predicate::{And, DefaultPredicate, Predicate, SizeAbove};
use tower_http::compression::{Compression, CompressionLayer};
use tower_http::cors::{AllowHeaders, Any, Cors, CorsLayer};
use tower_layer::Layer;
use tracing::Instrument;

use crate::dialect::Dialect;
use crate::error::ApiError;
use crate::feed::{FEED_CURSOR, FEED_HEAD, FEED_MARK, FEED_RESET};
use crate::{App, Ctx, site, unserved};

pub use admission::{Admission, Payer};
pub use connections::serve;
pub use ticket::{FREE_BYTES, GIVE_WAY_AFTER, LIGHT_BYTES, Meter, Ticket};

/// A last resort. Each wait inside a request has a shorter bound of its own.
const MAX_REQUEST_TIME: Duration = Duration::from_secs(240);
const MAX_REQUEST_ID_BYTES: usize = 64;
const MAX_REJECTION_BYTES: usize = 1024;
const MIN_GZIP_BYTES: u16 = 1024;
const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const AUTH_API_VERSION: HeaderName = HeaderName::from_static("x-supabase-api-version");
static METHODS: [Method; 6] = [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];

/// The router copies its own layers for each request, so only the one that needs the matched route is inside it.
pub type Edge = Cors<Compression<Router, And<DefaultPredicate, SizeAbove>>>;

pub fn wrap(routes: Router<Arc<App>>, app: &Arc<App>) -> Edge {
    // Any origin may call, since the API takes no cookies.
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods(METHODS.clone())
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([
            header::CONTENT_RANGE,
            header::ETAG,
            header::RETRY_AFTER,
            AUTH_API_VERSION,
            REQUEST_ID,
            FEED_CURSOR,
            FEED_HEAD,
            FEED_MARK,
            FEED_RESET,
        ])
        .max_age(Duration::from_secs(86_400));
    let worth_it = DefaultPredicate::new().and(SizeAbove::new(MIN_GZIP_BYTES.into()));
    let gzip = CompressionLayer::new().quality(CompressionLevel::Fastest).compress_when(worth_it);
    let routes = routes.fallback(site::serve_file).method_not_allowed_fallback(unserved::no_method);
    cors.layer(gzip.layer(routes.layer(from_fn_with_state(app.clone(), attend)).with_state(app.clone())))
}

async fn attend(State(app): Ctx, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let id = request_id(request.headers());
    let dialect = Dialect::of(request.uri().path());
    // The route's pattern, never the path or the query, which hold people's keys.
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("unknown", MatchedPath::as_str);
    let method = METHODS.iter().find(|known| *known == request.method()).map_or("other", Method::as_str);
    let api_version = request.headers().get(AUTH_API_VERSION).cloned();
    let span = tracing::error_span!("request", id = id.to_str().unwrap_or_default());

    let mut response = answer(&app, request, next).instrument(span.clone()).await;
    let mut cause = None;
    if let Some(error) = take_error(&mut response).await {
        let allowed = response.headers_mut().remove(header::ALLOW);
        response = error.spell(dialect);
        response.headers_mut().extend(allowed.map(|methods| (header::ALLOW, methods)));
        cause = Some(error.cause.unwrap_or_else(|| error.code.to_owned()));
    }
    let headers = response.headers_mut();
    headers.insert(REQUEST_ID, id);
    headers.extend(api_version.map(|version| (AUTH_API_VERSION, version)));

    let (status, seconds) = (response.status().as_u16(), started.elapsed().as_secs_f64());
    if status >= 500 {
        tracing::warn!(parent: &span, method, route, status, seconds, cause, "failed");
    } else {
        tracing::debug!(parent: &span, method, route, status, seconds, cause, "answered");
    }
    metrics::histogram!("daybook_http_request_seconds", "method" => method, "route" => route.to_owned(),
        "status" => status.to_string())
    .record(seconds);
    response
}

async fn answer(app: &App, mut request: Request, next: Next) -> Response {
    let Some(Connection { peer, seat }) = request.extensions_mut().remove() else {
        return ApiError::internal("the peer is unknown").into_response();
    };
    let header_bytes: usize = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    let head_bytes = header_bytes + request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let ticket = Ticket::new(app.admission.clone(), seat, caller_ip(app, peer.ip(), request.headers()), head_bytes);
    request.extensions_mut().insert(ticket.clone());
    match tokio::time::timeout(MAX_REQUEST_TIME, AssertUnwindSafe(next.run(request)).catch_unwind()).await {
        Ok(Ok(response)) => ticket.send(response).await.into_response(),
        Ok(Err(_)) => ApiError::internal("the handler panicked").into_response(),
        Err(_) => {
            ApiError::unavailable("timeout", "the request took too long; it is safe to try again").into_response()
        }
    }
}

/// Each proxy adds its own peer at the right. Whatever lies left of the last trusted one is the caller's claim.
fn caller_ip(app: &App, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
    let mut ip = peer.to_canonical();
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(','));
    while app.settings.trusted_proxies.iter().any(|proxy| proxy.contains(&ip))
        && let Some(hop) = hops.next().and_then(|hop| hop.trim().parse::<IpAddr>().ok())
    {
        ip = hop.to_canonical();
    }
    ip
}

/// Our own error, or one made from the framework's rejection, which is plain text or empty.
pub async fn take_error(response: &mut Response) -> Option<ApiError> {
    if let Some(error) = response.extensions_mut().remove() {
        return Some(error);
    }
    let is_plain =
        response.headers().get(header::CONTENT_TYPE).is_none_or(|kind| kind.as_bytes().starts_with(b"text/plain"));
    let status = Some(response.status()).filter(|status| status.is_client_error() && is_plain)?;
    let text = axum::body::to_bytes(std::mem::take(response.body_mut()), MAX_REJECTION_BYTES).await.unwrap_or_default();
    let message = String::from_utf8(text.into()).ok().filter(|text| !text.is_empty());
    let code = match status {
        StatusCode::NOT_FOUND => "not_found",
        StatusCode::METHOD_NOT_ALLOWED => "method_not_allowed",
        _ => "invalid_request",
    };
    Some(ApiError::new(status, code, message.unwrap_or_else(|| status.to_string())))
}

/// The caller's own id is kept if it is fit for a log line.
fn request_id(headers: &HeaderMap) -> HeaderValue {
    let is_plain = |id: &&HeaderValue| {
        (1..=MAX_REQUEST_ID_BYTES).contains(&id.len())
            && id.as_bytes().iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte))
    };
    headers.get(REQUEST_ID).filter(is_plain).cloned().unwrap_or_else(|| HeaderValue::from(rand::random::<u64>()))
}
