//! Taking a device's outbox.

use std::fmt;

use axum::Json;
use axum::extract::State;
use daybook_domain::Refusal;
use daybook_domain::library::{Change, Outcome};
use daybook_domain::limits::MAX_PUSH_CHANGES;
use serde::de::{IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::pace;
use super::pull::TableRecord;
use crate::body::Body;
use crate::caller::Writer;
use crate::error::{ApiError, Result};
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(push))
}

#[derive(Deserialize, ToSchema)]
#[schema(example = json!({"changes": [{"table": "notes",
    "record": {"id": "n1", "text": "enc:v2:…", "updated_at": 1767225600000_i64}}]}))]
struct Push<'a> {
    #[serde(borrow)]
    #[schema(value_type = Vec<TableRecord>, max_items = 10000)]
    changes: Unparsed<'a>,
}

/// A list's items, each left as text so that it can fail alone. Holds at most one more than a push may have.
pub struct Unparsed<'a>(Vec<&'a RawValue>);

impl<'a> Unparsed<'a> {
    pub fn within_limit(self) -> Result<Vec<&'a RawValue>> {
        if self.0.len() > MAX_PUSH_CHANGES {
            return Err(ApiError::too_large(format!("a request holds at most {MAX_PUSH_CHANGES} changes")));
        }
        Ok(self.0)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Unparsed<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Unparsed(Vec::new()))
    }
}

impl<'de: 'a, 'a> Visitor<'de> for Unparsed<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            self.0.push(item);
            if self.0.len() > MAX_PUSH_CHANGES {
                while items.next_element::<IgnoredAny>()?.is_some() {}
                break;
            }
        }
        Ok(self)
    }
}

#[derive(Serialize, ToSchema)]
struct Pushed {
    /// One for each change, in order.
    results: Vec<ChangeResult>,
}

#[derive(Default, Serialize, ToSchema)]
pub struct ChangeResult {
    /// `applied`, `duplicate`, `superseded` or `rejected`. Each means that the change can leave the outbox.
    status: &'static str,
    /// The record's, after this change.
    #[serde(skip_serializing_if = "Option::is_none")]
    change_seq: Option<i64>,
    /// A stable code, where the change was rejected.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    /// With `limit_reached`: the gate, and the plan's limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    gate: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    limit: Option<u64>,
}

impl From<Result<Outcome, Refusal>> for ChangeResult {
    fn from(outcome: Result<Outcome, Refusal>) -> Self {
        match outcome {
            Ok(done) => Self { status: done.status.name(), change_seq: Some(done.change_seq.0), ..Self::default() },
            Err(why) => {
                let (gate, limit) = if let Refusal::LimitReached { gate, limit } = why {
                    (Some(gate.name()), Some(limit))
                } else {
                    (None, None)
                };
                Self {
                    status: "rejected",
                    change_seq: None,
                    error: Some(why.code()),
                    message: Some(why.to_string()),
                    gate,
                    limit,
                }
            }
        }
    }
}

/// Send changes
///
/// The later `updated_at` wins. Sending a change again appends nothing, and a bad change never fails the others.
#[utoipa::path(post, path = "/v1/sync/push", tag = "sync", security(("user" = [])), request_body = Push,
    params(("X-Device-Id" = Option<String>, Header,
        description = "Names the session's device, once; history records it")),
    responses((status = 200, description = "Every change that was not rejected is on disk", body = Pushed)))]
async fn push(State(app): Ctx, Writer(session): Writer, body: Body) -> Result<Json<Pushed>> {
    let changes = body.json::<Push<'_>>()?.changes.within_limit()?;
    pace(&app, changes.len()).await;
    let changes = changes.into_iter().map(|json| Change::parse(session.account, json));
    let outcomes = app.commands.push(session.account, &session.origin(), changes).await?;
    Ok(Json(Pushed { results: outcomes.into_iter().map(Into::into).collect() }))
}
