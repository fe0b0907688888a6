//! The subcommands. Each reads its arguments, calls one tool or command, and prints.

mod history;
mod keys;
mod policy;
mod prompts;
mod stripe;

use anyhow::{Result, bail};
use clap::{Parser, Subcommand};
use daybook_commands::Commands;
use daybook_replay_tools::Tools;
use daybook_store::{Clock, Folder, Part, Store};

use crate::output::Output;
use crate::serve::serve;
use crate::settings::Settings;

const EXAMPLES: &str = "\
Examples:
  daybook serve                                   run on 127.0.0.1:7420, with data in ./daybook-data
  daybook keys --json                             the keys that clients and scripts need
  daybook log --account reader@example.com -f     watch one account's events arrive";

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
    /// Run the server
    Serve,
    /// Print the API keys, or replace one
    Keys(keys::Keys),
    /// Print events, a line each
    Log(history::Log),
    /// Rebuild read models from the log, while the server goes on serving
    Rebuild(history::Rebuild),
    /// Show or replace the plans, gates and prices
    #[command(subcommand)]
    Policy(policy::PolicyCommand),
    /// Give an account a monthly limit of its own, or Pro without a subscription
    Grant(policy::Grant),
    /// List, publish and activate the AI's prompts, or replace its canon of ideas
    #[command(subcommand)]
    Prompts(prompts::PromptsCommand),
    /// Repair billing from Stripe's events or its API
    #[command(subcommand)]
    Stripe(stripe::StripeCommand),
}

impl Cli {
    pub async fn run(self) -> Result<()> {
        let Self { command, settings } = self;
        let location = settings.location();
        if !command.sets_up() && location.postgres.is_none() && !Folder::file_of(&location.folder, Part::Log).exists() {
            bail!("there is no Daybook data in {}; name its folder with --data", location.folder.display());
        }
        let gateways = settings.services.gateways()?;
        let store = Store::open(&location, Clock::System).await?;
        let outcome = command.run(&settings, &Tools::new(Commands::new(store.clone(), gateways))).await;
        store.close().await;
        outcome
    }
}

impl Command {
    /// Whether it makes sense on a new installation. For the others, an empty folder means a mistyped path.
    fn sets_up(&self) -> bool {
        matches!(self, Self::Serve | Self::Keys(_) | Self::Policy(_) | Self::Prompts(_))
    }

    async fn run(self, settings: &Settings, tools: &Tools) -> Result<()> {
        let out = Output { json: settings.json };
        match self {
            Self::Serve => serve(settings, tools.commands.clone()).await,
            Self::Keys(command) => command.run(tools, out).await,
            Self::Log(command) => command.run(tools, out).await,
            Self::Rebuild(command) => command.run(tools, out).await,
            Self::Policy(command) => command.run(tools, out).await,
            Self::Grant(command) => command.run(tools, out).await,
            Self::Prompts(command) => command.run(tools, out).await,
            Self::Stripe(command) => command.run(tools, out).await,
        }
    }
}
