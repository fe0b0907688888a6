//! Listing and removing objects.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use daybook_domain::AccountId;
use daybook_domain::limits::{DEFAULT_PAGE_ROWS, MAX_PAGE_ROWS};
use daybook_projections::library::StoredImage;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{object_id, visible};
use crate::body::{Body, Input};
use crate::caller::Holder;
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

const DEFAULT_LIST_ROWS: usize = 100;
/// A folder is sorted in memory.
const MAX_FOLDER_ENTRIES: usize = 100_000;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(remove))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Listing {
    /// A folder, such as the account's id.
    prefix: Option<String>,
    limit: Option<usize>,
    offset: Option<usize>,
    /// The start of a name.
    search: Option<String>,
    sort_by: Option<Sorting>,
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
            "size": image.bytes, "mimetype": image.media_type, "eTag": format!("\"{}\"", image.blob.id),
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
async fn list(State(app): Ctx, holder: Holder, Input(listing): Input<Listing>) -> Result<Json<Vec<Value>>> {
    let mut entries = folder(&app, &holder, listing.prefix.unwrap_or_default().trim_matches('/')).await?;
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
    if order.is_some_and(|order| order.eq_ignore_ascii_case("desc")) {
        entries.reverse();
    }
    let page = entries
        .iter()
        .skip(listing.offset.unwrap_or(0))
        .take(listing.limit.unwrap_or(DEFAULT_LIST_ROWS).min(MAX_PAGE_ROWS));
    Ok(Json(page.map(|(name, image)| entry(name, image.as_ref())).collect()))
}

async fn folder(app: &App, holder: &Holder, prefix: &str) -> Result<Vec<(String, Option<StoredImage>)>> {
    let (owner, below) =
        prefix.split_once('/').map_or((prefix, String::new()), |(owner, rest)| (owner, format!("{rest}/")));
    if prefix.is_empty() {
        let account = holder.account().ok_or_else(|| ApiError::invalid("name an account's folder as the prefix"))?;
        let first = app.views.images(account, "", 1, holder.probed).await?;
        return Ok(first.iter().map(|_| (account.to_string(), None)).collect());
    }
    let Some(account) = owner.parse().ok().filter(|account| holder.reaches(*account)) else { return Ok(vec![]) };
    let (mut entries, mut from) = (BTreeMap::new(), below.clone());
    loop {
        let page = app.views.images(account, &from, DEFAULT_PAGE_ROWS, holder.probed).await?;
        let Some(last) = page.last() else { return Ok(Vec::from_iter(entries)) };
        from = format!("{}\0", last.name);
        for image in page {
            let Some(rest) = image.name.strip_prefix(&below) else { return Ok(Vec::from_iter(entries)) };
            match rest.split_once('/') {
                Some((subfolder, _)) => _ = entries.entry(subfolder.to_owned()).or_insert(None),
                None => _ = entries.insert(rest.to_owned(), Some(image)),
            }
        }
        if entries.len() > MAX_FOLDER_ENTRIES {
            return Err(ApiError::too_large(format!("a listed folder holds at most {MAX_FOLDER_ENTRIES} entries")));
        }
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
async fn remove(State(app): Ctx, holder: Holder, body: Body<{ 1 << 20 }>) -> Result<Json<Vec<Value>>> {
    let mut found: BTreeMap<AccountId, BTreeMap<String, StoredImage>> = BTreeMap::new();
    for path in body.json::<Removals>()?.prefixes.iter().filter_map(|path| visible(&holder, path).ok()) {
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
