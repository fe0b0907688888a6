//! Writing to a library.

use daybook_domain::entitlement::Entitlement;
use daybook_domain::library::{Cause, Change, Fields, Identified, Outcome};
use daybook_domain::{AccountId, Origin, Refusal, Stream};

use crate::{Commands, Result};

/// A large push becomes several appends, so that other accounts' writes get a turn in between.
const MAX_APPEND_CHANGES: usize = 1000;
const MAX_APPEND_BYTES: usize = 2 << 20;

impl Commands {
    /// Applies a client's changes in order. Each has its own outcome; one that was unreadable keeps its refusal.
    pub async fn push(
        &self,
        account: AccountId,
        origin: &Origin,
        changes: impl ExactSizeIterator<Item = Result<Change, Refusal>> + Send,
    ) -> Result<Vec<Result<Outcome, Refusal>>> {
        let key = self.key_of(account).await?;
        let mut outcomes = Vec::with_capacity(changes.len());
        let mut changes =
            changes.map(|change| change.map(|change| change.identified(|text| key.digest("change", text))));
        loop {
            let run = next_run(&mut changes);
            if run.is_empty() {
                return Ok(outcomes);
            }
            let entitlement =
                self.entitlement_if(run.iter().flatten().any(|sent| sent.change.table.is_gated()), account).await?;
            let floor = self.change_seq_floor().await?;
            let pushed = self.libraries.execute(Stream::Library(account), origin, |library, now| {
                let mut draft = library.draft(now, floor, entitlement.as_ref());
                let outcomes: Vec<_> =
                    run.iter().map(|change| draft.push(change.as_ref().map_err(Clone::clone)?)).collect();
                Ok(draft.finish(outcomes))
            });
            outcomes.extend(pushed.await?.reply);
        }
    }

    /// Makes an earlier version the current record, as a new edit. `current` is the record as the caller last read it.
    pub async fn restore(&self, account: AccountId, origin: &Origin, to: &Change, current: &Fields) -> Result<Outcome> {
        let entitlement = self.entitlement_if(to.table.is_gated(), account).await?;
        let floor = self.change_seq_floor().await?;
        let restored = self.libraries.execute(Stream::Library(account), origin, |library, now| {
            let mut draft = library.draft(now, floor, entitlement.as_ref());
            let outcome = draft.amend(to, Some(current), Cause::Restore)?;
            Ok(draft.finish(outcome))
        });
        Ok(restored.await?.reply)
    }

    /// Most writes meet no gate, and are spared the probe that an entitlement costs.
    async fn entitlement_if(&self, gated: bool, account: AccountId) -> Result<Option<Entitlement>> {
        if gated { Box::pin(self.entitlement(account)).await.map(Some) } else { Ok(None) }
    }
}

fn next_run(changes: &mut impl Iterator<Item = Result<Identified, Refusal>>) -> Vec<Result<Identified, Refusal>> {
    let (mut run, mut bytes) = (Vec::new(), 0);
    while run.len() < MAX_APPEND_CHANGES
        && bytes < MAX_APPEND_BYTES
        && let Some(change) = changes.next()
    {
        bytes += change.as_ref().map_or(0, |sent| sent.change.fields.bytes());
        run.push(change);
    }
    run
}
