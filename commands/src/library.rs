//! Writing to a library.

use std::collections::HashMap;

use async_trait::async_trait;
use daybook_domain::allowance::Allowance;
use daybook_domain::entitlement::Entitlement;
use daybook_domain::library::undo::Reversal;
use daybook_domain::library::{
    Based, Cause, Change, Cost, Draft, Fields, Identified, ImagePath, Library, Outcome, Rows, Write, Written,
};
use daybook_domain::limits::EVENT_OVERHEAD_BYTES;
use daybook_domain::{AccountId, Actor, Answered, ChangeSeq, Origin, Refusal, Stream, Timestamp};
use daybook_store::{Key, cpu};

use crate::{Commands, Result};

/// A large push becomes several appends, so that other accounts' writes get a turn in between.
const MAX_APPEND_CHANGES: usize = 1000;

/// Is told of each append, and may hold the writer back before its next one.
#[async_trait]
pub trait Pace: Sync {
    async fn after_append(&self, account: AccountId, cost: Cost);
}

/// As fast as the log takes it.
#[async_trait]
impl Pace for () {
    async fn after_append(&self, _: AccountId, _: Cost) {}
}

/// A write through `/rest/v1`: all of it in one append, or none.
pub struct RowWrite {
    pub write: Write,
    pub changes: Vec<Change>,
    /// The records as the caller last read them. They are needed for rows without a stamp, and to give rows back.
    pub read: Option<HashMap<String, Fields>>,
    pub at_most_one: bool,
    pub gives_rows: bool,
}

/// What a library's rules need to know from outside its own stream.
struct Terms {
    entitlement: Option<Entitlement>,
    floor: ChangeSeq,
    allowance: Allowance,
}

impl Terms {
    fn draft<'a>(&'a self, library: &'a Library, now: Timestamp) -> Draft<'a> {
        library.draft(now, self.floor.max(ChangeSeq::floor_at(now)), self.entitlement.as_ref())
    }
}

