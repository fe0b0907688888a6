//! Stripe: the calls that we make, and the events that it sends.

mod client;
mod events;
mod money;
mod webhook;

pub use client::{Checkout, Interval, Session, SessionState, Stripe};
pub use events::{Report, StripeEvent, read_event};
pub use money::{Payment, read_payment};
pub use webhook::Webhook;
