//! Anthropic and Azure Content Safety. A word in the request says how to answer it.

use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::{Double, Heard, reply};
use crate::harness::*;

pub async fn with_ai(site: Site) -> (Site, Double) {
    let double = Double::start(
        async |heard: Heard| if heard.path == "/v1/messages" { model(heard).await } else { guard(heard) },
    )
    .await;
    let site = site.with("ANTHROPIC_BASE_URL", &double.url).with("ANTHROPIC_API_KEY", "sk-ant-test");
    (site.with("AZURE_CONTENT_SAFETY_ENDPOINT", &double.url).with("AZURE_CONTENT_SAFETY_KEY", "azure-test"), double)
}

async fn model(Heard { json: body, headers, .. }: Heard) -> Response {
    let error = |status, kind| reply(status, json!({ "type": "error", "error": { "type": kind, "message": "no" } }));
    if headers["x-api-key"] != "sk-ant-test"
        || !headers.contains_key("anthropic-version")
        || body.get("temperature").is_some()
    {
        return error(400, "invalid_request_error");
    }
    let first = &body["messages"][0]["content"][0];
    let photo = first["source"]["data"].as_str().map(|data| String::from_utf8(STANDARD.decode(data).unwrap()).unwrap());
    let said = photo.clone().unwrap_or_else(|| text(&first["text"]).into());
    let mut words = match photo {
        Some(photo) => format!("Here it is:\n```json\n{}\n```", json!({ "text": photo })),
        None => r#"I would say ["justice", "Made Up", "Walking", "Truth"] fit best."#.into(),
    };
    let mut stop = "end_turn";
    match said.split_whitespace().find(|word| word.starts_with("MODEL_")) {
        Some("MODEL_529") => return error(529, "overloaded_error"),
        Some("MODEL_429") => return ([("retry-after", "0")], error(429, "rate_limit_error")).into_response(),
        Some("MODEL_HANGS") => std::future::pending().await,
        Some("MODEL_CUT") => stop = "max_tokens",
        Some("MODEL_REFUSES") => stop = "refusal",
        Some("MODEL_RAMBLES") => words = "Who can say?".into(),
        _ => {}
    }
    let content = json!([{ "type": "thinking", "thinking": "[\"War and Peace\"]" }, { "type": "text", "text": words }]);
    reply(
        200,
        json!({ "content": content, "stop_reason": stop, "usage": { "input_tokens": 100, "output_tokens": 10 } }),
    )
}

fn guard(Heard { json: body, path, fields, .. }: Heard) -> Response {
    let [prompt, document, harm] =
        [&body["userPrompt"], &body["documents"][0], &body["text"]].map(|it| it.as_str().unwrap_or(""));
    let all = [prompt, document, harm].concat();
    if all.chars().count() > 10_000 || all.contains("AZURE_400") || fields["api-version"] != "2024-09-01" {
        reply(400, json!({ "error": { "code": "InvalidRequestBody" } }))
    } else if all.contains("AZURE_500") {
        reply(500, json!({}))
    } else if path.ends_with("text:analyze") {
        let severity = harm.split("SEVERITY_").nth(1).map_or(0, |rest| rest[..1].parse().unwrap());
        let severity = if body["outputType"] == "EightSeverityLevels" { severity } else { severity & !1 };
        reply(200, json!({ "categoriesAnalysis": [{ "category": "Violence", "severity": severity }] }))
    } else {
        let verdict = |text: &str| json!({ "attackDetected": text.contains("JAILBREAK") });
        reply(200, json!({ "userPromptAnalysis": verdict(prompt), "documentsAnalysis": [verdict(document)] }))
    }
}
