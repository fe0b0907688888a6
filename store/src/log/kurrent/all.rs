//! Walking `$all`, whose positions are byte offsets: a read can begin only at one where a record is.

use std::collections::VecDeque;

use daybook_domain::Position;
use eventstore::{Error, ReadAllOptions, ReadStream, RecordedEvent, StreamPosition};

use super::connection::{Connection, is_invalid_argument};
use super::record::position_of;
use crate::Result;
use crate::log::MAX_BATCH_BYTES;

const FIRST_PAGE_RECORDS: usize = 32;
const MAX_PAGE_RECORDS: usize = 1024;

type Offset = eventstore::Position;

/// Gives one record after another, of any stream.
pub(super) struct Walk<'a> {
    connection: &'a Connection,
    forwards: bool,
    from: StreamPosition<Offset>,
    page: VecDeque<RecordedEvent>,
    page_records: usize,
    ended: bool,
}

pub(super) async fn drain(mut read: ReadStream) -> Result<Vec<RecordedEvent>, Error> {
    let (mut events, mut bytes) = (Vec::new(), 0);
    while bytes < MAX_BATCH_BYTES
        && let Some(resolved) = read.next().await?
    {
        bytes += resolved.event.as_ref().map_or(0, |event| event.data.len() + event.custom_metadata.len());
        events.extend(resolved.event);
    }
    Ok(events)
}

fn offset(position: Position) -> StreamPosition<Offset> {
    StreamPosition::Position(Offset { commit: position.0.unsigned_abs(), prepare: position.0.unsigned_abs() })
}

impl Connection {
    async fn read_all(&self, options: &ReadAllOptions) -> Result<Vec<RecordedEvent>> {
        self.run(async |client| match async { drain(client.read_all(options).await?).await }.await {
            Err(error) if is_invalid_argument(&error) || error.to_string().contains("InvalidPosition") => {
                Ok(Vec::new())
            }
            page => page,
        })
        .await
    }

    pub async fn record_at(&self, position: Position) -> Result<Option<RecordedEvent>> {
        let options = ReadAllOptions::default().position(offset(position)).max_count(1);
        Ok(self.read_all(&options).await?.pop().filter(|event| position_of(event) == position))
    }

    /// From `after` on if a record is there, else from the start. The caller passes over what it does not want.
    pub async fn forwards(&self, after: Position) -> Result<Walk<'_>> {
        let mut walk = self.walk(true, offset(after), None);
        if after > Position(0) {
            walk.turn_page().await?;
        }
        Ok(if walk.page.front().is_some_and(|first| position_of(first) == after) {
            walk
        } else {
            self.walk(true, StreamPosition::Start, None)
        })
    }

    /// From `until` down if a record is there, else from the end.
    pub async fn backwards(&self, until: Option<Position>) -> Result<Walk<'_>> {
        let first = match until {
            Some(until) => self.record_at(until).await?,
            None => None,
        };
        Ok(self.walk(
            false,
            first.as_ref().map_or(StreamPosition::End, |first| StreamPosition::Position(first.position)),
            first,
        ))
    }

    fn walk(&self, forwards: bool, from: StreamPosition<Offset>, first: Option<RecordedEvent>) -> Walk<'_> {
        Walk {
            connection: self,
            forwards,
            from,
            page: first.into_iter().collect(),
            page_records: FIRST_PAGE_RECORDS,
            ended: false,
        }
    }
}

impl Walk<'_> {
    pub async fn next(&mut self) -> Result<Option<RecordedEvent>> {
        if self.page.is_empty() && !self.ended {
            self.turn_page().await?;
            // A forward read includes the record that it begins at.
            self.page.retain(|event| !matches!(self.from, StreamPosition::Position(from) if from == event.position));
        }
        let event = self.page.pop_front();
        self.from = event.as_ref().map_or(self.from, |event| StreamPosition::Position(event.position));
        Ok(event)
    }

    async fn turn_page(&mut self) -> Result<()> {
        let options = ReadAllOptions::default().position(self.from).max_count(self.page_records);
        let options = if self.forwards { options.forwards() } else { options.backwards() };
        self.page = self.connection.read_all(&options).await?.into();
        let bytes: usize = self.page.iter().map(|event| event.data.len() + event.custom_metadata.len()).sum();
        self.ended = self.page.len() < self.page_records && bytes < MAX_BATCH_BYTES;
        self.page_records = MAX_PAGE_RECORDS.min(self.page_records * 4);
        Ok(())
    }
}
