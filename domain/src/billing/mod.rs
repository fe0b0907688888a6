//! Subscriptions. Stripe's events are kept in their customer's stream, whether or not the customer's account is known
//! yet; the account's own stream only links to customers.

pub mod customer;
pub mod links;
mod notice;
mod subscription;
#[cfg(test)]
mod tests;
mod ties;

pub use customer::Customer;
pub use links::Billing;
pub use notice::{Change, Notice, NoticeKind, Previous, Snapshot, Status};
pub use subscription::Subscription;
