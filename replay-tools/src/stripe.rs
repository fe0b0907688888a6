//! Repairing billing. Both tools feed the webhook's own handler, so they can be run any number of times.

use std::path::Path;

use daybook_commands::{Intake, Reconciling};
use daybook_domain::Actor;
use daybook_gateways::stripe::read_event;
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
fn next_events(objects: &mut JsonObjects, path: &Path) -> Result<Option<Vec<Value>>> {
    let Some((line, json)) = objects.next()? else { return Ok(None) };
    let mut object: Value = serde_json::from_str(json.get()).map_err(|error| bad_line(path, line, error))?;
    let events = object["data"].as_array_mut().map(std::mem::take).unwrap_or_else(|| vec![object]);
    events.iter().try_for_each(|event| read_event(event).map(drop)).map_err(|why| bad_line(path, line, why))?;
    Ok(Some(events))
}

impl Tools {
    pub async fn replay_stripe(&self, path: &Path) -> Result<Tally> {
        let (mut objects, mut tally) = (JsonObjects::open(path)?, Tally::default());
        while let Some(events) = next_events(&mut objects, path)? {
            for event in events {
                tally.count(self.commands.take_stripe_json(&event, &Actor::Operator.into()).await?);
            }
        }
        Ok(tally)
    }

    /// Asks Stripe for every subscription, and records those that differ from what its events told us.
    pub async fn reconcile_stripe(&self, dry_run: bool) -> Result<Tally> {
        let (mut next, mut tally) = (Some(Reconciling::default()), Tally::default());
        while let Some(step) = next {
            let intakes;
            (intakes, next) = self.commands.reconcile_step(step, dry_run, Actor::Operator).await?;
            intakes.into_iter().for_each(|intake| tally.count(intake));
        }
        Ok(tally)
    }
}
