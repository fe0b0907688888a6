//! The subcommands. Each reads its arguments, calls one tool or command, and prints.

mod account;
mod actions;
mod backup;
mod consumers;
mod demo;
mod doctor;
pub mod help;
mod history;
mod keys;
mod policy;
mod prompts;
mod revenue;
mod stripe;
mod transfer;
mod undo;

use std::io::{IsTerminal, Write};

use anyhow::{Result, bail};
use clap::{CommandFactory, Parser, Subcommand};
use daybook_commands::Commands;
use daybook_replay_tools::Tools;
use daybook_replay_tools::actions::Action;
use daybook_replay_tools::backup::is_single_backup;
use daybook_store::{Clock, Store};

use crate::serve::serve;
use crate::settings::Settings;

const EXAMPLES: &str = "\
Examples:
  daybook serve                                   run on 127.0.0.1:7420, with data in ./daybook-data
  daybook demo                                    six months of made-up history, and the console
  daybook keys --json                             the keys that clients and scripts need
  daybook explain reader@example.com              why that account has its tier
  daybook show reader@example.com --at 2026-03-01 the account as it was
  daybook log --account reader@example.com -f     watch one account's events arrive
  daybook what-if stricter.toml                   who another policy would have blocked
  daybook completions bash                        a script for your shell";

/// An event-sourced backend for an offline-first, end-to-end-encrypted reading-notes app
#[derive(Parser)]
#[command(name = "daybook", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    OnData(OnData),
    /// Make six months of history in ./daybook-demo, in place of any earlier demo, and serve it
    Demo(demo::Demo),
    /// Make a new installation from a backup. It needs the backup's master secret, in DAYBOOK_SECRET
    Restore(backup::Restore),
    /// Try the store, the images, the backup and each configured service, and say what to fix
    Doctor,
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

/// Those that open the installation that the settings name.
#[derive(Subcommand)]
enum OnData {
    /// Run the server
    Serve,
    /// Print the API keys, or replace one
    Keys(keys::Keys),
    /// Print events, a line each
    Log(history::Log),
    /// Rebuild views from the log, while the server goes on serving
    Rebuild(history::Rebuild),
    /// Tell an account's history in plain words
    Audit(account::Audit),
    /// Say why an account has its tier and limits
    Explain(account::Explain),
    /// Show an account as it is, or as it was
    Show(account::Show),
    /// List one record's versions
    History(undo::Record),
    /// Bring one version of a record back
    Revert(undo::Revert),
    /// Take back an account's edits from some moment on
    Undo(undo::Undo),
    /// Keep an account from signing in and from being used, or let it again
    Suspend(actions::Suspend),
    /// End all of an account's sessions
    SignOut(actions::Target),
    /// Change an account's address
    Email(actions::ChangeEmail),
    /// Erase an account for good
    Erase(account::Erase),
    /// Check the hash chains, and the views against a fresh replay
    Verify(history::Verify),
    /// Replay history under another policy, changing nothing
    WhatIf(policy::WhatIfCommand),
    /// Write a consistent backup, while the server goes on serving
    Backup(backup::Backup),
    /// Move the installation to PostgreSQL, or to a folder
    Copy(backup::CopyCommand),
    /// Make this installation the owner of the image store and of the continuous backup, after a restore
    TakeOver,
    /// Admit one person while sign-ups are closed, and mail them
    Invite(account::Invite),
    /// Move in from another system
    #[command(subcommand)]
    Import(transfer::ImportCommand),
    /// Write the events' open parts as files for analytics, split by day
    Export(transfer::ExportCommand),
    /// List, rewind or delete the feed's named consumers
    #[command(subcommand)]
    Consumers(consumers::ConsumersCommand),
    /// Show or replace the plans, gates and prices
    #[command(subcommand)]
    Policy(policy::PolicyCommand),
    /// Give an account a monthly limit of its own, or Pro without a subscription
    Grant(policy::Grant),
    /// List, publish and activate the AI's prompts, or replace its canon of ideas
    #[command(subcommand)]
    Prompts(prompts::PromptsCommand),
    /// Show recurring revenue, its movements and the money collected, by month
    Revenue,
    /// Repair billing from Stripe's events or its API
    #[command(subcommand)]
    Stripe(stripe::StripeCommand),
}

