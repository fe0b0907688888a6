//! Azure AI Content Safety: Prompt Shields and harm analysis.

use std::time::Duration;

use futures_util::future::join_all;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use url::Url;

use crate::http::{Call, is_passing, under};
use crate::{GatewayError, Http, Result};

const SERVICE: &str = "Azure Content Safety";
/// Azure's limit is 10,000 characters. UTF-16 units are the strictest way to count them.
const MAX_PIECE_UNITS: usize = 10_000;
/// So that a sentence on the edge between two pieces is whole in one of them.
const OVERLAP_CHARS: usize = 500;
/// On the scale of 0 to 7.
const BLOCKING_SEVERITY: u64 = 5;

pub struct ContentSafety {
    pub http: Http,
    pub endpoint: Url,
    pub key: SecretString,
    pub api_version: String,
    pub timeout: Duration,
}

#[derive(Debug, Clone, Copy)]
pub enum Check {
    PromptAttack,
    DocumentAttack,
    Harm,
}

impl ContentSafety {
    /// Whether any part of the text is flagged. A hit outranks a refusal, and a refusal outranks an outage.
    pub async fn flags(&self, check: Check, text: &str) -> Result<bool> {
        let verdicts = join_all(pieces(text).into_iter().map(|piece| self.flags_piece(check, piece))).await;
        let gravity = |verdict: &Result<bool>| match verdict {
            Ok(true) => 3,
            Err(error) if error.is_client_error() => 2,
            Err(_) => 1,
            Ok(false) => 0,
        };
        verdicts.into_iter().max_by_key(gravity).unwrap_or(Ok(false))
    }

    async fn flags_piece(&self, check: Check, text: &str) -> Result<bool> {
        let (operation, body) = match check {
            Check::PromptAttack => ("text:shieldPrompt", json!({ "userPrompt": text, "documents": [] })),
            Check::DocumentAttack => ("text:shieldPrompt", json!({ "userPrompt": "", "documents": [text] })),
            Check::Harm => ("text:analyze", json!({ "text": text, "outputType": "EightSeverityLevels" })),
        };
        let request = |client: &reqwest::Client| {
            let post = client.post(under(&self.endpoint, &["contentsafety", operation])).json(&body);
            post.query(&[("api-version", &self.api_version)])
                .header("ocp-apim-subscription-key", self.key.expose_secret())
        };
        let reply: Value =
            self.http.json(Call { service: SERVICE, within: self.timeout, should_retry: is_passing }, request).await?;
        let verdict = match check {
            Check::PromptAttack => reply["userPromptAnalysis"]["attackDetected"].as_bool(),
            Check::DocumentAttack => reply["documentsAnalysis"][0]["attackDetected"].as_bool(),
            Check::Harm => reply["categoriesAnalysis"].as_array().map(|categories| {
                categories.iter().any(|category| category["severity"].as_u64() >= Some(BLOCKING_SEVERITY))
            }),
        };
        verdict
            .ok_or_else(|| GatewayError::Unreachable { service: SERVICE, cause: "its reply holds no verdict".into() })
    }
}

/// Azure refuses blank text, which holds nothing to check.
fn pieces(mut text: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    loop {
        let mut units = 0;
        let overflow = text.char_indices().find(|(_, c)| {
            units += c.len_utf16();
            units > MAX_PIECE_UNITS
        });
        let piece = overflow.map_or(text, |(end, _)| &text[..end]);
        pieces.extend(Some(piece).filter(|piece| !piece.trim().is_empty()));
        match piece.char_indices().nth_back(OVERLAP_CHARS).filter(|_| overflow.is_some()) {
            Some((next, _)) => text = &text[next..],
            None => return pieces,
        }
    }
}
