//! A library's records and their versions, as an operator may see them: without their content.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;

use daybook_commands::CommandError;
use daybook_domain::library::{Change, Edit, Fields, Status, Table};
use daybook_domain::{AccountId, Actor, Fact, Position, Recorded, Refusal, Stream, Timestamp, excerpt};
use daybook_store::{Key, StoreError};
use futures_util::TryStreamExt;
use serde::Serialize;

use crate::narrate::noun;
use crate::past::DeviceNumbers;
use crate::{Result, ToolError, Tools};

const MAX_VERSIONS_LISTED: usize = 10_000;
const MAX_REVERT_ATTEMPTS: usize = 5;

/// A record. Its keyed tag lets an operator follow it without learning its key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Named {
    pub table: Table,
    pub tag: String,
    #[serde(skip)]
    pub key: String,
}

impl Named {
    pub(crate) fn of(owner: &Key, table: Table, key: &str) -> Self {
        Self { table, tag: format!("#{}", hex::encode(&owner.digest("audit", key.as_bytes()).0[..3])), key: key.into() }
    }
}

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", noun(self.table), self.tag)
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct Version {
    #[serde(flatten)]
    pub record: Named,
    pub version: u32,
    /// `applied` or `superseded`.
    pub status: &'static str,
    pub deleted: bool,
    /// Of the values that the edit sent.
    pub bytes: usize,
    pub position: Position,
    pub at: Timestamp,
    pub actor: Actor,
    pub device: Option<String>,
}

impl Version {
    pub fn what(&self) -> &'static str {
        match (self.status == Status::Applied.name(), self.deleted, self.version) {
            (false, ..) => "lost a conflict",
            (_, true, _) => "deleted",
            (_, _, 1) => "created",
            _ => "edited",
        }
    }
}

pub(crate) fn edit_of(event: &Recorded) -> Option<Edit<'_>> {
    if let Fact::Library(event) = &event.fact { event.edit() } else { None }
}

impl Tools {
    /// By its key, or else by a tag such as `#699f7e`. A note and its signals share a tag, which then means the note.
    pub async fn find_record(&self, account: AccountId, table: Option<Table>, key_or_tag: &str) -> Result<Named> {
        let (owner, mut tagged) = (self.commands.key_of(account).await?, BTreeSet::new());
        let tag = format!("#{}", key_or_tag.trim().trim_start_matches('#').to_lowercase());
        let mut events = self.merged(vec![Stream::Library(account)]);
        while let Some(event) = events.try_next().await? {
            let event = event.open(Some(&owner))?;
            let is_wanted = |edit: &Edit<'_>| edit.version == 1 && table.is_none_or(|table| table == edit.table);
            let Some(edit) = edit_of(&event).filter(is_wanted) else { continue };
            let named = Named::of(&owner, edit.table, edit.key);
            if table.is_some() && edit.key == key_or_tag {
                return Ok(named);
            }
            tagged.extend(Some(named).filter(|named| named.tag == tag));
        }
        let (first, given) = (tagged.pop_first(), excerpt(key_or_tag));
        match first {
            Some(first) if tagged.iter().all(|other| other.key == first.key) => Ok(first),
            Some(_) => Err(format!(
                "several records have the tag {given}; give the table and the key, which `audit --reveal` shows"
            )),
            None => Err(format!("the account has no record {given:?}; give a table and a key, or a tag from `audit`")),
        }
        .map_err(ToolError::Request)
    }

    /// Oldest first: the last 10,000 of them.
    pub async fn versions(&self, account: AccountId, record: &Named) -> Result<Vec<Version>> {
        let is_its = |edit: &Edit<'_>, _| (edit.table, edit.key) == (record.table, record.key.as_str());
        self.last_edits(account, MAX_VERSIONS_LISTED, is_its).await
    }

    /// The last `most` edits that are wanted, oldest first.
    pub async fn last_edits(
        &self,
        account: AccountId,
        most: usize,
        is_wanted: impl Fn(&Edit<'_>, Position) -> bool + Send,
    ) -> Result<Vec<Version>> {
        let (owner, mut devices) = (self.commands.key_of(account).await?, DeviceNumbers::default());
        let (mut events, mut versions) = (self.merged(self.streams_of(account).await?), VecDeque::new());
        while let Some(event) = events.try_next().await? {
            let event = self.open(event).await?;
            devices.follow(&event);
            let Some(edit) = edit_of(&event).filter(|edit| is_wanted(edit, event.position)) else { continue };
            versions.push_back(Version {
                record: Named::of(&owner, edit.table, edit.key),
                version: edit.version,
                status: if edit.change_seq.is_some() { Status::Applied } else { Status::Superseded }.name(),
                deleted: edit.deleted,
                bytes: edit.fields.bytes(),
                position: event.position,
                at: event.at,
                actor: event.origin.actor,
                device: event.origin.device.as_ref().map(|device| devices.name(device)),
            });
            versions.drain(..versions.len().saturating_sub(most));
        }
        Ok(versions.into())
    }

    /// Makes that version the record, as a new edit by the operator. False if the record reads that way already.
    pub async fn revert(&self, account: AccountId, record: &Named, version: u32) -> Result<bool> {
        for _ in 0..MAX_REVERT_ATTEMPTS {
            let (Some(then), Some(now)) = self.then_and_now(account, record, version).await? else {
                return Err(ToolError::Request(format!(
                    "{record} has no version {version}; `daybook history` lists them"
                )));
            };
            let change = Change::back_to(record.table, &record.key, &then);
            match self.commands.restore(account, &Actor::Operator.into(), &change, &now).await {
                Err(CommandError::Refused(Refusal::RecordMoved)) => {}
                outcome => return Ok(outcome?.status == Status::Applied),
            }
        }
        Err(Refusal::RecordMoved.into())
    }

    async fn then_and_now(
        &self,
        account: AccountId,
        record: &Named,
        version: u32,
    ) -> Result<(Option<Fields>, Option<Fields>)> {
        let (owner, mut then, mut now) = (self.commands.key_of(account).await?, None, None);
        let mut events = self.merged(vec![Stream::Library(account)]);
        while let Some(event) = events.try_next().await? {
            let event = event.open(Some(&owner))?;
            let Some(edit) = edit_of(&event).filter(|it| (it.table, it.key) == (record.table, &record.key)) else {
                continue;
            };
            let after: Fields = serde_json::from_str(&edit.onto(now.as_ref(), account))
                .map_err(|_| StoreError::damaged("an edit in the log is not JSON; run `daybook verify`"))?;
            if edit.version == version {
                then = Some(after.clone());
            }
            if edit.change_seq.is_some() {
                now = Some(after);
            }
        }
        Ok((then, now))
    }
}
