//! Listing and removing objects.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use axum::Json;
use axum::extract::State;
use daybook_domain::AccountId;
use daybook_domain::limits::MAX_PAGE_ROWS;
use daybook_projections::library::StoredImage;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{entity_tag, object_id, visible};
use crate::body::{Body, Input};
use crate::caller::Holder;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::options::Options;
use crate::{App, Ctx, Routes};

const DEFAULT_LIST_ROWS: usize = 100;
/// A folder is sorted in memory.
const MAX_FOLDER_ENTRIES: usize = 100_000;
/// What an image takes in memory beside its texts, and what one takes as an entry of a reply.
const IMAGE_BYTES: usize = 256;
const ENTRY_BYTES: usize = 3 << 10;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(remove))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Listing {
    /// A folder, such as the account's id.
    prefix: Option<String>,
    /// By default 100, and at most 10,000.
    limit: Option<usize>,
    offset: Option<usize>,
    /// The start of a name.
    search: Option<String>,
    sort_by: Option<Sorting>,
    #[serde(flatten)]
    #[schema(ignore)]
    others: Options,
}

#[derive(Default, Deserialize, ToSchema)]
struct Sorting {
    /// `name`, `created_at` or `updated_at`.
    column: Option<String>,
    /// `asc` or `desc`.
    order: Option<String>,
}

/// A folder is an entry without an image.
fn entry(name: &str, image: Option<&StoredImage>) -> Value {
    let metadata = image.map(|image| {
        json!({
            "size": image.bytes, "mimetype": image.media_type, "eTag": entity_tag(image),
            "lastModified": image.updated_at
        })
    });
    let (created_at, updated_at) = image.map(|image| (image.created_at, image.updated_at)).unzip();
    json!({ "name": name, "id": image.map(object_id), "created_at": created_at, "updated_at": updated_at,
            "last_accessed_at": updated_at, "metadata": metadata })
}

/// List one level of a folder
#[utoipa::path(post, path = "/storage/v1/object/list/note-images", tag = "images", security(("user" = [])),
    request_body = Listing, responses((status = 200, description = "Its entries", body = Vec<Object>)))]
async fn list(
    State(app): Ctx,
    holder: Holder,
    ticket: Ticket,
    Input(listing): Input<Listing>,
) -> Result<Json<Vec<Value>>> {
    listing.others.but_for("noncurrentVersions", "exclude").but_for("deleteMarkers", "exclude").refuse_all()?;
    let mut entries = folder(&app, &holder, &ticket, listing.prefix.unwrap_or_default().trim_matches('/')).await?;
    let search = listing.search.unwrap_or_default().to_lowercase();
    entries.retain(|(name, _)| name.to_lowercase().starts_with(&search));
    let Sorting { column, order } = listing.sort_by.unwrap_or_default();
    match column.as_deref() {
        None | Some("name") => {}
        Some("created_at") => entries.sort_by_key(|(_, image)| image.as_ref().map(|image| image.created_at)),
        Some("updated_at" | "last_accessed_at") => {
            entries.sort_by_key(|(_, image)| image.as_ref().map(|image| image.updated_at))
        }
        Some(_) => return Err(ApiError::invalid("sort by name, created_at or updated_at")),
    }
    match order.map(|order| order.to_ascii_lowercase()).as_deref() {
        None | Some("asc") => {}
        Some("desc") => entries.reverse(),
        Some(_) => return Err(ApiError::invalid("the `order` of `sortBy` is asc or desc")),
    }
    let page = entries.into_iter().skip(listing.offset.unwrap_or(0));
    let page = Vec::from_iter(page.take(listing.limit.unwrap_or(DEFAULT_LIST_ROWS).min(MAX_PAGE_ROWS)));
    ticket.work_holding(page.len() * ENTRY_BYTES, page.len() * ENTRY_BYTES).await?;
    Ok(Json(page.iter().map(|(name, image)| entry(name, image.as_ref())).collect()))
}

async fn folder(
    app: &App,
    holder: &Holder,
    ticket: &Ticket,
    prefix: &str,
) -> Result<Vec<(String, Option<StoredImage>)>> {
    let (owner, below) =
        prefix.split_once('/').map_or((prefix, String::new()), |(owner, rest)| (owner, format!("{rest}/")));
    if prefix.is_empty() {
        let account = holder.account().ok_or_else(|| ApiError::invalid("name an account's folder as the prefix"))?;
        let mut own = Vec::new();
        let mut first = |_| {
            own.push((account.to_string(), None));
            ControlFlow::Break(())
        };
        app.views.each_image(account, holder.probed, &mut first).await?;
        return Ok(own);
    }
    let Some(account) = owner.parse().ok().filter(|account| holder.reaches(*account)) else { return Ok(vec![]) };
    holder.note_read(app, Some(account)).await?;
    loop {
        let (mut entries, mut meter) = (BTreeMap::new(), ticket.meter());
        let mut add = |image: StoredImage| {
            let (bytes, before) = (IMAGE_BYTES + 2 * image.name.len() + image.media_type.len(), entries.len());
            match image.name.strip_prefix(&below).map(|rest| (rest, rest.split_once('/'))) {
                Some((_, Some((subfolder, _)))) => _ = entries.entry(subfolder.to_owned()).or_insert(None),
                Some((name, None)) => _ = entries.insert(name.to_owned(), Some(image)),
                None => {}
            }
            let goes_on = meter.look(bytes) && meter.keep(bytes * (entries.len() - before));
            if goes_on && entries.len() <= MAX_FOLDER_ENTRIES {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        app.views.each_image(account, holder.probed, &mut add).await?;
        if entries.len() > MAX_FOLDER_ENTRIES {
            return Err(ApiError::too_large(format!("a listed folder holds at most {MAX_FOLDER_ENTRIES} entries")));
        }
        if !meter.ran_out() {
            return Ok(Vec::from_iter(entries));
        }
        drop(entries);
        meter.refill("list a folder further down").await?;
    }
}

#[derive(Deserialize, ToSchema)]
struct Removals {
    /// Exact paths.
    prefixes: Vec<String>,
}

/// Remove objects
#[utoipa::path(delete, path = "/storage/v1/object/note-images", tag = "images", security(("user" = [])),
    request_body = Removals, responses((status = 200, description = "Those that were there", body = Vec<Object>)))]
async fn remove(State(app): Ctx, holder: Holder, ticket: Ticket, body: Body<{ 1 << 20 }>) -> Result<Json<Vec<Value>>> {
    let mut found: BTreeMap<AccountId, BTreeMap<String, StoredImage>> = BTreeMap::new();
    let paths = Vec::from_iter(body.json::<Removals>()?.prefixes.iter().filter_map(|path| visible(&holder, path).ok()));
    ticket.work_holding(paths.len() * ENTRY_BYTES, paths.len() * ENTRY_BYTES).await?;
    for path in paths {
        if let Some(image) = app.views.image(&path, holder.probed).await? {
            found.entry(path.account).or_default().insert(path.name, image);
        }
    }
    let mut removed = Vec::new();
    for (account, images) in found {
        let names = app.commands.remove_images(account, &holder.origin(), &images.keys().cloned().collect()).await?;
        removed.extend(names.iter().map(|name| entry(&format!("{account}/{name}"), images.get(name))));
    }
    Ok(Json(removed))
}
