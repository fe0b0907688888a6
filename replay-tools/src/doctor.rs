//! Trying the store, the images, the backup and each configured service, without changing anything there.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::net::Ipv4Addr;

use daybook_domain::ai::{PromptName, Prompts};
use daybook_gateways::Gateways;
use daybook_gateways::content_safety::Check;
use daybook_gateways::stripe::{Interval, Stripe};
use daybook_projections::Views;
use daybook_store::random_uuid;
use serde::Serialize;

use crate::{Result, ToolError, Tools};

const MIN_FREE_BYTES: u64 = 256 << 20;

#[derive(Debug, Serialize)]
pub struct Finding {
    pub name: &'static str,
    pub ok: bool,
    /// What was found, and what to do about it.
    pub detail: String,
}

impl Finding {
    /// `remedy` is added to an error.
    pub fn of(name: &'static str, outcome: Result<impl Display, impl Display>, remedy: &str) -> Self {
        match outcome {
            Ok(detail) => Self { name, ok: true, detail: detail.to_string() },
            Err(error) if remedy.is_empty() => Self { name, ok: false, detail: error.to_string() },
            Err(error) => Self { name, ok: false, detail: format!("{}; {remedy}", error.to_string().trim()) },
        }
    }
}

fn wrong<T>(what: impl Into<String>) -> Result<T> {
    Err(ToolError::Request(what.into()))
}

impl Tools {
    pub async fn examine(&self, backup: Option<&str>) -> Vec<Finding> {
        let backup = match backup {
            Some(place) => self.check_backup(place).await,
            None => Ok("off; set DAYBOOK_BACKUP to back up continuously".into()),
        };
        let own = [("Store", self.check_store().await), ("Images", self.check_images().await), ("Backup", backup)];
        let services =
            examine_services(&self.commands.gateways, &self.commands.prompts().await.unwrap_or_default()).await;
        own.into_iter().map(|(name, outcome)| Finding::of(name, outcome, "")).chain(services).collect()
    }

    async fn check_store(&self) -> Result<String> {
        let (store, events) = (&self.store, self.store.log.count().await?);
        // The views have no tables before a server's first start.
        let set_aside = Views::set_aside_in(store).await.unwrap_or_default();
        match (store.folder.free_bytes(), store.failing_jobs().await?, set_aside.first()) {
            _ if store.is_fenced().await? => {
                wrong("it was moved by `daybook copy`; use the new one, or run `daybook copy --reopen`")
            }
            (Some(free @ ..MIN_FREE_BYTES), ..) => {
                wrong(format!("the data folder's disk has {} MiB left; make room", free >> 20))
            }
            (_, failing @ 1.., _) => wrong(format!("{failing} jobs keep failing; the server's log says why")),
            (.., Some(aside)) => wrong(format!("{} is set aside; run `{}`", aside.stream, aside.remedy())),
            _ => Ok(format!("{events} events; `daybook verify` checks each of them")),
        }
    }

    async fn check_images(&self) -> Result<String> {
        match self.store.would_own_blobs().await? {
            true => Ok("it can be read".into()),
            false => {
                wrong("another installation owns the image store; if this one replaces it, run `daybook take-over`")
            }
        }
    }
}

/// Those that are configured.
pub async fn examine_services(gateways: &Gateways, prompts: &Prompts) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(anthropic) = &gateways.anthropic {
        for model in BTreeSet::from(PromptName::ALL.map(|name| prompts.active(name).1.model)) {
            let remedy = format!("check ANTHROPIC_API_KEY, and that the model {model} exists");
            findings.push(Finding::of(
                "Anthropic",
                anthropic.check(&model).await.map(|()| format!("it has {model}")),
                &remedy,
            ));
        }
    }
    if let Some(guard) = &gateways.content_safety {
        let outcome = guard.flags(Check::PromptAttack, "A harmless sentence.").await.map(|_| "it answers");
        findings.push(Finding::of("Guardrails", outcome, "check AZURE_CONTENT_SAFETY_ENDPOINT and its key"));
    }
    if let Some(stripe) = &gateways.stripe {
        let outcome = check_stripe(stripe, gateways.stripe_webhook.is_some()).await;
        findings.push(Finding::of("Stripe", outcome, "check STRIPE_SECRET_KEY and the other STRIPE_ settings"));
    }
    if let Some(mail) = gateways.mail.as_ref().filter(|mail| mail.is_smtp()) {
        let outcome = mail.check().await.map(|()| "it lets us in");
        findings.push(Finding::of("Mail", outcome, "check DAYBOOK_SMTP_URL or RESEND_API_KEY"));
    }
    if let Some(turnstile) = &gateways.turnstile {
        let outcome = turnstile.passes("not a token", Ipv4Addr::LOCALHOST.into(), random_uuid()).await;
        findings.push(Finding::of("Turnstile", outcome.map(|_| "it takes the secret"), "check TURNSTILE_SECRET_KEY"));
    }
    if let Some(google) = &gateways.google {
        let outcome = google.reach().await.map(|()| "it answers; only a sign-in tries the client's id and secret");
        findings.push(Finding::of("Google", outcome, "check the network, and GOOGLE_ISSUER_URL"));
    }
    if let Some(posthog) = &gateways.posthog {
        let outcome = posthog.check().await.map(|()| "it takes the token");
        findings.push(Finding::of("PostHog", outcome, "check POSTHOG_API_KEY and POSTHOG_HOST"));
    }
    findings
}

async fn check_stripe(stripe: &Stripe, has_webhook: bool) -> Result<&'static str> {
    stripe.subscriptions(None, None).await?;
    for price in [Interval::Monthly, Interval::Annual].into_iter().filter_map(|interval| stripe.price(interval)) {
        match stripe.is_price_active(price).await {
            Ok(true) => {}
            Ok(false) => return wrong(format!("the price {price} is archived")),
            Err(error) => return wrong(format!("the price {price} cannot be had: {error}")),
        }
    }
    match (has_webhook, stripe.is_live()) {
        (false, _) => wrong("STRIPE_WEBHOOK_SECRET is not set"),
        (true, Some(true)) => Ok("it takes the key, which is a live one"),
        (true, _) => Ok("it takes the key, which is not a live one"),
    }
}
