//! What a request asks for, apart from its query, and the shape of its reply.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::library::{CREATED_AT, Write};
use daybook_domain::limits::MAX_WHOLE_RECORD_BYTES;
use daybook_domain::{AccountId, Refusal, excerpt};
use daybook_store::{Probed, cpu};
use serde_json::value::RawValue;

use super::query::Query;
use super::relation::Relation;
use super::{Changed, Values, content_range, read, refusal};
use crate::App;
use crate::body::{Body, RawJson, Unparsed};
use crate::caller::{Holder, Visitor, header_text};
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::library::BYTES_PER_CHANGE;

const SINGLE: &str = "application/vnd.pgrst.object+json";

pub struct Request {
    pub relation: Relation,
    pub query: Query,
    pub prefer: Prefer,
    /// One bare object is wanted.
    pub single: bool,
    /// `None` for the anon key.
    pub holder: Option<Holder>,
    pub probed: Probed,
    pub ticket: Ticket,
}

pub struct Prefer {
    pub write: Write,
    pub representation: bool,
    pub count: bool,
    missing_is_default: bool,
}

impl Prefer {
    pub fn of(headers: &HeaderMap) -> Result<Self> {
        let mut prefer = Self { write: Write::Insert, representation: false, count: false, missing_is_default: false };
        for wish in
            headers.get_all("prefer").iter().flat_map(|line| line.to_str().unwrap_or("?").split(',')).map(str::trim)
        {
            match wish {
                "resolution=merge-duplicates" => prefer.write = Write::Merge,
                "resolution=ignore-duplicates" => prefer.write = Write::InsertNew,
                "return=representation" => prefer.representation = true,
                "count=exact" | "count=planned" | "count=estimated" => prefer.count = true,
                "missing=default" => prefer.missing_is_default = true,
                "" | "return=minimal" | "missing=null" | "tx=commit" | "handling=strict" | "handling=lenient" => {}
                other => {
                    return Err(refusal(
                        StatusCode::BAD_REQUEST,
                        "PGRST122",
                        format!("Prefer: {} is not supported", excerpt(other)),
                    ));
                }
            }
        }
        Ok(prefer)
    }
}

impl FromRequestParts<Arc<App>> for Request {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Visitor(holder, probed) = Visitor::from_request_parts(parts, app).await?;
        let name = Path::<String>::from_request_parts(parts, app).await.map(|name| name.0).unwrap_or_default();
        let no_table = || {
            refusal(
                StatusCode::NOT_FOUND,
                "PGRST205",
                format!("Could not find the table 'public.{}' in the schema cache", excerpt(&name)),
            )
        };
        let relation = Relation::named(&name).ok_or_else(no_table)?;
        let query = Query::parse(relation.name(), &relation.columns(), parts.uri.query().unwrap_or_default())?;
        let (is_paged, headers) = (query.limit.is_some() || query.offset > 0, &parts.headers);
        let misplaced = match parts.method {
            _ if headers.contains_key(header::RANGE) => Some("the Range header is not supported; use limit and offset"),
            Method::POST if is_paged || !query.conditions.is_empty() || !query.order.is_empty() => {
                Some("an insert takes no filter, order or limit")
            }
            Method::PATCH | Method::DELETE if is_paged => Some("an update or delete takes no limit or offset"),
            Method::POST => None,
            _ => (query.columns.is_some() || query.on_conflict.is_some())
                .then_some("only an insert takes columns and on_conflict"),
        };
        misplaced.map_or(Ok(()), |message| Err(ApiError::invalid(message)))?;
        let (prefer, single, ticket) = (Prefer::of(headers)?, wants_single(headers)?, Ticket::of(&parts.extensions)?);
        Ok(Self { relation, query, prefer, single, holder, probed, ticket })
    }
}

/// A request whose caller may write to its table. Anybody else is refused before the body is read.
pub struct Writing(pub Request);

impl FromRequestParts<Arc<App>> for Writing {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let request = Request::from_request_parts(parts, app).await?;
        request.writer()?;
        Ok(Self(request))
    }
}

