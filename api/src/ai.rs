//! Managed AI.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use daybook_commands::sign_in::Session;
use daybook_domain::Refusal;
use daybook_domain::ai::{Answer, Idea, Task};
use daybook_domain::limits::MAX_AI_TEXT_CHARS;
use daybook_store::cpu;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::{Body, Unparsed};
use crate::caller::Writer;
use crate::edge::Ticket;
use crate::error::{ApiError, Result};
use crate::{App, Ctx, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(assist))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Verb {
    Transcribe,
    Discover,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Ask<'a> {
    action: Verb,
    /// To transcribe, an image in base64. To discover, a note's text.
    payload: String,
    /// JPEG, PNG, GIF or WebP. It counts only where the image's own bytes do not tell.
    mime_type: Option<String>,
    #[serde(borrow)]
    #[schema(value_type = Option<Vec<CustomIdea>>)]
    custom_ideas: Option<Unparsed<'a, MAX_AI_TEXT_CHARS>>,
    rediscover: Option<bool>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "describes what `idea` reads")]
enum CustomIdea {
    Named(String),
    Described { name: String, description: Option<String> },
}

/// An untagged enum would first copy whatever it is given, at forty times its size.
fn idea(json: &RawValue) -> Result<Idea> {
    #[derive(Deserialize)]
    struct Described {
        name: String,
        description: Option<String>,
    }
    let idea = match json.get().as_bytes().first() {
        Some(b'{') => {
            serde_json::from_str(json.get()).map(|Described { name, description }| Idea { name, description })
        }
        _ => serde_json::from_str(json.get()).map(|name| Idea { name, description: None }),
    };
    idea.map_err(|_| {
        ApiError::new(StatusCode::BAD_REQUEST, "bad_json", "a custom idea is a name, or {name, description}")
    })
}

impl Ask<'_> {
    fn task(self) -> Result<Task> {
        let Self { action, payload, mime_type, custom_ideas, rediscover } = self;
        let ideas = custom_ideas.map_or(Ok(Vec::new()), |ideas| ideas.within_limit("custom ideas"))?;
        let ideas = ideas.into_iter().map(idea).collect::<Result<_>>()?;
        Ok(match action {
            Verb::Transcribe => Task::transcribe(payload, &mime_type.unwrap_or_default())?,
            Verb::Discover => Task::discover(payload, ideas, rediscover == Some(true))?,
        })
    }
}

#[derive(Serialize, ToSchema)]
struct Assistance {
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ideas: Option<Vec<String>>,
    /// A guardrail could not be asked, and the call went on without it.
    #[serde(rename = "_failOpen", skip_serializing_if = "Option::is_none")]
    fail_open: Option<bool>,
    /// The stored prompts could not be read, and the built-in one answered.
    #[serde(rename = "_promptFallback", skip_serializing_if = "Option::is_none")]
    prompt_fallback: Option<bool>,
}

/// A sound token without an account is our fault, and must not read as a sign-out.
fn missing(error: ApiError) -> ApiError {
    if error.code == Refusal::NoSuchAccount.code() { Refusal::ProfileMissing.into() } else { error }
}

/// A [`Writer`], but for that one refusal.
struct Caller(Session);

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Writer::from_request_parts(parts, app).await.map(|Writer(session)| Self(session)).map_err(missing)
    }
}

/// Transcribe a photograph, or discover a note's ideas
///
/// Only a clean answer is charged. Refusals are 429 `rate_limit`, 422 `guardrail_blocked` and 403 `limit_reached`.
#[utoipa::path(post, path = "/functions/v1/anthropic-proxy", tag = "plans", security(("user" = [])), request_body = Ask,
    responses((status = 200, description = "`text` or `ideas`", body = Assistance)))]
async fn assist(State(app): Ctx, Caller(session): Caller, ticket: Ticket, body: Body) -> Result<Json<Assistance>> {
    let (ask, body_bytes) = (body.json::<Ask<'_>>()?, body.bytes.len());
    let task = cpu::run(body_bytes, || ask.task())?;
    drop(body);
    ticket.stay_open()?;
    let origin = session.origin();
    let assisted = app.commands.assist_holding(session.account, &origin, task, Box::new(ticket.part_with(body_bytes)));
    let assisted = assisted.await.map_err(|error| missing(error.into()))?;
    let (text, ideas) = match assisted.answer {
        Answer::Text(text) => (Some(text), None),
        Answer::Ideas(ideas) => (None, Some(ideas)),
    };
    Ok(Json(Assistance {
        text,
        ideas,
        fail_open: assisted.fail_open.then_some(true),
        prompt_fallback: assisted.prompt_fallback.then_some(true),
    }))
}
