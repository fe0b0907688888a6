//! `daybook policy`, `what-if` and `grant`

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use daybook_domain::policy::Limit;
use daybook_domain::{Refusal, Timestamp};
use daybook_replay_tools::Tools;
use daybook_replay_tools::files::read_policy;
use daybook_replay_tools::what_if::WhatIf;
use serde_json::json;

use crate::output::{Bar, Output};

#[derive(Subcommand)]
pub enum PolicyCommand {
    /// Print the policy, as a file that `set` takes
    Show,
    /// Replace the whole policy with a TOML file's. What it leaves out takes the default
    Set { file: PathBuf },
}

impl PolicyCommand {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        match self {
            Self::Show => {
                let policy = tools.commands.policy(tools.store.watch.probe().await?).await?;
                let file = toml::to_string(&policy)?;
                out.print(&policy, |_| file.lines().map(Into::into))?;
            }
            Self::Set { file } => {
                let changed = tools.commands.set_policy(&read_policy(&file)?).await?;
                let words = if changed { "The new policy is in force." } else { "That is the policy already." };
                out.print(&json!({ "changed": changed }), |_| [words.into()])?;
            }
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
#[command(after_help = "Example:\n  daybook grant reader@example.com --ai-calls 200 --until 2027-01-31")]
pub struct Grant {
    /// Its id or e-mail address
    account: String,
    /// A monthly limit in place of the plan's: a number, or unlimited
    #[arg(long, value_name = "N", group = "what")]
    ai_calls: Option<Limit>,
    /// Pro, without a subscription
    #[arg(long, group = "what")]
    pro: bool,
    /// Through this day in UTC, or until this time. A dated grant lies over a lasting one
    #[arg(long, value_name = "DATE", value_parser = end_of)]
    until: Option<Timestamp>,
    /// Take back all of its grants first
    #[arg(long, group = "what")]
    clear: bool,
}

/// A bare date means the whole of that day.
pub fn end_of(text: &str) -> Result<Timestamp, Refusal> {
    text.parse().map(|time: Timestamp| if text.contains(':') { time } else { time.plus_days(1) })
}

impl Grant {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let account = tools.find_account(&self.account).await?;
        if self.clear {
            tools.commands.revoke_grants(account).await?;
        }
        tools.commands.grant(account, self.ai_calls, self.pro, self.until).await?;
        if let Some(until) = self.until.filter(|until| *until <= tools.store.clock.now()) {
            tracing::warn!("this grant ended at {until}, so it gives nothing");
        }
        let now = tools.commands.entitlement(account).await?;
        let (tier, limit) = (now.tier.name(), now.plan.ai_calls_per_month);
        let granted = json!({ "account": account, "tier": tier, "ai_calls_per_month": limit.0, "until": self.until });
        Ok(out.print(&granted, |_| [format!("{account} is now {tier}, with {limit} AI calls a month.")])?)
    }
}

#[derive(Args)]
pub struct WhatIfCommand {
    /// A policy, as `daybook policy set` takes it
    file: PathBuf,
}

impl WhatIfCommand {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let outcome = tools.what_if(&read_policy(&self.file)?, &Bar::default()).await?;
        Ok(out.print(&outcome, what_if_words)?)
    }
}

fn what_if_words(outcome: &WhatIf) -> Vec<String> {
    let mut lines = vec![
        format!("{} of {} accounts would have met a refusal.", outcome.accounts, outcome.accounts_replayed),
        format!("{:14} {:>9} {:>9} {:>14}", "", "blocked", "accounts", "only observed"),
    ];
    for (name, blocked) in &outcome.blocked {
        lines.push(format!(
            "{name:14} {blocked:>9} {:>9} {:>14}",
            outcome.accounts_blocked[name], outcome.observed[name]
        ));
    }
    lines.extend(outcome.hardest_hit.first().map(|_| "Hit hardest:".into()));
    for hit in &outcome.hardest_hit {
        let counts: Vec<_> = hit.blocked.iter().map(|(name, count)| format!("{name} {count}")).collect();
        lines.push(format!("  {}  {}", hit.account, counts.join(", ")));
    }
    lines
}
