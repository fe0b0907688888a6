//! Every reason for which a rule says no.

use crate::Timestamp;
use crate::account::NEVER;
use crate::library::Table;
use crate::limits::{
    MAX_ACCOUNT_CHANGES_PER_DAY, MAX_JSON_DEPTH, MAX_KEY_BYTES, MAX_LIBRARY_RECORDS, MAX_PASSWORD_BYTES,
    MAX_RECORD_BYTES, MAX_WHOLE_RECORD_BYTES, MIN_PASSWORD_BYTES,
};
use crate::policy::Gate;
use crate::usage::Cap;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),

    #[error("there is no table {0:?}")]
    UnknownTable(String),
    #[error("{table} has no column {column:?}")]
    UnknownColumn { table: Table, column: String },
    #[error("{table}.{column} is required")]
    MissingColumn { table: Table, column: &'static str },
    #[error("{table}.{column} must be {expected}")]
    WrongType { table: Table, column: &'static str, expected: &'static str },
    #[error("a key is 1 to {MAX_KEY_BYTES} bytes of text")]
    BadKey,
    #[error("the record is larger than {MAX_RECORD_BYTES} bytes")]
    RecordTooLarge,
    #[error("all columns of a record together are at most {MAX_WHOLE_RECORD_BYTES} bytes")]
    RecordFull,
    #[error("a library holds at most {MAX_LIBRARY_RECORDS} records, deleted ones included; images count for more")]
    LibraryFull,
    #[error("{table}.{column} is nested more than {MAX_JSON_DEPTH} deep")]
    TooDeep { table: Table, column: &'static str },
    #[error("user_id names another account")]
    ForeignUser,
    #[error("the record was edited meanwhile; try again")]
    RecordMoved,
    #[error("{what} is at most {most} {unit}")]
    TooLarge { what: &'static str, most: usize, unit: &'static str },

    #[error("the plan's limit for {} is {limit}", gate.name())]
    LimitReached { gate: Gate, limit: u64 },
    #[error("{cap}")]
    OverQuota { cap: Cap, limit: u64, retry_after_seconds: i64 },
    #[error("an account writes at most {limit} bytes in a UTC day; deleting still works")]
    WriteLimit { limit: u64, retry_after_seconds: i64 },
    #[error("the account has no profile")]
    ProfileMissing,
    #[error("a device cannot remove itself")]
    CurrentDevice,
    #[error("the last device cannot be removed")]
    LastDevice,
    #[error("the account already has a key; unlock it instead")]
    KeyExists,
    #[error("an image's path must begin with the caller's account id")]
    ForeignPath,
    #[error("The resource already exists")]
    ImageExists,
    #[error(
        "the account already has a subscription; manage it in the billing portal, by create-billing-portal-session"
    )]
    AlreadySubscribed,
    #[error("the account has never been to checkout")]
    NoCustomer,

    #[error("a user with this e-mail address is already registered")]
    EmailExists,
    #[error("there is no such account")]
    NoSuchAccount,
    #[error("the account is erased")]
    Erased,
    #[error("this account is suspended{}; ask those who run this server", until_when(*.0))]
    Suspended(Timestamp),
    #[error(
        "an account's password, metadata and address change at most {MAX_ACCOUNT_CHANGES_PER_DAY} times in a UTC day"
    )]
    TooManyChanges,

    #[error("Invalid login credentials")]
    InvalidCredentials,
    #[error("Email not confirmed")]
    EmailNotConfirmed,
    #[error("a password is {MIN_PASSWORD_BYTES} to {MAX_PASSWORD_BYTES} bytes")]
    WeakPassword,
    #[error("duplicate key value violates unique constraint \"{0}_pkey\"")]
    RecordExists(&'static str),
    #[error("Cannot coerce the result to a single JSON object")]
    NotOneRow(usize),
    #[error("Signups not allowed for this instance")]
    SignupsClosed,
    #[error("Signups not allowed for otp")]
    UnknownAddress,
    #[error("For security purposes, you can only request this after {0} seconds.")]
    MailTooSoon(i64),
    #[error("Token has expired or is invalid")]
    BadCode,
    #[error("Email link is invalid or has expired")]
    BadLink,
    #[error("invalid flow state, no valid flow state found")]
    FlowNotFound,
    #[error("invalid flow state, flow state has expired")]
    FlowExpired,
    #[error("code challenge does not match previously saved code verifier")]
    BadCodeVerifier,
    #[error("Invalid Refresh Token: Refresh Token Not Found")]
    RefreshTokenUnknown,
    #[error("Invalid Refresh Token: Already Used")]
    RefreshTokenReused,
    #[error("the provider has not verified this e-mail address")]
    UnverifiedAddress,
    #[error("the token is not valid")]
    BadToken,
    #[error("JWT expired")]
    TokenExpired,
    #[error("the session has ended; sign in again")]
    SessionEnded,
}

