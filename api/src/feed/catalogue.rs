//! What each type of event means, and the JSON Schema of its data. It is public, since `dataschema` links to it.

use axum::Json;
use axum::extract::{Path, State};
use daybook_domain::Fact;
use daybook_domain::event::Kind;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(catalogue)).routes(routes!(schema))
}

#[derive(Serialize, ToSchema)]
struct Listed {
    #[serde(rename = "type")]
    name: &'static str,
    version: i64,
    meaning: &'static str,
    dataschema: String,
}

pub fn schema_url(app: &App, name: &str) -> String {
    app.settings.public(&format!("/v1/feed/schemas/{name}"))
}

/// Every type of event
#[utoipa::path(get, path = "/v1/feed/schemas", tag = "feed",
    responses((status = 200, description = "The catalogue", body = Vec<Listed>)))]
async fn catalogue(State(app): Ctx) -> Json<Vec<Listed>> {
    let listed = |kind: &Kind| Listed {
        name: kind.name,
        version: kind.schema,
        meaning: kind.meaning,
        dataschema: schema_url(&app, kind.name),
    };
    Json(Fact::catalogue().iter().map(listed).collect())
}

/// The JSON Schema of one type's data
#[utoipa::path(get, path = "/v1/feed/schemas/{type}", tag = "feed",
    params(("type" = String, Path, example = "NoteSaved")),
    responses((status = 200, description = "JSON Schema 2020-12", body = Object)))]
async fn schema(Path(name): Path<String>) -> Result<Json<Value>> {
    let kind = Fact::kind(&name)
        .ok_or_else(|| ApiError::not_found("there is no such type of event; /v1/feed/schemas lists them"))?;
    Ok(Json(kind.published_schema()))
}
