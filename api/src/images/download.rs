//! Serving an image, to its owner or to whoever holds a signed URL.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::library::{BUCKET, ImagePath};
use daybook_store::{Probed, same_secret};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::upload::Octets;
use super::{no_object, visible};
use crate::body::Input;
use crate::caller::Holder;
use crate::edge::{Payer, Ticket};
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

/// Types that no browser runs. Any other, SVG and HTML among them, is served as a nameless download.
const INERT_TYPES: [&str; 7] =
    ["image/jpeg", "image/png", "image/gif", "image/webp", "image/avif", "image/heic", "image/heif"];

pub fn routes() -> Routes {
    Routes::new().routes(routes!(download)).routes(routes!(sign, download_signed))
}

async fn serve(app: &App, ticket: &Ticket, path: &ImagePath, probed: Probed) -> Result<Response> {
    let size = app.views.image(path, probed).await?.ok_or_else(no_object)?.bytes;
    ticket.work_holding(size as usize, 0).await?;
    let (image, bytes) = app.views.image_bytes(path, probed).await?.ok_or_else(no_object)?;
    let inert = INERT_TYPES.into_iter().find(|kind| *kind == image.media_type);
    let headers = [
        (header::CONTENT_TYPE, inert.unwrap_or("application/octet-stream")),
        (header::CONTENT_DISPOSITION, if inert.is_some() { "inline" } else { "attachment" }),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox"),
        (header::CACHE_CONTROL, "private, no-cache"),
    ];
    Ok((headers, bytes).into_response())
}

/// Download an object
#[utoipa::path(get, path = "/storage/v1/object/note-images/{*path}", tag = "images", security(("user" = [])),
    params(("*path" = String, Path)),
    responses((status = 200, description = "Its bytes", body = Octets, content_type = "*/*")))]
async fn download(State(app): Ctx, holder: Holder, ticket: Ticket, Path(path): Path<String>) -> Result<Response> {
    serve(&app, &ticket, &visible(&holder, &path)?, holder.probed).await
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Lifetime {
    /// Seconds.
    expires_in: u32,
}

/// Under the account's key, so that an erasure voids it.
async fn token_for(app: &App, path: &ImagePath, until: i64) -> Result<String> {
    let key = app.commands.key_of(path.account).await.map_err(|_| no_object())?;
    Ok(format!("{until}.{}", key.digest("signed url", format!("{until} {}", path.name).as_bytes())))
}

/// Sign a URL
#[utoipa::path(post, path = "/storage/v1/object/sign/note-images/{*path}", tag = "images", security(("user" = [])),
    params(("*path" = String, Path)), request_body = Lifetime,
    responses((status = 200, description = "`{signedURL}`, below `/storage/v1`", body = Object)))]
async fn sign(
    State(app): Ctx,
    holder: Holder,
    Path(text): Path<String>,
    Input(life): Input<Lifetime>,
) -> Result<Json<Value>> {
    let path = visible(&holder, &text)?;
    app.views.image(&path, holder.probed).await?.ok_or_else(no_object)?;
    let token = token_for(&app, &path, app.commands.store.clock.now().plus_seconds(life.expires_in.into()).0).await?;
    // The client escapes the whole URL itself.
    Ok(Json(json!({ "signedURL": format!("/object/sign/{BUCKET}/{text}?token={token}") })))
}

#[derive(Deserialize, IntoParams)]
struct Signature {
    token: String,
}

/// Download by a signed URL
#[utoipa::path(get, path = "/storage/v1/object/sign/note-images/{*path}", tag = "images",
    params(("*path" = String, Path), Signature),
    responses((status = 200, description = "Its bytes", body = Octets, content_type = "*/*")))]
async fn download_signed(
    State(app): Ctx,
    ticket: Ticket,
    Path(path): Path<String>,
    Query(Signature { token }): Query<Signature>,
) -> Result<Response> {
    let path = path.parse()?;
    let until = token.split('.').next().and_then(|until| until.parse().ok()).unwrap_or(0);
    let is_signed =
        token_for(&app, &path, until).await.is_ok_and(|ours| same_secret(ours.as_bytes(), token.as_bytes()));
    if !is_signed || until <= app.commands.store.clock.now().0 {
        return Err(ApiError::new(
            StatusCode::BAD_REQUEST,
            "InvalidJWT",
            "the URL's signature is wrong or has expired",
        ));
    }
    ticket.admit(Payer::Account(path.account)).await?;
    serve(&app, &ticket, &path, app.probe().await?).await
}
