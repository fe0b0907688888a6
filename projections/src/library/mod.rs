//! The current records of every library, each sealed as the JSON that is sent.

mod edits;
mod history;
mod images;
mod marks;
mod pull;
mod scan;
mod sources;
mod stored;
mod totals;
mod walk;

use std::collections::hash_map::Entry;
use std::sync::Arc;

use async_trait::async_trait;
use daybook_domain::{AccountId, Category, Recorded, Stream};
use daybook_store::{Key, Probed, Result, Store};
use foldhash::HashMap;
use totals::Totals;

use crate::plan::{Failure, Plan, key_of};
use crate::projection::{Projection, TableDef, Tables};
use crate::reading::Reading;
use crate::{Views, activity, aside};

pub use history::{History, Version};
pub use images::StoredImage;
pub use pull::Page;
pub use scan::Scan;

pub(crate) struct Records;

const DAYS: TableDef = activity::table("library_days");
const ASIDE: TableDef = aside::table("library_aside");

/// The keys of a batch's accounts. An erased account has none, and gets no rows.
type Keys = HashMap<Stream, Option<Arc<Key>>>;

#[async_trait]
impl Projection for Records {
    fn name(&self) -> &'static str {
        "library"
    }

    fn version(&self) -> i64 {
        2
    }

    fn categories(&self) -> &'static [Category] {
        &[Category::Library]
    }

    fn tables(&self) -> &'static [TableDef] {
        &[stored::TABLE, history::TABLE, images::TABLE, totals::TABLE, DAYS, ASIDE]
    }

    fn days(&self) -> TableDef {
        DAYS
    }

    fn aside(&self) -> TableDef {
        ASIDE
    }

    async fn plan(&self, store: &Store, tables: Tables, events: &[&Recorded]) -> Result<Plan, Failure> {
        let (mut keys, mut totals) = (Keys::default(), Totals::default());
        for run in events.chunk_by(|one, next| one.stream == next.stream) {
            if let Entry::Vacant(place) = keys.entry(run[0].stream) {
                place.insert(key_of(store, run[0].stream).await?);
            }
        }
        let mut plan = edits::plan(store, tables, &keys, events, &mut totals).await?;
        for event in &events[..plan.taken] {
            if let Some(key) = &keys[&event.stream] {
                images::plan(&mut plan, tables, key, event, &mut totals)?;
            }
        }
        totals.plan(&mut plan, tables);
        Ok(plan)
    }
}

impl Views {
    /// The account's rows, once the view holds all that it had at the probe. `None` if it is erased or unknown.
    async fn library_of(&self, account: AccountId, probed: Probed) -> Result<Option<Reading<'_>>> {
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        self.reading(&Records, Stream::Library(account)).await
    }
}
