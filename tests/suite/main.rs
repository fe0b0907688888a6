//! Drives the built binary from outside, on SQLite and on PostgreSQL. One test binary, since linking is slow.
#![cfg(unix)]
#![allow(clippy::unwrap_used)]

#[macro_use]
mod harness;

mod accounts;
mod ai;
mod billing;
mod checkout;
mod conformance;
mod devices;
mod doubles;
mod durability;
mod images;
mod node_clients;
mod plans;
mod service;
mod sync;
mod views;
