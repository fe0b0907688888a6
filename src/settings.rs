//! Every setting is a flag and a variable, and every subcommand takes them all.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use clap::{Args, ValueEnum};
use daybook_store::Location;
use secrecy::SecretString;
use tracing::level_filters::LevelFilter;
use url::Url;

use crate::output::Output;
use crate::services::Services;

pub const DEFAULT_DATA: &str = "./daybook-data";

#[derive(Args, Clone)]
#[command(next_help_heading = "Settings")]
pub struct Settings {
    /// The data folder
    #[arg(long, global = true, env = "DAYBOOK_DATA", default_value = DEFAULT_DATA, value_name = "DIR")]
    pub data: PathBuf,

    /// A postgres:// URL, to keep the log, the views and the vault there instead of in the folder
    #[arg(long, global = true, env = "DAYBOOK_STORE", hide_env_values = true, value_name = "URL")]
    pub store: Option<Given<String>>,

    /// The master secret, 32 characters or more [default: generated into the folder]
    #[arg(long, global = true, env = "DAYBOOK_SECRET", hide_env_values = true)]
    pub secret: Option<Given<String>>,

    /// An s3://bucket/prefix URL, to keep images there instead of in the folder
    #[arg(long, global = true, env = "DAYBOOK_BLOBS", value_name = "URL")]
    pub blobs: Option<Given<String>>,

    /// The address to serve on
    #[arg(long, global = true, env = "DAYBOOK_LISTEN", default_value = "127.0.0.1:7420", value_name = "ADDRESS")]
    pub listen: SocketAddr,

    /// Where clients reach this server [default: the address served on]
    #[arg(long, global = true, env = "DAYBOOK_PUBLIC_URL", value_name = "URL")]
    pub public_url: Option<Given<Url>>,

    /// The app, where sign-in and checkout lead back to
    #[arg(long, global = true, env = "DAYBOOK_SITE_URL", value_name = "URL")]
    pub site_url: Option<Given<Url>>,

    /// Further allowed targets for sign-in and checkout redirects, separated by commas
    #[arg(long, global = true, env = "DAYBOOK_REDIRECT_URLS", value_name = "URLS", value_delimiter = ',')]
    pub redirect_urls: Vec<Given<Url>>,

    /// Print results as JSON
    #[arg(long, global = true)]
    pub json: bool,

    /// How the server's own log is written to standard error
    #[arg(long, global = true, env = "DAYBOOK_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,

    /// error, warn, info, or debug for a line for each request
    #[arg(long, global = true, env = "DAYBOOK_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    pub log_level: LevelFilter,

    #[command(flatten)]
    pub services: Services,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// A variable that is set to nothing counts as not set, as templates for `.env` files leave them.
#[derive(Clone)]
pub struct Given<T>(Option<T>);

impl<T: FromStr> FromStr for Given<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        Some(text.trim()).filter(|text| !text.is_empty()).map(str::parse).transpose().map(Self)
    }
}

pub fn given<T: Clone>(setting: &Option<Given<T>>) -> Option<T> {
    setting.clone()?.0
}

pub fn all_given<T: Clone>(settings: &[Given<T>]) -> Vec<T> {
    settings.iter().filter_map(|setting| setting.0.clone()).collect()
}

pub fn secret(setting: &Option<Given<String>>) -> Option<SecretString> {
    given(setting).map(Into::into)
}

impl Settings {
    pub fn output(&self) -> Output {
        Output { json: self.json }
    }

    pub fn location(&self) -> Location {
        Location {
            folder: self.data.clone(),
            postgres: secret(&self.store),
            secret: secret(&self.secret),
            blobs: given(&self.blobs),
        }
    }
}
