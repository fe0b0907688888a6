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

#[tokio::test]
async fn no_backup_lacks_an_image_that_is_being_replaced_and_a_missing_one_is_named() {
    let site = Site::sqlite().with("DAYBOOK_SECRET", SECRET);
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 1)).await;
    let replacing = async {
        for bytes in 1.. {
            me.replace_image("page.png", bytes).await;
        }
    };
    let backing_up = async {
        for number in 0..4 {
            assert_eq!(site.run(&["backup", &format!("backup{number}")]).await["missing_images"], json!([]));
        }
    };
    tokio::select! { () = replacing => {}, () = backing_up => {} }

    let (backup, target) = (site.path("backup3"), Site::sqlite().with("DAYBOOK_SECRET", SECRET));
    let first_note = site.events("NoteSaved").await[0]["position"].to_string();
    let early = Site::sqlite().with("DAYBOOK_SECRET", SECRET);
    early.run(&["restore", backup.to_str().unwrap(), "--at", &first_note]).await;
    assert_eq!([early.events("NoteSaved").await.len(), early.events("ImageStored").await.len()], [1, 0]);

    std::fs::remove_dir_all(backup.join("blobs")).unwrap();
    let said = target.words(&["restore", backup.to_str().unwrap()]).await;
    assert!(
        said.contains(&format!("blobs/{}", me.id())) && said.contains("--rotate") && !said.contains("verified"),
        "{said}"
    );
    assert!(target.fails(&["verify"]).await.contains("is missing or damaged"));
    let server = target.serve().await;
    let export = server.sign_in("reader@example.com").await.get("/v1/export").await.ok();
    assert!(export["images"][0]["missing"] == true && export["events"].is_array());
}

#[tokio::test]
async fn a_server_that_was_left_running_after_a_move_deletes_nothing() {
    let (site, Some(target)) = (Site::sqlite(), Site::postgres().await) else { return };
    let old = site.serve().await;
    let me = old.sign_up("reader@example.com").await;
    me.replace_image("before.png", 1).await;
    site.run(&["copy", "--to", &target.env["DAYBOOK_STORE"]]).await;
    let target = target.with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"]);
    let new = target.serve().await;
    me.at(&new).replace_image("after.png", 2).await;
    let (later, _) = site.node_at(now_ms() + DAY_MS).await;
    assert!(later.run_next_job().await.unwrap());
    assert_eq!(me.at(&new).image("after.png").await.text(), "pp");
}

#[tokio::test]
async fn a_drill_does_not_take_the_image_store_of_a_release_that_names_no_owner() {
    let (Some(site), Some(drill)) = (Site::postgres().await, Site::postgres().await) else { return };
    let site = site.with("DAYBOOK_SECRET", SECRET);
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.replace_image("page.png", 2).await;
    server.stop().await;
    let backup = site.path("backup").display().to_string();
    site.run(&["backup", &backup]).await;
    std::fs::remove_file(site.data().join("blobs/owner")).unwrap();

    let drill = drill.with("DAYBOOK_SECRET", SECRET).with("DAYBOOK_DATA", &site.env["DAYBOOK_DATA"]);
    assert_eq!(drill.run(&["restore", &backup]).await["shares_images"], true);
    drill.run(&["erase", me.id()]).await;
    assert_eq!(me.at(&site.serve().await).image("page.png").await.text(), "pp");
}

#[tokio::test]
async fn a_server_that_is_started_on_a_backup_says_so() {
    let site = Site::sqlite().with("DAYBOOK_SECRET", SECRET);
    assert!(!site.serve().await.log().contains("is a backup"));
    site.run(&["backup", "monday"]).await;
    let backup = site.path("monday");
    let log = site.with("DAYBOOK_DATA", backup.to_str().unwrap()).serve().await.log();
    assert!(log.contains("is a backup") && log.contains("daybook restore"), "{log}");
}
