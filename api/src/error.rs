//! One error type for every route. The edge spells it in the dialect of the route's prefix.

use std::borrow::Cow;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use daybook_commands::CommandError;
use daybook_domain::{Refusal, usage};
use daybook_gateways::GatewayError;
use daybook_replay_tools::ToolError;
use daybook_store::StoreError;
use serde_json::{Map, Value};

const SET_ASIDE_RETRY_SECONDS: i64 = 30;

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

    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.into(), value.into());
        self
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
            ForeignUser | ForeignPath | LimitReached { .. } => StatusCode::FORBIDDEN,
            UnknownTable(_) | NoSuchAccount | NoCustomer => StatusCode::NOT_FOUND,
            RecordMoved | CurrentDevice | LastDevice | KeyExists | ImageExists | AlreadySubscribed => {
                StatusCode::CONFLICT
            }
            RecordTooLarge | RecordFull | LibraryFull | TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            OverQuota { .. } | WriteLimit { .. } => StatusCode::TOO_MANY_REQUESTS,
            ProfileMissing => StatusCode::INTERNAL_SERVER_ERROR,
            RecordExists(_) => StatusCode::CONFLICT,
            NotOneRow(_) => StatusCode::NOT_ACCEPTABLE,
            Suspended(_) => StatusCode::FORBIDDEN,
            MailTooSoon(_) | TooManyChanges => StatusCode::TOO_MANY_REQUESTS,
            BadCode | BadLink | UnverifiedAddress => StatusCode::FORBIDDEN,
            FlowNotFound => StatusCode::NOT_FOUND,
            BadCodeVerifier | RefreshTokenUnknown | RefreshTokenReused => StatusCode::BAD_REQUEST,
            SignupsClosed | UnknownAddress | FlowExpired | EmailExists | WeakPassword => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
        };
        let error = Self::new(status, refusal.code(), refusal.to_string());
        match refusal {
            LimitReached { gate, limit } => error.with("gate", gate.name()).with("limit", limit),
            OverQuota { limit, retry_after_seconds, .. } | WriteLimit { limit, retry_after_seconds } => {
                Self { retry_after_seconds: Some(retry_after_seconds), ..error.with("limit", limit) }
            }
            MailTooSoon(seconds) => Self { retry_after_seconds: Some(seconds), ..error },
            NotOneRow(rows) => error.with("details", format!("The result contains {rows} rows")),
            _ => error,
        }
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Conflict | StoreError::Unavailable(_) | StoreError::RowInTheWay(_) => {
                Self::unavailable("unavailable", "storage is unavailable or behind; it is safe to try again")
                    .caused_by(error)
            }
            StoreError::SetAside(ref what) => {
                let message = format!("nothing is lost, but an operator has to repair this: {what}");
                let error = Self::unavailable("view_set_aside", message).caused_by(error);
                Self { retry_after_seconds: Some(SET_ASIDE_RETRY_SECONDS), ..error }
            }
            StoreError::TooLarge => Self::too_large(error.to_string()),
            StoreError::Damaged(_) | StoreError::Setup(_) => Self::internal(error),
        }
    }
}

impl From<CommandError> for ApiError {
    fn from(error: CommandError) -> Self {
        match error {
            CommandError::Refused(refusal) => refusal.into(),
            CommandError::Store(error) => error.into(),
            CommandError::Gateway(error) => error.into(),
            CommandError::Ai(failure) => failure.into(),
            CommandError::NotConfigured(code, _) => Self::new(StatusCode::SERVICE_UNAVAILABLE, code, error.to_string()),
        }
    }
}

impl From<GatewayError> for ApiError {
    fn from(error: GatewayError) -> Self {
        match error {
            GatewayError::Refused { service, status: 400..=428 | 430..=499, .. } => {
                let message =
                    format!("{service} refused the call; the server's log has the cause, under this request's id");
                Self::new(StatusCode::BAD_GATEWAY, "upstream_refused", message)
            }
            GatewayError::Refused { service, .. } | GatewayError::Unreachable { service, .. } => {
                Self::unavailable("upstream_unavailable", format!("{service} is unavailable; it is safe to try again"))
            }
        }
        .caused_by(error)
    }
}

impl From<usage::Failure> for ApiError {
    fn from(failure: usage::Failure) -> Self {
        use usage::Failure::*;
        let error = |status| Self::new(status, failure.code(), failure.to_string());
        let blocked =
            |detector, leg| error(StatusCode::UNPROCESSABLE_ENTITY).with("detector", detector).with("leg", leg);
        match failure {
            PromptShield => blocked("prompt_shield", "input"),
            Spotlight => blocked("spotlight", "transcription_post"),
            Harm => blocked("harm", "output"),
            GuardrailRefused | Lapsed => Self::unavailable(failure.code(), failure.to_string()),
            ModelUnavailable | ModelRejected | CutOff | Declined | Unreadable => error(StatusCode::BAD_GATEWAY),
        }
    }
}

impl From<ToolError> for ApiError {
    fn from(error: ToolError) -> Self {
        match error {
            ToolError::Command(error) => error.into(),
            ToolError::Request(message) => Self::invalid(message),
        }
    }
}
