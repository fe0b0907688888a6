//! `daybook suspend`, `sign-out` and `email`

use anyhow::Result;
use clap::Args;
use daybook_domain::Timestamp;
use daybook_domain::account::Email;
use daybook_replay_tools::Tools;
use daybook_replay_tools::actions::{Action, end_of};

use crate::output::Output;

#[derive(Args)]
pub struct Why {
    /// For the account's audit, where it is sealed
    #[arg(long, value_name = "TEXT")]
    pub reason: Option<String>,
}

#[derive(Args)]
pub struct Target {
    /// Its id or e-mail address
    account: String,
    #[command(flatten)]
    why: Why,
}

impl Target {
    pub async fn act(self, action: Action, tools: &Tools, out: Output) -> Result<()> {
        let account = tools.find_account(&self.account).await?;
        let done = tools.because(account, self.why.reason.as_deref(), tools.act(account, action)).await?;
        Ok(out.print(&done, |done| [done.text.clone()])?)
    }
}

#[derive(Args)]
pub struct Suspend {
    #[command(flatten)]
    target: Target,
    /// Through this day in UTC, or until this time
    #[arg(long, value_name = "DATE", value_parser = end_of)]
    until: Option<Timestamp>,
    /// End a suspension
    #[arg(long, conflicts_with = "until")]
    lift: bool,
}

impl Suspend {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        self.target.act(if self.lift { Action::Lift } else { Action::Suspend { until: self.until } }, tools, out).await
    }
}

#[derive(Args)]
pub struct ChangeEmail {
    #[command(flatten)]
    target: Target,
    /// It takes effect at once, and no mail is sent
    new: Email,
}

impl ChangeEmail {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        self.target.act(Action::ChangeEmail(self.new), tools, out).await
    }
}
