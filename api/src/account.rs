//! Taking one's data out, and leaving.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use daybook_domain::library::ImagePath;
use daybook_domain::limits::DEFAULT_PAGE_ROWS;
use daybook_domain::{AccountId, Actor, ChangeSeq};
use daybook_projections::library::Page;
use daybook_store::Probed;
use futures_util::{Stream, TryStreamExt};
use serde_json::{Value, json};
use utoipa_axum::routes;

use crate::auth::UserReply;
use crate::caller::Reader;
use crate::error::{ApiError, Result};
use crate::keyring::devices_of;
use crate::{App, Ctx, Routes};

const CHUNK_BYTES: usize = 64 << 10;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(export)).routes(routes!(delete_account))
}

/// Erase the caller's account
///
/// It cannot be undone. Sessions end, subscriptions are canceled, and the address can sign up afresh.
#[utoipa::path(post, path = "/functions/v1/delete-account", tag = "account", security(("user" = [])),
    responses((status = 200, description = "Its key is destroyed", body = Object, example = json!({"deleted": true}))))]
async fn delete_account(State(app): Ctx, reader: Reader) -> Result<Json<Value>> {
    app.commands.erase(reader.account, Actor::User).await?;
    Ok(Json(json!({ "deleted": true })))
}

/// All that is held on the caller
///
/// One JSON object: `account`, `entitlements`, `devices`, `usage`, `records`, `images` in base64, and `events` with
/// their content. It is streamed, so a reply that is not whole JSON was cut short.
#[utoipa::path(get, path = "/v1/export", tag = "account", security(("user" = [])),
    responses((status = 200, description = "Everything", body = Object)))]
async fn export(State(app): Ctx, Reader { account, probed, .. }: Reader) -> Result<impl IntoResponse> {
    let place = app.capacity.bulk_read()?;
    let user = app.commands.user(account, probed).await?;
    let head = json!({
        "name": user.profile.name,
        "account": UserReply::from(user.clone()),
        "entitlements": app.summary(account, probed).await?,
        "devices": devices_of(app.commands.keyring(account, probed).await?, None),
        "usage": app.views.usage_by_day(account, None, probed).await?,
    });
    let pieces = pieces(app, account, probed, head.to_string()).map_err(move |error| {
        let _held_to_the_end = &place;
        tracing::warn!(cause = error.cause, "an export was cut short");
        std::io::Error::other(error.code)
    });
    let headers = [
        (header::CONTENT_TYPE, "application/json"),
        (header::CONTENT_DISPOSITION, "attachment; filename=daybook-export.json"),
    ];
    Ok((headers, axum::body::Body::from_stream(pieces)))
}

/// A JSON object's last member, a list, as it grows.
struct Lists {
    json: Vec<u8>,
    is_empty: bool,
}

impl Lists {
    fn begin(&mut self, opening: &str) {
        self.json.extend(opening.as_bytes());
        self.is_empty = true;
    }

    fn add(&mut self, parts: &[&[u8]]) {
        self.json.extend((!std::mem::take(&mut self.is_empty)).then_some(b','));
        parts.iter().for_each(|part| self.json.extend(*part));
    }

    fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.json)
    }
}

fn pieces(app: Arc<App>, account: AccountId, probed: Probed, mut head: String) -> impl Stream<Item = Result<Vec<u8>>> {
    async_stream::try_stream! {
        head.pop();
        let mut out = Lists { json: head.into_bytes(), is_empty: true };

        out.begin(r#","records":["#);
        let mut page = Page { cursor: ChangeSeq(0), more: true };
        while page.more {
            let add = |table: &str, record: &[u8]| out.add(&[br#"{"table":""#, table.as_bytes(), br#"","record":"#,
                record, b"}"]);
            page = app.views.pull(account, probed, page.cursor, DEFAULT_PAGE_ROWS, add).await?;
            yield out.take();
        }

        out.begin(r#"],"images":["#);
        let mut from = String::new();
        while let Some(next) = app.views.images(account, &from, 1, probed).await?.pop() {
            from = format!("{}\0", next.name);
            if let Some((image, bytes)) = app.views.image_bytes(&ImagePath { account, name: next.name },
                probed).await? {
                let path = format!("{account}/{}", image.name);
                out.add(&[json!({
                    "path": path, "media_type": image.media_type, "base64": STANDARD.encode(bytes)
                }).to_string().as_bytes()]);
                yield out.take();
            }
        }

        out.begin(r#"],"events":["#);
        let mut events = app.tools.own_history(account);
        while let Some(line) = events.try_next().await? {
            out.add(&[&serde_json::to_vec(&line).map_err(ApiError::internal)?]);
            if out.json.len() >= CHUNK_BYTES {
                yield out.take();
            }
        }
        out.begin("]}");
        yield out.take();
    }
}
