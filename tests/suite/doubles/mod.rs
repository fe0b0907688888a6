//! Stand-ins for outside services, on loopback.

pub mod ai;
pub mod kurrent;
pub mod relay;
pub mod smtp;
pub mod stripe;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::body::to_bytes;
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use tokio::net::TcpListener;

#[derive(Debug, Clone)]
pub struct Heard {
    pub method: String,
    pub path: String,
    pub headers: HeaderMap,
    pub json: Value,
    /// The query and a form's fields.
    pub fields: BTreeMap<String, String>,
}

pub struct Double {
    pub url: String,
    heard: Arc<Mutex<Vec<Heard>>>,
}

impl Double {
    pub async fn start<F>(answer: impl Fn(Heard) -> F + Clone + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let double = Self { url: format!("http://{}", listener.local_addr().unwrap()), heard: Arc::default() };
        let all = double.heard.clone();
        let handler = move |request: Request| async move {
            let (head, body) = request.into_parts();
            let body = to_bytes(body, usize::MAX).await.unwrap();
            let query = url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
            let fields = query
                .chain(url::form_urlencoded::parse(&body))
                .map(|(name, value)| (name.into(), value.into()))
                .collect();
            let json = serde_json::from_slice(&body).unwrap_or_default();
            let heard = Heard {
                method: head.method.to_string(),
                path: head.uri.path().into(),
                headers: head.headers,
                json,
                fields,
            };
            all.lock().unwrap().push(heard.clone());
            answer(heard).await
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(handler)).into_future());
        double
    }

    /// How many requests had a path that holds `text`.
    pub fn count(&self, text: &str) -> usize {
        self.heard.lock().unwrap().iter().filter(|heard| heard.path.contains(text)).count()
    }

    /// The requests whose path holds `text`.
    pub fn heard(&self, text: &str) -> Vec<Heard> {
        self.heard.lock().unwrap().iter().filter(|heard| heard.path.contains(text)).cloned().collect()
    }
}

pub fn reply(status: u16, body: Value) -> Response {
    (axum::http::StatusCode::from_u16(status).unwrap(), axum::Json(body)).into_response()
}
