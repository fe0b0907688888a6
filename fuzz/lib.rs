//! The parsers, compiled from their own files. So they need no public door, and a fuzzer needs no server.
#![allow(dead_code, reason = "each file has callers in its own crate")]

#[path = "../gateways/src/stripe/events.rs"]
pub mod events;
#[path = "../replay-tools/src/files.rs"]
mod files;
pub mod import;
#[path = "../gateways/src/stripe/money.rs"]
pub mod money;
#[path = "../api/src/rest/query/mod.rs"]
pub mod query;

/// As much of the error type of `replay-tools` as its readers use.
#[derive(Debug)]
pub enum ToolError {
    Request(String),
}

type Result<T, E = ToolError> = std::result::Result<T, E>;
