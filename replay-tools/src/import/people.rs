//! The rows that are not records: users, identities, profiles, usage, wrapped keys and the app's configuration.

use daybook_commands::{CommandError, Commands, NewAccount};
use daybook_domain::account::{Earlier, Metadata, NEVER, Via};
use daybook_domain::billing::links::Linked;
use daybook_domain::billing::{Previous, Snapshot, Status};
use daybook_domain::keyring::WrappedKey;
use daybook_domain::policy::{Limit, Policy};
use daybook_domain::usage::Tally;
use daybook_domain::{AccountId, Actor, DeviceId, Month, Refusal, Timestamp, excerpt};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::layout::IDENTITIES;
use super::sheet::{Row, plain_name};
use crate::Result;

pub(super) const A_UUID: &str = "a UUID";
pub(super) const CONFIRMED_AT: &str = "email_confirmed_at";

pub(super) enum Item {
    User(Box<NewAccount>),
    /// Google's id of a person.
    Identity(AccountId, String),
    Suspension(AccountId, Timestamp),
    Profile(AccountId, Box<Allowance>),
    /// Taken when the account is made, and only compared after that.
    Name(AccountId, String),
    Usage(AccountId, Tally),
    Device(AccountId, DeviceId, String, WrappedKey),
    Config(String, String),
    /// Why the row, or a part of it, is not taken.
    Remark(&'static str),
}

/// What a profile gives beyond the free plan.
#[derive(Default)]
pub(super) struct Allowance {
    customer: Option<String>,
    subscription: Option<(String, Snapshot, Timestamp)>,
    pro: bool,
    ai_calls: Option<Limit>,
    dated_ai_calls: Option<(Limit, Timestamp)>,
}

/// In a file that `tells_confirmed` of anybody, a row without the column is unconfirmed: the admin API leaves it out.
pub(super) fn user(
    row: &Row,
    now: Timestamp,
    tells_confirmed: bool,
    name: impl FnOnce(AccountId) -> Option<String>,
) -> Result<Vec<Item>, Refusal> {
    if row.text("deleted_at").is_some() {
        return Ok(vec![Item::Remark("left out, since the user was deleted")]);
    }
    if row.0.contains_key("users") && !row.0.contains_key("id") {
        return Err(Refusal::invalid("this is a whole reply of the admin API; save the list in its `users` alone"));
    }
    let id = row.required("id", A_UUID)?;
    let mut items = vec![Item::User(Box::new(NewAccount {
        id: Some(id),
        earlier: Earlier { since: row.time("created_at")?, name: name(id) },
        confirmed: !tells_confirmed || row.text(CONFIRMED_AT).is_some(),
        metadata: Metadata::new(row.object("raw_user_meta_data")?)?,
        ..NewAccount::of(row.required("email", "an e-mail address")?, Via::Import)
    }))];
    // PostgreSQL's `infinity` is no time that we can read, and is a ban all the same.
    let banned_until = row.time("banned_until").unwrap_or(Some(NEVER));
    items.extend(banned_until.filter(|until| *until > now).map(|until| Item::Suspension(id, until)));
    // The admin API lists them inside each user.
    let listed = serde_json::from_str::<Option<Vec<Box<RawValue>>>>(&row.text("identities").unwrap_or("null".into()));
    for json in listed.map_err(|_| Refusal::invalid("identities must be a JSON list"))?.unwrap_or_default() {
        items.extend(identity(id, &IDENTITIES.properly_named(Row::of_object(&json)?))?);
    }
    Ok(items)
}

pub(super) fn identity(account: AccountId, row: &Row) -> Result<Vec<Item>, Refusal> {
    match row.required::<String>("provider", "text")?.to_lowercase().as_str() {
        "google" => {}
        "email" => return Ok(vec![]),
        _ => return Ok(vec![Item::Remark("the provider is not supported, so the user signs in by mail or Google")]),
    }
    // A spreadsheet rounds a number of 21 digits, but leaves it alone inside JSON.
    let inside = row.object("identity_data")?.remove("sub").and_then(|sub| sub.as_str().map(String::from));
    let is_exact = inside.is_some();
    match inside.or_else(|| row.text("provider_id")).filter(|sub| !sub.is_empty() && sub.parse::<AccountId>().is_err())
    {
        Some(sub) if !is_exact && looks_rounded(&sub) => {
            Err(Refusal::invalid("provider_id was rounded by a spreadsheet; export it again"))
        }
        Some(sub) => Ok(vec![Item::Identity(account, sub)]),
        None => {
            Err(Refusal::invalid("Google's id of the user is required, as provider_id or as `sub` in identity_data"))
        }
    }
}

/// A spreadsheet keeps 15 digits, and writes the rest as an exponent or as zeros.
fn looks_rounded(id: &str) -> bool {
    const KEPT_DIGITS: usize = 15;
    let is_a_number = id.replace(',', ".").parse::<f64>().is_ok();
    is_a_number && (id.contains(['+', '.', ',']) || (id.len() > 20 && id.trim_end_matches('0').len() <= KEPT_DIGITS))
}

/// `exported_at` is when the file was written.
pub(super) fn profile(
    account: AccountId,
    row: &Row,
    policy: &Policy,
    exported_at: Timestamp,
) -> Result<Vec<Item>, Refusal> {
    let is_pro = match row.text("user_tier").map(|tier| tier.to_lowercase()).as_deref() {
        None | Some("free") => false,
        Some("pro") => true,
        Some(other) => {
            return Err(Refusal::invalid(format!("user_tier must be free or pro, not {:?}", excerpt(other))));
        }
    };
    let mut allowance = Allowance { customer: row.text("stripe_customer_id"), ..Allowance::default() };
    let status = row
        .text("subscription_status")
        .map(|status| Status::named(&status.to_lowercase()))
        .filter(|status| *status != Status::Unknown);
    let period_end = row.time("subscription_current_period_end")?;
    if let (Some(_), Some(id), Some(status)) = (&allowance.customer, row.text("stripe_subscription_id"), status) {
        // A profile that is still Pro shows that its subscription was once good, which earns it grace.
        let previous = is_pro.then_some(Previous { status: Status::Active, period_end, cancel_at: None });
        let snapshot = Snapshot {
            status,
            began_at: row.time("tier_started_at")?,
            period_start: None,
            period_end,
            cancel_at: None,
            payment_failed: false,
            previous,
        };
        allowance.subscription = Some((id, snapshot, exported_at));
    }
    allowance.pro = is_pro && allowance.subscription.is_none();
    let mut items = Vec::from_iter(row.text("name").map(|name| Item::Name(account, name)));
    if allowance.pro && row.text("subscription_status").is_some() {
        items.push(Item::Remark("Pro comes as a grant without an end, since no subscription could be taken"));
    }

    // The column holds the free plan's number for nearly everybody. As a grant, that would outlast an upgrade.
    let own = row.whole::<Limit>("month_limit")?;
    allowance.ai_calls =
        own.filter(|limit| ![&Policy::default(), policy].iter().any(|it| it.plans.free.ai_calls_per_month == *limit));
    match row.json("allocation_override") {
        Value::Null => {}
        Value::Object(fields) => {
            const LIMIT: [&str; 3] = ["month_limit", "limit", "ai_calls"];
            const UNTIL: [&str; 2] = ["expires_at", "until"];
            let fields = Map::from_iter(fields.into_iter().map(|(name, value)| (plain_name(&name), value)));
            if fields.keys().any(|name| !LIMIT.contains(&name.as_str()) && !UNTIL.contains(&name.as_str())) {
                items.push(Item::Remark("of allocation_override, only month_limit and expires_at are taken"));
            }
            let first = |names: &[&str]| {
                names.iter().find_map(|name| fields.get(*name).filter(|value| !value.is_null()).cloned())
            };
            let unreadable =
                |_| Refusal::invalid("allocation_override must be a number, or JSON with month_limit and expires_at");
            let limit = serde_json::from_value(first(&LIMIT).unwrap_or_default()).map_err(unreadable)?;
            match first(&UNTIL) {
                Some(until) => {
                    allowance.dated_ai_calls = Some((limit, serde_json::from_value(until).map_err(unreadable)?))
                }
                None => allowance.ai_calls = Some(limit),
            }
        }
        _ => {
            allowance.ai_calls =
                row.parsed("allocation_override", "a number, or JSON with month_limit and expires_at")?
        }
    }
    if allowance.subscription.is_none() && row.text("stripe_subscription_id").is_some() {
        items.push(Item::Remark(
            "the subscription lacks a customer or a known status, and is left for `daybook stripe reconcile`",
        ));
    }
    items.push(Item::Profile(account, Box::new(allowance)));
    Ok(items)
}

pub(super) fn usage(account: AccountId, row: &Row, now: Timestamp) -> Result<Item, Refusal> {
    let day: Timestamp = row.required("day", "a date such as 2026-03-01")?;
    if Month::of(day) != Month::of(now) {
        return Ok(Item::Remark("left out, since only this month's usage counts"));
    }
    let action = row.text("action").and_then(|name| serde_json::from_value(name.into()).ok());
    let count = |column| row.whole(column).map(Option::unwrap_or_default);
    Ok(Item::Usage(
        account,
        Tally {
            action: action.ok_or_else(|| Refusal::invalid("action must be transcribe or discover"))?,
            day: day.day(),
            calls: row.whole("request_count")?.ok_or_else(|| Refusal::invalid("request_count is required"))?,
            input_tokens: count("input_tokens")?,
            output_tokens: count("output_tokens")?,
        },
    ))
}

pub(super) fn wrapped_key(account: AccountId, row: &Row) -> Result<Item, Refusal> {
    let is_off = match row.text("is_active").map(|flag| flag.to_lowercase()).as_deref() {
        None | Some("t" | "true" | "1" | "1.0" | "yes") => false,
        Some("f" | "false" | "0" | "0.0" | "no") => true,
        Some(other) => {
            return Err(Refusal::invalid(format!("is_active must be true or false, not {:?}", excerpt(other))));
        }
    };
    match row.text("wrapper_type").as_deref() {
        Some("prf-v1") if !is_off => {
            let columns = row.0.keys().map(|column| (column.clone(), row.text(column).into())).collect();
            Ok(Item::Device(
                account,
                row.required("id", "a device's id")?,
                row.text("device_label").unwrap_or_default(),
                WrappedKey::of_row(&columns)?,
            ))
        }
        Some("prf-v1" | "transfer-v1") => Ok(Item::Remark("left out, since it is inactive or a transfer offer")),
        _ => Err(Refusal::invalid("wrapper_type must be prf-v1 or transfer-v1")),
    }
}

pub(super) fn config(row: &Row) -> Result<Item, Refusal> {
    Ok(Item::Config(row.required("key", "text")?, row.json("value").to_string()))
}

impl Item {
    pub async fn store(self, commands: &Commands) -> Result<(), CommandError> {
        match self {
            Self::User(new) => {
                let (id, email) = (new.id, new.email.clone());
                if commands.sign_in().user_by_email(&email).await?.is_none_or(|user| Some(user.id) != id) {
                    commands.sign_in().create_account(*new, &Actor::Operator.into()).await?;
                }
            }
            Self::Identity(account, sub) => commands.sign_in().link_google(&sub, account).await?,
            Self::Suspension(account, until) => {
                commands.sign_in().suspend(account, Some(until), &Actor::Operator.into()).await?
            }
            Self::Profile(account, allowance) => allowance.store(account, commands).await?,
            Self::Usage(account, tally) => commands.import_usage(account, tally).await?,
            Self::Device(account, id, label, key) => commands.import_device(account, &id, &label, &key).await?,
            Self::Config(key, value) => commands.configure_app(Actor::Operator, &[(key, Some(value))].into()).await?,
            Self::Name(..) | Self::Remark(_) => {}
        }
        Ok(())
    }
}

impl Allowance {
    async fn store(self, account: AccountId, commands: &Commands) -> Result<(), CommandError> {
        commands.grant(account, self.ai_calls, self.pro, None).await?;
        if let Some((limit, until)) = self.dated_ai_calls {
            commands.grant(account, Some(limit), false, Some(until)).await?;
        }
        let Some(customer) = self.customer else { return Ok(()) };
        commands.assign_customer(&customer, account, Linked::Imported).await?;
        let Some((id, snapshot, as_of)) = self.subscription else { return Ok(()) };
        commands.import_subscription(&customer, id, snapshot, as_of).await
    }
}
