//! Named consumers, whose cursors the server keeps.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use daybook_domain::Position;
use daybook_store::Cursor;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Input;
use crate::caller::Analyst;
use crate::error::{ApiError, Result};
use crate::{Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(acknowledge)).routes(routes!(rewind)).routes(routes!(delete))
}

#[derive(Serialize, ToSchema)]
struct Consumer {
    name: String,
    position: i64,
    /// How far it is behind the log's head, in positions.
    lag: i64,
}

impl From<Cursor> for Consumer {
    fn from(Cursor { name, position, lag }: Cursor) -> Self {
        Self { name, position: position.0, lag }
    }
}

#[derive(Serialize, ToSchema)]
struct Consumers {
    consumers: Vec<Consumer>,
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
enum Spelled {
    Number(i64),
    /// An event's `sequence`, as it came.
    Digits(String),
}

#[derive(Deserialize, ToSchema)]
struct Place {
    position: Spelled,
}

impl Place {
    fn position(self) -> Result<Position> {
        match self.position {
            Spelled::Number(number) => Ok(Position(number)),
            Spelled::Digits(digits) => digits.parse().map_err(|_| ApiError::invalid("a position is a whole number")),
        }
    }
}

/// The named consumers
#[utoipa::path(get, path = "/v1/feed/consumers", tag = "feed", security(("feed_key" = [])),
    responses((status = 200, description = "By name", body = Consumers)))]
async fn list(State(app): Ctx, _: Analyst) -> Result<Json<Consumers>> {
    Ok(Json(Consumers { consumers: app.node().consumers().await?.into_iter().map(Into::into).collect() }))
}

/// Acknowledge the events up to a position
///
/// The cursor only moves forward, so a late or repeated acknowledgement does no harm.
#[utoipa::path(post, path = "/v1/feed/consumers/{name}/ack", tag = "feed", security(("feed_key" = [])),
    params(("name" = String, Path)), request_body = Place,
    responses((status = 200, description = "Its cursor", body = Consumer)))]
async fn acknowledge(
    State(app): Ctx,
    Analyst(probed): Analyst,
    Path(name): Path<String>,
    Input(place): Input<Place>,
) -> Result<Json<Consumer>> {
    Ok(Json(app.tools.move_consumer(&name, place.position()?, false, probed).await?.into()))
}

/// Set a consumer's cursor, backwards too
#[utoipa::path(post, path = "/v1/feed/consumers/{name}/rewind", tag = "feed", security(("feed_key" = [])),
    params(("name" = String, Path)), request_body = Place,
    responses((status = 200, description = "Its cursor", body = Consumer)))]
async fn rewind(
    State(app): Ctx,
    Analyst(probed): Analyst,
    Path(name): Path<String>,
    Input(place): Input<Place>,
) -> Result<Json<Consumer>> {
    Ok(Json(app.tools.move_consumer(&name, place.position()?, true, probed).await?.into()))
}

/// Forget a consumer
#[utoipa::path(delete, path = "/v1/feed/consumers/{name}", tag = "feed", security(("feed_key" = [])),
    params(("name" = String, Path)), responses((status = 204, description = "It is gone")))]
async fn delete(State(app): Ctx, _: Analyst, Path(name): Path<String>) -> Result<StatusCode> {
    app.tools.delete_consumer(&name).await?;
    Ok(StatusCode::NO_CONTENT)
}
