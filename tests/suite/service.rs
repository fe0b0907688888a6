//! What every route shares: limits, errors, CORS, gzip, metrics, docs, and stopping.

use std::process::Stdio;

use daybook_domain::limits::{MAX_BODY_BYTES, MAX_PUSH_CHANGES};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::harness::*;

const PUSH: &str = "/v1/sync/push";

#[tokio::test]
async fn limits_hold_at_their_edge_and_every_error_is_json() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let changes = |count| json!({ "changes": vec![note("n", "", 1); count] });
    me.post(PUSH, &changes(MAX_PUSH_CHANGES)).await.ok();
    me.post(PUSH, &changes(MAX_PUSH_CHANGES + 1)).await.refused(413, "too_large");
    let padded = |bytes| String::from(r#"{"changes":[]}"#) + &" ".repeat(bytes - 14);
    me.send(Method::POST, PUSH, padded(MAX_BODY_BYTES)).await.ok();
    me.send(Method::POST, PUSH, padded(MAX_BODY_BYTES + 1)).await.refused(413, "too_large");

    me.send(Method::POST, PUSH, "\u{feff}{\"changes\":[]}\r\n").await.ok();
    for bad in [&b"{"[..], b"", b"{}", b"{\"changes\":7}", b"\xff\xfe{\0}\0"] {
        me.send(Method::POST, PUSH, bad).await.refused(400, "bad_json");
    }
    for query in ["after=soon", "after=-1", "limit=0"] {
        me.get(&format!("/v1/sync/pull?{query}")).await.refused(400, "invalid_request");
    }
    me.get("/v1/records/notes/%ff/history").await.refused(400, "invalid_request");
    me.get("/nowhere").await.refused(404, "not_found");
    me.get(PUSH).await.refused(405, "method_not_allowed");
}

#[tokio::test]
async fn browsers_proxies_and_scrapers_get_what_they_need() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await.with("origin", "https://app.example");
    let asking = server.nobody().with("origin", "https://app.example").with("access-control-request-method", "POST");
    let preflight =
        asking.with("access-control-request-headers", "authorization,apikey").send(Method::OPTIONS, PUSH, "").await;
    assert_eq!((preflight.status, preflight.header("access-control-allow-headers")), (200, "authorization,apikey"));
    assert_eq!(me.get("/nowhere").await.header("access-control-allow-origin"), "*");

    me.push(&notes("n", 50)).await;
    let (plain, zipped) =
        (me.get("/v1/sync/pull").await, me.with("accept-encoding", "gzip").get("/v1/sync/pull").await);
    assert_eq!([plain.header("content-encoding"), zipped.header("content-encoding")], ["", "gzip"]);
    assert!(zipped.bytes.len() < plain.bytes.len() / 4);

    assert_eq!(me.with("x-request-id", "trace-1").get("/health").await.header("x-request-id"), "trace-1");
    let logged: Value =
        serde_json::from_str(server.log().lines().find(|line| line.contains("trace-1")).unwrap()).unwrap();
    assert_eq!([&logged["route"], &logged["status"]], [&json!("/health"), &json!(200)]);

    let metrics = server.with_key("metrics").get("/metrics").await.text();
    for line in [
        r#"daybook_http_request_seconds_count{method="POST",route="/v1/sync/push",status="200"} 1"#,
        "daybook_commit_batch_events_sum 52",
        r#"daybook_projector_lag{view="library"} 0"#,
    ] {
        assert!(metrics.contains(line), "{line} is not in\n{metrics}");
    }
}

#[tokio::test]
async fn the_openapi_document_is_pinned_and_can_be_browsed_offline() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let document = server.nobody().get("/openapi.json").await.ok();
    insta::assert_snapshot!("openapi", format!("{document:#}"));

    let page = server.nobody().get("/docs/").await.text();
    assert!(page.contains("swagger-ui-bundle.js") && !page.contains("://"), "{page}");
    assert!(server.nobody().get("/docs/swagger-initializer.js").await.text().contains("/openapi.json"));
}

/// Sends a push but for its last byte, and returns once the server has asked for the body.
async fn begin_push(server: &Server, me: &Client) -> TcpStream {
    let body = json!({ "changes": notes("n", 3000) }).to_string();
    let token = text(&me.session["access_token"]);
    let head = format!(
        "POST {PUSH} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\nexpect: 100-continue\r\ncontent-length: {}\r\n\r\n",
        body.len() + 1
    );
    let mut socket = TcpStream::connect(server.url.trim_start_matches("http://")).await.unwrap();
    socket.write_all(head.as_bytes()).await.unwrap();
    socket.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).await.unwrap();
    socket.write_all(body.as_bytes()).await.unwrap();
    socket
}

#[tokio::test]
async fn work_finishes_when_the_client_hangs_up() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    begin_push(&server, &me).await.write_all(b" ").await.unwrap();
    eventually("all of it is stored", async || (me.records().await.len() == 3000).then_some(())).await;
}

#[tokio::test]
async fn a_request_under_way_is_answered_before_the_server_stops() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let mut socket = begin_push(&server, &server.sign_up("reader@example.com").await).await;
    let address = socket.peer_addr().unwrap();
    let mut reply = String::new();
    tokio::join!(server.stop(), async {
        eventually("it stops listening", async || TcpStream::connect(address).await.err()).await;
        socket.write_all(b" ").await.unwrap();
        socket.read_to_string(&mut reply).await.unwrap();
    });
    assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
}

#[tokio::test]
async fn the_log_can_be_filtered_and_followed() {
    let site = Site::sqlite();
    assert!(site.fails(&["log"]).await.contains("no Daybook data"));
    let server = site.serve().await;
    let (me, other) = (server.sign_up("reader@example.com").await, server.sign_up("other@example.com").await);
    let mut following =
        site.command(&["log", "--follow", "--json", "--account", me.id()]).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(following.stdout.take().unwrap()).lines();
    for earlier in ["AccountRegistered", "AccountActive"] {
        assert!(lines.next_line().await.unwrap().unwrap().contains(earlier));
    }
    other.push(&notes("n", 2)).await;
    me.push(&notes("n", 1)).await;
    let line: Value = serde_json::from_str(&lines.next_line().await.unwrap().unwrap()).unwrap();
    assert_eq!([&line["type"], &line["actor"], &line["account"]], ["NoteSaved", "user", me.id()]);

    let stream = format!("library-{}", other.id());
    assert_eq!(each(&site.lines(&["log", "--stream", &stream]).await, "version"), json!([1, 2]));
    assert_eq!(site.lines(&["log", "--since", "2999-01-01"]).await, json!([]));
    assert!(site.fails(&["log", "--type", "NoteSavd"]).await.contains("no event type"));
    assert!(site.fails(&["log", "--account", "who@example.com"]).await.contains("no account"));
}
