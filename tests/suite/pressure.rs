//! A full disk, and more work than a node will take.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Command;

use crate::harness::*;

#[tokio::test]
async fn a_full_disk_is_a_clear_503_and_the_server_recovers_by_itself() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let limit_files = async |bytes: &str| {
        Command::new("prlimit").args([format!("--pid={}", server.pid()), format!("--fsize={bytes}:")]).status().await
    };
    if limit_files("2000000").await.is_err() {
        return skipped("prlimit");
    }
    let batch = |number: usize| Vec::from_iter((0..20).map(|n| note(&format!("{number}-{n}"), &"x".repeat(2000), 1)));
    let mut acknowledged = 0;
    while me.try_push(&batch(acknowledged)).await.is_some() {
        acknowledged += 1;
    }
    let refused = me.post("/v1/sync/push", &serde_json::json!({ "changes": batch(acknowledged) })).await;
    assert!(acknowledged > 5 && refused.header("retry-after") == "1");
    refused.refused(503, "unavailable");

    assert_eq!(server.nobody().get("/health").await.is(503)["status"], "writes_failing");

    limit_files("unlimited").await.unwrap();
    let is_healthy = async || (server.nobody().get("/health").await.status == 200).then_some(());
    eventually("it is healthy again, with no write to tell it so", is_healthy).await;
    me.push(&batch(acknowledged)).await;
    assert_eq!(me.records().await.len(), 20 * (acknowledged + 1));
    site.run(&["verify"]).await;
}

#[tokio::test]
async fn overload_is_shed_and_passes() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let mut uploads = Vec::new();
    for _ in 0..5 {
        let mut socket = TcpStream::connect(server.url.trim_start_matches("http://")).await.unwrap();
        let token = text(&me.session["access_token"]);
        let head = format!(
            "POST /v1/sync/push HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\ncontent-length: {}\r\n\r\n",
            32 << 20
        );
        let _ = socket.write_all(&[head.into_bytes(), vec![b' '; 30 << 20]].concat()).await;
        uploads.push(socket);
    }
    let replies = uploads.iter_mut().map(|socket| {
        Box::pin(async {
            let mut reply = vec![0; 1024];
            socket.read(&mut reply).await.map(|_| String::from_utf8_lossy(&reply).into_owned())
        })
    });
    let shed = futures_util::future::select_all(replies).await.0.unwrap();
    assert!(shed.starts_with("HTTP/1.1 503") && shed.contains("retry-after: 1"), "{shed}");
    me.get("/v1/sync/pull").await.ok();
    drop(uploads);
    eventually("it takes work again", async || me.try_push(&notes("n", 1)).await).await;
}
