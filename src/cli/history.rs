//! `daybook log`, `rebuild` and `verify`

use anyhow::Result;
use clap::Args;
use daybook_domain::{Stream, Timestamp};
use daybook_replay_tools::Tools;
use daybook_replay_tools::log::{Filter, Line};
use daybook_replay_tools::verify::{Anchor, Verified};
use futures_util::{StreamExt, TryStreamExt};

use crate::output::{Bar, Output};
use crate::serve::stop_on_signal;

#[derive(Args)]
pub struct Log {
    /// Only this account's, by id or e-mail address
    #[arg(long)]
    account: Option<String>,
    /// Only this stream's, such as library-<account id>
    #[arg(long)]
    stream: Option<Stream>,
    /// Only these types, such as NoteSaved,NoteDeleted
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',')]
    types: Vec<String>,
    /// Only from this time on, such as 2026-03-01 or 2026-03-01T09:30:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,
    /// Go on printing events as they arrive
    #[arg(long, short)]
    follow: bool,
    /// Also print what is sealed: titles, tags, addresses. Doing so is itself recorded
    #[arg(long)]
    reveal: bool,
}

impl Log {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let account = match &self.account {
            Some(account) => Some(tools.find_account(account).await?),
            None => None,
        };
        let filter =
            Filter { stream: self.stream, types: self.types, since: self.since, ..tools.filter_for(account).await? };
        filter.check()?;
        let reveal = if self.reveal {
            Some(tools.reveal(account.or(self.stream.and_then(Stream::account))).await?)
        } else {
            None
        };
        let mut events =
            std::pin::pin!(tools.events(filter, self.follow).take_until(stop_on_signal()?.cancelled_owned()));
        while let Some(event) = events.try_next().await? {
            out.print(&tools.line(event, reveal).await?, |line| [words(line)])?;
        }
        Ok(())
    }
}

fn words(line: &Line) -> String {
    let Line { position, at, stream, version, name, actor, data, .. } = line;
    let device = line.device.as_ref().map(|device| format!(" on {:?}", device.as_str())).unwrap_or_default();
    let sealed = line.sealed.as_ref().map(|sealed| format!(" {sealed}")).unwrap_or_default();
    format!("{position:>8} {at} {stream}@{version} {name} by {actor}{device} {data}{sealed}")
}

#[derive(Args)]
pub struct Rebuild {
    /// One view [default: all]
    view: Option<String>,
    /// Only this account's streams, by id or e-mail address. That also repairs an account that is set aside
    #[arg(long)]
    account: Option<String>,
}

impl Rebuild {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let rebuilt = match &self.account {
            Some(account) => tools.rebuild_account(tools.find_account(account).await?, self.view.as_deref()).await?,
            None => tools.rebuild(self.view.as_deref(), &Bar::default()).await?,
        };
        Ok(out.print(&rebuilt, |done| {
            [format!("Rebuilt {} from {} events in {:.2} s.", done.views.join(", "), done.events, done.seconds)]
        })?)
    }
}

#[derive(Args)]
pub struct Verify {
    /// One that an earlier run printed. It proves that history up to there is unchanged
    #[arg(long)]
    anchor: Option<Anchor>,
}

impl Verify {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let verified = tools.verify(self.anchor, &Bar::default()).await?;
        out.print(&verified, |Verified { events, anchor, faults }| match faults.is_empty() {
            true => vec![
                format!("All {events} events and every view are sound. Keep this anchor somewhere else:"),
                anchor.clone(),
            ],
            false => faults.clone(),
        })?;
        Ok(verified.sound()?)
    }
}
