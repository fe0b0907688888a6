//! Reading the log as it is stored.

use std::collections::{BTreeMap, VecDeque};

use async_stream::try_stream;
use daybook_commands::CommandError;
use daybook_domain::{AccountId, Category, DeviceId, Fact, Position, Recorded, Refusal, Stream, Timestamp};
use daybook_store::StoreError;
use daybook_store::log::StoredEvent;
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::{Result, Reveal, ToolError, Tools};

#[derive(Debug, Clone, Default)]
pub struct Filter {
    pub account: Option<AccountId>,
    /// The streams of that account's Stripe customers.
    pub linked: Vec<Stream>,
    pub stream: Option<Stream>,
    /// Empty for all.
    pub types: Vec<String>,
    pub since: Option<Timestamp>,
    pub after: Position,
}

#[derive(Debug, Serialize)]
pub struct Line {
    pub position: Position,
    pub stream: Stream,
    pub version: i64,
    #[serde(rename = "type")]
    pub name: String,
    pub at: Timestamp,
    pub account: Option<AccountId>,
    pub actor: String,
    pub data: Box<RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<DeviceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sealed: Option<Box<RawValue>>,
}

impl Filter {
    /// A misspelt type would otherwise look like an empty log.
    pub fn check(&self) -> Result<()> {
        match self.types.iter().find(|name| Fact::kind(name).is_none()) {
            Some(name) => {
                Err(ToolError::Request(format!("there is no event type {name:?}; use a name such as NoteSaved")))
            }
            None => Ok(()),
        }
    }

    pub fn admits(&self, StoredEvent { envelope, .. }: &StoredEvent) -> bool {
        self.account
            .is_none_or(|account| envelope.stream.account() == Some(account) || self.linked.contains(&envelope.stream))
            && self.stream.is_none_or(|stream| envelope.stream == stream)
            && self.since.is_none_or(|since| envelope.at >= since)
            && (self.types.is_empty() || self.types.contains(&envelope.name))
    }
}

impl Tools {
    /// Every event of one account, or with `None` of all.
    pub async fn filter_for(&self, account: Option<AccountId>) -> Result<Filter> {
        let Some(id) = account else { return Ok(Filter::default()) };
        let links = match self.commands.billing(id, self.store.watch.probe().await?).await {
            Err(CommandError::Refused(Refusal::Erased)) => vec![],
            billing => billing?.links,
        };
        Ok(Filter {
            account,
            linked: links.iter().map(|link| Stream::Stripe(link.digest)).collect(),
            ..Filter::default()
        })
    }

