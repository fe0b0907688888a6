//! Drives the built binary from outside, on SQLite and on PostgreSQL. One test binary, since linking is slow.
#![cfg(unix)]
#![allow(clippy::unwrap_used)]

#[macro_use]
mod harness;

mod access;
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
mod export;
mod feed;
mod images;
mod import;
mod node_clients;
mod operators;
mod plans;
mod posthog;
mod rest;
mod service;
mod sign_in;
mod sync;
mod verify;
mod views;
