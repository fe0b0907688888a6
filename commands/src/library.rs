//! Writing to a library.

use std::collections::HashMap;

use daybook_domain::entitlement::Entitlement;
use daybook_domain::library::{Cause, Change, Draft, Fields, Identified, Outcome, Rows, Write, Written};
use daybook_domain::{AccountId, Actor, ChangeSeq, Origin, Refusal, Stream};
use daybook_store::Key;

use crate::{Commands, Result};

/// A large push becomes several appends, so that other accounts' writes get a turn in between.
const MAX_APPEND_CHANGES: usize = 1000;
/// What an event takes beside its key and values.
const ENVELOPE_BYTES: usize = 512;

impl Commands {
    /// Applies a client's changes in order. Each has its own outcome; one that was unreadable keeps its refusal.
    pub async fn push(
        &self,
        account: AccountId,
        origin: &Origin,
        changes: impl ExactSizeIterator<Item = Result<Change, Refusal>> + Send,
    ) -> Result<Vec<Result<Outcome, Refusal>>> {
        self.in_runs(account, origin, changes, true, |draft, _, sent| draft.push(sent)).await
    }

    async fn in_runs(
        &self,
        account: AccountId,
        origin: &Origin,
        changes: impl ExactSizeIterator<Item = Result<Change, Refusal>> + Send,
        gated: bool,
        take: impl Fn(&mut Draft<'_>, usize, &Identified) -> Result<Outcome, Refusal> + Send + Sync,
    ) -> Result<Vec<Result<Outcome, Refusal>>> {
        let key = self.key_of(account).await?;
        let mut outcomes = Vec::with_capacity(changes.len());
        let mut changes = changes.map(|change| change.map(|change| identify(&key, change)));
        loop {
            let (done, run) = (outcomes.len(), next_run(&mut changes, self.store.log.append_bytes_wanted()));
            if run.is_empty() {
                return Ok(outcomes);
            }
            let entitlement = self
                .entitlement_if(gated && run.iter().flatten().any(|sent| sent.change.table.is_gated()), account)
                .await?;
            let floor = self.change_seq_floor().await?;
            let taken = self.libraries.execute(Stream::Library(account), origin, |library, now| {
                let mut draft = library.draft(now, floor, entitlement.as_ref());
                let outcomes: Vec<_> = (done..)
                    .zip(&run)
                    .map(|(index, sent)| take(&mut draft, index, sent.as_ref().map_err(Clone::clone)?))
                    .collect();
                Ok(draft.finish(outcomes))
            });
            outcomes.extend(taken.await?.reply);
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

    /// A write through `/rest/v1`: all of it in one append, or none. `read` holds the records as the caller last read
    /// them. It is needed for rows without a stamp, and to give the rows back.
    pub async fn write_rows(
        &self,
        account: AccountId,
        origin: &Origin,
        write: Write,
        changes: Vec<Change>,
        read: Option<HashMap<String, Fields>>,
        at_most_one: bool,
    ) -> Result<Written> {
        let key = self.key_of(account).await?;
        let entitlement = self.entitlement_if(changes.iter().any(|change| change.table.is_gated()), account).await?;
        let changes = changes.into_iter().map(|change| identify(&key, change)).collect();
        let (rows, floor) = (Rows { account, write, changes, read, at_most_one }, self.change_seq_floor().await?);
        let written = self.libraries.execute(Stream::Library(account), origin, |library, now| {
            let mut draft = library.draft(now, floor, entitlement.as_ref());
            let written = draft.write(&rows)?;
            Ok(draft.finish(written))
        });
        Ok(written.await?.reply)
    }

    /// Imported rows, each with the `change_seq` that it had. No limit blocks them.
    pub async fn adopt_rows(
        &self,
        account: AccountId,
        rows: Vec<(Change, Option<ChangeSeq>)>,
    ) -> Result<Vec<Result<Outcome, Refusal>>> {
        let (changes, numbers): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        self.in_runs(account, &Actor::Operator.into(), changes.into_iter().map(Ok), false, |draft, index, sent| {
            draft.adopt(sent, numbers[index])
        })
        .await
    }

    /// Most writes meet no gate, and are spared the probe that an entitlement costs.
    async fn entitlement_if(&self, gated: bool, account: AccountId) -> Result<Option<Entitlement>> {
        if gated { Box::pin(self.entitlement(account)).await.map(Some) } else { Ok(None) }
    }
}

fn identify(key: &Key, change: Change) -> Identified {
    change.identified(|text| key.digest("change", text))
}

fn next_run(
    changes: &mut impl Iterator<Item = Result<Identified, Refusal>>,
    max_bytes: usize,
) -> Vec<Result<Identified, Refusal>> {
    let (mut run, mut bytes) = (Vec::new(), 0);
    while run.len() < MAX_APPEND_CHANGES
        && bytes < max_bytes
        && let Some(change) = changes.next()
    {
        bytes += change.as_ref().map_or(0, |sent| sent.change.fields.bytes() + sent.change.key.len() + ENVELOPE_BYTES);
        run.push(change);
    }
    run
}
