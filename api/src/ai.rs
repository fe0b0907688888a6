//! Managed AI.

use axum::Json;
use axum::extract::State;
use daybook_domain::Refusal;
use daybook_domain::ai::{Answer, Idea, Task};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Body;
use crate::caller::Writer;
use crate::error::{ApiError, Result};
use crate::{Ctx, Routes};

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
struct Ask {
    action: Verb,
    /// To transcribe, an image in base64. To discover, a note's text.
    payload: String,
    /// The image's: JPEG, PNG, GIF or WebP.
    mime_type: Option<String>,
    custom_ideas: Option<Vec<CustomIdea>>,
    rediscover: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
enum CustomIdea {
    Named(String),
    Described { name: String, description: Option<String> },
}

impl From<CustomIdea> for Idea {
    fn from(idea: CustomIdea) -> Self {
        match idea {
            CustomIdea::Named(name) => Self { name, description: None },
            CustomIdea::Described { name, description } => Self { name, description },
        }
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

/// Transcribe a photograph, or discover a note's ideas
///
/// Only a clean answer is charged. Refusals are 429 `rate_limit`, 422 `guardrail_blocked` and 403 `limit_reached`.
#[utoipa::path(post, path = "/functions/v1/anthropic-proxy", tag = "plans", security(("user" = [])), request_body = Ask,
    responses((status = 200, description = "`text` or `ideas`", body = Assistance)))]
async fn assist(State(app): Ctx, writer: Result<Writer>, body: Body) -> Result<Json<Assistance>> {
    // A sound token without an account is our fault, and must not read as a sign-out.
    let missing = |error: ApiError| {
        if error.code == Refusal::NoSuchAccount.code() { Refusal::ProfileMissing.into() } else { error }
    };
    let Writer(session) = writer.map_err(missing)?;
    let Ask { action, payload, mime_type, custom_ideas, rediscover } = body.json()?;
    let task = match action {
        Verb::Transcribe => Task::transcribe(payload, &mime_type.unwrap_or_default())?,
        Verb::Discover => Task::discover(
            payload,
            custom_ideas.into_iter().flatten().map(Into::into).collect(),
            rediscover == Some(true),
        )?,
    };
    let assisted =
        app.commands.assist(session.account, &session.origin(), task).await.map_err(|error| missing(error.into()))?;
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
