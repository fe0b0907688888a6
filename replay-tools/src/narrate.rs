//! An event as a plain sentence. What a person wrote or named appears only with leave to reveal it.

use std::sync::Arc;

use daybook_domain::account::{Access, SignOut, Via};
use daybook_domain::billing::links::Linked;
use daybook_domain::billing::revenue::in_major_units;
use daybook_domain::billing::{Movement, MovementKind, NoticeKind, customer, links};
use daybook_domain::entitlement::Tier;
use daybook_domain::library::{Cause, Fields, Removal, Table};
use daybook_domain::policy::Gate;
use daybook_domain::{Category, DeviceId, Fact, Recorded, Timestamp, account, keyring, library, operations, usage};
use daybook_store::Key;

use crate::Reveal;
use crate::past::DeviceNumbers;
use crate::records::Named;

const MAX_QUOTED_CHARS: usize = 80;

pub(crate) fn lasting(until: Option<Timestamp>) -> String {
    until.map(|until| format!(" until {}", until.utc().format("%F %R UTC"))).unwrap_or_default()
}

/// `note`, `custom idea`, `lens`
pub(crate) fn noun(table: Table) -> String {
    if table == Table::Lenses { "lens".into() } else { table.name().trim_end_matches('s').replace('_', " ") }
}

pub(crate) struct Narrator {
    pub reveal: Option<Reveal>,
    /// The account's, unless it is erased.
    pub key: Option<Arc<Key>>,
    pub devices: DeviceNumbers,
}

impl Narrator {
    /// `None` for bookkeeping that a neighbouring event tells better.
    pub fn tell(&mut self, event: &Recorded) -> Option<String> {
        self.devices.follow(event);
        Some(match &event.fact {
            Fact::Account(event) => self.account(event)?,
            Fact::Library(event) => self.library(event),
            Fact::Keyring(event) => self.keyring(event),
            Fact::Billing(event) => self.billing(event)?,
            Fact::Stripe(event) => self.stripe(event)?,
            Fact::Usage(event) => ai(event)?,
            Fact::Operations(operations::Event::ContentRevealed { .. }) => {
                "An operator looked at sealed content.".into()
            }
            Fact::Operations(operations::Event::AllAccountsRead {}) => {
                "The service key read records across all accounts, once or more in the hour from here.".into()
            }
            Fact::Operations(operations::Event::BackupRestored { .. }) => {
                "The server was restored from a backup. What happened after that backup was made is gone.".into()
            }
            Fact::Operations(operations::Event::LogWentBack { .. }) => {
                "The server lost its latest events. Devices that had seen them are told to send them again.".into()
            }
            Fact::Closed if event.stream.category() == Category::Account => "The account was erased.".into(),
            Fact::Erased => "The content of this event is erased.".into(),
            Fact::Closed | Fact::Operations(_) | Fact::Policy(_) | Fact::Prompts(_) => return None,
        })
    }

    pub fn device(&mut self, device: &DeviceId) -> String {
        self.devices.name(device) + &self.quoted(device.as_str())
    }

    fn quoted(&self, text: &str) -> String {
        self.reveal
            .map(|_| format!(" “{}”", text.chars().take(MAX_QUOTED_CHARS).collect::<String>()))
            .unwrap_or_default()
    }

    fn record(&self, table: Table, key: &str, fields: &Fields) -> String {
        let tag = self.key.as_ref().map_or("#".into(), |owner| Named::of(owner, table, key).tag);
        let title = ["title", "name"].into_iter().find_map(|column| fields.read::<String>(column));
        format!(
            "{} {tag}{}{}",
            noun(table),
            self.quoted(key),
            title.map(|title| self.quoted(&title)).unwrap_or_default()
        )
    }

