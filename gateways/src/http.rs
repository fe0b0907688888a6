//! What all HTTP clients share: a deadline, a few retries, and a bound on the reply.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{CONTENT_LENGTH, HeaderMap};
use reqwest::{Client, RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::OnceCell;
use tokio::time::Instant;
use url::Url;

use crate::excerpt::excerpt;
use crate::{GatewayError, Result};

const MAX_RETRIES: u32 = 2;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const MAX_CONNECT_TIME: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 16 << 20;
/// A larger body is kept for a retry only this long. Services refuse quickly, and may then think for a minute.
const KEEP_LARGE_BODY: (usize, Duration) = (256 << 10, Duration::from_secs(2));
const MAX_CODE_CHARS: usize = 64;

/// Made at its first use, since loading the system's certificates takes time and memory.
#[derive(Clone, Default)]
pub struct Http(Arc<OnceCell<Client>>);

pub(crate) struct Call {
    pub service: &'static str,
    /// For all attempts together.
    pub within: Duration,
    pub should_retry: fn(StatusCode, &HeaderMap) -> bool,
}

impl Http {
    pub(crate) async fn json<T: DeserializeOwned>(
        &self,
        call: Call,
        request: impl Fn(&Client) -> RequestBuilder,
    ) -> Result<T> {
        self.json_with(call, None, request).await
    }

    pub(crate) async fn json_with<T: DeserializeOwned>(
        &self,
        call: Call,
        body: Option<Bytes>,
        request: impl Fn(&Client) -> RequestBuilder,
    ) -> Result<T> {
        let service = call.service;
        let body = self.send_with(call, body, request).await?;
        serde_json::from_slice(&body)
            .map_err(|_| GatewayError::Unreachable { service, cause: "its reply has an unknown shape".into() })
    }

    pub(crate) async fn send(&self, call: Call, request: impl Fn(&Client) -> RequestBuilder) -> Result<Vec<u8>> {
        self.send_with(call, None, request).await
    }

    async fn send_with(
        &self,
        call: Call,
        mut body: Option<Bytes>,
        request: impl Fn(&Client) -> RequestBuilder,
    ) -> Result<Vec<u8>> {
        let has_body = body.is_some();
        let Call { service, within, should_retry } = call;
        let deadline = Instant::now() + within;
        let unreachable = |cause| GatewayError::Unreachable { service, cause };
        let client =
            self.0.get_or_try_init(async || new_client()).await.map_err(|error| unreachable(cause_of(error)))?;
        let mut retries = 0;
        loop {
            let mut pause = FIRST_RETRY * 2_u32.pow(retries);
            let attempt = request(client).timeout(deadline.saturating_duration_since(Instant::now()));
            let mut report = None;
            let (error, worth_retrying) = match exchange_keeping(attempt, &mut body).await {
                Ok((status, _, body)) if status.is_success() => return Ok(body),
                Ok((status, headers, body)) => {
                    let asked = headers.get("retry-after").and_then(|seconds| seconds.to_str().ok()?.parse().ok());
                    pause = asked.map_or(pause, Duration::from_secs).min(within);
                    let reply = serde_json::from_slice(&body).unwrap_or_default();
                    let outcome = (refusal(service, status, &reply), should_retry(status, &headers));
                    report = Some((headers, reply));
                    outcome
                }
                Err(cause) => (unreachable(cause), true),
            };
            if !worth_retrying
                || has_body != body.is_some()
                || retries == MAX_RETRIES
                || Instant::now() + pause >= deadline
            {
                metrics::counter!("daybook_gateway_failures_total", "service" => service).increment(1);
                if let Some((headers, reply)) = report {
                    let said = message_of(&reply)
                        .map(|message| fit_for_log(message, request(client), body.as_ref(), has_body));
                    let (request_id, cause) =
                        (request_id(&headers, &reply), known_cause(&reply).map(|(_, cause)| cause));
                    tracing::warn!(%error, said, cause, request_id, "{service} refused a call");
                }
                return Err(error);
            }
            retries += 1;
            tokio::time::sleep(pause).await;
        }
    }
}

fn new_client() -> reqwest::Result<Client> {
    // A redirect would carry our key to wherever it points.
    let builder = Client::builder().redirect(reqwest::redirect::Policy::none()).connect_timeout(MAX_CONNECT_TIME);
    builder.user_agent(concat!("daybook/", env!("CARGO_PKG_VERSION"))).build()
}

/// Sends `body` too, and lets go of a large one if the answer takes long.
async fn exchange_keeping(
    request: RequestBuilder,
    body: &mut Option<Bytes>,
) -> Result<(StatusCode, HeaderMap, Vec<u8>), String> {
    let Some(bytes) = body.clone() else { return exchange(request).await };
    let length = bytes.len();
    // As a stream, since the client would keep a copy of any other body until the answer comes.
    let stream = reqwest::Body::wrap_stream(futures_util::stream::once(async { Ok::<_, std::io::Error>(bytes) }));
    let mut answer = std::pin::pin!(exchange(request.header(CONTENT_LENGTH, length).body(stream)));
    if length > KEEP_LARGE_BODY.0 {
        match tokio::time::timeout(KEEP_LARGE_BODY.1, answer.as_mut()).await {
            Ok(answer) => return answer,
            Err(_) => *body = None,
        }
    }
    answer.await
}

async fn exchange(request: RequestBuilder) -> Result<(StatusCode, HeaderMap, Vec<u8>), String> {
    let mut response = request.send().await.map_err(cause_of)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(cause_of)? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err("its reply is too large".into());
        }
        body.extend(chunk);
    }
    Ok((response.status(), std::mem::take(response.headers_mut()), body))
}

