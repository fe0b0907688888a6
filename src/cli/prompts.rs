//! `daybook prompts`

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use daybook_domain::ai::{Prompt, PromptName};
use daybook_replay_tools::Tools;
use daybook_replay_tools::files::{read_names, read_text};
use serde::Serialize;

use crate::output::Output;

#[derive(Subcommand)]
pub enum PromptsCommand {
    /// List every version. With --json, their bodies too
    List,
    /// Print a prompt's body
    Show {
        name: PromptName,
        /// [default: the active one]
        #[arg(id = "number", value_name = "VERSION")]
        version: Option<u32>,
    },
    /// Add a version of transcribe, discover_canon or discover_with_custom
    Publish {
        name: PromptName,
        /// A text file with the body
        file: PathBuf,
        /// [default: the active version's]
        #[arg(long)]
        model: Option<String>,
        /// [default: the active version's]
        #[arg(long)]
        max_tokens: Option<u32>,
        /// Also make it the active one
        #[arg(long)]
        activate: bool,
    },
    /// Choose the version that calls use. 0 is the built-in one
    Activate {
        name: PromptName,
        #[arg(id = "number", value_name = "VERSION")]
        version: u32,
    },
    /// Print the canon of ideas, or replace it with a file's: one name to a line, or a JSON list
    Canon { file: Option<PathBuf> },
}

#[derive(Serialize)]
struct Listed {
    name: PromptName,
    version: u32,
    active: bool,
    #[serde(flatten)]
    prompt: Prompt,
}

impl PromptsCommand {
    pub async fn run(self, Tools { commands, .. }: &Tools, out: Output) -> Result<()> {
        let only = match self {
            Self::List => None,
            Self::Show { name, version } => {
                let prompts = commands.prompts().await?;
                let wanted = version.unwrap_or(prompts.active(name).0);
                let found = prompts.versions(name).find(|(version, _)| *version == wanted);
                let (_, prompt) = found.context("there is no such version; `daybook prompts list` shows them")?;
                return Ok(out.print(&prompt, |_| prompt.body.lines().map(Into::into))?);
            }
            Self::Publish { name, file, model, max_tokens, activate } => {
                let (_, active) = commands.prompts().await?.active(name);
                let prompt = Prompt {
                    body: read_text(&file)?.trim().into(),
                    model: model.unwrap_or(active.model),
                    max_tokens: max_tokens.unwrap_or(active.max_tokens),
                };
                let version = commands.publish_prompt(name, &prompt).await?;
                if activate {
                    commands.activate_prompt(name, version).await?;
                }
                Some((name, version))
            }
            Self::Activate { name, version } => {
                commands.activate_prompt(name, version).await.map(|()| Some((name, version)))?
            }
            Self::Canon { file } => {
                if let Some(file) = file {
                    commands.replace_canon(&read_names(&file)?).await?;
                }
                return Ok(out.print(&commands.prompts().await?.canon(), Vec::clone)?);
            }
        };
        let prompts = commands.prompts().await?;
        for name in PromptName::ALL {
            for (version, prompt) in
                prompts.versions(name).filter(|(version, _)| only.is_none_or(|only| only == (name, *version)))
            {
                let active = prompts.active(name).0 == version;
                let mark = if active { "active" } else { "" };
                let line =
                    format!("{:21} v{version:<3} {mark:7} {}, {} tokens", name.name(), prompt.model, prompt.max_tokens);
                out.print(&Listed { name, version, active, prompt }, |_| [line])?;
            }
        }
        Ok(())
    }
}