    fn account(&self, event: &account::Event) -> Option<String> {
        Some(match event {
            account::Event::AccountActive { .. } => return None,
            account::Event::AccountRegistered { via, email, name, .. } => {
                let how = match via {
                    Via::Admin => "through the admin API",
                    Via::Mail => "by a sign-in mail",
                    Via::Google => "by a sign-in with Google",
                    Via::Invitation => "by an invitation",
                    Via::Import => "by an import",
                };
                format!("The account{}{} was created {how}.", self.quoted(name), self.quoted(email.as_str()))
            }
            account::Event::PlanGranted { ai_calls, pro, until } => {
                let what: Vec<_> = pro
                    .then(|| "Pro".to_owned())
                    .into_iter()
                    .chain(ai_calls.map(|limit| format!("{limit} AI calls a month")))
                    .collect();
                format!("Granted {}{}.", what.join(" and "), lasting(*until))
            }
            account::Event::AiCallsAdded { calls, .. } => format!("Added {calls} AI calls for this month."),
            account::Event::AccountSuspended { until } => format!("Suspended the account{}.", lasting(*until)),
            account::Event::SuspensionLifted {} => "Lifted the suspension.".into(),
            account::Event::EmailChanged { email } => format!("Set a new address{}.", self.quoted(email.as_str())),
            account::Event::MetadataChanged { .. } => "Changed the account's metadata.".into(),
            account::Event::PasswordChanged {} => "Set a new password.".into(),
            account::Event::ServiceKeyUsed { access } => match access {
                Access::MadeLink => "The service key made a sign-in link and code.",
                Access::SignedInByLink => {
                    "Somebody signed in with a link or code from the service key or an invitation."
                }
                Access::ReadContent => {
                    "The service key read this account's content, once or more in the hour from here."
                }
            }
            .into(),
            account::Event::ReasonGiven { reason } => match self.reveal {
                Some(_) => format!("The reason for that: “{reason}”"),
                None => "A reason was given for that. It is sealed.".into(),
            },
            account::Event::CampaignRecorded { utm_campaign, .. } => {
                format!("Came by a link of the campaign {}.", utm_campaign.as_deref().unwrap_or("without a name"))
            }
            account::Event::GrantsRevoked {} => "All grants were taken back.".into(),
            account::Event::SessionsEnded { reason } => match reason {
                SignOut::Global => "Signed out everywhere.",
                SignOut::Local => "Signed out.",
                SignOut::Others => "Signed out everywhere else.",
                SignOut::TokenReused => "A session was ended, because a spent refresh token was used again.",
            }
            .into(),
        })
    }

    fn library(&self, event: &library::Event) -> String {
        match event {
            library::Event::EditApplied { table, version, deleted, cause, key, fields, .. } => {
                let verb = match (cause, deleted, version) {
                    (Cause::Restore, ..) => "Restored an earlier version of",
                    (Cause::Purge, ..) => "Purged",
                    (Cause::Import, ..) => "Imported",
                    (_, true, _) => "Deleted",
                    (_, false, 1) => "Created",
                    (_, false, _) => "Edited",
                };
                format!("{verb} {} (version {version}).", self.record(*table, key, fields))
            }
            library::Event::EditSuperseded { table, version, key, fields, .. } => {
                format!(
                    "An edit of {} lost to a later one. It can be restored as version {version}.",
                    self.record(*table, key, fields)
                )
            }
            library::Event::ImageStored { bytes, name, .. } => {
                format!("Uploaded an image{} of {bytes} bytes.", self.quoted(name))
            }
            library::Event::ImageRemoved { removal: Removal::Swept, name, .. } => {
                format!("Swept a deleted note's image{}.", self.quoted(name))
            }
            library::Event::ImageRemoved { removal: Removal::Requested, name, .. } => {
                format!("Removed an image{}.", self.quoted(name))
            }
            library::Event::WouldHaveBlocked { gate, tier, limit, .. } => overrun(*gate, *tier, *limit),
        }
    }

    fn keyring(&mut self, event: &keyring::Event) -> String {
        match event {
            keyring::Event::DeviceEnrolled { device, label, .. } => {
                format!("Enrolled {}{}.", self.device(device), self.quoted(label))
            }
            keyring::Event::DeviceUpdated { device, label, .. } => {
                format!("Replaced the label or key of {}{}.", self.device(device), self.quoted(label))
            }
            keyring::Event::DeviceRemoved { device, .. } => {
                format!("Removed {}, which ended its sessions.", self.device(device))
            }
            keyring::Event::TransferOffered { .. } => "Offered the key to a new device.".into(),
            keyring::Event::TransferRedeemed {} => "The key offer was taken or withdrawn.".into(),
            keyring::Event::RecoveryKeySet { .. } => "Made a new recovery code.".into(),
            keyring::Event::WouldHaveBlocked { gate, tier, limit, .. } => overrun(*gate, *tier, *limit),
        }
    }

