//! An HTTP caller.

use std::collections::BTreeMap;

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::{PATIENCE, Server, each, text};

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: String,
    headers: BTreeMap<String, String>,
    pub session: Value,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
    pub json: Value,
}

/// Server-sent events, as they arrive.
pub struct Events(reqwest::Response, String);

/// A request on a connection of its own.
pub struct Begun(pub TcpStream);

impl Begun {
    /// Waits for the start of the reply, and takes none of it.
    pub async fn head(&self) -> String {
        let mut start = [0; 1024];
        let length = tokio::time::timeout(PATIENCE, self.0.peek(&mut start)).await.unwrap().unwrap();
        String::from_utf8_lossy(&start[..length]).into()
    }
}

impl Client {
    pub fn new(http: reqwest::Client, url: &str) -> Self {
        Self { http, url: url.into(), headers: BTreeMap::new(), session: Value::Null }
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.insert(name.into(), value.into());
        client
    }

    pub fn bearing(&self, token: &str) -> Self {
        self.with("authorization", &format!("Bearer {token}"))
    }

    /// The same caller, at another node or after a restart.
    pub fn at(&self, server: &Server) -> Self {
        self.on(&server.url)
    }

    pub fn on(&self, url: &str) -> Self {
        Self { url: url.to_owned(), ..self.clone() }
    }

    pub fn id(&self) -> &str {
        text(&self.session["user"]["id"])
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.url));
        self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::of(self.request(Method::GET, path)).await.unwrap()
    }

    pub async fn post(&self, path: &str, body: &Value) -> Reply {
        Reply::of(self.request(Method::POST, path).json(body)).await.unwrap()
    }

    pub async fn send(&self, method: Method, path: &str, body: impl Into<reqwest::Body>) -> Reply {
        Reply::of(self.request(method, path).body(body)).await.unwrap()
    }

    /// `None` where the server is gone or cannot take the changes.
    pub async fn try_push(&self, changes: &[Value]) -> Option<Value> {
        let reply = Reply::of(self.request(Method::POST, "/v1/sync/push").json(&json!({ "changes": changes }))).await;
        reply.ok().filter(|reply| reply.status != 503).map(|reply| reply.ok()["results"].take())
    }

    /// The status of each change.
    pub async fn push(&self, changes: &[Value]) -> Value {
        each(&self.try_push(changes).await.expect("the push was not taken"), "status")
    }

    /// Every record by `table/key`, and the cursor.
    pub async fn pull(&self, mut after: i64) -> (BTreeMap<String, Value>, i64) {
        let mut records = BTreeMap::new();
        loop {
            let page = self.get(&format!("/v1/sync/pull?after={after}&limit=5000")).await.ok();
            for change in page["changes"].as_array().unwrap() {
                let record = &change["record"];
                let key = ["id", "note_id", "key"].iter().find_map(|key| record[key].as_str()).unwrap();
                records.insert(format!("{}/{key}", text(&change["table"])), record.clone());
            }
            after = page["cursor"].as_i64().unwrap();
            if page["more"] == false {
                return (records, after);
            }
        }
    }

    /// The first page after an earlier reply's cursor and mark.
    pub async fn pull_on(&self, earlier: &Value) -> Value {
        self.get(&format!("/v1/sync/pull?after={}&mark={}", earlier["cursor"], text(&earlier["mark"]))).await.ok()
    }

    pub async fn image(&self, name: &str) -> Reply {
        self.get(&format!("/storage/v1/object/note-images/{}/{name}", self.id())).await
    }

    /// With as many bytes as given, whether or not it is there already.
    pub async fn replace_image(&self, name: &str, bytes: usize) {
        let path = format!("/storage/v1/object/note-images/{}/{name}", self.id());
        self.with("content-type", "image/png").send(Method::PUT, &path, "p".repeat(bytes)).await.ok();
    }

    pub async fn records(&self) -> BTreeMap<String, Value> {
        self.pull(0).await.0
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.send(Method::DELETE, path, "").await
    }

    pub async fn entitlements(&self) -> Value {
        self.get("/functions/v1/me-entitlements").await.ok()
    }

    pub async fn enrol(&self, id: &str) -> Reply {
        let device =
            json!({ "id": id, "label": "Android · Chrome", "wrapped_key": { "key": format!("wrapped for {id}") } });
        self.post("/v1/devices", &device).await
    }

    pub async fn upload(&self, name: &str, bytes: usize) -> Reply {
        let path = format!("/functions/v1/image-upload?path={}/{name}", self.id());
        self.with("content-type", "image/png").send(Method::POST, &path, "p".repeat(bytes)).await
    }

    pub async fn discover(&self, text: &str) -> Reply {
        self.post("/functions/v1/anthropic-proxy", &json!({ "action": "discover", "payload": text })).await
    }

    /// Sends a request's head, and leaves its body and its reply to the test.
    pub async fn begin(&self, line: &str, body_bytes: usize) -> Begun {
        let mut socket = TcpStream::connect(self.url.trim_start_matches("http://")).await.unwrap();
        let headers = String::from_iter(self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        let head = format!("{line} HTTP/1.1\r\nhost: x\r\ncontent-length: {body_bytes}\r\n{headers}\r\n");
        socket.write_all(head.as_bytes()).await.unwrap();
        Begun(socket)
    }

    pub async fn listen(&self, path: &str) -> Events {
        let response = self.request(Method::GET, path).header("accept", "text/event-stream").send().await.unwrap();
        assert_eq!(response.status(), 200);
        Events(response, String::new())
    }
}

impl Reply {
    pub async fn of(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let bytes = response.bytes().await?.to_vec();
        Ok(Self { status, headers, json: serde_json::from_slice(&bytes).unwrap_or_default(), bytes })
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into()
    }

    /// A list with a member for each line.
    pub fn lines(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text());
        self.text().lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        self.json
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        self.is(200)
    }

    #[track_caller]
    pub fn refused(self, status: u16, code: &str) -> Value {
        let found = self.json["error"].as_str().or(self.json["code"].as_str());
        assert_eq!((self.status, found), (status, Some(code)), "{}", self.text());
        self.json
    }
}

impl Events {
    /// The next event's data, or `None` once the stream has ended.
    pub async fn next(&mut self) -> Option<Value> {
        loop {
            if let (_, Some(data)) = self.next_block().await? {
                return Some(data);
            }
        }
    }

    /// The next id and data, either of which may be missing.
    pub async fn next_block(&mut self) -> Option<(Option<String>, Option<Value>)> {
        loop {
            if let Some(end) = self.1.find("\n\n") {
                let block: String = self.1.drain(..end + 2).collect();
                let field = |name| block.lines().find_map(|line| line.strip_prefix(name));
                return Some((
                    field("id: ").map(Into::into),
                    field("data: ").map(|data| serde_json::from_str(data).unwrap()),
                ));
            }
            match self.0.chunk().await {
                Ok(Some(chunk)) => self.1.push_str(str::from_utf8(&chunk).unwrap()),
                Err(error) if error.is_timeout() => panic!("no event came"),
                _ => return None,
            }
        }
    }
}
