//! What every engine of the log must do.

use std::sync::Arc;

use daybook_domain::{AccountId, Category, Position, Stream, Timestamp};
use daybook_store::log::{Append, Envelope, EventLog, MAX_BATCH_BYTES, MAX_BATCH_EVENTS, StoredEvent};
use daybook_store::{Clock, Store, StoreError, random_uuid};
use futures_util::future::join_all;

use crate::harness::Site;

on_every_log!(
    events_come_back_byte_for_byte,
    one_of_many_rivals_gets_a_version_and_neighbours_are_unharmed,
    a_stream_reads_whole_from_any_version,
    batches_are_bounded_and_filtered_without_losing_their_place,
    a_polling_reader_misses_nothing_while_two_nodes_write,
    an_append_wakes_readers_and_shows_in_another_nodes_probe,
);

async fn open(site: &Site) -> Arc<Store> {
    Store::open(&site.location(), Clock::System).await.unwrap()
}

fn library() -> Stream {
    Stream::Library(AccountId(random_uuid()))
}

fn append(stream: Stream, expected_version: i64, count: i64) -> Append {
    let event = |version| Envelope {
        stream,
        version,
        name: "Tested".into(),
        schema: 1,
        at: Timestamp(version),
        actor: "system".into(),
        data: r#"{"b": 1.0,  "a": "\u0000é"}"#.into(),
        sealed: (version % 2 == 1).then(|| vec![0, 255, version as u8]),
        hash: rand::random(),
    };
    Append { stream, expected_version, events: (1..=count).map(|n| event(expected_version + n)).collect() }
}

async fn whole_stream(log: &dyn EventLog, stream: Stream, after: i64) -> Vec<Envelope> {
    let mut events = Vec::new();
    loop {
        let page = log.read_stream(stream, after + events.len() as i64).await.unwrap();
        events.extend(page.events.into_iter().map(|event| event.envelope));
        if !page.more {
            return events;
        }
    }
}

async fn since(log: &dyn EventLog, mut after: Position) -> Vec<StoredEvent> {
    let (head, mut events) = (log.head().await.unwrap(), Vec::new());
    while after < head {
        let batch = log.read_all(after, head, Category::ALL).await.unwrap();
        events.extend(batch.events);
        after = batch.through;
    }
    events
}

async fn events_come_back_byte_for_byte(site: Site) {
    let store = open(&site).await;
    let log = &*store.log;
    assert_eq!(log.head().await.unwrap(), Position(0));
    let sent = append(library(), 0, 3);
    let last = log.append(sent.clone()).await.unwrap();

    assert_eq!(whole_stream(log, sent.stream, 0).await, sent.events);
    assert_eq!(whole_stream(log, library(), 0).await, []);
    let all = since(log, Position(0)).await;
    assert_eq!(all.iter().map(|event| event.envelope.clone()).collect::<Vec<_>>(), sent.events);
    assert_eq!((all[2].position, log.head().await.unwrap(), log.count().await.unwrap()), (last, last, 3));
    let open = |index: usize| StoredEvent {
        envelope: Envelope { sealed: None, ..all[index].envelope.clone() },
        ..all[index].clone()
    };
    let first_two = log.read_open(Position(0), last, 2).await.unwrap();
    assert_eq!((first_two.events, first_two.through), (vec![open(0), open(1)], all[1].position));
    assert_eq!(log.read_back(last, 2).await.unwrap(), [open(2), open(1)]);
    // A caller may name a position where no event is.
    assert_eq!(log.read_back(Position(last.0 - 1), 9).await.unwrap(), [open(1), open(0)]);
    assert_eq!(log.read_open(Position(last.0 - 1), last, 9).await.unwrap().events, [open(2)]);
    assert_eq!(log.read_at(&[last, all[0].position]).await.unwrap(), [all[0].clone(), all[2].clone()]);
}

async fn one_of_many_rivals_gets_a_version_and_neighbours_are_unharmed(site: Site) {
    let nodes = [open(&site).await, open(&site).await];
    let contested = library();
    let appends = (0..40).map(|n| {
        let stream = if n % 4 < 2 { contested } else { library() };
        nodes[n % 2].log.append(append(stream, 0, 2))
    });
    let outcomes = join_all(appends).await;
    assert_eq!(outcomes.iter().filter(|outcome| **outcome == Err(StoreError::Conflict)).count(), 19);
    assert_eq!(since(&*nodes[0].log, Position(0)).await.len(), 2 * 21);
    for wrong in [1, 3] {
        assert_eq!(nodes[0].log.append(append(contested, wrong, 1)).await, Err(StoreError::Conflict));
    }
    assert_eq!(nodes[0].log.append(append(library(), 1, 1)).await, Err(StoreError::Conflict));
}

