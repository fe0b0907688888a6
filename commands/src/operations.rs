//! What is done to the installation as a whole.

use std::collections::BTreeMap;
use std::time::Duration;

use daybook_domain::operations::{Event, KeyName, Operations};
use daybook_domain::{Actor, ChangeSeq, Decision, Position, Stream};
use daybook_store::Probed;

use crate::{Commands, Result};

const RECORD_AGAIN_AFTER: Duration = Duration::from_secs(1);

impl Commands {
    pub async fn record_operation(&self, event: Event) -> Result<()> {
        self.operate(Actor::Operator, |_| Ok(vec![event.clone()])).await
    }

    pub async fn rotate_key(&self, key: KeyName) -> Result<()> {
        self.sign_in().replace_key(key).await?;
        self.record_operation(Event::KeyRotated { key }).await
    }

    pub async fn lift_change_seq(&self, floor: ChangeSeq) -> Result<()> {
        self.operate(Actor::Operator, |operations| Ok(operations.lift_change_seq(floor))).await
    }

    /// Records each loss of the log's end that this node finds, until dropped. That also lifts the positions.
    pub async fn record_losses(&self) {
        let (mut losses, mut recorded) = (self.store.watch.losses(), Position(0));
        while let Ok(lost) = losses.wait_for(|lost| *lost > recorded).await.map(|lost| *lost) {
            match self.operate(Actor::System, |operations| Ok(operations.note_loss(lost))).await {
                Ok(()) => recorded = lost,
                Err(_) => tokio::time::sleep(RECORD_AGAIN_AFTER).await,
            }
        }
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