pub fn wants_single(headers: &HeaderMap) -> Result<bool> {
    if ["accept-profile", "content-profile"]
        .iter()
        .any(|name| header_text(headers, name).is_some_and(|schema| schema != "public"))
    {
        return Err(refusal(StatusCode::NOT_ACCEPTABLE, "PGRST106", "The schema must be one of the following: public"));
    }
    let refused = |what: &str| {
        let message = format!("Accept: {} is not supported; only plain JSON is available", excerpt(what));
        Err(refusal(StatusCode::NOT_ACCEPTABLE, "PGRST107", message))
    };
    // Kotlin's client adds `application/json` after whatever it asks for, so the first that is known decides.
    let mut ranges = headers.get_all(header::ACCEPT).iter().flat_map(|line| line.to_str().unwrap_or("?").split(','));
    let known = ranges.find_map(|range| match range.split(';').next().unwrap_or_default().trim() {
        _ if range.contains("nulls=stripped") => Some(refused(range)),
        SINGLE | "application/vnd.pgrst.object" => Some(Ok(true)),
        "*/*" | "application/*" | "application/json" | "application/vnd.pgrst.array+json" => Some(Ok(false)),
        other @ ("text/csv" | "application/geo+json") => Some(refused(other)),
        other => other.starts_with("application/vnd.pgrst.").then(|| refused(other)),
    });
    known.unwrap_or_else(|| header_text(headers, "accept").map_or(Ok(false), refused))
}

/// The rows as a list, or the only one bare. Each is freed as it is copied.
pub fn list_or_single(mut rows: Vec<String>, single: bool) -> Result<RawJson> {
    let json = match rows.len() {
        1 if single => rows.remove(0),
        count if single => return Err(Refusal::NotOneRow(count).into()),
        _ => {
            let bytes = 2 + rows.iter().map(|row| row.len() + 1).sum::<usize>();
            let mut json = String::with_capacity(bytes);
            json.push('[');
            let join = || {
                rows.into_iter()
                    .enumerate()
                    .for_each(|(index, row)| json.extend([if index == 0 { "" } else { "," }, &row]))
            };
            cpu::run(bytes / 64, join);
            json + "]"
        }
    };
    Ok(RawJson(json.into_bytes()))
}

