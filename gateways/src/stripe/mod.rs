//! Stripe: the calls that we make, and the events that it sends.

mod client;
mod events;
mod webhook;

pub use client::{Checkout, Interval, Stripe};
pub use events::{Report, StripeEvent, read_event};
pub use webhook::Webhook;