/// The innermost cause, without the URL, which can hold a person's ids.
fn cause_of(error: reqwest::Error) -> String {
    let error = error.without_url();
    std::iter::successors(Some(&error as &dyn Error), |error| (*error).source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}

fn short(text: &str) -> String {
    text.chars().filter(char::is_ascii_graphic).take(MAX_CODE_CHARS).collect()
}

fn refusal(service: &'static str, status: StatusCode, reply: &Value) -> GatewayError {
    let error = &reply["error"];
    let code = [&error["code"], &error["type"], error, &reply["error-codes"][0], &reply["code"]]
        .into_iter()
        .find_map(Value::as_str);
    let param = error["param"].as_str().or(known_cause(reply).map(|(name, _)| name));
    let [code, param] = [code, param].map(|text| short(text.unwrap_or_default()));
    GatewayError::Refused { service, status: status.as_u16(), code, param }
}

fn message_of(reply: &Value) -> Option<&str> {
    [&reply["error"]["message"], &reply["error_description"], &reply["message"], &reply["detail"]]
        .into_iter()
        .find_map(Value::as_str)
}

fn fit_for_log(message: &str, request: RequestBuilder, body: Option<&Bytes>, had_body: bool) -> String {
    let Some(request) = request.build().ok().filter(|_| had_body == body.is_some()) else {
        return "(left out, since it cannot be compared with the request)".into();
    };
    let credentials = String::from_iter(request.headers().values().filter_map(|value| value.to_str().ok()));
    let sent = body.map(|body| &body[..]).or(request.body().and_then(reqwest::Body::as_bytes));
    excerpt(message, sent.unwrap_or_default(), &credentials)
}

/// What the service's support asks for.
fn request_id(headers: &HeaderMap, reply: &Value) -> Option<String> {
    const HEADERS: [&str; 5] = ["request-id", "x-request-id", "apim-request-id", "x-ms-request-id", "cf-ray"];
    HEADERS.into_iter().find_map(|name| headers.get(name)?.to_str().ok()).or(reply["request_id"].as_str()).map(short)
}

/// Some refusals have no code of their own, and are told by their words. Gives a name for one, and what it means.
fn known_cause(reply: &Value) -> Option<(&'static str, &'static str)> {
    const NO_MONEY: &str = "the account has no credit, or has reached its spend limit";
    const CAUSES: [(&str, &str, &str); 9] = [
        (
            "configuration",
            "portal",
            "the billing portal has no saved configuration; save its settings in Stripe's dashboard",
        ),
        ("exists in live mode", "mode", "the object is a live one, and STRIPE_SECRET_KEY is a test key"),
        ("exists in test mode", "mode", "the object is from test mode, and STRIPE_SECRET_KEY is a live key"),
        ("invalid api key", "key", "the key is wrong or was revoked"),
        ("credit balance", "billing", NO_MONEY),
        ("usage limit", "billing", NO_MONEY),
        ("spend limit", "billing", NO_MONEY),
        ("spending limit", "billing", NO_MONEY),
        ("content filter", "output_filtered", "the service's own filter held back what the model wrote"),
    ];
    let message = message_of(reply)?.to_lowercase();
    CAUSES.into_iter().find(|(words, ..)| message.contains(words)).map(|(_, name, cause)| (name, cause))
}

/// A service's own word on whether to retry, where it gives one.
pub(crate) fn advice(headers: &HeaderMap, name: &str) -> Option<bool> {
    headers.get(name)?.to_str().ok()?.parse().ok()
}

pub(crate) fn is_passing(status: StatusCode, _: &HeaderMap) -> bool {
    status.is_server_error() || matches!(status.as_u16(), 408 | 429)
}

/// Adds segments, escaped, to a base that may have a path of its own.
pub(crate) fn under(base: &Url, segments: &[&str]) -> Url {
    let mut url = base.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    url
}
