//! Subscriptions. Stripe's events are kept in their customer's stream, whether or not the customer's account is known
//! yet; the account's own stream only links to customers.

pub mod customer;
pub mod links;
mod notice;
mod particulars;
pub mod revenue;
mod rules;
mod statement;
mod subscription;
#[cfg(test)]
mod tests;
mod ties;

pub use customer::Customer;
pub use links::Billing;
pub use notice::{Change, Notice, NoticeKind, Previous, Snapshot, Status};
pub use particulars::{Cut, Discount, Interval, Item, Particulars, Rate};
pub use rules::{Offer, Rule};
pub(crate) use statement::records_money;
pub use statement::{Movement, MovementKind, Pseudonyms, Statement};
pub use subscription::Subscription;
