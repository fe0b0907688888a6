//! Anthropic's Messages API.

use std::io::Write;
use std::time::Duration;

use bytes::Bytes;
use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;
use url::Url;

use crate::http::{Call, advice, under};
use crate::{Http, Result};

const API_VERSION: &str = "2023-06-01";
const MAX_CHECK_TIME: Duration = Duration::from_secs(10);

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

/// Whatever accounts for a question's memory. It is dropped with it.
pub type Charge = Box<dyn Send + Sync>;

/// A question as the bytes that are sent.
pub struct Letter(Bytes);

struct Charged(Vec<u8>, #[expect(dead_code, reason = "held to be dropped")] Charge);

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Question<'_> {
    /// Has no sampling settings and no prefilled turn: newer models refuse both.
    pub fn write(self, charge: Charge) -> Letter {
        let Self { model, max_tokens, system, text, image } = self;
        let (model, system, text) = (json!(model), json!(system), json!({ "type": "text", "text": text }));
        // Spelled by hand, so that a photograph is copied once.
        let mut body = Vec::with_capacity(image.map_or(0, |(_, data)| data.len() + 8192));
        let _ = write!(body, r#"{{"model":{model},"max_tokens":{max_tokens},"system":{system},"#);
        body.extend(br#""messages":[{"role":"user","content":["#);
        if let Some((media_type, data)) = image {
            let _ = write!(
                body,
                r#"{{"type":"image","source":{{"type":"base64","media_type":{},"data":"#,
                json!(media_type)
            );
            let _ = serde_json::to_writer(&mut body, data);
            body.extend(b"}},");
        }
        let _ = write!(body, "{text}]}}]}}");
        Letter(Bytes::from_owner(Charged(body, charge)))
    }
}

impl Anthropic {
    pub async fn ask(&self, question: Question<'_>) -> Result<Completion> {
        self.send(question.write(Box::new(()))).await
    }

    /// Whether the key works and the model exists. It costs no tokens.
    pub async fn check(&self, model: &str) -> Result<()> {
        let call = Call { service: "Anthropic", within: self.timeout.min(MAX_CHECK_TIME), should_retry };
        let request = |client: &reqwest::Client| {
            let get = client.get(under(&self.base_url, &["v1", "models", model]));
            get.header("x-api-key", self.api_key.expose_secret()).header("anthropic-version", API_VERSION)
        };
        self.http.send(call, request).await.map(drop)
    }

    pub async fn send(&self, Letter(body): Letter) -> Result<Completion> {
        let call = Call { service: "Anthropic", within: self.timeout, should_retry };
        let request = |client: &reqwest::Client| {
            let post =
                client.post(under(&self.base_url, &["v1", "messages"])).header("content-type", "application/json");
            post.header("x-api-key", self.api_key.expose_secret()).header("anthropic-version", API_VERSION)
        };
        let Message { content, stop_reason, usage } = self.http.json_with(call, Some(body), request).await?;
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
