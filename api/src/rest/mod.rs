//! `/rest/v1`: the part of PostgREST's wire that the app's clients speak, onto the same commands and views.
//! Whatever lies outside it is an error, and is never ignored.

mod app_config;
mod gather;
mod key_blobs;
mod profiles;
mod query;
mod relation;
mod request;
mod synced;

use std::borrow::Cow;
use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::Refusal;
use daybook_domain::library::Write;
use daybook_domain::limits::{DEFAULT_PAGE_ROWS, MAX_PUSH_CHANGES, MAX_RECORD_BYTES};
use daybook_store::cpu;
use gather::{Cut, Gathered};
use relation::Relation;
use request::{Request, Writing, list_or_single};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::{ApiError, Result};
use crate::library::{BYTES_PER_CHANGE, until_unmoved};
use crate::rest::gather::gather;
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(select, insert, update, delete)).merge(key_blobs::routes())
}

/// A row's values by column.
type Values = BTreeMap<String, Box<RawValue>>;

/// What a write did.
#[derive(Default)]
struct Changed {
    count: usize,
    created: bool,
    /// Their JSON, where the caller wants them back.
    rows: Vec<String>,
}

fn refusal(status: StatusCode, code: &'static str, message: impl Into<Cow<'static, str>>) -> ApiError {
    ApiError::new(status, code, message)
}

impl From<query::Fault> for ApiError {
    fn from(fault: query::Fault) -> Self {
        refusal(StatusCode::BAD_REQUEST, fault.code, fault.message)
    }
}

/// Read rows
///
/// Takes `select`, `order`, `limit`, `offset`, and filters such as `change_seq=gt.5` or `or=(title.ilike.w*,author.is.null)`.
/// At most 1,000 rows come back.
#[utoipa::path(method(get, head), path = "/rest/v1/{table}", tag = "rest",
    security(("user" = []), ("service_key" = [])),
    params(("table" = String, Path, example = "notes")),
    responses((status = 200, description = "The rows", body = Vec<Object>),
        (status = 206, description = "Some of them", body = Vec<Object>)))]
async fn select(State(app): Ctx, request: Request) -> Result<Response> {
    let (offset, limit) = (request.query.offset, request.query.limit.unwrap_or(usize::MAX).min(DEFAULT_PAGE_ROWS));
    let cut = Cut { offset, limit, select: request.query.select.as_deref() };
    let Gathered { rows, total, .. } = gather(&app, &request, request.probed, cut).await?;
    let status = match total {
        Some(total) if offset > total => {
            return Err(refusal(StatusCode::RANGE_NOT_SATISFIABLE, "PGRST103", "Requested range not satisfiable"));
        }
        Some(total) if rows.len() < total => StatusCode::PARTIAL_CONTENT,
        _ => StatusCode::OK,
    };
    Ok((status, content_range(offset, rows.len(), total), list_or_single(rows, request.single)?).into_response())
}

/// Insert or upsert rows
///
/// All or none, in one account. With `Prefer: resolution=merge-duplicates` the sync rules decide, so an outdated row
/// changes nothing and is kept in history.
#[utoipa::path(post, path = "/rest/v1/{table}", tag = "rest", security(("user" = []), ("service_key" = [])),
    params(("table" = String, Path, example = "notes")), request_body = Object,
    responses((status = 201, description = "Some are new. `Prefer: return=representation` gives them back"),
        (status = 200, description = "None is new")))]
async fn insert(State(app): Ctx, Writing(request): Writing, body: Body) -> Result<Response> {
    let (holder, rows) = (request.writer()?, request.new_rows(body).await?);
    let changed = match request.relation {
        Relation::Synced(table) => synced::insert(&app, holder, &request, table, rows).await?,
        Relation::AppConfig => app_config::insert(&app, &request, rows).await?,
        _ => key_blobs::insert(&app, holder, &request, rows).await?,
    };
    let status =
        if request.prefer.write == Write::Merge && !changed.created { StatusCode::OK } else { StatusCode::CREATED };
    request.reply(status, status, false, changed)
}

/// Update the rows that match
///
/// It needs a filter, and never creates a row.
#[utoipa::path(patch, path = "/rest/v1/{table}", tag = "rest", security(("user" = []), ("service_key" = [])),
    params(("table" = String, Path, example = "notes")), request_body = Object,
    responses((status = 204, description = "Done"), (status = 200, description = "The rows", body = Vec<Object>)))]
async fn update(State(app): Ctx, Writing(request): Writing, body: Body<{ 2 * MAX_RECORD_BYTES }>) -> Result<Response> {
    let values = request.checked(body.json()?)?;
    request.reply(StatusCode::NO_CONTENT, StatusCode::OK, true, change_matching(&app, &request, Some(&values)).await?)
}

/// Purge the rows that match
///
/// They leave these routes, and native pulls see them as deleted. Their history stays.
#[utoipa::path(delete, path = "/rest/v1/{table}", tag = "rest", security(("user" = []), ("service_key" = [])),
    params(("table" = String, Path, example = "notes")),
    responses((status = 204, description = "Done"),
        (status = 200, description = "The rows as they were", body = Vec<Object>)))]
async fn delete(State(app): Ctx, request: Request) -> Result<Response> {
    request.reply(StatusCode::NO_CONTENT, StatusCode::OK, false, change_matching(&app, &request, None).await?)
}

/// Without `values`, it deletes.
async fn change_matching(app: &App, request: &Request, values: Option<&Values>) -> Result<Changed> {
    let holder = request.writer()?;
    if request.query.conditions.is_empty() {
        return Err(refusal(StatusCode::BAD_REQUEST, "21000", "UPDATE and DELETE require a WHERE clause"));
    }
    if let Some(values) = values.filter(|values| holder.session.is_some() && values.contains_key("user_id")) {
        request.owner_of(holder, std::slice::from_ref(values))?;
    }
    until_unmoved(|| async {
        let all = Cut { offset: 0, limit: MAX_PUSH_CHANGES + 1, select: None };
        let Gathered { rows, bytes, .. } = gather(app, request, app.probe().await?, all).await?;
        request.ticket.work_holding(bytes + 3 * rows.len() * BYTES_PER_CHANGE, bytes).await?;
        let rows = cpu::map(rows, bytes, |row| serde_json::from_str(&row)).await;
        let rows = rows.into_iter().collect::<Result<Vec<Values>, _>>().map_err(ApiError::internal)?;
        match (request.relation, rows.len()) {
            (_, 0) => Ok(Changed::default()),
            (_, count @ 2..) if request.single => Err(Refusal::NotOneRow(count).into()),
            (_, count) if count > MAX_PUSH_CHANGES => {
                Err(ApiError::too_large(format!("one request changes at most {MAX_PUSH_CHANGES} rows")))
            }
            (Relation::Synced(table), _) => synced::change(app, holder, request, table, rows, values).await,
            (Relation::AppConfig, _) => app_config::change(app, rows, values).await,
            _ => key_blobs::change(app, holder, request, rows, values).await,
        }
    })
    .await
}

fn content_range(first: usize, rows: usize, total: Option<usize>) -> [(HeaderName, String); 1] {
    let range = if rows == 0 { "*".into() } else { format!("{first}-{}", first + rows - 1) };
    [(header::CONTENT_RANGE, format!("{range}/{}", total.map_or("*".into(), |total| total.to_string())))]
}

fn read<T: DeserializeOwned>(row: &Values, column: &str) -> Option<T> {
    serde_json::from_str(row.get(column)?.get()).ok()
}

fn json_of(row: &impl Serialize) -> Result<String> {
    serde_json::to_string(row).map_err(ApiError::internal)
}
