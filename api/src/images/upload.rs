//! Taking an image, as raw bytes or as a form.

use std::convert::Infallible;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, Method};
use daybook_commands::Upload;
use daybook_domain::Refusal;
use daybook_domain::library::{BUCKET, ImagePath};
use daybook_domain::limits::{MAX_IMAGE_BYTES, MAX_KEY_BYTES};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{no_object, object_id};
use crate::body::{Body, MAX_SMALL_BODY_BYTES};
use crate::caller::{Holder, header_text};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::options::unsupported;
use crate::{Ctx, Routes};

/// Room for a form's boundaries and its other fields.
const MAX_UPLOAD_BYTES: usize = MAX_IMAGE_BYTES + MAX_SMALL_BODY_BYTES;
const MAX_FORM_FIELDS: usize = 64;
const UNKNOWN_TYPE: &str = "application/octet-stream";

pub fn routes() -> Routes {
    Routes::new().routes(routes!(image_upload)).routes(routes!(put_object))
}

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "describes a body that is not JSON")]
pub struct Octets(Vec<u8>);

async fn read(
    holder: &Holder,
    ticket: &Ticket,
    path: &str,
    headers: &HeaderMap,
    mut bytes: Vec<u8>,
    replace: bool,
) -> Result<Upload> {
    let path: ImagePath = path.parse()?;
    if !holder.reaches(path.account) {
        return Err(Refusal::ForeignPath.into());
    }
    let mut stated = header_text(headers, "content-type").unwrap_or_default().to_owned();
    // It is in base64, where `e30=` is `{}`.
    if header_text(headers, "x-metadata").is_some_and(|metadata| !matches!(metadata, "" | "e30=")) {
        return Err(unsupported("x-metadata"));
    }
    if let Ok(boundary) = multer::parse_boundary(&stated) {
        (stated, bytes) = file_in(bytes, boundary).await?;
    }
    if bytes.is_empty() {
        return Err(ApiError::invalid("the image is empty"));
    }
    // What is left is mostly waiting for the blob store.
    ticket.work(0).await?;
    let essence = stated.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    let is_a_type =
        essence.contains('/') && essence.len() <= MAX_KEY_BYTES && essence.bytes().all(|byte| byte.is_ascii_graphic());
    Ok(Upload { path, media_type: if is_a_type { essence } else { UNKNOWN_TYPE.into() }, bytes, replace })
}

/// Supabase's client gives the file's part an empty name.
async fn file_in(form: Vec<u8>, boundary: String) -> Result<(String, Vec<u8>)> {
    let broken = |_| ApiError::invalid("the form is broken");
    let mut form = multer::Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(form)]), boundary);
    let mut file = None;
    for _ in 0..=MAX_FORM_FIELDS {
        let Some(part) = form.next_field().await.map_err(broken)? else {
            return file.ok_or_else(|| ApiError::invalid("the form holds no file"));
        };
        let (name, stated) = (part.name().unwrap_or_default().to_owned(), part.content_type().map(ToString::to_string));
        let (is_file, bytes) =
            (part.file_name().is_some() || matches!(&*name, "" | "file"), part.bytes().await.map_err(broken)?);
        if is_file && file.replace((stated.unwrap_or_default(), Vec::from(&*bytes))).is_some() {
            return Err(ApiError::invalid("the form holds more than one file; send each alone"));
        }
        if matches!(&*name, "metadata" | "contentEncoding") && !matches!(&*bytes, b"" | b"{}" | b"null" | b"identity") {
            return Err(unsupported(&name));
        }
    }
    Err(ApiError::invalid(format!("a form has at most {MAX_FORM_FIELDS} fields")))
}

#[derive(Deserialize, IntoParams)]
struct Place {
    /// `{account id}/{name}`
    path: String,
}

#[derive(Serialize, ToSchema)]
struct Uploaded {
    path: String,
    bytes: usize,
}

/// Store an image
///
/// It replaces any other at that path. Read it back under `/storage/v1/object/note-images/`.
#[utoipa::path(post, path = "/functions/v1/image-upload", tag = "images", security(("user" = [])), params(Place),
    request_body(content = Octets, content_type = "application/octet-stream", description = "Raw, or a multipart form"),
    responses((status = 200, description = "It is on disk", body = Uploaded)))]
async fn image_upload(
    State(app): Ctx,
    holder: Holder,
    ticket: Ticket,
    Query(Place { path }): Query<Place>,
    headers: HeaderMap,
    mut body: Body<MAX_UPLOAD_BYTES>,
) -> Result<Json<Uploaded>> {
    let upload = read(&holder, &ticket, &path, &headers, std::mem::take(&mut body.bytes), true).await?;
    let bytes = upload.bytes.len();
    app.commands.upload_image(&holder.origin(), upload).await?;
    Ok(Json(Uploaded { path, bytes }))
}

/// Store an object
///
/// POST replaces one only with `x-upsert: true`; PUT always does.
#[utoipa::path(method(post, put), path = "/storage/v1/object/note-images/{*path}", tag = "images",
    security(("user" = [])),
    params(("*path" = String, Path)), request_body(content = Octets, content_type = "application/octet-stream"),
    responses((status = 200, description = "`{Id, Key}`", body = Object)))]
async fn put_object(
    State(app): Ctx,
    holder: Holder,
    ticket: Ticket,
    method: Method,
    Path(path): Path<String>,
    headers: HeaderMap,
    mut body: Body<MAX_UPLOAD_BYTES>,
) -> Result<Json<Value>> {
    let replace = method == Method::PUT || header_text(&headers, "x-upsert") == Some("true");
    let upload = read(&holder, &ticket, &path, &headers, std::mem::take(&mut body.bytes), replace).await?;
    let place = upload.path.clone();
    app.commands.upload_image(&holder.origin(), upload).await?;
    let image = app.views.image(&place, app.probe().await?).await?.ok_or_else(no_object)?;
    Ok(Json(json!({ "Id": object_id(&image), "Key": format!("{BUCKET}/{path}") })))
}
