//! Taking one's data out, and leaving.

use std::ops::ControlFlow;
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
use crate::edge::{LIGHT_BYTES, Ticket};
use crate::error::{ApiError, Result};
use crate::keyring::devices_of;
use crate::{App, Ctx, Routes};

/// A multiple of three, so that pieces of base64 join up.
const CHUNK_BYTES: usize = 3 << 16;
/// The largest image or keyring, beside a piece of the reply and a page of each stream.
const EXPORT_BYTES: usize = 20 << 20;
const IMAGES_PER_LISTING: usize = 10_000;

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
/// their content. It is streamed, so a reply that is not whole JSON was cut short. An image whose bytes the server
/// has lost is listed with `missing: true`.
#[utoipa::path(get, path = "/v1/export", tag = "account", security(("user" = [])),
    responses((status = 200, description = "Everything", body = Object)))]
async fn export(State(app): Ctx, Reader { account, probed, .. }: Reader, ticket: Ticket) -> Result<impl IntoResponse> {
    ticket.work_holding(EXPORT_BYTES, app.commands.keyring_bytes(account, probed).await?).await?;
    let user = app.commands.sign_in().user(account, probed).await?;
    let mut head = json!({
        "name": user.profile.name,
        "account": UserReply::from(user.clone()),
        "entitlements": app.summary(account, probed).await?,
        "usage": app.views.usage_by_day(account, None, probed).await?,
    })
    .to_string()
    .into_bytes();
    head.pop();
    head.extend(br#","devices":"#);
    let devices = devices_of(app.commands.keyring(account, probed).await?, None);
    serde_json::to_writer(&mut head, &devices).map_err(ApiError::internal)?;
    ticket.stay_open()?;
    let pieces = pieces(app, account, probed, ticket, head).map_err(|error| {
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

/// Each piece is made in a turn of its own, and none is held while the caller reads.
fn pieces(
    app: Arc<App>,
    account: AccountId,
    probed: Probed,
    ticket: Ticket,
    head: Vec<u8>,
) -> impl Stream<Item = Result<Vec<u8>>> {
    async_stream::try_stream! {
        let mut out = Lists { json: head, is_empty: true };

        out.begin(r#","records":["#);
        let mut page = Page { cursor: ChangeSeq(0), more: true };
        while page.more {
            yield out.take();
            ticket.work(0).await?;
            page = add_records(&app, account, probed, page.cursor, &mut out).await?;
            ticket.rest();
        }

        out.begin(r#"],"images":["#);
        let mut from = Some(String::new());
        while let Some(first) = from {
            ticket.work(0).await?;
            let listed = app.views.images(account, &first, IMAGES_PER_LISTING, probed).await?;
            from = listed.get(IMAGES_PER_LISTING - 1).map(|last| format!("{}\0", last.name));
            for path in listed.into_iter().map(|image| ImagePath { account, name: image.name }) {
                ticket.work(0).await?;
                let Some((image, bytes)) = app.views.image_if_intact(&path, probed).await? else { continue };
                ticket.rest();
                let (path, kind) = (json!(format!("{account}/{}", image.name)), json!(image.media_type));
                let Some(bytes) = bytes else {
                    out.add(&[format!(r#"{{"path":{path},"media_type":{kind},"missing":true}}"#).as_bytes()]);
                    continue;
                };
                out.add(&[format!(r#"{{"path":{path},"media_type":{kind},"base64":""#).as_bytes()]);
                for chunk in bytes.chunks(CHUNK_BYTES) {
                    out.json.extend(STANDARD.encode(chunk).bytes());
                    yield out.take();
                }
                out.json.extend(br#""}"#);
            }
        }

        out.begin(r#"],"events":["#);
        let mut events = app.tools.own_history(account);
        ticket.work(0).await?;
        while let Some(line) = events.try_next().await? {
            out.add(&[&serde_json::to_vec(&line).map_err(ApiError::internal)?]);
            if out.json.len() >= CHUNK_BYTES {
                ticket.rest();
                yield out.take();
                ticket.work(0).await?;
            }
        }
        ticket.rest();
        out.begin("]}");
        yield out.take();
    }
}

async fn add_records(app: &App, account: AccountId, probed: Probed, after: ChangeSeq, out: &mut Lists) -> Result<Page> {
    let mut add = |table: &str, record: &[u8]| {
        if out.json.len() >= LIGHT_BYTES {
            return ControlFlow::Break(());
        }
        out.add(&[br#"{"table":""#, table.as_bytes(), br#"","record":"#, record, b"}"]);
        ControlFlow::Continue(())
    };
    Ok(app.views.pull_while(account, probed, after, DEFAULT_PAGE_ROWS, &mut add).await?)
}
