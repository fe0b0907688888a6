//! Signing in to the console. The cookie is a signed expiry, so any node takes it, and it dies with the service key.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Query, Request, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use daybook_domain::Digest;
use daybook_domain::operations::KeyName;
use daybook_store::{Probed, random, same_secret};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::body::{Body, MAX_SMALL_BODY_BYTES};
use crate::caller::header_text;
use crate::edge::{self, Payer};
use crate::error::{ApiError, Result};
use crate::{App, Ctx};

const COOKIE: &str = "daybook_console";
const SESSION_SECONDS: i64 = 8 * 3600;

/// Somebody who is signed in, about to read.
pub struct Operator {
    pub probed: Probed,
    /// Every form carries it.
    pub csrf: String,
}

/// A form that one of our own pages sent.
pub struct Posted<T>(pub Operator, pub T);

async fn signature(app: &App, purpose: &str, text: &str) -> Result<String> {
    let keys = app.commands.sign_in().installation_keys().await?;
    let signed = format!("{} {text}", keys.text(KeyName::Service));
    Ok(app.node().signature(purpose, signed.as_bytes()).to_string())
}

fn locked_out(message: &'static str) -> ApiError {
    ApiError::new(StatusCode::UNAUTHORIZED, "no_authorization", message)
}

impl FromRequestParts<Arc<App>> for Operator {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let probed = app.probe().await?;
        let cookies = header_text(&parts.headers, "cookie").unwrap_or_default().split(';');
        let cookie = cookies.filter_map(|pair| pair.trim().strip_prefix(COOKIE)?.strip_prefix('=')).next();
        let (session, proof) = cookie.and_then(|cookie| cookie.split_once('.')).unwrap_or_default();
        let is_fresh = session
            .split('-')
            .next()
            .and_then(|until| until.parse().ok())
            .is_some_and(|until: i64| app.node().now().0 < until);
        if !(is_fresh && same_secret(signature(app, "console", session).await?.as_bytes(), proof.as_bytes())) {
            let by_key = app.key_among(&parts.headers, &[KeyName::Service]).await;
            by_key.map_err(|error| if error.status.is_client_error() { locked_out("") } else { error })?;
        }
        edge::Ticket::of(&parts.extensions)?.admit(Payer::Key(KeyName::Service)).await?;
        Ok(Self { probed, csrf: signature(app, "csrf", session).await? })
    }
}

async fn form<T: DeserializeOwned>(request: Request, app: &Arc<App>) -> Result<T> {
    let body = Body::<MAX_SMALL_BODY_BYTES>::from_request(request, app).await?;
    let fields = url::form_urlencoded::parse(&body.bytes).map(|(name, value)| (name.into_owned(), Value::from(value)));
    serde_json::from_value(fields.collect())
        .map_err(|error| ApiError::invalid(format!("the form is incomplete: {error}")))
}

impl<T: DeserializeOwned + Send> FromRequest<Arc<App>> for Posted<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        #[derive(Deserialize)]
        struct Signed<T> {
            #[serde(default)]
            csrf: String,
            #[serde(flatten)]
            fields: Option<T>,
        }
        let (mut parts, body) = request.into_parts();
        let operator = Operator::from_request_parts(&mut parts, app).await?;
        let Signed { csrf, fields } = form(Request::from_parts(parts, body), app).await?;
        if !same_secret(csrf.as_bytes(), operator.csrf.as_bytes()) {
            return Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "forbidden",
                "this form is stale or not ours; load its page again",
            ));
        }
        Ok(Self(operator, fields.ok_or_else(|| ApiError::invalid("the form is incomplete"))?))
    }
}

fn with_cookie(app: &App, value: &str, seconds: i64) -> Response {
    let secure = if app.settings.public_url.scheme() == "https" { "; Secure" } else { "" };
    let cookie = format!("{COOKIE}={value}; Path=/console; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}");
    ([(header::SET_COOKIE, cookie)], Redirect::to("/console")).into_response()
}

async fn admit(app: &App) -> Result<Response> {
    let session = format!("{}-{}", app.node().now().plus_seconds(SESSION_SECONDS).0, Digest(random()));
    Ok(with_cookie(app, &format!("{session}.{}", signature(app, "console", &session).await?), SESSION_SECONDS))
}

#[derive(Deserialize)]
pub struct Ticket {
    ticket: String,
}

pub async fn enter_by_ticket(State(app): Ctx, Query(Ticket { ticket }): Query<Ticket>) -> Result<Response> {
    let spent = app.console.ticket.lock().take_if(|ours| same_secret(ours.as_bytes(), ticket.as_bytes()));
    spent.ok_or_else(|| locked_out("That link works only once."))?;
    admit(&app).await
}

pub async fn enter_by_key(State(app): Ctx, request: Request) -> Result<Response> {
    #[derive(Deserialize)]
    struct Login {
        key: String,
    }
    let Login { key } = form(request, &app).await?;
    app.probe().await?;
    if app.commands.sign_in().installation_keys().await?.recognise(key.trim()) != Some(KeyName::Service) {
        return Err(locked_out("That is not the service key."));
    }
    admit(&app).await
}

#[derive(Deserialize)]
pub struct NoFields {}

pub async fn leave(State(app): Ctx, _: Posted<NoFields>) -> Response {
    with_cookie(&app, "", 0)
}
