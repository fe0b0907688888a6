//! The settings of outside services. One without its key stays off.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use daybook_gateways::anthropic::Anthropic;
use daybook_gateways::content_safety::ContentSafety;
use daybook_gateways::stripe::{Stripe, Webhook};
use daybook_gateways::{Gateways, Http};
use secrecy::SecretString;
use url::Url;

use crate::settings::{Given, all_given, given, secret};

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
    /// The price of a month of Pro
    #[arg(long, global = true, env, hide_short_help = true)]
    stripe_price_id_pro_monthly: Option<Given<String>>,
    /// The price of a year of Pro
    #[arg(long, global = true, env, hide_short_help = true)]
    stripe_price_id_pro_annual: Option<Given<String>>,
    /// In place of the real service
    #[arg(long, global = true, env, hide_short_help = true)]
    stripe_base_url: Option<Given<Url>>,
}

fn url_or(setting: &Option<Given<Url>>, real: &str) -> Result<Url> {
    Ok(given(setting).map_or_else(|| real.parse(), Ok)?)
}

impl Services {
    pub fn gateways(&self) -> Result<Gateways> {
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
        if let Some(secret_key) = secret(&self.stripe_secret_key) {
            gateways.stripe = Some(Stripe {
                http: http.clone(),
                base_url: url_or(&self.stripe_base_url, "https://api.stripe.com")?,
                secret_key,
                monthly_price: given(&self.stripe_price_id_pro_monthly),
                annual_price: given(&self.stripe_price_id_pro_annual),
            });
        }
        let secrets: Vec<SecretString> = all_given(&self.stripe_webhook_secret).into_iter().map(Into::into).collect();
        gateways.stripe_webhook = (!secrets.is_empty()).then_some(Webhook { secrets });
        Ok(gateways)
    }
}
