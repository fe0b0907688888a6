//! `daybook audit`, `explain`, `show`, `erase` and `invite`

use std::io::IsTerminal;

use anyhow::{Result, bail};
use clap::Args;
use daybook_domain::account::Email;
use daybook_domain::entitlement::Summary;
use daybook_domain::policy::Limit;
use daybook_domain::{AccountId, Actor, Position};
use daybook_gateways::mail::{LOCAL_FOLDER, Mailer};
use daybook_projections::Views;
use daybook_replay_tools::audit::{Entry, Stretch};
use daybook_replay_tools::explain::Reason;
use daybook_replay_tools::past::{Moment, Shown};
use daybook_replay_tools::{Reveal, Tools};
use futures_util::TryStreamExt;
use serde_json::json;

use crate::output::Output;
use crate::settings::{Settings, given};

#[derive(Args)]
struct Subject {
    /// Its id or e-mail address
    account: String,
    /// As it was at a time, such as 2026-03-01T09:30:00Z, or at a position in the log
    #[arg(long, value_name = "TIME|POSITION")]
    at: Option<Moment>,
}

impl Subject {
    async fn find(&self, tools: &Tools, reveal: bool) -> Result<(AccountId, Moment, Option<Reveal>)> {
        let account = tools.find_account(&self.account).await?;
        let reveal = if reveal { Some(tools.reveal(Some(account)).await?) } else { None };
        Ok((account, self.at.unwrap_or(Moment::Now), reveal))
    }
}

#[derive(Args)]
pub struct Audit {
    #[command(flatten)]
    subject: Subject,
    /// From this time or position on
    #[arg(long, value_name = "WHEN")]
    since: Option<Moment>,
    /// Up to this one, included
    #[arg(long, value_name = "WHEN", conflicts_with = "at", value_parser = Moment::through)]
    until: Option<Moment>,
    /// Only what one device did: its id, or its number
    #[arg(long, value_name = "ID")]
    device: Option<String>,
    /// List every edit, with keys, titles and device labels. Doing so is itself recorded
    #[arg(long)]
    reveal: bool,
}

impl Audit {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let (account, until, reveal) = self.subject.find(tools, self.reveal).await?;
        let device = match &self.device {
            Some(device) => Some(tools.find_device(account, device).await?),
            None => None,
        };
        self.since.zip(self.until).map_or(Ok(()), |(since, until)| Moment::check_order(since, until))?;
        let mut entries = tools.audit_within(
            account,
            Stretch { since: self.since, until: self.until.unwrap_or(until), device },
            reveal,
        );
        while let Some(entry) = entries.try_next().await? {
            out.print(&entry, |Entry { position, at, actor, device, text, since, .. }| {
                let who = format!(
                    "{}{}",
                    actor.name(),
                    device.as_ref().map(|device| format!(", {device}")).unwrap_or_default()
                );
                let from = if since < position { format!(" (from {since})") } else { String::new() };
                [format!("{position:>8} {} {who:15} {text}{from}", at.utc().format("%F %T"))]
            })?;
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct Explain {
    #[command(flatten)]
    subject: Subject,
}

impl Explain {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let (account, moment, _) = self.subject.find(tools, false).await?;
        let words = |Reason { text, events }: &Reason| {
            let cited: Vec<_> = events.iter().map(Position::to_string).collect();
            if cited.is_empty() { text.clone() } else { format!("{text} [events {}]", cited.join(", ")) }
        };
        Ok(out.print(&tools.past(account, moment).await?.explain(), |it| {
            it.reasons.iter().map(words).collect::<Vec<_>>()
        })?)
    }
}

#[derive(Args)]
pub struct Show {
    #[command(flatten)]
    subject: Subject,
    /// Also show the devices' ids and labels. Doing so is itself recorded
    #[arg(long)]
    reveal: bool,
}

impl Show {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let (account, moment, reveal) = self.subject.find(tools, self.reveal).await?;
        Ok(out.print(&tools.past(account, moment).await?.show(reveal), shown_words)?)
    }
}

