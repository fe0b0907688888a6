//! Repairing billing. Both tools feed the webhook's own handler, so they can be run any number of times.

use std::path::Path;

use daybook_commands::Intake;
use daybook_domain::Actor;
use daybook_gateways::stripe::{StripeEvent, read_event};
use serde::Serialize;
use serde_json::Value;

use crate::files::{JsonObjects, bad_line};
use crate::{Result, Tools};

#[derive(Debug, Default, Serialize)]
pub struct Tally {
    pub new: u64,
    pub duplicate: u64,
    pub parked: u64,
    pub ignored: u64,
}

impl Tally {
    fn count(&mut self, intake: Intake) {
        *match intake {
            Intake::New => &mut self.new,
            Intake::Duplicate => &mut self.duplicate,
            Intake::Parked => &mut self.parked,
            Intake::Ignored => &mut self.ignored,
        } += 1;
    }
}

/// The events of the next object, which is an event or one of Stripe's lists.
fn next_events(objects: &mut JsonObjects, path: &Path) -> Result<Option<Vec<Option<StripeEvent>>>> {
    let Some((line, json)) = objects.next()? else { return Ok(None) };
    let object: Value = serde_json::from_str(json.get()).map_err(|error| bad_line(path, line, error))?;
    let events = object["data"].as_array().map_or(std::slice::from_ref(&object), Vec::as_slice);
    events
        .iter()
        .map(|event| read_event(event).map_err(|why| bad_line(path, line, why)))
        .collect::<Result<_>>()
        .map(Some)
}

impl Tools {
    pub async fn replay_stripe(&self, path: &Path) -> Result<Tally> {
        let (mut objects, mut tally) = (JsonObjects::open(path)?, Tally::default());
        while let Some(events) = next_events(&mut objects, path)? {
            for event in events {
                tally.count(self.commands.take_stripe_event(event, &Actor::Operator.into()).await?);
            }
        }
        Ok(tally)
    }

    /// Asks Stripe for every subscription, and records those that differ from what its events told us.
    pub async fn reconcile_stripe(&self, dry_run: bool) -> Result<Tally> {
        let (mut after, mut tally) = (None, Tally::default());
        loop {
            let asked_at = self.store.clock.now();
            let (reports, next) = self.commands.stripe()?.subscriptions(None, after.as_deref()).await?;
            for report in &reports {
                tally.count(match dry_run {
                    true => self.commands.weigh_stripe_report(report, asked_at).await?,
                    false => self.commands.take_stripe_report(report, asked_at, &Actor::Operator.into()).await?,
                });
            }
            after = next;
            if after.is_none() {
                return Ok(tally);
            }
        }
    }
}
