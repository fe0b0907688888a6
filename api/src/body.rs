//! Reading request bodies within bounds, and sending JSON that is already spelled.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::limits::MAX_BODY_BYTES;
use futures_util::StreamExt;
use serde::de::{Deserialize, DeserializeOwned};
use tokio::sync::OwnedSemaphorePermit;

use crate::App;
use crate::error::{ApiError, Result};

/// For routes that take a few settings, some of them from anyone.
pub const MAX_SMALL_BODY_BYTES: usize = 64 << 10;
const MAX_BODY_PAUSE: Duration = Duration::from_secs(20);

/// A whole body. It holds its share of the server's budget for bodies until it is dropped.
pub struct Body<const MAX_BYTES: usize = MAX_BODY_BYTES> {
    pub bytes: Vec<u8>,
    share: OwnedSemaphorePermit,
}

impl<const MAX_BYTES: usize> FromRequest<Arc<App>> for Body<MAX_BYTES> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let too_large = || ApiError::too_large(format!("the body is larger than {MAX_BYTES} bytes"));
        let announced =
            request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        if announced.is_some_and(|length: usize| length > MAX_BYTES) {
            return Err(too_large());
        }
        if request.headers().get(header::CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
            let message = "send the body without a Content-Encoding";
            return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_encoding", message));
        }
        let mut body =
            Self { bytes: Vec::with_capacity(announced.unwrap_or(0).min(1 << 20)), share: app.capacity.body_bytes(0)? };
        let mut chunks = request.into_body().into_data_stream();
        let stalled = |_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body stopped arriving");
        while let Some(chunk) = tokio::time::timeout(MAX_BODY_PAUSE, chunks.next()).await.map_err(stalled)? {
            let chunk = chunk.map_err(|_| ApiError::invalid("the body was cut off"))?;
            if body.bytes.len() + chunk.len() > MAX_BYTES {
                return Err(too_large());
            }
            body.share.merge(app.capacity.body_bytes(chunk.len())?);
            body.bytes.extend_from_slice(&chunk);
        }
        Ok(body)
    }
}

impl<const MAX_BYTES: usize> Body<MAX_BYTES> {
    /// Reads JSON whatever the `Content-Type` says, since `curl -d` and beacons say something else.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        let bad_json = |message| ApiError::new(StatusCode::BAD_REQUEST, "bad_json", message);
        let text = str::from_utf8(&self.bytes).ok().filter(|text| !text.bytes().take(2).any(|byte| byte == 0));
        let text = text.ok_or_else(|| bad_json("the body is not UTF-8".to_owned()))?;
        serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
            let mut message = format!("the body is not the JSON that this route takes: {error}");
            message.truncate(message.floor_char_boundary(300));
            bad_json(message)
        })
    }
}

/// A small JSON body.
pub struct Input<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for Input<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        Body::<MAX_SMALL_BODY_BYTES>::from_request(request, app).await?.json().map(Self)
    }
}

pub struct RawJson(pub Vec<u8>);

impl IntoResponse for RawJson {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, header::HeaderValue::from_static("application/json"))], self.0).into_response()
    }
}
