//! Six months of seeded history, made through the real commands on a clock that is set by hand.

mod reader;
mod subscriber;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use daybook_commands::Commands;
use daybook_domain::ai::{Prompt, PromptName};
use daybook_domain::policy::{Policy, Price};
use daybook_domain::{AccountId, Timestamp};
use daybook_gateways::Gateways;
use daybook_store::{Clock, Location, Store};
use futures_util::future::try_join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use reader::Reader;
use serde::Serialize;

use crate::{Progress, Result};

const SEED: u64 = 1854;
const DAYS: i64 = 180;
pub const DEFAULT_ACCOUNTS: usize = 200;

/// What a person's history is there to show. The first accounts get one each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Story {
    LapsedPro,
    Conflicts,
    QuotaHit,
    Dunning,
    PaidButParked,
    Erased,
    Subscriber,
    Plain,
}

const STORIES: [Story; 6] =
    [Story::LapsedPro, Story::Conflicts, Story::QuotaHit, Story::Dunning, Story::PaidButParked, Story::Erased];

#[derive(Debug, Serialize)]
pub struct Highlight {
    pub account: AccountId,
    pub email: String,
    pub why: &'static str,
}

/// Fills an empty installation, and names three accounts worth opening.
pub async fn make(location: &Location, accounts: usize, progress: &dyn Progress) -> Result<Vec<Highlight>> {
    let first_day = Timestamp::start_of(Clock::System.now().day()).plus_days(-DAYS);
    let now = Arc::new(AtomicI64::new(first_day.0));
    let commands = Commands::new(Store::open(location, Clock::Set(now.clone())).await?, Gateways::default());
    let outcome = live(&commands, accounts.max(STORIES.len()), progress, |day, minute| {
        now.store(first_day.plus_days(day).plus_seconds(60 * minute).0, Ordering::Relaxed);
    })
    .await;
    commands.store.close().await;
    outcome
}

async fn live(
    commands: &Commands,
    accounts: usize,
    progress: &dyn Progress,
    set_clock: impl Fn(i64, i64),
) -> Result<Vec<Highlight>> {
    let mut random = StdRng::seed_from_u64(SEED);
    let mut readers: Vec<_> = (0..accounts)
        .map(|number| {
            let common = if random.random_bool(0.18) { Story::Subscriber } else { Story::Plain };
            Reader::new(number, STORIES.get(number).copied().unwrap_or(common), StdRng::from_rng(&mut random))
        })
        .collect();
    for day in 0..DAYS {
        set_clock(day, random.random_range(7 * 60..22 * 60));
        operate(commands, day).await?;
        // All at once, so that they share their commits.
        try_join_all(readers.iter_mut().map(|reader| reader.live(commands, day))).await?;
        progress.report("living days", day as u64 + 1, DAYS as u64);
    }
    let why = [
        "was Pro until a renewal failed and its grace ran out; its first webhooks came out of order",
        "edits on two devices; one note was deleted, and yesterday one device blanked 40 notes",
        "runs into the monthly AI quota, and has more devices than its plan",
    ];
    Ok(readers
        .iter()
        .zip(why)
        .map(|(reader, why)| Highlight { account: reader.id, email: reader.email.clone(), why })
        .collect())
}

/// What the operator does on that day.
async fn operate(commands: &Commands, day: i64) -> Result<()> {
    if day == 0 {
        let prices = [("demo-large", 3.0, 15.0), ("demo-small", 1.0, 5.0)];
        let prices = prices.map(|(model, input, output)| (model.to_owned(), Price { input, output })).into();
        commands.set_policy(&Policy { prices, ..Policy::default() }).await?;
    }
    let published: &[_] = match day {
        0 => &[(PromptName::Transcribe, "demo-large"), (PromptName::DiscoverCanon, "demo-large")],
        110 => &[(PromptName::DiscoverCanon, "demo-small")],
        _ => &[],
    };
    for (name, model) in published {
        let prompt = Prompt { model: (*model).into(), ..commands.prompts().await?.active(*name).1 };
        commands.activate_prompt(*name, commands.publish_prompt(*name, &prompt).await?).await?;
    }
    Ok(())
}