fn shown_words(shown: &Shown) -> Vec<String> {
    let Some(Summary { tier, capabilities, usage, subscription }) = &shown.entitlements else {
        return vec![if shown.erased {
            "The account is erased.".into()
        } else {
            format!("The account did not exist at {}.", shown.at)
        }];
    };
    let mut lines = vec![format!("{} at {}: {}", shown.account, shown.at, tier.name())];
    let mut row = |name: &str, value: String| lines.push(format!("  {name:24} {value}"));
    row("subscription", subscription.as_ref().map_or("none", |subscription| subscription.status).into());
    row("AI calls this month", format!("{} of {}", usage.ai_calls, Limit(capabilities.ai_calls_per_month)));
    row("image bytes", format!("{} of {}", usage.image_storage_bytes, Limit(capabilities.image_storage_bytes)));
    for device in &shown.devices {
        let label = device.label.as_ref().map(|label| format!(", {label}")).unwrap_or_default();
        row(&device.name, format!("enrolled {}{label}", device.enrolled_at.day()));
    }
    shown
        .records
        .iter()
        .filter(|(_, count)| **count > 0)
        .for_each(|(table, count)| row(table.name(), count.to_string()));
    lines
}

#[derive(Args)]
pub struct Erase {
    /// Its id or e-mail address
    account: String,
    /// Do not ask first. Only a person at a terminal is ever asked
    #[arg(long, short)]
    yes: bool,
}

impl Erase {
    pub async fn run(self, tools: &Tools, settings: &Settings) -> Result<()> {
        let (out, backup) = (settings.output(), given(&settings.backup));
        let found = match tools.find_account(&self.account).await {
            Err(error) if backup.is_none() => return Err(error.into()),
            found => found,
        };
        if !self.yes && std::io::stdin().is_terminal() && std::io::stderr().is_terminal() {
            eprint!(
                "Erase {}? This cannot be undone. [y/N] ",
                found.as_ref().map_or(self.account.clone(), ToString::to_string)
            );
            if !std::io::stdin()
                .lines()
                .next()
                .transpose()?
                .is_some_and(|answer| answer.trim().to_lowercase().starts_with('y'))
            {
                bail!("nothing was erased");
            }
        }
        let erase_lost = async || match &backup {
            Some(place) => tools.erase_lost_accounts(place, &self.account).await,
            None => Ok(vec![]),
        };
        let account = match found {
            Ok(account) => account,
            Err(unknown) => {
                let Some(account) = erase_lost().await?.pop() else { return Err(unknown.into()) };
                let words = format!("Erased {account} from the backup. The store had lost it already.");
                return Ok(out.print(&json!({ "erased": account }), |_| [words])?);
            }
        };
        tools.commands.erase(account, Actor::Operator).await?;
        if let Err(error) = erase_lost().await {
            eprintln!("The backup could not be searched for an earlier account of this address: {error}");
        }
        // No server may be running to do the rest.
        let views = Views::start(tools.store.clone()).await?;
        views.reached(tools.store.watch.head()).await?;
        views.sweep().await?;
        if tools.commands.gateways.stripe.is_some() {
            while tools.commands.run_next_job().await? {}
        }
        let words = format!("Erased {account}. A server keeps trying until its Stripe subscriptions are canceled.");
        Ok(out.print(&json!({ "erased": account }), |_| [words])?)
    }
}

#[derive(Args)]
pub struct Invite {
    email: Email,
    /// Where the link lands [default: the app]
    #[arg(long, value_name = "URL")]
    redirect_to: Option<String>,
}

impl Invite {
    pub async fn run(self, tools: &Tools, settings: &Settings) -> Result<()> {
        let landing = settings.api(settings.listen, None)?.landing(&[self.redirect_to.as_deref()]);
        let user = tools.commands.sign_in().invite(self.email, &landing).await?;
        let sent = tools.commands.gateways.mail.as_ref().is_some_and(Mailer::is_smtp);
        let how =
            if sent { "is on its way".into() } else { format!("is in {}", settings.data.join(LOCAL_FOLDER).display()) };
        Ok(settings.output().print(&json!({ "account": user.id }), |_| {
            [format!("{} can sign in. The invitation {how}.", user.profile.email)]
        })?)
    }
}
