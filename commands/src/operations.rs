//! What is done to the installation as a whole.

use std::collections::BTreeMap;

use daybook_domain::operations::{Event, Operations};
use daybook_domain::{Actor, ChangeSeq, Decision, Stream};
use daybook_store::Probed;

use crate::{Commands, Result};

impl Commands {
    pub async fn record_operation(&self, event: Event) -> Result<()> {
        self.operate(Actor::Operator, |_| Ok(vec![event.clone()])).await
    }

    pub async fn lift_change_seq(&self, floor: ChangeSeq) -> Result<()> {
        self.operate(Actor::Operator, |operations| Ok(operations.lift_change_seq(floor))).await
    }

    /// As of the last probe.
    pub(crate) async fn change_seq_floor(&self) -> Result<ChangeSeq> {
        let load = || async {
            let probed = self.store.watch.probe().await?;
            self.operations.read(Stream::Operations, probed, |operations| operations.change_seq_floor).await
        };
        self.change_seq_floor.get((), |_| [Stream::Operations], load).await
    }

    /// Each value is the text of some JSON.
    pub async fn app_config(&self, probed: Probed) -> Result<BTreeMap<String, String>> {
        self.operations.read(Stream::Operations, probed, |operations| operations.app_config.clone()).await
    }

    /// `None` removes an entry.
    pub async fn configure_app(&self, actor: Actor, entries: &BTreeMap<String, Option<String>>) -> Result<()> {
        self.operate(actor, |operations| operations.configure(entries)).await
    }

    /// Ends with a probe, so that this node's own caches hear of it at once.
    async fn operate(&self, actor: Actor, decide: impl Fn(&Operations) -> Decision<Event> + Send + Sync) -> Result<()> {
        self.operations.execute(Stream::Operations, &actor.into(), |operations, _| decide(operations)).await?;
        self.store.watch.probe().await?;
        Ok(())
    }
}