async fn a_stream_reads_whole_from_any_version(site: Site) {
    let store = open(&site).await;
    let (stream, mut sent) = (library(), Vec::new());
    for count in [1, 62, 1, 1, 63, 150, 42] {
        let next = append(stream, sent.len() as i64, count);
        sent.extend(next.events.clone());
        store.log.append(next).await.unwrap();
        store.log.append(append(library(), 0, 2)).await.unwrap();
        assert_eq!(whole_stream(&*store.log, stream, 0).await, sent);
    }
    for after in [1, 63, 64, 65, 127, 128, 129, 256, 319, 320] {
        assert_eq!(whole_stream(&*store.log, stream, after).await, sent[after as usize..], "after {after}");
    }
}

async fn batches_are_bounded_and_filtered_without_losing_their_place(site: Site) {
    let store = open(&site).await;
    let log = &*store.log;
    let account = log.append(append(Stream::Account(AccountId(random_uuid())), 0, 1)).await.unwrap();
    let many = log.append(append(library(), 0, MAX_BATCH_EVENTS as i64)).await.unwrap();
    for _ in 0..20 {
        let mut large = append(library(), 0, 1);
        large.events[0].sealed = Some(vec![7; MAX_BATCH_BYTES / 16]);
        log.append(large).await.unwrap();
    }
    let head = log.head().await.unwrap();

    assert_eq!(log.read_all(Position(0), head, Category::ALL).await.unwrap().events.len(), MAX_BATCH_EVENTS);
    assert_eq!(log.read_all(many, head, Category::ALL).await.unwrap().events.len(), 16);
    assert_eq!(log.read_all(Position(0), account, Category::ALL).await.unwrap().events.len(), 1);
    let filtered = log.read_all(Position(0), head, &[Category::Account]).await.unwrap();
    assert_eq!((filtered.events.len(), filtered.through), (1, head));
    assert_eq!(since(log, Position(0)).await.len(), 1 + MAX_BATCH_EVENTS + 20);
    assert_eq!(log.written_since(Position(0)).await.unwrap(), None);
}

async fn a_polling_reader_misses_nothing_while_two_nodes_write(site: Site) {
    const WRITERS: usize = 8;
    const ROUNDS: i64 = 40;
    let nodes = [open(&site).await, open(&site).await];
    // Long appends beside short ones, so that commits would overtake each other if they could.
    let size = |writer: usize| if writer == 0 { 40 } else { 1 };
    let writing = join_all((0..WRITERS).map(|writer| {
        let (log, stream) = (&nodes[writer % 2].log, library());
        async move {
            for round in 0..ROUNDS {
                log.append(append(stream, round * size(writer), size(writer))).await.unwrap();
            }
        }
    }));
    let mut seen: Vec<StoredEvent> = Vec::new();
    let mut poll = async || seen.extend(since(&*nodes[0].log, seen.last().map_or(Position(0), |e| e.position)).await);
    tokio::select! {
        _ = writing => {}
        () = async { loop { poll().await } } => {}
    }
    poll().await;
    assert_eq!(seen.len() as i64, (0..WRITERS).map(size).sum::<i64>() * ROUNDS);
    assert_eq!(seen, since(&*nodes[1].log, Position(0)).await);
}

async fn an_append_wakes_readers_and_shows_in_another_nodes_probe(site: Site) {
    let (writer, reader) = (open(&site).await, open(&site).await);
    let (stream, quiet) = (library(), library());
    let (mut own, mut other) = (writer.log.wake_ups(), reader.watch.listen(stream));
    let first = writer.log.append(append(stream, 0, 1)).await.unwrap();
    own.changed().await.unwrap();
    other.changed().await.unwrap();

    let second = writer.log.append(append(stream, 1, 2)).await.unwrap();
    assert_eq!(reader.watch.probe().await.unwrap().head(), second);
    assert_eq!([reader.watch.latest(&[stream]), reader.watch.latest(&[quiet])], [second, Position(0)]);
    assert_eq!(reader.log.written_since(first).await.unwrap(), Some(vec![(stream, second)]));
}
