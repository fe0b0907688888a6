//! The settings of outside services. One without its key stays off.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use daybook_domain::billing::Offer;
use daybook_gateways::anthropic::Anthropic;
use daybook_gateways::content_safety::ContentSafety;
use daybook_gateways::google::Google;
use daybook_gateways::mail::{Mailer, Templates};
use daybook_gateways::posthog::PostHog;
use daybook_gateways::stripe::{Stripe, Webhook};
use daybook_gateways::turnstile::Turnstile;
use daybook_gateways::{Gateways, Http};
use daybook_replay_tools::files::read_text;
use secrecy::SecretString;
use url::Url;

use crate::settings::{Given, all_given, given, secret};

pub const LOCAL_SENDER: &str = "Daybook <daybook@localhost>";
const MAX_GUARD_TIME: Duration = Duration::from_secs(5);

#[derive(Args, Clone)]
#[command(next_help_heading = "Outside services")]
pub struct Services {
    /// For managed AI
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    anthropic_api_key: Option<Given<String>>,
    /// In place of the real service
    #[arg(long, global = true, env, hide_short_help = true)]
    anthropic_base_url: Option<Given<Url>>,
    /// How long the model may take, retries included
    #[arg(long, global = true, env = "DAYBOOK_AI_TIMEOUT_SECONDS", default_value_t = 60, hide_short_help = true)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=200))]
    ai_timeout_seconds: u64,

    /// For the AI's guardrails
    #[arg(long, global = true, env, hide_short_help = true)]
    azure_content_safety_endpoint: Option<Given<Url>>,
    /// For the AI's guardrails
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    azure_content_safety_key: Option<Given<String>>,
    /// [default: 2024-09-01]
    #[arg(long, global = true, env, hide_short_help = true)]
    azure_content_safety_api_version: Option<Given<String>>,

    /// For checkout, the portal and repairs
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    stripe_secret_key: Option<Given<String>>,
    /// The webhook's signing secrets, separated by commas
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true, value_delimiter = ',')]
    stripe_webhook_secret: Vec<Given<String>>,
    /// The prices of a month of Pro, separated by commas. The first is sold
    #[arg(long, global = true, env, hide_short_help = true, value_delimiter = ',')]
    stripe_price_id_pro_monthly: Vec<Given<String>>,
    /// The prices of a year of Pro, separated by commas. The first is sold
    #[arg(long, global = true, env, hide_short_help = true, value_delimiter = ',')]
    stripe_price_id_pro_annual: Vec<Given<String>>,
    /// In place of the real service
    #[arg(long, global = true, env, hide_short_help = true)]
    stripe_base_url: Option<Given<Url>>,
    /// For sign-in mail, such as smtps://user:password@host [default: on a local server, files in the data folder]
    #[arg(long, global = true, env = "DAYBOOK_SMTP_URL", hide_env_values = true, hide_short_help = true)]
    smtp_url: Option<Given<String>>,
    /// For sign-in mail through Resend, in place of an SMTP URL
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    resend_api_key: Option<Given<String>>,
    /// The sender, such as `Daybook <hello@example.com>`
    #[arg(long, global = true, env = "DAYBOOK_MAIL_FROM", hide_short_help = true)]
    mail_from: Option<Given<String>>,
    /// A folder with your own subject.txt, mail.txt or mail.html
    #[arg(long, global = true, env = "DAYBOOK_MAIL_TEMPLATES", hide_short_help = true)]
    mail_templates: Option<Given<PathBuf>>,
    /// For the captcha before sign-in
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    turnstile_secret_key: Option<Given<String>>,
    /// For the captcha in the app
    #[arg(long, global = true, env, hide_short_help = true)]
    pub turnstile_site_key: Option<Given<String>>,
    /// In place of the real service
    #[arg(long, global = true, env, hide_short_help = true)]
    turnstile_verify_url: Option<Given<Url>>,
    /// `off` lets a public server run without one
    #[arg(long, global = true, env = "DAYBOOK_CAPTCHA", hide_short_help = true)]
    captcha: Option<Given<String>>,
    /// For sign-in with Google: a comma list, with the web client first
    #[arg(long, global = true, env, hide_short_help = true)]
    google_client_id: Option<Given<String>>,
    /// For sign-in with Google
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    google_client_secret: Option<Given<String>>,
    /// In place of the real service
    #[arg(long, global = true, env, hide_short_help = true)]
    google_issuer_url: Option<Given<Url>>,
    /// A project's token, for three kinds of event
    #[arg(long, global = true, env, hide_env_values = true, hide_short_help = true)]
    posthog_api_key: Option<Given<String>>,
    /// [default: https://us.i.posthog.com]
    #[arg(long, global = true, env, hide_short_help = true)]
    posthog_host: Option<Given<Url>>,
}

