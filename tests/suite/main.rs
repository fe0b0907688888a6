//! Drives the built binary from outside, on SQLite and on PostgreSQL. One test binary, since linking is slow.
#![cfg(unix)]
#![allow(clippy::unwrap_used)]

#[macro_use]
mod harness;

mod accounts;
mod ai;
mod backup;
mod billing;
mod checkout;
mod conformance;
mod console;
mod devices;
mod doubles;
mod durability;
mod erasure;
mod images;
mod node_clients;
mod operators;
mod plans;
mod service;
mod sync;
mod verify;
mod views;
