//! A record's history. The view only knows where its edits lie; their content is read from the log.

use std::collections::VecDeque;
use std::sync::Arc;

use daybook_domain::library::{Edit, Fields, Fold, Status, Table};
use daybook_domain::{AccountId, DeviceId, Fact, Position, Recorded, Stream, Timestamp};
use daybook_store::{Probed, Result, Store, StoreError, params};

use super::Records;
use super::sources::Sources;
use super::stored::{self, RecordId};
use crate::Views;
use crate::plan::Failure;
use crate::projection::{Owned, TableDef, Tables};

/// Most records are never edited again, so only second and later edits pay for a row. Its `sources` are the record's
/// just before that edit.
pub(super) const TABLE: TableDef = TableDef {
    name: "later_edits",
    columns: "account BYTEA NOT NULL, first_edit BIGINT NOT NULL, version BIGINT NOT NULL, position BIGINT NOT NULL,
              bytes BIGINT NOT NULL, sources BYTEA NOT NULL",
    indexes: &["account, first_edit, version"],
    owned: Owned::Account("account"),
};

const EDITS_PER_READ: usize = 64;
const BYTES_PER_READ: i64 = 1 << 20;

pub struct Version {
    pub version: u32,
    pub status: Status,
    pub at: Timestamp,
    pub device: Option<DeviceId>,
    /// The whole record as this edit left it, or would have.
    pub record: Fields,
}

/// Gives a record's versions one by one, oldest first.
pub struct History {
    store: Arc<Store>,
    account: AccountId,
    first_edit: Position,
    last_version: u32,
    /// The last version that was given, or skipped.
    given: u32,
    unread: VecDeque<Recorded>,
    /// The record after the version `given`. It is worked out when the next one is read.
    folded: Option<Fields>,
    /// The record as it was when the history was opened.
    pub current: Fields,
}

impl Views {
    pub async fn history(
        &self,
        account: AccountId,
        probed: Probed,
        table: Table,
        key: &str,
    ) -> Result<Option<History>> {
        const LAST: &str = "SELECT max(version) FROM later_edits WHERE account = ? AND first_edit = ?";
        let Some(mut reading) = self.library_of(account, probed).await? else { return Ok(None) };
        let opened = async {
            let id = RecordId::of(&reading.key, account, table, key);
            let mut rows = stored::list(&mut reading.tx, Tables::live(&Records), &[id]).await?;
            stored::fetch_bodies(&mut reading.tx, Tables::live(&Records), &mut rows).await?;
            let Some(row) = rows.first_mut() else { return Ok(None) };
            let last = reading.tx.run(LAST, params![account, row.first_edit]).await?.pop();
            Ok::<_, Failure>(Some(History {
                store: self.store.clone(),
                account,
                first_edit: row.first_edit,
                last_version: last.map_or(Ok(None), |last| last.get::<Option<i64>>(0))?.unwrap_or(1) as u32,
                given: 0,
                unread: VecDeque::new(),
                folded: None,
                current: row.take_fields(&reading.key)?,
            }))
        };
        let opened = opened.await;
        reading.finish(opened).await
    }
}

impl History {
    /// Goes on after that version, without reading those up to it.
    pub fn skip_through(&mut self, version: u32) {
        (self.given, self.folded) = (version, None);
        self.unread.clear();
    }

    /// Whether [`History::next`] has another version to give.
    pub fn has_more(&self) -> bool {
        self.given < self.last_version
    }

    pub async fn next(&mut self) -> Result<Option<Version>> {
        if !self.has_more() {
            return Ok(None);
        }
        if self.unread.is_empty() {
            self.read_on().await?;
        }
        let event = self.unread.pop_front().ok_or_else(misleading)?;
        let edit = edit_of(&event).filter(|edit| edit.version == self.given + 1).ok_or_else(misleading)?;
        let record = fields_of(&edit.onto(self.folded.as_ref(), self.account))?;
        let status = if edit.change_seq.is_some() { Status::Applied } else { Status::Superseded };
        if status == Status::Applied {
            self.folded = Some(record.clone());
        }
        self.given = edit.version;
        Ok(Some(Version { version: edit.version, status, at: event.at, device: event.origin.device, record }))
    }

    async fn read_on(&mut self) -> Result<()> {
        const SQL: &str = "SELECT position, bytes, sources FROM later_edits
            WHERE account = ? AND first_edit = ? AND version > ? ORDER BY version LIMIT ?";
        let rows =
            self.store.views.all(SQL, params![self.account, self.first_edit, self.given, EDITS_PER_READ]).await?;
        if let Some(next) = rows.first().filter(|_| self.given > 0 && self.folded.is_none()) {
            self.folded = Some(self.record_from(&Sources::from_bytes(next.get(2)?)).await?);
        }
        let (mut positions, mut bytes) = (Vec::from_iter((self.given == 0).then_some(self.first_edit)), 0);
        for row in rows {
            positions.push(row.get(0)?);
            bytes += row.get::<i64>(1)?;
            if bytes >= BYTES_PER_READ {
                break;
            }
        }
        self.unread = self.read(&positions).await?.into();
        Ok(())
    }

    async fn record_from(&self, sources: &Sources) -> Result<Fields> {
        let events = self.read(&Vec::from_iter([self.first_edit].into_iter().chain(sources.positions()))).await?;
        let mut edits = events.iter().filter_map(edit_of);
        let mut fold = Fold::new(None, edits.next().ok_or_else(misleading)?);
        edits.for_each(|edit| fold.apply(edit));
        fields_of(&fold.json(self.account))
    }

    async fn read(&self, positions: &[Position]) -> Result<Vec<Recorded>> {
        let events = self.store.log.read_at(positions).await?;
        // A damaged view must not be able to point at somebody else's events.
        if events.len() != positions.len()
            || events.iter().any(|event| event.envelope.stream != Stream::Library(self.account))
        {
            return Err(misleading());
        }
        self.store.keys.open(events).await
    }
}

fn edit_of(event: &Recorded) -> Option<Edit<'_>> {
    if let Fact::Library(event) = &event.fact { event.edit() } else { None }
}

fn fields_of(json: &str) -> Result<Fields> {
    serde_json::from_str(json).map_err(|_| StoreError::damaged("an edit in the log is not JSON; run `daybook verify`"))
}

/// It passes by itself if the account was being rebuilt or erased just then.
fn misleading() -> StoreError {
    StoreError::unavailable("the view does not lead to a record's next version; if that lasts, run `daybook rebuild`")
}
