//! The reactor that tells PostHog of three kinds of event. It runs behind the log, never on a request's path.

use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::{Category, Fact, Recorded, keyring, library, usage};
use daybook_gateways::posthog::{Capture, PostHog};
use daybook_store::follow::{Checkpoint, Follower, Handler, Mark};
use daybook_store::{Result, Store, StoreError};
use serde_json::json;

use crate::Commands;

const MAX_BATCH_CAPTURES: usize = 1000;

struct Reporter {
    store: Arc<Store>,
    posthog: PostHog,
}

impl Commands {
    /// `None` without a key. When it is first switched on it starts at the head, and sends no history.
    pub async fn posthog_reactor(&self) -> Result<Option<Follower>> {
        let Some(posthog) = self.gateways.posthog.clone() else { return Ok(None) };
        let reporter = Reporter { store: self.store.clone(), posthog };
        Follower::reactor(&self.store, "posthog", self.store.watch.head(), reporter).await.map(Some)
    }
}

#[async_trait]
impl Handler for Reporter {
    fn categories(&self) -> &[Category] {
        &[Category::Usage, Category::Library, Category::Keyring]
    }

    fn wants(&self, type_name: &str) -> bool {
        matches!(type_name, "AiCallSettled" | "AiRateLimitHit" | "WouldHaveBlocked")
    }

    async fn handle(&self, checkpoint: &Checkpoint, from: Mark, to: Mark, events: &[Recorded]) -> Result<()> {
        let captures: Vec<_> = events.iter().filter_map(|event| self.capture(event)).collect();
        for batch in captures.chunks(MAX_BATCH_CAPTURES) {
            self.posthog.capture(batch).await.map_err(StoreError::unavailable)?;
        }
        checkpoint.pass(from, to).await
    }
}

impl Reporter {
    fn capture(&self, Recorded { stream, version, at, fact, .. }: &Recorded) -> Option<Capture> {
        let (event, mut properties) = match fact {
            Fact::Usage(usage::Event::AiCallSettled {
                action,
                prompt_name,
                prompt_version,
                fail_open,
                prompt_fallback,
                ..
            }) => (
                "managed_ai_call_succeeded",
                json!({ "action": action, "prompt_name": prompt_name, "prompt_version": prompt_version,
                        "fail_open": fail_open, "prompt_fallback": prompt_fallback }),
            ),
            Fact::Usage(usage::Event::AiRateLimitHit { action, cap, limit, tier }) => {
                ("managed_ai_rate_limit_hit", json!({ "action": action, "cap": cap, "limit": limit, "tier": tier }))
            }
            Fact::Usage(usage::Event::WouldHaveBlocked { gate, tier, limit, wanted })
            | Fact::Library(library::Event::WouldHaveBlocked { gate, tier, limit, wanted })
            | Fact::Keyring(keyring::Event::WouldHaveBlocked { gate, tier, limit, wanted }) => {
                ("would_have_blocked", json!({ "gate": gate, "tier": tier, "limit": limit, "wanted": wanted }))
            }
            _ => return None,
        };
        // The address that PostHog sees is the server's.
        properties["$geoip_disable"] = true.into();
        let id = self.store.keys.installation().digest("posthog", format!("{stream} {version} {at}").as_bytes());
        Some(Capture {
            uuid: uuid::Builder::from_random_bytes(id.0).into_uuid(),
            event,
            distinct_id: stream.account()?,
            timestamp: *at,
            properties,
        })
    }
}
