//! A record's history. The view only knows where its edits lie; their content is read from the log.

use std::collections::VecDeque;
use std::sync::Arc;

use daybook_domain::library::{Fields, Status, Table};
use daybook_domain::{AccountId, DeviceId, Fact, Position, Recorded, Stream, Timestamp};
use daybook_store::{Probed, Result, Store, params};

use super::{Records, fields_of};
use crate::Views;

const EDITS_PER_READ: usize = 64;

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
    read_through: Position,
    unread: VecDeque<Recorded>,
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
        const SQL: &str = "SELECT first_edit, body FROM records WHERE account = ? AND kind = ? AND key = ?";
        self.wait(&Records, &[Stream::Library(account)], probed).await?;
        let Some(row) = self.store.views.first(SQL, params![account, table.name(), key.as_bytes()]).await? else {
            return Ok(None);
        };
        Ok(Some(History {
            store: self.store.clone(),
            account,
            first_edit: row.get(0)?,
            read_through: Position(0),
            unread: VecDeque::new(),
            folded: None,
            current: fields_of(row.get(1)?)?,
        }))
    }
}

impl History {
    pub async fn next(&mut self) -> Result<Option<Version>> {
        if self.unread.is_empty() {
            self.read_on().await?;
        }
        let Some(Recorded { fact: Fact::Library(event), at, origin, .. }) = self.unread.pop_front() else {
            return Ok(None);
        };
        let Some(edit) = event.edit() else { return Ok(None) };
        let record = fields_of(&edit.onto(self.folded.as_ref(), self.account))?;
        let status = if edit.change_seq.is_some() { Status::Applied } else { Status::Superseded };
        if status == Status::Applied {
            self.folded = Some(record.clone());
        }
        Ok(Some(Version { version: edit.version, status, at, device: origin.device, record }))
    }

    async fn read_on(&mut self) -> Result<()> {
        const SQL: &str = "SELECT position FROM later_edits WHERE account = ? AND first_edit = ? AND position > ?
            ORDER BY position LIMIT ?";
        let mut positions = Vec::from_iter(Some(self.first_edit).filter(|first| *first > self.read_through));
        for row in
            self.store.views.all(SQL, params![self.account, self.first_edit, self.read_through, EDITS_PER_READ]).await?
        {
            positions.push(row.get(0)?);
        }
        self.read_through = positions.last().copied().unwrap_or(self.read_through);
        let mut events = self.store.log.read_at(&positions).await?;
        // A damaged view must not be able to point at somebody else's events.
        events.retain(|event| event.envelope.stream == Stream::Library(self.account));
        self.unread = self.store.keys.open(events).await?.into();
        Ok(())
    }
}
