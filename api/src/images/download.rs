//! Serving an image, and what is known of it.

use axum::Json;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::library::{BUCKET, ImagePath};
use daybook_domain::media;
use daybook_store::Probed;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::upload::Octets;
use super::{entity_tag, escaped, no_object, object_id, visible};
use crate::caller::{Holder, header_text};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{App, Ctx, Routes};

/// An image can be replaced under its name, so a cache asks each time. That meets any `cacheControl` of an upload.
const CACHING: &str = "private, no-cache";
const MAX_FILE_NAME_CHARS: usize = 255;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(download)).routes(routes!(download_authenticated)).routes(routes!(info))
}

/// How a caller wants an image.
pub(super) struct Wishes {
    /// As an attachment, with this name unless it is empty.
    pub download: Option<String>,
    /// The entity tags of the copies that it has.
    held: String,
    ticket: Ticket,
}

impl<S: Sync> FromRequestParts<S> for Wishes {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let options = Options::of_query(parts.uri.query());
        options.refuse(&["versionId", "width", "height", "resize", "quality", "format"])?;
        Ok(Self {
            download: options.text("download").map(file_name),
            held: header_text(&parts.headers, "if-none-match").unwrap_or_default().to_owned(),
            ticket: Ticket::of(&parts.extensions)?,
        })
    }
}

pub(super) fn file_name(wanted: &str) -> String {
    wanted.chars().take(MAX_FILE_NAME_CHARS).collect()
}

pub(super) async fn serve(app: &App, wishes: Wishes, path: &ImagePath, probed: Probed) -> Result<Response> {
    let known = app.views.image(path, probed).await?.ok_or_else(no_object)?;
    let validators = |tag| [(header::ETAG, tag), (header::CACHE_CONTROL, CACHING.to_owned())];
    let tag = entity_tag(&known);
    if wishes.held.split(',').map(|held| held.trim().trim_start_matches("W/")).any(|held| held == tag || held == "*") {
        return Ok((StatusCode::NOT_MODIFIED, validators(tag)).into_response());
    }
    wishes.ticket.work_holding(known.bytes as usize, 0).await?;
    let (image, bytes) = app.views.image_bytes(path, probed).await?.ok_or_else(no_object)?;
    // Any other type, SVG and HTML among them, could run in a browser, and is served as a download.
    let inert = media::type_named(&image.media_type).or_else(|| media::type_of(&bytes));
    let disposition = match wishes.download.as_deref().map(escaped) {
        Some(name) if !name.is_empty() => format!("attachment; filename={name}; filename*=UTF-8''{name}"),
        None if inert.is_some() => "inline".to_owned(),
        _ => "attachment".to_owned(),
    };
    let headers = [
        (header::CONTENT_TYPE, inert.unwrap_or("application/octet-stream")),
        (header::CONTENT_DISPOSITION, &disposition),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox"),
    ];
    Ok((headers, validators(entity_tag(&image)), bytes).into_response())
}

/// Download an object
#[utoipa::path(get, path = "/storage/v1/object/note-images/{*path}", tag = "images", security(("user" = [])),
    params(("*path" = String, Path), ("download" = Option<String>, Query, description = "A name to save it under")),
    responses((status = 200, description = "Its bytes", body = Octets, content_type = "*/*"),
        (status = 304, description = "It is the one that `If-None-Match` names")))]
async fn download(State(app): Ctx, holder: Holder, wishes: Wishes, Path(path): Path<String>) -> Result<Response> {
    let path = visible(&holder, &path)?;
    holder.note_read(&app, Some(path.account)).await?;
    serve(&app, wishes, &path, holder.probed).await
}

/// Download an object, as the Kotlin client does
#[utoipa::path(get, path = "/storage/v1/object/authenticated/note-images/{*path}", tag = "images",
    security(("user" = [])), params(("*path" = String, Path)),
    responses((status = 200, description = "Its bytes", body = Octets, content_type = "*/*"),
        (status = 304, description = "It is the one that `If-None-Match` names")))]
async fn download_authenticated(app: Ctx, holder: Holder, wishes: Wishes, path: Path<String>) -> Result<Response> {
    download(app, holder, wishes, path).await
}

/// An object's size, type and times
#[utoipa::path(get, path = "/storage/v1/object/info/note-images/{*path}", tag = "images", security(("user" = [])),
    params(("*path" = String, Path)), responses((status = 200, description = "It exists", body = Object)))]
async fn info(State(app): Ctx, holder: Holder, _: Wishes, Path(path): Path<String>) -> Result<Json<Value>> {
    let image = app.views.image(&visible(&holder, &path)?, holder.probed).await?.ok_or_else(no_object)?;
    Ok(Json(json!({
        "id": object_id(&image), "version": object_id(&image), "name": path, "bucket_id": BUCKET, "size": image.bytes,
        "content_type": image.media_type, "cache_control": "no-cache", "etag": entity_tag(&image), "metadata": {},
        "last_modified": image.updated_at, "created_at": image.created_at
    })))
}
