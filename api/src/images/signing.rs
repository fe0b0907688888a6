//! URLs that show an image to whoever holds them, for a time.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use daybook_domain::library::{BUCKET, ImagePath};
use daybook_store::same_secret;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::download::{Wishes, file_name, serve};
use super::upload::Octets;
use super::{escaped, no_object, visible};
use crate::body::{Body, Input};
use crate::caller::Holder;
use crate::edge::{Payer, Ticket};
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{App, Ctx, Routes};

const MAX_PATHS: usize = 1000;
/// What a path takes as an entry of a reply, with the longest name for its download.
const ENTRY_BYTES: usize = 8 << 10;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(sign, download_signed)).routes(routes!(sign_many))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Signing {
    /// Seconds. The Python client sends them as text.
    #[schema(value_type = u32)]
    expires_in: Value,
    /// True, or a name to save it under.
    #[serde(default)]
    download: Value,
    /// Only where the URL names no object.
    #[serde(default)]
    paths: Vec<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

/// What the URLs of one request share.
struct Terms {
    until: i64,
    query: String,
}

impl Signing {
    fn terms(&self, app: &App, wishes: Wishes) -> Result<Terms> {
        self.others.refuse_all()?;
        let seconds = self.expires_in.as_str().map_or(self.expires_in.as_f64(), |text| text.trim().parse().ok());
        let seconds = seconds.filter(|seconds| *seconds >= 0.0);
        let seconds = seconds.ok_or_else(|| ApiError::invalid("`expiresIn` is a number of seconds"))?;
        let download = match &self.download {
            Value::String(name) => Some(file_name(name)),
            Value::Bool(true) => Some(String::new()),
            _ => wishes.download,
        };
        Ok(Terms {
            until: app.node().now().plus_seconds(seconds as i64).0,
            query: download.map(|name| format!("&download={}", escaped(&name))).unwrap_or_default(),
        })
    }
}

/// Under the account's key, so that an erasure voids it.
async fn token_for(app: &App, path: &ImagePath, until: i64) -> Result<String> {
    let key = app.commands.key_of(path.account).await.map_err(|_| no_object())?;
    Ok(format!("{until}.{}", key.digest("signed url", format!("{until} {}", path.name).as_bytes())))
}

/// `None` where there is no such object for this caller. The path is left as it is, since clients escape it.
async fn signed_url(app: &App, holder: &Holder, text: &str, terms: &Terms) -> Result<Option<String>> {
    let Ok(path) = visible(holder, text) else { return Ok(None) };
    if app.views.image(&path, holder.probed).await?.is_none() {
        return Ok(None);
    }
    holder.note_read(app, Some(path.account)).await?;
    Ok(Some(format!("/object/sign/{BUCKET}/{text}?token={}{}", token_for(app, &path, terms.until).await?, terms.query)))
}

/// Sign a URL
#[utoipa::path(post, path = "/storage/v1/object/sign/note-images/{*path}", tag = "images", security(("user" = [])),
    params(("*path" = String, Path)), request_body = Signing,
    responses((status = 200, description = "`{signedURL}`, below `/storage/v1`", body = Object)))]
async fn sign(
    State(app): Ctx,
    holder: Holder,
    wishes: Wishes,
    Path(path): Path<String>,
    Input(signing): Input<Signing>,
) -> Result<Json<Value>> {
    let url = signed_url(&app, &holder, &path, &signing.terms(&app, wishes)?).await?;
    Ok(Json(json!({ "signedURL": url.ok_or_else(no_object)? })))
}

/// Sign up to 1,000 URLs
#[utoipa::path(post, path = "/storage/v1/object/sign/note-images", tag = "images", security(("user" = [])),
    request_body = Signing,
    responses((status = 200, description = "`{path, signedURL, error}` for each", body = Vec<Object>)))]
async fn sign_many(
    State(app): Ctx,
    holder: Holder,
    ticket: Ticket,
    wishes: Wishes,
    body: Body<{ 384 << 10 }>,
) -> Result<Json<Vec<Value>>> {
    let signing: Signing = body.json()?;
    if signing.paths.len() > MAX_PATHS {
        return Err(ApiError::too_large(format!("a request signs at most {MAX_PATHS} paths")));
    }
    let (terms, mut entries) = (signing.terms(&app, wishes)?, Vec::new());
    ticket.work_holding(signing.paths.len() * ENTRY_BYTES, signing.paths.len() * ENTRY_BYTES).await?;
    for path in &signing.paths {
        let url = signed_url(&app, &holder, path, &terms).await?;
        let error = url.is_none().then_some("Either the object does not exist or you do not have access to it");
        entries.push(json!({ "path": path, "signedURL": url, "error": error }));
    }
    Ok(Json(entries))
}

#[derive(Deserialize, IntoParams)]
struct Signature {
    token: String,
}

/// Download by a signed URL
#[utoipa::path(get, path = "/storage/v1/object/sign/note-images/{*path}", tag = "images",
    params(("*path" = String, Path), Signature),
    responses((status = 200, description = "Its bytes", body = Octets, content_type = "*/*"),
        (status = 304, description = "It is the one that `If-None-Match` names")))]
async fn download_signed(
    State(app): Ctx,
    ticket: Ticket,
    wishes: Wishes,
    Path(path): Path<String>,
    Query(Signature { token }): Query<Signature>,
) -> Result<Response> {
    let path = path.parse()?;
    let until = token.split('.').next().and_then(|until| until.parse().ok()).unwrap_or(0);
    let is_signed =
        token_for(&app, &path, until).await.is_ok_and(|ours| same_secret(ours.as_bytes(), token.as_bytes()));
    if !is_signed || until <= app.node().now().0 {
        let message = "the URL's signature is wrong or has expired";
        return Err(ApiError::new(StatusCode::BAD_REQUEST, "InvalidJWT", message));
    }
    ticket.admit(Payer::Account(path.account)).await?;
    serve(&app, wishes, &path, app.probe().await?).await
}