    fn billing(&self, event: &links::Event) -> Option<String> {
        Some(match event {
            links::Event::CustomerRequested { .. } => return None,
            links::Event::CheckoutOpened { .. } => "Went to checkout.".into(),
            links::Event::CheckoutClosed { paid: true, .. } => "Completed a checkout.".into(),
            links::Event::CheckoutClosed { paid: false, .. } => "A checkout was closed unpaid.".into(),
            links::Event::CustomerRequestFailed { .. } => "A checkout failed: Stripe made no customer.".into(),
            links::Event::CustomerLinked { how, customer, .. } => {
                let how = match how {
                    Linked::Created => "at checkout",
                    Linked::Healed => "by the user_id in one of its events",
                    Linked::Imported => "by an import",
                    Linked::Operator => "by an operator",
                };
                format!("A Stripe customer{} was linked {how}.", self.quoted(customer))
            }
            links::Event::CustomerRetired { customer } => {
                format!("Stripe had lost the customer{}, so it is replaced.", self.quoted(customer))
            }
        })
    }

    fn stripe(&self, event: &customer::Event) -> Option<String> {
        let customer::Event::StripeEventReceived { kind, created, status, account, notice, .. } = event else {
            return money(event);
        };
        let (id, status) = (self.quoted(&notice.subscription), status.map_or("unknown", |status| status.name()));
        let news = match kind {
            NoticeKind::InvoiceFailed => format!("a payment for the subscription{id} failed"),
            NoticeKind::InvoicePaid => format!("an invoice for the subscription{id} was paid"),
            NoticeKind::SubscriptionCreated => format!("a subscription{id} began as {status}"),
            NoticeKind::SubscriptionUpdated | NoticeKind::SubscriptionFetched => {
                format!("the subscription{id} is {status}")
            }
            NoticeKind::SubscriptionDeleted => format!("the subscription{id} ended"),
        };
        let ending = notice.snapshot().and_then(|it| it.cancel_at.filter(|_| !it.status.is_terminal()));
        let ending = ending.map(|end| format!(", set to end on {}", end.day())).unwrap_or_default();
        let parked = if account.is_none() { " This was parked until the customer was linked." } else { "" };
        Some(format!("Stripe, as of {}: {news}{ending}.{parked}", created.utc().format("%F %T")))
    }
}

fn money(event: &customer::Event) -> Option<String> {
    if let customer::Event::DriftFound { .. } = event {
        return Some("No webhook had brought that; it was found by asking Stripe.".into());
    }
    let Movement { kind, amount, currency, .. } = event.movement()?;
    let sum = format!("{} {}", in_major_units(amount, &currency), currency.to_uppercase());
    Some(match kind {
        MovementKind::Paid => format!("Paid {sum}."),
        MovementKind::Refunded => format!("Of one payment, {sum} has been refunded."),
        MovementKind::Disputed => format!("A payment of {sum} was disputed."),
        MovementKind::DisputeWon => format!("A dispute over {sum} was won."),
    })
}

fn ai(event: &usage::Event) -> Option<String> {
    Some(match event {
        usage::Event::AiCallReserved { .. } => return None,
        usage::Event::AiCallSettled { action, fail_open, .. } => {
            format!(
                "An AI call to {} was charged{}.",
                action.name(),
                if *fail_open { ", with its guardrail unreachable" } else { "" }
            )
        }
        usage::Event::AiCallReleased { action, reason, .. } => {
            format!("An AI call to {} was not charged: {reason}.", action.name())
        }
        usage::Event::AiCallLapsed { .. } => "An AI call never finished, and no longer counts.".into(),
        usage::Event::UsageImported { calls, day, .. } => format!("Imported {calls} AI calls of {day}."),
        usage::Event::AiRateLimitHit { cap, limit, .. } => {
            format!("An AI call was refused: {cap} (the limit is {limit}).")
        }
        usage::Event::WouldHaveBlocked { gate, tier, limit, .. } => overrun(*gate, *tier, *limit),
    })
}

fn overrun(gate: Gate, tier: Tier, limit: u64) -> String {
    format!("Went past the {} plan's limit of {limit} for {}; the gate only observes.", tier.name(), gate.name())
}
