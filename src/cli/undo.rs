//! `daybook history`, `revert` and `undo`

use anyhow::{Result, anyhow};
use clap::Args;
use daybook_domain::library::Table;
use daybook_domain::{AccountId, Actor};
use daybook_replay_tools::Tools;
use daybook_replay_tools::past::Moment;
use daybook_replay_tools::records::{Named, Version};
use daybook_replay_tools::undo::{Selection, Undone};
use serde_json::json;

use super::actions::Why;
use crate::output::Output;

#[derive(Args)]
pub struct Record {
    /// Its id or e-mail address
    account: String,
    /// A table, or a tag from `audit`. Quote a tag, or leave out its #
    #[arg(value_name = "TABLE|TAG")]
    table_or_tag: String,
    /// The record's key in that table
    key: Option<String>,
}

impl Record {
    async fn find(&self, tools: &Tools) -> Result<(AccountId, Named)> {
        let account = tools.find_account(&self.account).await?;
        let table = self.key.as_ref().map(|_| table_named(&self.table_or_tag)).transpose()?;
        Ok((account, tools.find_record(account, table, self.key.as_ref().unwrap_or(&self.table_or_tag)).await?))
    }

    pub async fn history(self, tools: &Tools, out: Output) -> Result<()> {
        let (account, record) = self.find(tools).await?;
        for found in tools.versions(account, &record).await? {
            out.print(&found, |Version { version, position, at, actor, device, bytes, .. }| {
                let who = [Some(actor.name()), device.as_deref()].into_iter().flatten().collect::<Vec<_>>().join(", ");
                let (time, what) = (at.utc().format("%F %T"), found.what());
                [format!("version {version:<4} {position:>8} {time} {who:15} {what}, {bytes} bytes")]
            })?;
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct Revert {
    #[command(flatten)]
    record: Record,
    /// As `history` numbers them
    #[arg(long, value_name = "N")]
    version: u32,
    #[command(flatten)]
    why: Why,
}

impl Revert {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let ((account, record), version) = (self.record.find(tools).await?, self.version);
        let changed =
            tools.because(account, self.why.reason.as_deref(), tools.revert(account, &record, version)).await?;
        let words = match changed {
            true => format!("Version {version} of {record} is back. Devices get it at their next pull."),
            false => format!("The {record} reads as version {version} already."),
        };
        Ok(out.print(&json!({ "record": record, "changed": changed }), |_| [words])?)
    }
}

#[derive(Args)]
pub struct Undo {
    /// Its id or e-mail address
    account: String,
    /// From this time or position on, that one included
    #[arg(long, value_name = "WHEN")]
    since: Moment,
    /// Up to this one, included
    #[arg(long, value_name = "WHEN", value_parser = Moment::through)]
    until: Option<Moment>,
    /// Only the edits of one device: its id, or its number from `audit`
    #[arg(long, value_name = "ID")]
    device: Option<String>,
    /// Only the edits of one table
    #[arg(long, value_parser = table_named)]
    table: Option<Table>,
    /// Only count
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    why: Why,
}

impl Undo {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let account = tools.find_account(&self.account).await?;
        let device = match &self.device {
            Some(device) => Some(tools.find_device(account, device).await?),
            None => None,
        };
        let selection =
            Selection { since: self.since, until: self.until.unwrap_or(Moment::Now), device, table: self.table };
        let origin = (!self.dry_run).then(|| Actor::Operator.into());
        let undo = tools.undo(account, selection, origin).await?;
        let undone =
            tools.because(account, self.why.reason.as_deref().filter(|_| !self.dry_run), undo.finish()).await?;
        Ok(out.print(&undone, |Undone { reverted, deleted, kept, kept_records, images_gone, head, .. }| {
            let done = match self.dry_run {
                true => format!("This would revert {reverted} records and keep {kept}. Nothing was changed."),
                false => format!("Reverted {reverted} records and kept {kept}."),
            };
            let kept = kept_records.iter().map(|record| format!("  {record} has later work, which stays."));
            let gone = images_gone.iter().map(|record| format!("  {record} names an image that is gone."));
            let made =
                (*deleted > 0).then(|| format!("  Of those, {deleted} did not exist before, and so are deleted."));
            let pin = (self.until.is_none() && *reverted > 0)
                .then(|| format!("  To keep what is written from now on out of another run, add --until {head}."));
            Vec::from_iter([done].into_iter().chain(made).chain(pin).chain(kept).chain(gone))
        })?)
    }
}

fn table_named(name: &str) -> Result<Table> {
    let names = Vec::from_iter(Table::ALL.iter().map(|table| table.name()));
    name.parse().map_err(|unknown| anyhow!("{unknown}; name one of {}", names.join(", ")))
}
