//! Every setting is a flag and a variable, and every subcommand takes them all.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use daybook_api::{Site, is_loopback};
use daybook_store::Location;
use ipnet::IpNet;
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

    /// An esdb:// URL, to keep the log alone in KurrentDB. Needs a build with the feature kurrentdb
    #[arg(long, global = true, env = "DAYBOOK_LOG", hide_env_values = true, value_name = "URL")]
    pub log: Option<Given<String>>,
    /// The master secret, 32 characters or more [default: generated into the folder]
    #[arg(long, global = true, env = "DAYBOOK_SECRET", hide_env_values = true)]
    pub secret: Option<Given<String>>,

    /// An s3://bucket/prefix URL, to keep images there instead of in the folder
    #[arg(long, global = true, env = "DAYBOOK_BLOBS", value_name = "URL")]
    pub blobs: Option<Given<String>>,

    /// A folder or an s3://bucket/prefix URL, to which the server backs up continuously
    #[arg(id = "backup_place", long = "backup", global = true, env = "DAYBOOK_BACKUP", value_name = "DIR|URL")]
    pub backup: Option<Given<String>>,

    /// The address to serve on
    #[arg(
        long,
        global = true,
        env = "DAYBOOK_LISTEN",
        default_value = "127.0.0.1:7420",
        value_parser = address,
        value_name = "ADDRESS"
    )]
    pub listen: SocketAddr,

    /// The reader's web app, as scripts/build-app makes it, or `off` [default: the one installed beside this program]
    #[arg(long, global = true, env = "DAYBOOK_APP", value_name = "DIR")]
    pub app: Option<Given<PathBuf>>,

    /// Where clients reach this server [default: the address served on]
    #[arg(long, global = true, env = "DAYBOOK_PUBLIC_URL", value_name = "URL")]
    pub public_url: Option<Given<Url>>,

    /// The app, where sign-in and checkout lead back to
    #[arg(long, global = true, env = "DAYBOOK_SITE_URL", value_name = "URL")]
    pub site_url: Option<Given<Url>>,

    /// Further allowed targets for sign-in and checkout redirects, separated by commas
    #[arg(long, global = true, env = "DAYBOOK_REDIRECT_URLS", value_name = "URLS", value_delimiter = ',')]
    pub redirect_urls: Vec<Given<Url>>,

    /// Proxies whose X-Forwarded-For is believed: addresses or networks, separated by commas
    #[arg(
        long,
        global = true,
        env = "DAYBOOK_TRUSTED_PROXIES",
        value_name = "NETWORKS",
        value_delimiter = ',',
        hide_short_help = true
    )]
    pub trusted_proxies: Vec<Given<Network>>,
    /// Sign-in mails, and again wrong guesses, that one caller may have in five minutes
    #[arg(
        long,
        global = true,
        env = "DAYBOOK_SIGN_IN_LIMIT",
        default_value_t = 30,
        value_name = "N",
        hide_short_help = true
    )]
    pub sign_in_limit: u32,
    /// Memory for the libraries that are being written to. Each mebibyte holds about 6,000 records
    #[arg(
        long,
        global = true,
        env = "DAYBOOK_LIBRARY_CACHE_MIB",
        default_value_t = daybook_commands::LIBRARY_CACHE_MIB,
        value_parser = clap::value_parser!(u32).range(1..),
        value_name = "N",
        hide_short_help = true
    )]
    pub library_cache_mib: u32,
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

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().map_err(|_| "give an IP address and a port, such as 127.0.0.1:7420 or 0.0.0.0:7420")
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// A network, or one address.
#[derive(Clone)]
pub struct Network(IpNet);

impl FromStr for Network {
    type Err = ipnet::AddrParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse::<IpAddr>().map(IpNet::from).or_else(|_| text.parse()).map(Self)
    }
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

    /// Whether only this machine can reach the server.
    pub fn is_local(&self) -> bool {
        self.listen.ip().is_loopback() && given(&self.public_url).is_none_or(|url| is_loopback(&url))
    }

    pub fn check_guarded(&self) -> Result<()> {
        if !self.is_local() && !self.services.has_captcha_decided() {
            bail!(
                "a public server needs a captcha before its sign-in; set TURNSTILE_SECRET_KEY, or DAYBOOK_CAPTCHA=off"
            );
        }
        Ok(())
    }

    /// `address` is the one that is really served on.
    pub fn api(&self, address: SocketAddr, console_ticket: Option<String>) -> Result<daybook_api::Settings> {
        let public_url = given(&self.public_url).map_or_else(|| format!("http://{address}").parse(), Ok)?;
        let own_site = self.app_url(address).unwrap_or_else(|| public_url.clone());
        Ok(daybook_api::Settings {
            site_url: given(&self.site_url).unwrap_or(own_site),
            public_url,
            redirect_urls: all_given(&self.redirect_urls),
            console_ticket,
            trusted_proxies: all_given(&self.trusted_proxies).into_iter().map(|network| network.0).collect(),
            sign_in_limit: self.sign_in_limit,
        })
    }

    /// A package has the program in `bin`, and the app in `share/daybook/app`.
    fn app_folder(&self) -> Option<PathBuf> {
        let installed = || Some(std::env::current_exe().ok()?.parent()?.parent()?.join("share/daybook/app"));
        match given(&self.app) {
            Some(named) => Some(named).filter(|named| named.as_os_str() != "off"),
            None => installed().filter(|folder| folder.is_dir()),
        }
    }

    /// Where the app is, if this server serves it. Browsers make passkeys for `localhost`, and for no IP address.
    pub fn app_url(&self, address: SocketAddr) -> Option<Url> {
        self.app_folder()?;
        let own = given(&self.public_url).or_else(|| format!("http://localhost:{}", address.port()).parse().ok())?;
        own.join("/app/").ok()
    }

    pub fn site(&self) -> Result<Site> {
        let mut site = Site::default();
        (site.folder, site.turnstile_site_key) = (self.app_folder(), given(&self.services.turnstile_site_key));
        if let Some(folder) = site.folder.as_ref().filter(|folder| !folder.join("app/sw.js").is_file()) {
            bail!("{} holds no built app; run scripts/build-app, and give --app app/dist", folder.display());
        }
        Ok(site)
    }

    pub fn location(&self) -> Location {
        Location {
            folder: self.data.clone(),
            postgres: secret(&self.store),
            kurrent: secret(&self.log),
            secret: secret(&self.secret),
            blobs: given(&self.blobs),
        }
    }
}
