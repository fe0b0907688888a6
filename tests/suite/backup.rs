//! Backups, restores and moves.

use std::cell::RefCell;

use serde_json::json;

use crate::harness::*;

const SECRET: &str = "a master secret of thirty-two characters or more";

on_both_engines!(a_device_that_is_ahead_of_a_restored_backup_misses_nothing, a_move_to_the_other_engine_loses_no_write);

async fn a_device_that_is_ahead_of_a_restored_backup_misses_nothing(site: Site) {
    let site = site.with("DAYBOOK_SECRET", SECRET);
    let server = site.serve().await;
    let (me, leaver) = (server.sign_up("reader@example.com").await, server.sign_up("leaver@example.com").await);
    me.push(&notes("early", 3)).await;
    for person in [&me, &leaver] {
        person.upload("page.png", 5).await.ok();
    }
    let backup = site.path("backup").display().to_string();
    assert!(site.words(&["backup", &backup]).await.contains("master secret"));
    assert!(site.fails(&["backup", &backup]).await.contains("not empty"));
    me.push(&notes("lost", 50)).await;
    let (_, cursor) = me.pull(0).await;
    site.run(&["erase", leaver.id()]).await;
    let stranger = "11111111-1111-4111-8111-111111111111";
    let erased = site.file("erased", utf16(&format!("{stranger}\n{}", site.words(&["log", "--json"]).await)));

    assert!(site.fails(&["restore", &backup]).await.contains("not empty"));
    let target = site.sibling().await;
    assert!(target.fails(&["restore", &backup]).await.contains("master secret"));
    let target = target.with("DAYBOOK_SECRET", SECRET);
    let report = target.run(&["restore", &backup, "--erased", &erased]).await;
    assert_eq!([&report["erased"], &report["skipped_lines"][0]], [1, 2]);
    assert_eq!(report["unknown"][0], stranger);
    let restored = target.serve().await;
    me.at(&restored).get("/v1/sync/pull").await.refused(401, "session_not_found");
    let me = restored.sign_in("reader@example.com").await;
    assert_eq!(me.records().await.len(), 3);
    assert_eq!(me.get(&format!("/storage/v1/object/note-images/{}/page.png", me.id())).await.text(), "ppppp");
    me.push(&notes("later", 1)).await;
    assert_eq!(Vec::from_iter(me.pull(cursor).await.0.keys()), ["notes/later0"]);
    assert!(target.events("NoteSaved").await[3]["position"].as_u64() > Some(site.event_count().await as u64));
    assert_eq!(target.run(&["show", leaver.id()]).await["erased"], true);
    assert!(!target.data().join("blobs").join(leaver.id()).exists());
    target.run(&["verify"]).await;

    let damaged = Site::sqlite().with("DAYBOOK_DATA", &backup);
    damaged.tamper(daybook_store::Part::Log, "UPDATE events SET at = 1 WHERE position = 3").await;
    assert!(Site::sqlite().with("DAYBOOK_SECRET", SECRET).fails(&["restore", &backup]).await.contains("at position 3"));
}

async fn a_move_to_the_other_engine_loses_no_write(site: Site) {
    let (target, to) = if site.env.contains_key("DAYBOOK_STORE") {
        let target = Site::sqlite();
        let folder = target.data().display().to_string();
        (target, folder)
    } else {
        let Some(target) = Site::postgres().await else { return };
        let url = target.env["DAYBOOK_STORE"].clone();
        (target.with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"]), url)
    };
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("bulk", 5000)).await;
    me.upload("page.png", 5).await.ok();
    let acknowledged = RefCell::new(5000);
    let writing = async {
        while me.try_push(&[note(&format!("n{}", acknowledged.borrow()), "", 1)]).await.is_some() {
            *acknowledged.borrow_mut() += 1;
        }
    };
    let (copied, ()) = tokio::join!(async { site.run(&["copy", "--to", &to]).await }, writing);

    assert_eq!(target.words(&["log"]).await, site.words(&["log"]).await);
    assert_eq!(target.run(&["verify"]).await["anchor"], copied["anchor"]);
    let moved = target.serve().await;
    assert_eq!(me.at(&moved).records().await.len(), acknowledged.take());
    assert_eq!(
        me.at(&moved).get(&format!("/storage/v1/object/note-images/{}/page.png", me.id())).await.text(),
        "ppppp"
    );
    assert_eq!(me.at(&moved).push(&notes("new", 1)).await, json!(["applied"]));

    assert!(site.fails(&["copy", "--to", &to]).await.contains("not empty"));
    site.run(&["copy", "--reopen"]).await;
    assert_eq!(me.push(&notes("new", 1)).await, json!(["applied"]));
}

#[tokio::test]
async fn the_master_secret_can_be_changed() {
    let site = Site::sqlite().with("DAYBOOK_SECRET", SECRET);
    let (keys, new) = (site.run(&["keys"]).await, "n".repeat(32));
    site.run(&["keys", "--new-secret", &site.file("new", utf16(&format!("{new}\n")))]).await;
    assert!(site.fails(&["keys"]).await.contains("does not open"));
    assert_eq!(site.run(&["keys", "--secret", &new]).await, keys);
}
