//! One error type for every route. The edge spells it in the dialect of the route's prefix.

use std::borrow::Cow;

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use daybook_commands::CommandError;
use daybook_domain::Refusal;
use daybook_store::StoreError;
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

pub type Result<T, E = ApiError> = std::result::Result<T, E>;

#[derive(Debug, Clone)]
pub struct ApiError {
    pub status: StatusCode,
    pub code: &'static str,
    pub message: Cow<'static, str>,
    /// Further members of the reply.
    pub details: Map<String, Value>,
    pub retry_after_seconds: Option<i64>,
    /// For the server's log only.
    pub cause: Option<String>,
}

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
}

impl Dialect {
    pub fn of(path: &str) -> Self {
        if path.starts_with("/auth/") { Self::Auth } else { Self::Native }
    }
}

impl ApiError {
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<Cow<'static, str>>) -> Self {
        Self { status, code, message: message.into(), details: Map::new(), retry_after_seconds: None, cause: None }
    }

    pub fn invalid(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", message)
    }

    pub fn not_found(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    pub fn too_large(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message)
    }

    pub fn unavailable(code: &'static str, message: impl Into<Cow<'static, str>>) -> Self {
        Self { retry_after_seconds: Some(1), ..Self::new(StatusCode::SERVICE_UNAVAILABLE, code, message) }
    }

    pub fn overloaded() -> Self {
        Self::unavailable("overloaded", "the server is at its capacity; try again shortly")
    }

    pub fn internal(cause: impl ToString) -> Self {
        let message = "something is wrong on the server; its log has the cause, under this request's id";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", message).caused_by(cause)
    }

    pub fn caused_by(self, cause: impl ToString) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }

    pub fn spell(&self, dialect: Dialect) -> Response {
        let (status, body) = match dialect {
            Dialect::Native => {
                (self.status, json!(Failure { error: self.code, message: &self.message, details: &self.details }))
            }
            Dialect::Auth => self.as_supabase_auth(),
        };
        let retry_after = self.retry_after_seconds.map(|seconds| [(header::RETRY_AFTER, seconds.to_string())]);
        (status, retry_after, Json(body)).into_response()
    }

    /// Clients read `code` or `error_code`, and `message` or `msg`, depending on their version.
    fn as_supabase_auth(&self) -> (StatusCode, Value) {
        let (status, code) = match self.code {
            "invalid_request" => (self.status, "validation_failed"),
            "bad_jwt" | "session_not_found" => (StatusCode::FORBIDDEN, self.code),
            "account_erased" => (StatusCode::FORBIDDEN, "user_not_found"),
            "forbidden" => (self.status, "not_admin"),
            code => (self.status, code),
        };
        (status, json!({ "code": code, "error_code": code, "message": self.message, "msg": self.message }))
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        use Refusal::*;
        let status = match refusal {
            Invalid(_) | UnknownColumn { .. } | MissingColumn { .. } | WrongType { .. } | BadKey | TooDeep { .. } => {
                StatusCode::BAD_REQUEST
            }
            InvalidCredentials | EmailNotConfirmed => StatusCode::BAD_REQUEST,
            BadToken | TokenExpired | SessionEnded | Erased => StatusCode::UNAUTHORIZED,
            ForeignUser => StatusCode::FORBIDDEN,
            UnknownTable(_) | NoSuchAccount => StatusCode::NOT_FOUND,
            RecordMoved => StatusCode::CONFLICT,
            RecordTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            EmailExists | WeakPassword => StatusCode::UNPROCESSABLE_ENTITY,
        };
        Self::new(status, refusal.code(), refusal.to_string())
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Conflict | StoreError::Unavailable(_) => {
                Self::unavailable("unavailable", "storage is unavailable or behind; it is safe to try again")
                    .caused_by(error)
            }
            StoreError::Damaged(_) | StoreError::Setup(_) => Self::internal(error),
        }
    }
}

impl From<CommandError> for ApiError {
    fn from(error: CommandError) -> Self {
        match error {
            CommandError::Refused(refusal) => refusal.into(),
            CommandError::Store(error) => error.into(),
        }
    }
}
