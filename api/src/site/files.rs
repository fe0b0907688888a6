//! The built app's files, for any path that the API does not have.

use std::io::ErrorKind;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{DOCTYPE, html};
use tower_http::services::{ServeDir, ServeFile};

use super::blanks::{self, FILES_WITH_BLANKS};
use crate::caller::header_text;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::{App, Ctx, is_loopback, unserved};

/// A path that begins so is never looked for on the disk.
const API_PREFIXES: [&str; 8] =
    ["/v1/", "/auth/", "/rest/", "/storage/", "/functions/", "/realtime/", "/graphql/", "/console"];
const NO_SUCH_FILE: [ErrorKind; 4] =
    [ErrorKind::NotFound, ErrorKind::NotADirectory, ErrorKind::InvalidFilename, ErrorKind::InvalidInput];
const APP: &str = "/app/";
const TURNSTILE: &str = "https://challenges.cloudflare.com";
/// For people who bring their own key.
const ANTHROPIC: &str = "https://api.anthropic.com";

pub async fn serve_file(State(app): Ctx, ticket: Ticket, request: Request) -> Result<Response> {
    let (mut head, _) = request.into_parts();
    let uri = head.uri.clone();
    let path = uri.path();
    let is_read = head.method == Method::GET || head.method == Method::HEAD;
    let is_hidden = path.contains("/.") || path.to_ascii_lowercase().contains("%2");
    let could_be_file = is_read && !is_hidden && !API_PREFIXES.iter().any(|prefix| path.starts_with(prefix));
    let Some(folder) = app.site.folder.as_ref().filter(|_| could_be_file) else {
        return if is_read && path == "/" { Ok(signpost()) } else { Err(unserved::no_route(uri).await) };
    };
    ticket.admit_stranger().await?;
    let host = header_text(&head.headers, "host").unwrap_or_default();
    if let Some(port) = loopback_port(host).filter(|_| is_loopback(&app.settings.public_url)) {
        let target = uri.path_and_query().map_or("/", |target| target.as_str());
        return Ok(Redirect::temporary(&format!("http://localhost{port}{target}")).into_response());
    }
    // The app's own screens have no files, and no dot in their last part.
    if path.starts_with(APP) && !path.rsplit('/').next().unwrap_or_default().contains('.') {
        head.uri = Uri::from_static("/app/index.html");
    }
    let has_blanks = FILES_WITH_BLANKS.contains(&path);
    if has_blanks {
        // The file's own age and length say nothing of the reply's.
        head.headers.clear();
    }
    let wants_page = header_text(&head.headers, "accept").is_some_and(|accepted| accepted.starts_with("text/html"));
    let found = ServeDir::new(folder).try_call(Request::from_parts(head, Body::empty())).await;
    let mut response = match found {
        Ok(response) if response.status() != StatusCode::NOT_FOUND => response.map(Body::new),
        Err(error) if !NO_SUCH_FILE.contains(&error.kind()) => return Err(ApiError::internal(error)),
        _ if path == "/" => return Ok(Redirect::temporary(APP).into_response()),
        _ if !wants_page => return Err(unserved::no_route(uri).await),
        _ => match ServeFile::new(folder.join("404.html")).try_call(Request::new(Body::empty())).await {
            Ok(page) if page.status().is_success() => (StatusCode::NOT_FOUND, page.map(Body::new)).into_response(),
            _ => return Err(unserved::no_route(uri).await),
        },
    };
    if has_blanks {
        response = blanks::fill(&app, response).await?;
    }
    // The names of assets hold a digest of their content.
    let caching = if path.contains("/assets/") && response.status() != StatusCode::NOT_FOUND {
        "public, max-age=31536000, immutable"
    } else {
        "no-cache"
    };
    response.headers_mut().extend([
        (header::CACHE_CONTROL, HeaderValue::from_static(caching)),
        (header::CONTENT_SECURITY_POLICY, content_policy(&app).parse().map_err(ApiError::internal)?),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (header::REFERRER_POLICY, HeaderValue::from_static("strict-origin")),
    ]);
    Ok(response)
}

/// Browsers make no passkey for an IP address, so these hosts are sent to `localhost`.
fn loopback_port(host: &str) -> Option<&str> {
    let port = ["127.0.0.1", "[::1]"].iter().find_map(|address| host.strip_prefix(address))?;
    (port.is_empty() || port.strip_prefix(':')?.parse::<u16>().is_ok()).then_some(port)
}

fn content_policy(app: &App) -> String {
    let gateways = &app.commands.gateways;
    let captcha = if gateways.turnstile.is_some() { TURNSTILE } else { "" };
    let analytics = gateways.posthog.as_ref().map(|it| it.host.origin().ascii_serialization()).unwrap_or_default();
    format!(
        "default-src 'none'; script-src 'self' {captcha}; frame-src 'self' {captcha}; style-src 'self'; \
         img-src 'self' blob:; connect-src 'self' {ANTHROPIC} {analytics}; manifest-src 'self'; worker-src 'self'; \
         base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    )
}

fn signpost() -> Response {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            meta name="color-scheme" content="light dark";
            title { "Daybook" }
            main {
                h1 { "Daybook is running" }
                ul {
                    li { a href="/console" { "The operator's console" } }
                    li { a href="/docs/" { "The API's documentation" } }
                }
                p { "To serve the reader's app here, run " code { "scripts/build-app" } " and start the server with "
                    code { "--app app/dist" } "." }
            }
        }
    };
    ([(header::CONTENT_TYPE, "text/html; charset=utf-8")], page.into_string()).into_response()
}