impl Refusal {
    pub fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid(reason.into())
    }

    /// The name that clients may rely on.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Invalid(_) => "invalid_request",
            Self::UnknownTable(_) => "unknown_table",
            Self::UnknownColumn { .. } => "unknown_column",
            Self::MissingColumn { .. } => "missing_column",
            Self::WrongType { .. } => "wrong_type",
            Self::BadKey => "bad_key",
            Self::RecordTooLarge | Self::RecordFull => "record_too_large",
            Self::LibraryFull => "library_full",
            Self::WriteLimit { .. } => "write_limit",
            Self::TooDeep { .. } => "too_deep",
            Self::ForeignUser => "foreign_user",
            Self::RecordMoved => "record_moved",
            Self::TooLarge { .. } => "too_large",
            Self::LimitReached { .. } => "limit_reached",
            Self::OverQuota { .. } => "rate_limit",
            Self::ProfileMissing => "profile_missing",
            Self::CurrentDevice => "current_device",
            Self::LastDevice => "last_device",
            Self::KeyExists => "key_exists",
            Self::ForeignPath => "forbidden_path",
            Self::ImageExists => "image_exists",
            Self::AlreadySubscribed => "already_subscribed",
            Self::NoCustomer => "no_customer",
            Self::EmailExists => "email_exists",
            Self::NoSuchAccount => "user_not_found",
            Self::Erased => "account_erased",
            Self::Suspended(_) => "user_banned",
            Self::TooManyChanges => "over_request_rate_limit",
            Self::InvalidCredentials => "invalid_credentials",
            Self::EmailNotConfirmed => "email_not_confirmed",
            Self::WeakPassword => "weak_password",
            Self::RecordExists(_) => "record_exists",
            Self::NotOneRow(_) => "not_one_row",
            Self::SignupsClosed => "signup_disabled",
            Self::UnknownAddress => "otp_disabled",
            Self::MailTooSoon(_) => "over_email_send_rate_limit",
            Self::BadCode | Self::BadLink => "otp_expired",
            Self::FlowNotFound => "flow_state_not_found",
            Self::FlowExpired => "flow_state_expired",
            Self::BadCodeVerifier => "bad_code_verifier",
            Self::RefreshTokenUnknown => "refresh_token_not_found",
            Self::RefreshTokenReused => "refresh_token_already_used",
            Self::UnverifiedAddress => "provider_email_needs_verification",
            Self::BadToken | Self::TokenExpired => "bad_jwt",
            Self::SessionEnded => "session_not_found",
        }
    }
}

fn until_when(end: Timestamp) -> String {
    if end < NEVER { format!(" until {}", end.utc().format("%F %R UTC")) } else { String::new() }
}

/// As much of a caller's text as is worth quoting back.
pub fn excerpt(text: &str) -> String {
    const MAX_EXCERPT_CHARS: usize = 64;
    text.chars().take(MAX_EXCERPT_CHARS).collect()
}
