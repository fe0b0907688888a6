//! Views are disposable.

use std::cell::Cell;
use std::os::unix::fs::FileExt;

use daybook_store::Part;
use serde_json::json;

use crate::harness::*;

on_both_engines!(
    reads_stay_right_while_rebuilds_run_or_are_killed,
    a_view_that_is_outdated_or_gone_is_made_anew,
    a_projector_stops_at_an_event_that_it_cannot_read_and_says_so,
);

async fn reads_stay_right_while_rebuilds_run_or_are_killed(site: Site) {
    let server = site.serve().await;
    let (bulk, me) = (server.sign_up("bulk@example.com").await, server.sign_up("reader@example.com").await);
    bulk.push(&notes("n", 9000)).await;
    let done = Cell::new(false);
    let working = async {
        for stamp in (1..).take_while(|_| !done.get()) {
            me.push(&[note("n", "edited", stamp)]).await;
            assert_eq!(me.records().await["notes/n"]["updated_at"], stamp);
        }
    };
    let rebuilding = async {
        let views = site.database(Part::Views).await;
        let mut doomed = site.command(&["rebuild", "library"]).spawn().unwrap();
        const BEGUN: &str = "SELECT 1 FROM view_checkpoints WHERE name = 'library_next' AND position > 0";
        eventually("it is under way", async || views.first(BEGUN, vec![]).await.unwrap()).await;
        doomed.kill().await.unwrap();
        site.run(&["rebuild"]).await;
        assert!(!views.has_table("records_next").await.unwrap() && !views.has_table("records_old").await.unwrap());
        done.set(true);
    };
    tokio::join!(working, rebuilding);
    assert_eq!(bulk.records().await.len(), 9000);
    assert!(site.fails(&["rebuild", "nothing"]).await.contains("library"));
}

async fn a_view_that_is_outdated_or_gone_is_made_anew(site: Site) {
    let mut server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 3)).await;
    let records = me.records().await;
    for harm in
        ["UPDATE view_checkpoints SET version = 0", "UPDATE view_checkpoints SET position = 999", "DROP TABLE records"]
    {
        server.stop().await;
        site.tamper(Part::Views, "DELETE FROM records").await;
        site.tamper(Part::Views, harm).await;
        server = site.serve().await;
        assert_eq!(me.at(&server).records().await, records, "{harm}");
    }
}

async fn a_projector_stops_at_an_event_that_it_cannot_read_and_says_so(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 3)).await;
    server.stop().await;
    site.tamper(Part::Log, "UPDATE events SET schema = 99 WHERE position = 4").await;
    site.tamper(Part::Views, "DROP TABLE records").await;

    let server = site.serve().await;
    let health = server.nobody().get("/health").await.is(503);
    assert_eq!([&health["status"], &health["views"][0]["stopped"]], [&json!("view_stopped"), &json!(true)]);
    assert_eq!(me.at(&server).get("/v1/sync/pull").await.header("retry-after"), "1");
    assert!(server.log().contains("cannot read the event at position"));

    site.tamper(Part::Log, "UPDATE events SET schema = 2 WHERE position = 4").await;
    eventually("it goes on", async || (server.nobody().get("/health").await.status == 200).then_some(())).await;
    assert_eq!(me.at(&server).records().await.len(), 3);
}

#[tokio::test]
async fn a_missing_or_damaged_views_file_is_rebuilt_at_start() {
    let site = Site::sqlite();
    let mut server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 1500)).await;
    let records = me.records().await;
    let path = site.data().join("views.db");
    let file = || std::fs::OpenOptions::new().write(true).open(&path).unwrap();
    let harms: [&dyn Fn(); 4] = [
        &|| std::fs::remove_file(&path).unwrap(),
        &|| std::fs::write(&path, "not a database, though long enough to be taken for one".repeat(9)).unwrap(),
        &|| file().set_len(100_000).unwrap(),
        &|| file().write_all_at(&[0xa5; 40_000], path.metadata().unwrap().len() / 2).unwrap(),
    ];
    for harm in harms {
        server.stop().await;
        harm();
        server = site.serve().await;
        assert_eq!(me.at(&server).records().await, records);
    }
}

/// A power cut loses what the write-ahead file holds, and may leave any of its bytes wrong.
#[tokio::test]
async fn after_a_power_cut_the_views_resume_where_they_were_last_synced() {
    let site = Site::sqlite();
    let mut server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("synced", 100)).await;
    me.records().await;
    server.stop().await;
    // A view that is made anew would lose this.
    site.tamper(Part::Views, "INSERT INTO library_totals VALUES (x'00', 7, 7)").await;

    let path = site.data().join("views.db-wal");
    let file = || std::fs::OpenOptions::new().write(true).open(&path).unwrap();
    let cuts: [&dyn Fn(u64); 3] =
        [&|_| file().set_len(0).unwrap(), &|bytes| file().set_len(bytes / 2).unwrap(), &|bytes| {
            file().write_all_at(&[0xa5; 4096], bytes / 2).unwrap()
        }];
    for (round, cut) in cuts.iter().enumerate() {
        server = site.serve().await;
        for stamp in 1..10 {
            me.at(&server).push(&[note(&format!("n{round}"), "edited", stamp)]).await;
            me.at(&server).get("/v1/sync/pull?limit=1").await.ok();
        }
        let records = me.at(&server).records().await;
        server.kill().await;
        cut(path.metadata().unwrap().len());
        std::fs::remove_file(site.data().join("views.db-shm")).unwrap();

        server = site.serve().await;
        assert_eq!(me.at(&server).records().await, records);
        server.stop().await;
    }
    let views = site.database(Part::Views).await;
    assert!(views.first("SELECT 1 FROM library_totals WHERE image_bytes = 7", vec![]).await.unwrap().is_some());
}