    /// The events that pass the filter, in log order: up to the head, or with `follow` for ever.
    pub fn events(&self, filter: Filter, follow: bool) -> BoxStream<'_, Result<StoredEvent>> {
        Box::pin(try_stream! {
                   filter.check()?;
                   let categories = filter.stream.map_or(Category::ALL.to_vec(), |stream| vec![stream.category()]);
                   let mut heads = self.store.watch.heads();
                   let (mut after, mut until) = (filter.after, self.store.log.head().await?);
                   while after < until || follow {
                       if after >= until {
                           let head = heads.wait_for(|head| *head > after).await.map(|head| *head);
        until = head.map_err(StoreError::unavailable)?;
                       }
                       let batch = self.store.log.read_all(after, until, &categories).await?;
                       after = batch.through;
                       for event in batch.events.into_iter().filter(|event| filter.admits(event)) {
                           yield event;
                       }
                   }
               })
    }

    /// Up to `limit` events that pass the filter, newest first from `until` down. Also gives where to go on from, unless
    /// the log's start was reached.
    pub async fn latest(
        &self,
        filter: &Filter,
        mut until: Position,
        limit: usize,
    ) -> Result<(Vec<Line>, Option<Position>)> {
        const EVENTS_PER_READ: usize = 500;
        const MAX_READS: usize = 100;
        filter.check()?;
        let mut lines = Vec::new();
        for _ in 0..MAX_READS {
            let mut events = self.store.log.read_back(until, EVENTS_PER_READ + 1).await?;
            let next = events.split_off(events.len().min(EVENTS_PER_READ)).pop();
            for event in events.into_iter().filter(|event| filter.admits(event)) {
                if lines.len() == limit {
                    return Ok((lines, Some(event.position)));
                }
                lines.push(self.line(event, None).await?);
            }
            let Some(next) = next else { return Ok((lines, None)) };
            until = next.position;
        }
        Ok((lines, Some(until)))
    }

    /// The last position by that time, as far as times rise with positions.
    pub async fn position_at(&self, time: Timestamp) -> Result<Position> {
        let (mut low, mut high) = (0, self.store.log.head().await?.0);
        while low < high {
            let middle = high - (high - low) / 2;
            match self.store.log.read_back(Position(middle), 1).await?.pop() {
                Some(event) if event.envelope.at > time => high = event.position.0 - 1,
                _ => low = middle,
            }
        }
        Ok(Position(low))
    }

    /// Without what is sealed.
    pub async fn line_at(&self, position: Position) -> Result<Line> {
        let event = self.store.log.read_back(position, 1).await?.pop().filter(|event| event.position == position);
        self.line(event.ok_or_else(|| ToolError::Request(format!("there is no event at position {position}")))?, None)
            .await
    }

    /// The events of these streams in log order, found without reading anybody else's.
    pub(crate) fn merged(&self, streams: Vec<Stream>) -> BoxStream<'_, Result<StoredEvent>> {
        Box::pin(try_stream! {
            let mut unread = Vec::new();
            for stream in streams {
                unread.push(VecDeque::from(self.store.log.read_stream(stream, 0).await?.events));
            }
            let earliest = |page: &&mut VecDeque<StoredEvent>| page.front().map_or(i64::MAX, |event| event.position.0);
            while let Some(page) = unread.iter_mut().min_by_key(earliest) {
                let Some(event) = page.pop_front() else { break };
                if page.is_empty() {
                    *page = self.store.log.read_stream(event.envelope.stream,
                        event.envelope.version).await?.events.into();
                }
                yield event;
            }
        })
    }

    /// An account's own streams, and those of its Stripe customers.
    pub(crate) async fn streams_of(&self, id: AccountId) -> Result<Vec<Stream>> {
        let own = [Stream::Account(id), Stream::Library(id), Stream::Keyring(id), Stream::Billing(id)];
        Ok([&own, &self.commands.usage_streams(id).await?[..], &self.filter_for(Some(id)).await?.linked].concat())
    }

    pub(crate) async fn open(&self, event: StoredEvent) -> Result<Recorded> {
        let key = self.store.keys.of(event.envelope.stream.owner()).await?;
        Ok(event.open(key.as_deref())?)
    }

    /// All of an account's events with their content, for the person themselves. Wrapped keys are left out, since some
    /// are those of removed devices.
    pub fn own_history(&self, account: AccountId) -> BoxStream<'_, Result<Line>> {
        Box::pin(try_stream! {
            let mut events = self.merged(self.streams_of(account).await?);
            while let Some(event) = events.try_next().await? {
                let mut line = self.line(event, Some(Reveal(()))).await?;
                if line.stream.category() == Category::Keyring {
                    line.sealed = line.sealed.and_then(|sealed| {
                        let mut fields: BTreeMap<&str, &RawValue> = serde_json::from_str(sealed.get()).ok()?;
                        fields.remove("wrapped_key");
                        serde_json::value::to_raw_value(&fields).ok()
                    });
                }
                yield line;
            }
        })
    }

    /// With `reveal`, the line also holds what lies under the seal.
    pub async fn line(&self, mut event: StoredEvent, reveal: Option<Reveal>) -> Result<Line> {
        let key = if reveal.is_some() { self.store.keys.of(event.envelope.stream.owner()).await? } else { None };
        let unsealed = event.unseal(key.as_deref())?;
        let StoredEvent { position, envelope } = event;
        let json = |bytes: &[u8]| {
            let not_json = |_| StoreError::Damaged(format!("the event at position {position} is not JSON"));
            serde_json::from_slice(bytes).map_err(not_json)
        };
        Ok(Line {
            position,
            stream: envelope.stream,
            version: envelope.version,
            at: envelope.at,
            account: envelope.stream.account(),
            data: json(envelope.data.as_bytes())?,
            device: unsealed.device,
            sealed: unsealed.fields.as_deref().map(json).transpose()?,
            name: envelope.name,
            actor: envelope.actor,
        })
    }
}
