//! Damage to one account's rows, events or key harms that account alone, and shows until it is mended.

use daybook_store::Part;
use serde_json::json;

use crate::harness::*;

on_both_engines!(
    damaged_rows_set_one_account_aside_until_it_is_rebuilt,
    an_event_that_does_not_open_sets_its_account_aside,
    an_account_is_rebuilt_while_it_is_written_to,
    a_damaged_key_stops_nobody_elses_sync_backup_or_restore,
);

const GAUGE: &str = r#"daybook_streams_set_aside{view="library"}"#;

/// Picks the rows of the account that wrote first.
const OF_THE_FIRST: &str = "account = (SELECT account FROM records ORDER BY first_edit LIMIT 1)";

async fn damaged_rows_set_one_account_aside_until_it_is_rebuilt(site: Site) {
    let server = site.serve().await;
    let (harmed, other) = (server.sign_up("harmed@example.com").await, server.sign_up("other@example.com").await);
    harmed.push(&notes("n", 3)).await;
    let harms = [
        "UPDATE records SET body = key WHERE",
        "DELETE FROM records WHERE",
        "UPDATE records SET kind = 'books', change_seq = change_seq + 100 WHERE",
        "INSERT INTO later_edits SELECT account, first_edit, 5, 0, 0, sources FROM records WHERE",
    ];
    for (stamp, harm) in (2000..).zip(harms) {
        harmed.records().await;
        site.tamper(Part::Views, &format!("{harm} {OF_THE_FIRST}")).await;
        assert_eq!(harmed.push(&[note("n1", harm, stamp)]).await, json!(["applied"]));
        other.push(&[note("mine", harm, stamp)]).await;
        assert_eq!(other.records().await["notes/mine"]["text"], harm);

        harmed.get("/v1/sync/pull").await.refused(503, "view_set_aside");
        harmed.get("/rest/v1/notes").await.is(503);
        let listed = json!([{ "view": "library", "stream": format!("library-{}", harmed.id()) }]);
        assert_eq!(server.nobody().get("/health").await.ok()["set_aside"], listed);
        assert_eq!(server.metric(GAUGE).await, 1.0);
        assert!(server.log().contains(&format!("daybook rebuild --account {}", harmed.id())));

        harmed.push(&[note(&format!("meanwhile{stamp}"), "", 1)]).await;
        site.run(&["rebuild", "--account", "harmed@example.com"]).await;
        let records = harmed.records().await;
        assert!(records["notes/n1"]["text"] == harm && records.contains_key(&format!("notes/meanwhile{stamp}")));
        assert_eq!(server.metric(GAUGE).await, 0.0);
    }
    site.run(&["verify"]).await;
}

async fn an_event_that_does_not_open_sets_its_account_aside(site: Site) {
    let server = site.serve().await;
    let (harmed, other) = (server.sign_up("harmed@example.com").await, server.sign_up("other@example.com").await);
    harmed.push(&notes("n", 3)).await;
    other.push(&notes("n", 1)).await;
    server.stop().await;
    site.tamper(Part::Log, "CREATE TABLE kept AS SELECT sealed FROM events WHERE position = 6").await;
    site.tamper(Part::Log, "UPDATE events SET sealed = hash WHERE position = 6").await;
    site.tamper(Part::Views, "DROP TABLE records").await;

    let server = site.serve().await;
    assert_eq!(other.at(&server).records().await.len(), 1);
    harmed.at(&server).get("/v1/sync/pull").await.refused(503, "view_set_aside");
    assert!(site.fails(&["rebuild", "--account", harmed.id()]).await.contains("position 6"));
    harmed.at(&server).get("/v1/sync/pull").await.refused(503, "view_set_aside");

    site.tamper(Part::Log, "UPDATE events SET sealed = (SELECT sealed FROM kept) WHERE position = 6").await;
    site.run(&["rebuild", "--account", harmed.id()]).await;
    assert_eq!(harmed.at(&server).records().await.len(), 3);
}

async fn an_account_is_rebuilt_while_it_is_written_to(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 2500)).await;
    let done = std::cell::Cell::new(false);
    let writing = async {
        for stamp in (2000..).take_while(|_| !done.get()) {
            me.push(&[note("n7", "edited", stamp)]).await;
        }
    };
    tokio::join!(writing, async {
        site.run(&["rebuild", "--account", me.id()]).await;
        done.set(true);
    });
    assert_eq!(me.records().await.len(), 2500);
    site.run(&["verify"]).await;
}

async fn a_damaged_key_stops_nobody_elses_sync_backup_or_restore(site: Site) {
    let secret = "a master secret that is long enough";
    let site = site.with("DAYBOOK_SECRET", secret);
    let server = site.serve().await;
    let (harmed, other) = (server.sign_up("harmed@example.com").await, server.sign_up("other@example.com").await);
    harmed.upload("page.png", 3).await.ok();
    server.stop().await;
    let owner = format!("owner = 'account-{}'", harmed.id());
    site.tamper(Part::Vault, &format!("UPDATE keys SET wrapped = substr(wrapped, 2) WHERE {owner}")).await;

    let server = site.serve().await;
    other.at(&server).push(&notes("n", 1)).await;
    assert!(site.fails(&["verify"]).await.contains("back from a backup"));
    site.run(&["backup", "backup"]).await;
    let restored = site.sibling().await.with("DAYBOOK_SECRET", secret);
    restored.run(&["restore", site.path("backup").to_str().unwrap()]).await;
    let server = restored.serve().await;
    assert_eq!(server.sign_in("other@example.com").await.records().await.len(), 1);
}
