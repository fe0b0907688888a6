//! KurrentDB's `Streams` service over real gRPC, after its documented rules, and on a bad day: clients first reach a
//! follower, system events lie between ours, positions are byte offsets, and some replies are lost.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, Uri};
use axum::response::{IntoResponse, Response};
use hyper::body::Frame;
use prost::Message;
use tokio::net::TcpListener;

const MAX_APPEND_BYTES: usize = 1 << 20;

/// The protocol's messages, as far as the client uses them.
macro_rules! messages {
    ($($name:ident { $($field:ident: $type:ty = ($($attribute:tt)*)),* $(,)? })*) => {
        $(#[derive(Clone, PartialEq, Message)]
        struct $name { $(#[prost($($attribute)*)] $field: $type,)* })*
    };
}

messages! {
    Name { name: String = (string, tag = "3") }
    Offset { commit: u64 = (uint64, tag = "1"), prepare: u64 = (uint64, tag = "2") }
    Proposed {
        id: Vec<u8> = (bytes = "vec", tag = "1"),
        metadata: HashMap<String, String> = (map = "string, string", tag = "2"),
        custom_metadata: Vec<u8> = (bytes = "vec", tag = "3"),
        data: Vec<u8> = (bytes = "vec", tag = "4"),
    }
    Place { stream: Option<Name> = (message, tag = "1"), revision: Option<u64> = (uint64, optional, tag = "2") }
    AppendReq { options: Option<Place> = (message, tag = "1"), proposed: Option<Proposed> = (message, tag = "2") }
    Success {
        revision: Option<u64> = (uint64, optional, tag = "1"),
        position: Option<Offset> = (message, tag = "3"),
        no_position: Option<()> = (message, tag = "4"),
    }
    Wrong {
        current: Option<u64> = (uint64, optional, tag = "6"), expected: Option<u64> = (uint64, optional, tag = "8")
    }
    AppendResp { success: Option<Success> = (message, tag = "1"), wrong: Option<Wrong> = (message, tag = "2") }
    All { position: Option<Offset> = (message, tag = "1"), end: Option<()> = (message, tag = "3") }
    ReadOptions {
        stream: Option<Place> = (message, tag = "1"),
        all: Option<All> = (message, tag = "2"),
        backwards: bool = (bool, tag = "3"),
        count: u64 = (uint64, tag = "5"),
    }
    ReadReq { options: Option<ReadOptions> = (message, tag = "1") }
    Record {
        id: Vec<u8> = (bytes = "vec", tag = "1"),
        stream: Option<Name> = (message, tag = "2"),
        revision: u64 = (uint64, tag = "3"),
        prepare: u64 = (uint64, tag = "4"),
        commit: u64 = (uint64, tag = "5"),
        metadata: HashMap<String, String> = (map = "string, string", tag = "6"),
        custom_metadata: Vec<u8> = (bytes = "vec", tag = "7"),
        data: Vec<u8> = (bytes = "vec", tag = "8"),
    }
    ReadEvent { event: Option<Record> = (message, tag = "1"), commit: Option<u64> = (uint64, optional, tag = "3") }
    ReadResp { event: Option<ReadEvent> = (message, tag = "1"), not_found: Option<()> = (message, tag = "4") }
}

type Status = Vec<(&'static str, String)>;
type Answer = Result<Vec<Vec<u8>>, Status>;

fn status(code: u8, message: &str) -> Status {
    vec![("grpc-status", code.to_string()), ("grpc-message", message.into())]
}

#[derive(Default)]
struct Database {
    all: Vec<Record>,
    /// Indexes into `all`.
    streams: HashMap<String, Vec<usize>>,
    appends: u32,
}

impl Database {
    fn write(&mut self, name: &str, Proposed { id, mut metadata, custom_metadata, data }: Proposed) {
        let prepare = self.all.last().map_or(0, |last| last.prepare + last.encoded_len() as u64);
        let stream = self.streams.entry(name.into()).or_default();
        metadata.insert("created".into(), "0".into());
        let (revision, name) = (stream.len() as u64, Some(Name { name: name.into() }));
        stream.push(self.all.len());
        self.all.push(Record { id, stream: name, revision, prepare, commit: prepare, metadata, custom_metadata, data });
    }

    fn write_system_event(&mut self, stream: &str, kind: &str) {
        let metadata = [("type", kind), ("content-type", "application/json")]
            .map(|(name, value)| (name.into(), value.into()))
            .into();
        let id = [&[0x12, 36], daybook_store::random_uuid().to_string().as_bytes()].concat();
        self.write(stream, Proposed { id, metadata, custom_metadata: vec![], data: b"{}".into() });
    }

    fn append(&mut self, mut requests: impl Iterator<Item = AppendReq>) -> Answer {
        let Place { stream, revision } = requests.next().unwrap().options.unwrap();
        let (name, proposed): (_, Vec<_>) =
            (stream.unwrap().name, requests.filter_map(|request| request.proposed).collect());
        if proposed.iter().map(Message::encoded_len).sum::<usize>() > MAX_APPEND_BYTES {
            return Err(status(3, "Maximum Append Size of 1048576 Exceeded."));
        }
        let (first, known) = (
            revision.map_or(0, |revision| revision as usize + 1),
            self.streams.get(&name).cloned().unwrap_or_default(),
        );
        let revision = Some((first + proposed.len() - 1) as u64);
        let is_repeat = (first..)
            .zip(&proposed)
            .all(|(at, event)| known.get(at).is_some_and(|index| self.all[*index].id == event.id));
        let reply = |success, wrong| Ok(vec![AppendResp { success, wrong }.encode_to_vec()]);
        if is_repeat {
            return reply(Some(Success { revision, position: None, no_position: Some(()) }), None);
        }
        if first != known.len() {
            return reply(
                None,
                Some(Wrong { current: Some(known.len().saturating_sub(1) as u64), expected: Some(first as u64) }),
            );
        }
        proposed.into_iter().for_each(|event| self.write(&name, event));
        let position = self.all.last().map(|last| Offset { commit: last.commit, prepare: last.prepare });
        self.appends += 1;
        match self.appends % 3 {
            0 => self.write_system_event(&format!("$${name}"), "$metadata"),
            1 => self.write_system_event("$stats-node", "$statsCollected"),
            _ => {}
        }
        match self.appends % 17 {
            2 => Err(status(10, "Operation timed out: CommitTimeout")),
            9 => Err(status(14, "the connection was lost")),
            _ => reply(Some(Success { revision, position, no_position: None }), None),
        }
    }

    fn read(&self, ReadOptions { stream, all, backwards, count }: ReadOptions) -> Answer {
        let records: Box<dyn Iterator<Item = &Record>> = match (stream, all) {
            (Some(Place { stream, revision }), _) => match self.streams.get(&stream.unwrap().name) {
                Some(known) => {
                    Box::new(known.iter().skip(revision.unwrap_or(0) as usize).map(|index| &self.all[*index]))
                }
                None => return Ok(vec![ReadResp { event: None, not_found: Some(()) }.encode_to_vec()]),
            },
            (None, all) => {
                let at = match all.unwrap() {
                    All { position: Some(at), .. } => self
                        .all
                        .binary_search_by_key(&at.prepare, |record| record.prepare)
                        .map_err(|_| status(2, "Unexpected ReadAllResult: InvalidPosition"))?,
                    All { end, .. } => end.map_or(0, |()| self.all.len()),
                };
                if backwards { Box::new(self.all[..at].iter().rev()) } else { Box::new(self.all[at..].iter()) }
            }
        };
        let reply = |record: &Record| ReadResp {
            event: Some(ReadEvent { event: Some(record.clone()), commit: Some(record.commit) }),
            not_found: None,
        };
        Ok(records.take(count as usize).map(|record| reply(record).encode_to_vec()).collect())
    }
}

fn messages<M: Message + Default>(mut body: &[u8]) -> impl Iterator<Item = M> {
    std::iter::from_fn(move || {
        let ([_, length @ ..], rest) = body.split_first_chunk::<5>()?;
        let message;
        (message, body) = rest.split_at(u32::from_be_bytes(*length) as usize);
        M::decode(message).ok()
    })
}

fn respond(answer: Answer) -> Response {
    let fields = |status: Status| {
        HeaderMap::from_iter(status.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())))
    };
    let grpc = [("content-type", "application/grpc")];
    match answer {
        Err(status) => (grpc, fields(status)).into_response(),
        Ok(messages) => {
            let framed: Vec<_> = messages
                .iter()
                .map(|message| [&[0], &(message.len() as u32).to_be_bytes()[..], message].concat())
                .collect();
            let frames = [Frame::data(Bytes::from(framed.concat())), Frame::trailers(fields(status(0, "")))];
            (
                grpc,
                Body::new(http_body_util::StreamBody::new(futures_util::stream::iter(frames.map(Ok::<_, Infallible>)))),
            )
                .into_response()
        }
    }
}

async fn listen(answer: impl Fn(&str, &[u8]) -> Answer + Clone + Send + Sync + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let handler = move |uri: Uri, body: Body| async move {
        match uri.path().strip_prefix("/event_store.client.streams.Streams/") {
            Some(call) => respond(answer(call, &axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default())),
            None => respond(Err(status(12, "not implemented"))),
        }
    };
    let listener = axum::serve::ListenerExt::tap_io(listener, |socket| socket.set_nodelay(true).unwrap());
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(handler)).into_future());
    port
}

/// Gives the follower's URL.
pub async fn start() -> String {
    let database = Arc::new(Mutex::new(Database::default()));
    database.lock().unwrap().write_system_event("$users", "$User");
    let leader = listen(move |call, body| match (call, messages::<ReadReq>(body).next().filter(|_| call == "Read")) {
        (_, Some(read)) => database.lock().unwrap().read(read.options.unwrap()),
        ("Append", _) if !body.is_empty() => database.lock().unwrap().append(messages(body)),
        _ => Err(status(1, "cancelled")),
    })
    .await;
    let elsewhere = [
        ("exception", "not-leader".into()),
        ("leader-endpoint-host", "127.0.0.1".into()),
        ("leader-endpoint-port", leader.to_string()),
    ];
    let follower = listen(move |_, _| Err([status(5, "Leader info available"), elsewhere.to_vec()].concat())).await;
    format!("esdb://127.0.0.1:{follower}?tls=false")
}
