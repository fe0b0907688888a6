//! `daybook policy`, `what-if` and `grant`

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use daybook_domain::Timestamp;
use daybook_replay_tools::Tools;
use daybook_replay_tools::actions::{Action, AiCalls, end_of};
use daybook_replay_tools::files::read_policy;
use daybook_replay_tools::policy::changes;
use daybook_replay_tools::what_if::WhatIf;
use serde_json::json;

use super::actions::Target;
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
                let (old, new) = (tools.commands.policy(tools.store.watch.probe().await?).await?, read_policy(&file)?);
                let (changed, changes) = (tools.commands.set_policy(&new).await?, changes(&old, &new));
                let words = if changed { "The new policy is in force." } else { "That is the policy already." };
                out.print(&json!({ "changed": changed, "changes": changes }), |_| {
                    [words.into()].into_iter().chain(changes.iter().map(|change| format!("  {change}")))
                })?;
            }
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
pub struct Grant {
    #[command(flatten)]
    target: Target,
    /// +N for N more calls this month. A plain number, or unlimited, is a monthly limit in place of the plan's
    #[arg(long, value_name = "N", group = "what")]
    ai_calls: Option<AiCalls>,
    /// Pro, without a subscription
    #[arg(long, group = "what")]
    pro: bool,
    /// Through this day in UTC, or until this time. A limit of AI calls without an end then applies again
    #[arg(long, value_name = "DATE", value_parser = end_of)]
    until: Option<Timestamp>,
    /// Take back all of its grants first
    #[arg(long, group = "what")]
    clear: bool,
}

impl Grant {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let Self { target, ai_calls, pro, until, clear } = self;
        if let Some(until) = until.filter(|until| *until <= tools.store.clock.now()) {
            tracing::warn!("this grant ended at {until}, so it gives nothing");
        }
        target.act(Action::Grant { ai_calls, pro, until, clear }, tools, out).await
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
