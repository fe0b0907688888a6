//! A full disk.

use daybook_store::Part;
use tokio::process::Command;

use crate::harness::*;

#[tokio::test]
async fn a_full_disk_is_a_clear_503_and_the_server_recovers_by_itself() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    if !server.limit("fsize", "2000000").await {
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

    server.limit("fsize", "unlimited").await;
    let is_healthy = async || (server.nobody().get("/health").await.status == 200).then_some(());
    eventually("it is healthy again, with no write to tell it so", is_healthy).await;
    me.push(&batch(acknowledged)).await;
    assert_eq!(me.records().await.len(), 20 * (acknowledged + 1));
    site.run(&["verify"]).await;
}

/// A stopped site whose library view takes about 4 MB.
async fn site_with_notes() -> Site {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&Vec::from_iter((0..400).map(|n| note(&n.to_string(), &"x".repeat(10_000), 1)))).await;
    me.get("/v1/sync/pull?limit=1").await.ok();
    server.stop().await;
    site
}

/// Runs a script whose `$0` is the binary. Gives what it wrote to standard error, if it failed.
async fn failure_of(site: &Site, shell: &[&str], script: &str) -> Option<String> {
    let mut command = Command::new(shell[0]);
    command.args(&shell[1..]).args(["-c", script, env!("CARGO_BIN_EXE_daybook")]).envs(&site.env);
    let output = command.current_dir(site.path("")).output().await.ok()?;
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into())
}

#[tokio::test]
async fn a_rebuild_that_would_not_fit_is_refused_before_it_begins() {
    let site = site_with_notes().await;
    let on_a_small_disk = async |command: &str| {
        let script =
            format!("mkdir -p small; mount -t tmpfs -o size=58m none small && cp -a data/. small && {command}");
        failure_of(&site, &["unshare", "-rm", "sh"], &script).await
    };
    if Command::new("unshare").arg("-V").output().await.is_err() || on_a_small_disk("true").await.is_some() {
        return skipped("leave to mount a disk of its own");
    }
    let said = on_a_small_disk(r#""$0" rebuild --data small"#).await.unwrap();
    assert!(said.contains("no room to replay the library view") && said.contains("MB more"), "{said}");
    assert_eq!(on_a_small_disk(r#""$0" rebuild --data small --account reader@example.com"#).await, None);
}

#[tokio::test]
async fn a_rebuild_that_fails_gives_its_room_back() {
    let site = site_with_notes().await;
    let bytes = || site.data().join("views.db").metadata().unwrap().len();
    let before = bytes();
    // The last event is from a newer release, so the replay fails when it is nearly done.
    site.tamper(Part::Log, "UPDATE events SET schema = 9 WHERE version = 400").await;
    assert!(site.fails(&["rebuild", "library"]).await.contains("cannot read the event"));
    assert!(bytes() <= before + before / 10, "from {before} to {}", bytes());
    assert!(!site.database(Part::Views).await.has_table("records_next").await.unwrap());
}
