//! Daybook's rules. Nothing here reads a clock, draws a random number or does I/O: such facts arrive as arguments.

pub mod account;
mod aggregate;
pub mod ai;
pub mod allowance;
pub mod billing;
pub mod campaign;
#[cfg(test)]
mod catalogue_tests;
pub mod entitlement;
pub mod event;
mod fact;
mod ids;
pub mod keyring;
pub mod library;
pub mod limits;
pub mod media;
pub mod operations;
pub mod policy;
mod refusal;
mod stream;
#[cfg(test)]
mod testing;
mod time;
pub mod usage;

pub use aggregate::{Aggregate, Answered, Decision};
pub use fact::{Actor, Ending, Fact, Origin, Recorded};
pub use ids::{AccountId, ChangeSeq, DeviceId, Digest, Position, SessionId};
pub use refusal::{Refusal, excerpt};
pub use stream::{Category, Owner, Stream};
pub use time::{Month, Timestamp};
