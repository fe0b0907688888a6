//! Every setting is a flag and a variable, and every subcommand takes them all.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use daybook_store::Location;
use secrecy::{ExposeSecret, SecretString};
use tracing::level_filters::LevelFilter;
use url::Url;

#[derive(Args, Clone)]
#[command(next_help_heading = "Settings")]
pub struct Settings {
    /// The data folder
    #[arg(long, global = true, env = "DAYBOOK_DATA", default_value = "./daybook-data", value_name = "DIR")]
    pub data: PathBuf,

    /// A postgres:// URL, to keep the log, the views and the vault there instead of in the folder
    #[arg(long, global = true, env = "DAYBOOK_STORE", hide_env_values = true, value_name = "URL")]
    pub store: Option<SecretString>,

    /// The master secret, 32 characters or more [default: generated into the folder]
    #[arg(long, global = true, env = "DAYBOOK_SECRET", hide_env_values = true)]
    pub secret: Option<SecretString>,

    /// The address to serve on
    #[arg(long, global = true, env = "DAYBOOK_LISTEN", default_value = "127.0.0.1:7420", value_name = "ADDRESS")]
    pub listen: SocketAddr,

    /// Where clients reach this server [default: the address served on]
    #[arg(long, global = true, env = "DAYBOOK_PUBLIC_URL", value_name = "URL")]
    pub public_url: Option<Url>,

    /// Print results as JSON
    #[arg(long, global = true)]
    pub json: bool,

    /// How the server's own log is written to standard error
    #[arg(long, global = true, env = "DAYBOOK_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,

    /// error, warn, info, or debug for a line for each request
    #[arg(long, global = true, env = "DAYBOOK_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    pub log_level: LevelFilter,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// A variable that is set to nothing counts as not set, as templates for `.env` files leave them.
pub fn given(secret: &Option<SecretString>) -> Option<SecretString> {
    secret.clone().filter(|secret| !secret.expose_secret().is_empty())
}

impl Settings {
    pub fn location(&self) -> Location {
        Location { folder: self.data.clone(), postgres: given(&self.store), secret: given(&self.secret) }
    }
}
