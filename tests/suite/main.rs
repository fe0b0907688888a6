//! Drives the built binary from outside, on SQLite and on PostgreSQL. One test binary, since linking is slow.
#![cfg(unix)]
#![allow(clippy::unwrap_used)]

#[macro_use]
mod harness;

mod accounts;
mod conformance;
mod durability;
mod node_clients;
mod service;
mod sync;
mod views;