/// A row with only these columns.
pub fn narrowed(row: &str, columns: &[&'static str]) -> Result<String> {
    let values: BTreeMap<&str, &RawValue> = serde_json::from_str(row).map_err(ApiError::internal)?;
    let members =
        columns.iter().map(|name| format!("\"{name}\":{}", values.get(name).map_or("null", |value| value.get())));
    Ok(format!("{{{}}}", Vec::from_iter(members).join(",")))
}

impl Request {
    pub fn forbidden(&self) -> ApiError {
        let status = if self.holder.is_some() { StatusCode::FORBIDDEN } else { StatusCode::UNAUTHORIZED };
        refusal(
            status,
            "42501",
            format!("new row violates row-level security policy for table \"{}\"", self.relation.name()),
        )
    }

    /// The caller, if it may write to this table.
    pub fn writer(&self) -> Result<&Holder> {
        let holder = self.holder.as_ref().ok_or_else(|| self.forbidden())?;
        match self.relation {
            Relation::UserProfiles | Relation::AiUsageDaily => Err(refusal(
                StatusCode::FORBIDDEN,
                "42501",
                format!("permission denied for table {}: it is read-only", self.relation.name()),
            )),
            Relation::AppConfig if holder.session.is_some() => Err(self.forbidden()),
            _ => Ok(holder),
        }
    }

    /// The one account that these rows belong to.
    pub fn owner_of(&self, holder: &Holder, rows: &[Values]) -> Result<AccountId> {
        let named = rows
            .iter()
            .map(|row| row.get("user_id").filter(|id| id.get() != "null").map(|_| read::<AccountId>(row, "user_id")));
        let owners: BTreeSet<_> = named.map(|named| named.unwrap_or(holder.account())).collect();
        match (holder.account(), Vec::from_iter(owners).as_slice()) {
            (_, [Some(owner)]) if holder.reaches(*owner) => Ok(*owner),
            (Some(_), _) => Err(self.forbidden()),
            (None, [None, ..]) => {
                Err(refusal(StatusCode::BAD_REQUEST, "23502", "with the service key, each row needs its user_id"))
            }
            (None, _) => Err(ApiError::invalid("one request writes to one account; send a request for each user_id")),
        }
    }

    pub fn checked(&self, row: Values) -> Result<Values> {
        let columns = self.relation.columns();
        match row.keys().find(|name| !columns.iter().any(|(known, _)| known == name)) {
            Some(name) => {
                let message = format!(
                    "Could not find the '{}' column of '{}' in the schema cache",
                    excerpt(name),
                    self.relation.name()
                );
                Err(refusal(StatusCode::BAD_REQUEST, "PGRST204", message))
            }
            None => Ok(row),
        }
    }

    /// An insert's rows. A column that `columns` lists and a row lacks is written as null, or as its default.
    pub async fn new_rows(&self, body: Body) -> Result<Vec<Values>> {
        let key = self.relation.columns()[0].0;
        if self
            .query
            .on_conflict
            .as_ref()
            .is_some_and(|target| !target.iter().filter(|name| *name != "user_id").eq([key]))
        {
            return Err(refusal(
                StatusCode::BAD_REQUEST,
                "42P10",
                "there is no unique or exclusion constraint matching the ON CONFLICT specification",
            ));
        }
        let whole: &RawValue = body.json()?;
        let sent = if whole.get().starts_with('[') {
            body.json::<Unparsed<'_>>()?.within_limit("changes")?
        } else {
            vec![whole]
        };
        // A row holds every listed column, however few it was sent with.
        let overhead_bytes = sent.len() * 3 * BYTES_PER_CHANGE;
        self.ticket.hold_for_body(3 * body.bytes.len() + overhead_bytes).await?;
        self.ticket.work(body.bytes.len().max(overhead_bytes / 3)).await?;
        let mut failure = None;
        let parse = |json| failure.is_none().then(|| self.new_row(json).map_err(|error| failure = Some(error)).ok())?;
        let rows = cpu::map(sent, body.bytes.len(), parse).await;
        failure.map_or_else(|| Ok(rows.into_iter().flatten().collect()), Err)
    }

    fn new_row(&self, json: &RawValue) -> Result<Values> {
        // Checked before it is parsed, since a row of many short members takes many times its size.
        if json.get().len() > MAX_WHOLE_RECORD_BYTES {
            return Err(Refusal::RecordTooLarge.into());
        }
        let not_a_row = |_| refusal(StatusCode::BAD_REQUEST, "PGRST102", "the body is an object, or a list of them");
        let mut row: Values = serde_json::from_str(json.get()).map_err(not_a_row)?;
        if let Some(listed) = &self.query.columns {
            let value = |name: &String| Some((name.clone(), row.remove(name).or_else(|| self.missing(name))?));
            row = listed.iter().filter_map(value).collect();
        }
        self.checked(row)
    }

    fn missing(&self, name: &str) -> Option<Box<RawValue>> {
        let default = match self.relation {
            Relation::Synced(_) if self.prefer.missing_is_default && name == CREATED_AT.name => return None,
            Relation::Synced(table) if self.prefer.missing_is_default => {
                table.columns().iter().find(|column| column.name == name).map(|column| column.default)
            }
            _ => None,
        };
        RawValue::from_string(default.unwrap_or("null").into()).ok()
    }

    /// The rows, with only the selected columns.
    fn body_of(&self, mut rows: Vec<String>) -> Result<RawJson> {
        if let Some(selected) = &self.query.select {
            let bytes = rows.iter().map(String::len).sum();
            rows = cpu::run(bytes, || rows.into_iter().map(|row| narrowed(&row, selected)).collect::<Result<_>>())?;
        }
        list_or_single(rows, self.single)
    }

    pub(super) fn reply(
        &self,
        bare: StatusCode,
        with_rows: StatusCode,
        is_ranged: bool,
        changed: Changed,
    ) -> Result<Response> {
        let range =
            content_range(0, if is_ranged { changed.count } else { 0 }, self.prefer.count.then_some(changed.count));
        if self.prefer.representation {
            Ok((with_rows, range, self.body_of(changed.rows)?).into_response())
        } else {
            Ok((bare, range).into_response())
        }
    }
}
