//! One narrow client for each outside service. None of them decides anything, or logs what it carries.

pub mod anthropic;
pub mod content_safety;
mod excerpt;
pub mod google;
mod http;
pub mod mail;
pub mod posthog;
pub mod stripe;
pub mod turnstile;

pub use http::Http;

pub type Result<T, E = GatewayError> = std::result::Result<T, E>;

#[derive(Debug, Clone, thiserror::Error)]
pub enum GatewayError {
    /// No usable answer came. The request may or may not have had its effect.
    #[error("{service} gave no usable answer: {cause}")]
    Unreachable { service: &'static str, cause: String },
    /// Holds the service's codes and never its message, which can quote the request.
    #[error("{service} answered {status} {code} {param}")]
    Refused { service: &'static str, status: u16, code: String, param: String },
}

impl GatewayError {
    /// The service blames the request, so trying again will not help.
    pub fn is_client_error(&self) -> bool {
        matches!(self, Self::Refused { status: 400..500, .. })
    }
}

/// The services that are configured.
#[derive(Default)]
pub struct Gateways {
    pub anthropic: Option<anthropic::Anthropic>,
    pub content_safety: Option<content_safety::ContentSafety>,
    pub stripe: Option<stripe::Stripe>,
    pub stripe_webhook: Option<stripe::Webhook>,
    /// `None` without a Stripe key or price.
    pub stripe_offer: Option<daybook_domain::billing::Offer>,
    pub mail: Option<mail::Mailer>,
    pub turnstile: Option<turnstile::Turnstile>,
    pub google: Option<google::Google>,
    pub posthog: Option<posthog::PostHog>,
}

impl Gateways {
    /// Each service, the setting that switches it on, and whether it is on.
    pub fn configured(&self) -> Vec<(&'static str, &'static str, bool)> {
        vec![
            ("Anthropic", "ANTHROPIC_API_KEY", self.anthropic.is_some()),
            ("Guardrails", "AZURE_CONTENT_SAFETY_KEY", self.content_safety.is_some()),
            ("Stripe checkout", "STRIPE_SECRET_KEY", self.stripe.is_some()),
            ("Stripe webhook", "STRIPE_WEBHOOK_SECRET", self.stripe_webhook.is_some()),
            ("Mail", "DAYBOOK_SMTP_URL", self.mail.as_ref().is_some_and(mail::Mailer::is_smtp)),
            ("Turnstile", "TURNSTILE_SECRET_KEY", self.turnstile.is_some()),
            ("Google sign-in", "GOOGLE_CLIENT_ID", self.google.is_some()),
            ("PostHog", "POSTHOG_API_KEY", self.posthog.is_some()),
        ]
    }
}
