//! The shapes of failure. Each of Supabase's services has its own, which its clients parse.

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_domain::Refusal;
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use crate::error::ApiError;

/// How `/v1` and `/functions/v1` fail.
#[derive(Serialize, ToSchema)]
pub struct Failure<'a> {
    /// A stable code.
    #[schema(example = "invalid_request")]
    error: &'a str,
    message: &'a str,
    #[serde(flatten)]
    #[schema(ignore)]
    details: &'a Map<String, Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Native,
    Auth,
    Rest,
    Storage,
}

impl Dialect {
    pub fn of(path: &str) -> Self {
        match path.split('/').nth(1) {
            Some("auth") => Self::Auth,
            Some("rest") => Self::Rest,
            Some("storage") => Self::Storage,
            _ => Self::Native,
        }
    }
}

impl ApiError {
    pub fn spell(&self, dialect: Dialect) -> Response {
        let (status, body) = match dialect {
            Dialect::Native => {
                (self.status, json!(Failure { error: self.code, message: &self.message, details: &self.details }))
            }
            Dialect::Auth => self.as_auth(),
            Dialect::Rest => self.as_rest(),
            Dialect::Storage => self.as_storage(),
        };
        let retry_after = self.retry_after_seconds.map(|seconds| [(header::RETRY_AFTER, seconds.to_string())]);
        (status, retry_after, Json(body)).into_response()
    }

    /// Clients read `code` or `error_code`, and `message` or `msg`, depending on their version.
    fn as_auth(&self) -> (StatusCode, Value) {
        let (status, code) = match self.code {
            "invalid_request" => (self.status, "validation_failed"),
            "bad_jwt" | "session_not_found" => (StatusCode::FORBIDDEN, self.code),
            "account_erased" => (StatusCode::FORBIDDEN, "user_not_found"),
            "forbidden" => (self.status, "not_admin"),
            code => (self.status, code),
        };
        let mut body = json!({ "code": code, "error_code": code, "message": self.message, "msg": self.message });
        if code == "weak_password" {
            body[code] = json!({ "reasons": ["length"] });
        }
        (status, body)
    }

    /// PostgreSQL's and PostgREST's codes, where they have one.
    fn as_rest(&self) -> (StatusCode, Value) {
        let code = match self.code {
            "unknown_table" => "PGRST205",
            "unknown_column" => "PGRST204",
            "missing_column" => "23502",
            "wrong_type" => "22P02",
            "bad_key" | "too_deep" => "23514",
            "record_exists" => "23505",
            "not_one_row" => "PGRST116",
            "user_not_found" => "23503",
            "foreign_user" | "forbidden" | "no_authorization" => "42501",
            "bad_jwt" if self.message == Refusal::TokenExpired.to_string() => "PGRST303",
            "bad_jwt" | "session_not_found" | "account_erased" => "PGRST301",
            "invalid_request" => "PGRST100",
            "bad_json" => "PGRST102",
            code => code,
        };
        let status = if code == "23503" { StatusCode::CONFLICT } else { self.status };
        (status, json!({ "code": code, "message": self.message, "details": self.details.get("details"), "hint": null }))
    }

    /// Storage refuses nearly everything with 400, and names the true status in the body.
    fn as_storage(&self) -> (StatusCode, Value) {
        let (meant, name, code) = match self.status.as_u16() {
            _ if self.code == "limit_reached" => (403, self.code, self.code),
            // Clients take `not_found` to mean that an object does not exist.
            other if self.code == "not_supported" => (other, self.code, self.code),
            401 | 403 => (403, "Unauthorized", "AccessDenied"),
            404 => (404, "not_found", "NoSuchKey"),
            409 => (409, "Duplicate", "KeyAlreadyExists"),
            413 => (413, "Payload too large", "EntityTooLarge"),
            other => (other, self.code, self.code),
        };
        let status = if self.status.is_client_error() && !matches!(meant, 405 | 429) {
            StatusCode::BAD_REQUEST
        } else {
            self.status
        };
        (status, json!({ "statusCode": meant.to_string(), "error": name, "message": self.message, "code": code }))
    }
}