fn url_or(setting: &Option<Given<Url>>, real: &str) -> Result<Url> {
    Ok(given(setting).map_or_else(|| real.parse(), Ok)?)
}

impl Services {
    pub fn has_captcha_decided(&self) -> bool {
        self.is_captcha_off() || secret(&self.turnstile_secret_key).is_some()
    }

    fn is_captcha_off(&self) -> bool {
        given(&self.captcha).is_some_and(|switch| switch.eq_ignore_ascii_case("off"))
    }

    /// `local_data` is the data folder of a server that only this machine reaches.
    pub fn gateways(&self, local_data: Option<&Path>) -> Result<Gateways> {
        let (http, mut gateways) = (Http::default(), Gateways::default());
        let timeout = Duration::from_secs(self.ai_timeout_seconds);
        if let Some(api_key) = secret(&self.anthropic_api_key) {
            let base_url = url_or(&self.anthropic_base_url, "https://api.anthropic.com")?;
            gateways.anthropic = Some(Anthropic { http: http.clone(), base_url, api_key, timeout });
        }
        if let Some((endpoint, key)) =
            given(&self.azure_content_safety_endpoint).zip(secret(&self.azure_content_safety_key))
        {
            let api_version = given(&self.azure_content_safety_api_version).unwrap_or_else(|| "2024-09-01".into());
            let timeout = MAX_GUARD_TIME.min(timeout / 2);
            gateways.content_safety = Some(ContentSafety { http: http.clone(), endpoint, key, api_version, timeout });
        }
        let (monthly, annual) =
            (all_given(&self.stripe_price_id_pro_monthly), all_given(&self.stripe_price_id_pro_annual));
        if let Some(secret_key) = secret(&self.stripe_secret_key) {
            gateways.stripe = Some(Stripe {
                http: http.clone(),
                base_url: url_or(&self.stripe_base_url, "https://api.stripe.com")?,
                secret_key,
                monthly_price: monthly.first().cloned(),
                annual_price: annual.first().cloned(),
            });
        }
        let live = gateways.stripe.as_ref().map(|stripe| stripe.is_live() == Some(true));
        let offer = Offer { prices: [monthly, annual].concat(), live: live == Some(true) };
        gateways.stripe_offer = (live.is_some() || !offer.prices.is_empty()).then_some(offer);
        let secrets: Vec<SecretString> = all_given(&self.stripe_webhook_secret).into_iter().map(Into::into).collect();
        gateways.stripe_webhook = (!secrets.is_empty()).then_some(Webhook { secrets });
        if let Some(secret_key) = secret(&self.turnstile_secret_key).filter(|_| !self.is_captcha_off()) {
            let verify_url =
                url_or(&self.turnstile_verify_url, "https://challenges.cloudflare.com/turnstile/v0/siteverify")?;
            gateways.turnstile = Some(Turnstile { http: http.clone(), verify_url, secret_key });
        }
        if let Some(id) = given(&self.google_client_id) {
            gateways.google = Some(Google::new(
                http.clone(),
                url_or(&self.google_issuer_url, "https://accounts.google.com")?,
                id,
                secret(&self.google_client_secret).unwrap_or_default(),
            ));
        }
        if let Some(api_key) = secret(&self.posthog_api_key) {
            gateways.posthog =
                Some(PostHog { http, host: url_or(&self.posthog_host, "https://us.i.posthog.com")?, api_key });
        }
        Ok(Gateways { mail: self.mailer(local_data)?, ..gateways })
    }

    fn mailer(&self, local_data: Option<&Path>) -> Result<Option<Mailer>> {
        let resend = given(&self.resend_api_key).map(|key| format!("smtps://resend:{key}@smtp.resend.com").into());
        let smtp_url = secret(&self.smtp_url).or(resend);
        let from = match (given(&self.mail_from), &smtp_url, local_data) {
            (_, None, None) => return Ok(None),
            (Some(from), ..) => from,
            (None, _, Some(_)) => LOCAL_SENDER.into(),
            (None, Some(_), None) => bail!("mail needs a sender; set DAYBOOK_MAIL_FROM"),
        };
        let mut replacements = BTreeMap::new();
        if let Some(folder) = given(&self.mail_templates) {
            for name in Templates::names().into_iter().filter(|name| folder.join(name).exists()) {
                replacements.insert(name, read_text(&folder.join(name))?);
            }
            if replacements.is_empty() {
                bail!("{} holds none of {}", folder.display(), Templates::names().join(", "));
            }
        }
        let templates = Templates::new(replacements).context("a mail template cannot be used")?;
        Mailer::new(smtp_url.as_ref(), local_data.unwrap_or(Path::new("")), &from, templates)
            .map(Some)
            .map_err(anyhow::Error::msg)
    }
}
