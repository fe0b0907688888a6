//! Brings one copy of a view forward, batch by batch. No account's events or rows can stop it.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use daybook_domain::{Category, Fact, Owner, Recorded};
use daybook_store::follow::{Checkpoint, Handler, Mark, Step};
use daybook_store::log::MAX_BATCH_EVENTS;
use daybook_store::sql::Checkpointer;
use daybook_store::{Result, Store, StoreError};
use parking_lot::Mutex;

use crate::plan::{Failure, Fault, Plan};
use crate::projection::Tables;
use crate::{activity, room};

pub(crate) struct Projector {
    store: Arc<Store>,
    tables: Tables,
    /// Halved after a batch that failed, and doubled after one that did not.
    most_events: AtomicUsize,
    checkpointer: Mutex<Checkpointer>,
}

impl Projector {
    pub fn new(store: &Arc<Store>, tables: Tables) -> Self {
        Self { store: store.clone(), tables, most_events: MAX_BATCH_EVENTS.into(), checkpointer: Mutex::default() }
    }

    /// The plan for as many of the step's events as fit, and the streams that it newly sets aside.
    pub async fn plan(&self, step: Step<'_>, most: usize, mut faults: Vec<Fault>) -> Result<(Plan, Vec<Fault>)> {
        let (tables, events) = (self.tables, &step.events[..most.min(step.events.len())]);
        if events.is_empty() {
            return Ok((Plan::default(), faults));
        }
        let mut aside: HashSet<Owner> = tables.owners_set_aside(&self.store).await?;
        aside.extend(faults.iter().map(|fault| fault.stream.owner()));
        for unreadable in step.unreadable.iter().filter(|unreadable| aside.insert(unreadable.stream.owner())) {
            let (stream, position, cause) = (unreadable.stream, unreadable.position, unreadable.cause.to_string());
            faults.push(Fault { stream, position, cause });
        }
        let (mut plan, taken) = loop {
            let kept = Vec::from_iter(events.iter().filter(|event| !aside.contains(&event.stream.owner())));
            match tables.projection.plan(&self.store, tables, &kept).await {
                Ok(plan) => {
                    let left = kept.get(plan.taken).map(|next| next.position);
                    break (plan, events.partition_point(|event| left.is_none_or(|left| event.position < left)));
                }
                Err(Failure::Stream(fault)) if aside.insert(fault.stream.owner()) => faults.push(fault),
                Err(Failure::Stream(fault)) => return Err(StoreError::Damaged(fault.cause)),
                Err(Failure::Store(error)) => return Err(error),
            }
        };
        plan.taken = taken;
        faults.iter().for_each(|fault| tables.plan_setting_aside(&mut plan, fault));
        for closing in events[..taken].iter().filter(|event| event.fact == Fact::Closed) {
            tables.plan_erasure(&mut plan, closing.stream);
        }
        activity::count(&mut plan, &tables.name_of(&tables.projection.days()), &events[..taken]);
        Ok((plan, faults))
    }

    async fn attempt(&self, step: Step<'_>, most: usize, faults: Vec<Fault>) -> Result<usize> {
        let (plan, faults) = self.plan(step, most, faults).await?;
        let (taken, bytes, db) = (plan.taken, plan.bytes(), &step.checkpoint.db);
        let mut tx = db.begin().await?;
        // Had anybody else written to the view since it was read for this plan, the checkpoint would have moved.
        step.checkpoint.advance(&mut tx, step.from, step.mark_after(taken)).await?;
        plan.write(&mut tx).await?;
        tx.commit().await?;
        self.checkpointer.lock().wrote(db, bytes);
        faults.iter().for_each(|fault| self.tables.report(fault));
        metrics::histogram!("daybook_projector_batch_events", "view" => self.tables.projection.name())
            .record(taken as f64);
        Ok(taken)
    }
}

#[async_trait]
impl Handler for Projector {
    fn categories(&self) -> &[Category] {
        self.tables.projection.categories()
    }

    async fn after_loss(&self) -> Result<()> {
        self.tables.install(&self.store).await
    }

    fn takes_recent(&self) -> bool {
        self.tables.is_live() && self.categories() == [Category::Library]
    }

    async fn handle(&self, checkpoint: &Checkpoint, mut from: Mark, to: Mark, mut events: &[Recorded]) -> Result<()> {
        while from != to {
            let step = Step { checkpoint, from, through: to.position, events, unreadable: &[] };
            let taken = self.handle_some(step).await?;
            (from, events) = (step.mark_after(taken), &events[taken..]);
        }
        Ok(())
    }

    async fn handle_some(&self, step: Step<'_>) -> Result<usize> {
        if !self.tables.is_live() {
            room::check_left(&self.store).await?;
        }
        let mut faults = Vec::new();
        loop {
            let most = self.most_events.load(Ordering::Relaxed);
            let (tried, is_last_try) = (most.min(step.events.len()), !faults.is_empty());
            let error = match self.attempt(step, most, std::mem::take(&mut faults)).await {
                Ok(taken) => {
                    self.most_events.store(MAX_BATCH_EVENTS.min(2 * most), Ordering::Relaxed);
                    return Ok(taken);
                }
                Err(StoreError::Conflict) => return Err(StoreError::Conflict),
                Err(error) => error,
            };
            self.most_events.store((tried / 2).max(1), Ordering::Relaxed);
            match (&error, &step.events[..tried]) {
                // Halving has found the one event whose rows the view refuses.
                (StoreError::RowInTheWay(cause), [event]) if !is_last_try => {
                    faults.push(Fault { stream: event.stream, position: event.position, cause: cause.clone() })
                }
                (StoreError::RowInTheWay(_), [_, _, ..]) => {}
                (StoreError::Damaged(_), _) => {
                    self.store.folder.suspect_views();
                    return Err(error);
                }
                _ => return Err(error),
            }
        }
    }
}
