//! Anthropic's Messages API.

use std::time::Duration;

use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;
use url::Url;

use crate::http::{Call, advice, under};
use crate::{Http, Result};

const API_VERSION: &str = "2023-06-01";

pub struct Anthropic {
    pub http: Http,
    pub base_url: Url,
    pub api_key: SecretString,
    /// For one question, retries included.
    pub timeout: Duration,
}

pub struct Question<'a> {
    pub model: &'a str,
    pub max_tokens: u32,
    pub system: &'a str,
    pub text: &'a str,
    /// Its media type, and its bytes in base64.
    pub image: Option<(&'a str, &'a str)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    #[serde(alias = "model_context_window_exceeded", alias = "pause_turn")]
    MaxTokens,
    Refusal,
    #[serde(other)]
    Finished,
}

pub struct Completion {
    pub text: String,
    pub stop: Stop,
    /// Cached ones included.
    pub input_tokens: u32,
    pub output_tokens: u32,
}

#[derive(Deserialize)]
struct Message {
    content: Vec<Block>,
    stop_reason: Option<Stop>,
    #[serde(default)]
    usage: Usage,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Block {
    Text {
        text: String,
    },
    #[serde(other)]
    Other,
}

#[derive(Default, Deserialize)]
struct Usage {
    input_tokens: Option<u32>,
    output_tokens: Option<u32>,
    cache_creation_input_tokens: Option<u32>,
    cache_read_input_tokens: Option<u32>,
}

impl Anthropic {
    /// Sends no sampling settings and no prefilled turn: newer models refuse both.
    pub async fn ask(&self, question: Question<'_>) -> Result<Completion> {
        let Question { model, max_tokens, system, text, image } = question;
        let image = image.map(|(media_type, data)| {
            json!({
                "type": "image", "source": { "type": "base64", "media_type": media_type, "data": data }
            })
        });
        let content: Vec<_> = image.into_iter().chain([json!({ "type": "text", "text": text })]).collect();
        let mut body =
            json!({ "model": model, "max_tokens": max_tokens, "system": system, "messages": [{ "role": "user" }] });
        body["messages"][0]["content"] = content.into();

        let call = Call { service: "Anthropic", within: self.timeout, should_retry };
        let request = |client: &reqwest::Client| {
            let post = client.post(under(&self.base_url, &["v1", "messages"])).json(&body);
            post.header("x-api-key", self.api_key.expose_secret()).header("anthropic-version", API_VERSION)
        };
        let Message { content, stop_reason, usage } = self.http.json(call, request).await?;
        let input = [usage.input_tokens, usage.cache_creation_input_tokens, usage.cache_read_input_tokens];
        Ok(Completion {
            text: content
                .into_iter()
                .filter_map(|block| if let Block::Text { text } = block { Some(text) } else { None })
                .collect(),
            stop: stop_reason.unwrap_or(Stop::Finished),
            input_tokens: input.into_iter().flatten().fold(0, u32::saturating_add),
            output_tokens: usage.output_tokens.unwrap_or(0),
        })
    }
}

/// A 429 that names no time to come back is a spend cap, which waiting does not lift.
fn should_retry(status: StatusCode, headers: &HeaderMap) -> bool {
    advice(headers, "x-should-retry").unwrap_or(match status.as_u16() {
        429 => headers.contains_key("retry-after"),
        code => matches!(code, 408 | 409 | 500..),
    })
}