/// Decides one change, given its place in the request.
type Take<'a> = &'a (dyn Fn(&mut Draft<'_>, usize, &Based<Identified>) -> Result<Outcome, Refusal> + Sync);
type Outcomes = Vec<Result<Outcome, Refusal>>;

impl Commands {
    /// Applies a client's changes in order. Each has its own outcome; one that was unreadable keeps its refusal.
    pub async fn push(
        &self,
        account: AccountId,
        origin: &Origin,
        changes: impl ExactSizeIterator<Item = Result<Change, Refusal>> + Send,
    ) -> Result<Vec<Result<Outcome, Refusal>>> {
        self.push_paced(account, origin, changes.map(|change| change.map(Based::from)).collect(), &()).await
    }

    pub async fn push_paced(
        &self,
        account: AccountId,
        origin: &Origin,
        changes: Vec<Result<Based, Refusal>>,
        pace: &dyn Pace,
    ) -> Result<Outcomes> {
        let gated = changes.iter().flatten().any(|sent| sent.change.table.is_gated());
        self.in_runs(account, origin, changes, gated, pace, &|draft, _, sent| draft.push_from(&sent.change, sent.base))
            .await
    }

    async fn in_runs(
        &self,
        account: AccountId,
        origin: &Origin,
        changes: Vec<Result<Based, Refusal>>,
        gated: bool,
        pace: &dyn Pace,
        take: Take<'_>,
    ) -> Result<Outcomes> {
        let (stream, key) = (Stream::Library(account), self.key_of(account).await?);
        let bytes = changes.iter().flatten().map(|sent| logged_bytes(&sent.change)).sum();
        let identified = |Based { change, base }| Based { change: identify(&key, change), base };
        let changes = cpu::map(changes, bytes, |sent| sent.map(identified)).await;
        let take =
            |draft: &mut Draft<'_>, index: usize| take(draft, index, changes[index].as_ref().map_err(Clone::clone)?);
        let (mut outcomes, run_bytes) = (Outcomes::with_capacity(changes.len()), self.store.log.append_bytes_wanted());
        while outcomes.len() < changes.len() {
            let (terms, done) = (self.terms(account, origin, gated).await?, outcomes.len());
            let taken = self.libraries.execute(stream, origin, |library, now| {
                let (mut draft, mut run) = (terms.draft(library, now), Outcomes::new());
                for index in (done..changes.len()).take(MAX_APPEND_CHANGES) {
                    run.push(take(&mut draft, index));
                    if draft.cost().touched_bytes >= run_bytes {
                        break;
                    }
                }
                // A push that would pass the day's limit half-way is refused before its first append.
                let is_split = done == 0 && run.len() < changes.len();
                if is_split && terms.allowance.admit(library.written(), bytes as u64, now).is_err() {
                    let mut whole = terms.draft(library, now);
                    (0..changes.len()).for_each(|index| _ = take(&mut whole, index));
                    whole.finish_within(terms.allowance, ())?;
                }
                let cost = draft.cost();
                draft.finish_within(terms.allowance, (run, cost))
            });
            let Answered { reply: (run, cost), .. } = taken.await?;
            outcomes.extend(run);
            pace.after_append(account, cost).await;
        }
        Ok(outcomes)
    }

    /// Makes an earlier version the current record, as a new edit. `current` is the record as the caller last read it.
    pub async fn restore(&self, account: AccountId, origin: &Origin, to: &Change, current: &Fields) -> Result<Outcome> {
        let terms = self.terms(account, origin, to.table.is_gated()).await?;
        let restored = self.libraries.execute(Stream::Library(account), origin, |library, now| {
            let mut draft = terms.draft(library, now);
            let outcome = draft.amend(to, Some(current), Cause::Restore)?;
            draft.finish_within(terms.allowance, outcome)
        });
        Ok(restored.await?.reply)
    }

    /// In one append. One that is refused leaves its record as it is, and the others go on.
    pub async fn reverse(&self, account: AccountId, origin: &Origin, reversals: &[Reversal]) -> Result<Outcomes> {
        let gated = origin.actor == Actor::User && reversals.iter().any(|it| it.change.table.is_gated());
        let terms = self.terms(account, origin, gated).await?;
        let reversed = self.libraries.execute(Stream::Library(account), origin, |library, now| {
            let mut draft = terms.draft(library, now);
            let outcomes = Vec::from_iter(reversals.iter().map(|reversal| draft.reverse(reversal)));
            draft.finish_within(terms.allowance, outcomes)
        });
        Ok(reversed.await?.reply)
    }

    /// As of the last probe.
    pub async fn has_image(&self, path: &ImagePath) -> Result<bool> {
        self.libraries.glance(Stream::Library(path.account), |library| library.image(&path.name).is_some()).await
    }

    /// [`Commands::write_paced`], with the rows given back and at full speed.
    pub async fn write_rows(
        &self,
        account: AccountId,
        origin: &Origin,
        write: Write,
        changes: Vec<Change>,
        read: Option<HashMap<String, Fields>>,
        at_most_one: bool,
    ) -> Result<Written> {
        self.write_paced(account, origin, RowWrite { write, changes, read, at_most_one, gives_rows: true }, &()).await
    }

    pub async fn write_paced(
        &self,
        account: AccountId,
        origin: &Origin,
        rows: RowWrite,
        pace: &dyn Pace,
    ) -> Result<Written> {
        let RowWrite { write, changes, read, at_most_one, gives_rows } = rows;
        let key = self.key_of(account).await?;
        let terms = self.terms(account, origin, changes.iter().any(|change| change.table.is_gated())).await?;
        let bytes = changes.iter().map(logged_bytes).sum::<usize>();
        let work_bytes = bytes + read.iter().flat_map(HashMap::values).map(Fields::bytes).sum::<usize>();
        let changes = cpu::map(changes, bytes, |change| identify(&key, change)).await;
        let rows = Rows { account, write, changes, read, at_most_one };
        let written = self.libraries.execute(Stream::Library(account), origin, |library, now| {
            let mut draft = terms.draft(library, now);
            let written = cpu::run(work_bytes, || draft.write_giving(&rows, gives_rows))?;
            let cost = draft.cost();
            draft.finish_within(terms.allowance, (written, cost))
        });
        let Answered { reply: (written, cost), .. } = written.await?;
        pace.after_append(account, cost).await;
        Ok(written)
    }

    /// Imported rows, each with the `change_seq` that it had. No plan or allowance blocks them.
    pub async fn adopt_rows(
        &self,
        account: AccountId,
        rows: Vec<(Change, Option<ChangeSeq>)>,
    ) -> Result<Vec<Result<Outcome, Refusal>>> {
        let (changes, numbers): (Vec<_>, Vec<_>) =
            rows.into_iter().map(|(change, number)| (Ok(change.into()), number)).unzip();
        let adopt =
            |draft: &mut Draft<'_>, index: usize, sent: &Based<Identified>| draft.adopt(&sent.change, numbers[index]);
        self.in_runs(account, &Actor::Operator.into(), changes, false, &(), &adopt).await
    }

    /// Most writes meet no gate, and are spared the probe that an entitlement costs.
    async fn terms(&self, account: AccountId, origin: &Origin, gated: bool) -> Result<Terms> {
        Ok(Terms {
            entitlement: if gated { Some(Box::pin(self.entitlement(account)).await?) } else { None },
            floor: self.change_seq_floor().await?,
            allowance: self.library_allowance(account, origin).await?,
        })
    }
}

fn identify(key: &Key, change: Change) -> Identified {
    change.identified(|text| key.digest("change", text))
}

fn logged_bytes(change: &Change) -> usize {
    change.key.len() + change.fields.bytes() + EVENT_OVERHEAD_BYTES
}