impl Cli {
    pub async fn run(self) -> Result<()> {
        match self.command {
            Command::OnData(command) => command.open_and_run(&self.settings).await,
            Command::Demo(command) => command.run(self.settings).await,
            Command::Restore(command) => command.run(&self.settings).await,
            Command::Doctor => doctor::run(&self.settings).await,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "daybook", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}

impl OnData {
    async fn open_and_run(self, settings: &Settings) -> Result<()> {
        let location = settings.location();
        let (is_new, is_folder, serves) =
            (location.is_new().await?, location.postgres.is_none(), matches!(self, Self::Serve));
        let place = match is_folder {
            true => std::path::absolute(&location.folder)?.display().to_string(),
            false => "the database that DAYBOOK_STORE names".into(),
        };
        let rotates = matches!(&self, Self::Keys(keys) if keys.replaces_one());
        if is_new && (rotates || (is_folder && !self.sets_up())) {
            bail!("there is no Daybook data in {place}; name its folder with --data, or its database with --store");
        }
        if is_new && is_folder && serves {
            backup::refuse_a_new_start_over_a_backup(settings).await?;
        }
        // A server's output may be a log of JSON lines.
        if is_new && (!serves || std::io::stderr().is_terminal()) {
            eprintln!("There was no Daybook data in {place}, so this makes a new installation there.");
        }
        // Release 0.1.0 would open such a folder, so it may have become somebody's data, and is not refused.
        if is_folder && is_single_backup(&location.folder) {
            tracing::warn!(
                "{place} is a backup, and a restore leaves out whatever is written to it now; run `daybook restore` \
                 into a new folder instead, or delete its backup.json to keep it as your data"
            );
        }
        if serves {
            settings.check_guarded()?;
        }
        let gateways = settings.services.gateways(settings.is_local().then_some(&settings.data))?;
        let store = Store::open(&location, Clock::System).await?;
        let commands = Commands::with_library_cache(store.clone(), gateways, settings.library_cache_mib);
        let outcome = self.run(settings, &Tools::new(commands)).await;
        store.close().await;
        outcome
    }

    /// Whether it makes sense on a new installation. For the others, an empty folder means a mistyped path.
    fn sets_up(&self) -> bool {
        matches!(
            self,
            Self::Serve | Self::Keys(_) | Self::Policy(_) | Self::Prompts(_) | Self::Import(_) | Self::Invite(_)
        )
    }

    async fn run(self, settings: &Settings, tools: &Tools) -> Result<()> {
        let out = settings.output();
        match self {
            Self::Serve => serve(settings, tools.commands.clone(), &[]).await,
            Self::Keys(command) => command.run(tools, settings).await,
            Self::Audit(command) => command.run(tools, out).await,
            Self::Explain(command) => command.run(tools, out).await,
            Self::Show(command) => command.run(tools, out).await,
            Self::History(record) => record.history(tools, out).await,
            Self::Revert(command) => command.run(tools, out).await,
            Self::Undo(command) => command.run(tools, out).await,
            Self::Suspend(command) => command.run(tools, out).await,
            Self::SignOut(target) => target.act(Action::SignOut, tools, out).await,
            Self::Email(command) => command.run(tools, out).await,
            Self::Erase(command) => command.run(tools, settings).await,
            Self::Verify(command) => command.run(tools, out).await,
            Self::WhatIf(command) => command.run(tools, out).await,
            Self::Backup(command) => command.run(tools, out).await,
            Self::Copy(command) => command.run(tools, settings).await,
            Self::TakeOver => backup::take_over(tools, settings).await,
            Self::Invite(command) => command.run(tools, settings).await,
            Self::Import(command) => command.run(tools, out).await,
            Self::Export(command) => command.run(tools, out).await,
            Self::Consumers(command) => command.run(tools, out).await,
            Self::Log(command) => command.run(tools, out).await,
            Self::Rebuild(command) => command.run(tools, out).await,
            Self::Policy(command) => command.run(tools, out).await,
            Self::Grant(command) => command.run(tools, out).await,
            Self::Prompts(command) => command.run(tools, out).await,
            Self::Revenue => revenue::run(tools, out).await,
            Self::Stripe(command) => command.run(tools, out).await,
        }
    }
}
