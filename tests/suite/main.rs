//! Drives the built binary from outside, on SQLite and on PostgreSQL. One test binary, since linking is slow.
#![cfg(unix)]
#![allow(clippy::unwrap_used)]

#[macro_use]
mod harness;

mod access;
mod accounts;
mod actions;
mod ai;
mod backup;
mod billing;
mod causes;
mod checkout;
mod cluster;
mod conflicts;
mod conformance;
mod console;
mod continuous;
mod devices;
mod doubles;
mod durability;
mod erasure;
mod export;
mod failover;
mod feed;
mod fuzz;
mod healing;
mod images;
mod import;
mod kurrent;
mod neighbours;
mod node_clients;
mod operators;
mod plans;
mod posthog;
mod pressure;
mod real_programs;
mod releases;
mod rest;
mod revenue;
mod service;
mod set_aside;
mod sign_in;
mod simulation;
mod site;
mod sync;
mod undo;
mod verify;
mod views;
mod who_is_pro;
mod wire;
