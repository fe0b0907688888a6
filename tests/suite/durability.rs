//! What is on disk: all that was acknowledged, and nothing personal in the clear.

use std::cell::RefCell;
use std::os::unix::fs::PermissionsExt;

use daybook_store::Part;
use futures_util::future::join_all;
use serde_json::json;

use crate::harness::*;

on_both_engines!(
    every_acknowledged_change_survives_twenty_kills,
    a_lost_key_is_a_fault_and_never_a_skip,
    no_file_dump_or_output_shows_anything_personal,
);

async fn every_acknowledged_change_survives_twenty_kills(site: Site) {
    let mut server = site.serve().await;
    let people = [server.sign_up("one@example.com").await, server.sign_up("two@example.com").await];
    let acknowledged = RefCell::new(Vec::new());
    for round in 0..20 {
        let clients = people.each_ref().map(|me| me.at(&server));
        let writing = join_all((0..6).map(async |writer| {
            for n in 0.. {
                let batch = notes(&format!("r{round}w{writer}p{n}-"), 1 + writer * 2);
                let Some(_) = clients[writer % 2].try_push(&batch).await else { break };
                acknowledged
                    .borrow_mut()
                    .extend(batch.iter().map(|change| (writer % 2, change["record"]["id"].clone())));
            }
        }));
        let enough = acknowledged.borrow().len() + 20 + round * 7;
        tokio::join!(writing, async {
            eventually("writes flow", async || (acknowledged.borrow().len() >= enough).then_some(())).await;
            server.kill().await;
        });
        server = site.serve().await;
    }
    let held = join_all(people.iter().map(async |me| me.at(&server).records().await)).await;
    for (person, id) in acknowledged.take() {
        assert!(held[person].contains_key(&format!("notes/{}", text(&id))), "{id} is lost");
    }
}

async fn a_lost_key_is_a_fault_and_never_a_skip(site: Site) {
    let server = site.serve().await;
    server.sign_up("reader@example.com").await.push(&notes("n", 1)).await;
    server.stop().await;
    site.tamper(Part::Vault, "DELETE FROM keys WHERE owner LIKE 'account-%'").await;
    assert!(site.fails(&["rebuild"]).await.contains("which was not erased"));
}

async fn no_file_dump_or_output_shows_anything_personal(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("secret-address@example.com").await.with("x-device-id", "secret-device");
    let book = change("books", json!({ "id": "secret-key", "title": "secret-title", "updated_at": 1 }));
    me.push(&[book, change("notes", json!({ "id": "n", "tags": ["secret-tag"], "updated_at": 1 }))]).await;
    me.get("/v1/records/books/secret-key/history").await.ok();

    me.post("/v1/devices", &json!({ "id": "secret-id", "label": "secret-label", "wrapped_key": 1 })).await.is(201);
    me.upload("secret-image.png", 3).await.ok();
    me.entitlements().await;

    assert!(site.shows("BookSaved").await);
    let outputs = [server.log(), server.with_key("metrics").get("/metrics").await.text(), site.words(&["log"]).await];
    for secret in ["secret-", PASSWORD, text(&server.keys["service_key"]), text(&me.session["access_token"])] {
        assert!(!site.shows(secret).await, "{secret}");
        assert!(outputs.iter().all(|output| !output.contains(secret)), "{secret}");
    }
    let revealed =
        site.lines(&["log", "--account", "Secret-Address@example.com", "--type", "BookSaved", "--reveal"]).await;
    assert_eq!([&revealed[0]["sealed"]["fields"]["title"], &revealed[0]["device"]], ["secret-title", "secret-device"]);
    assert_eq!(site.events("ContentRevealed").await[0]["data"]["account"], me.id());
}

#[tokio::test]
async fn only_the_right_secret_opens_the_data() {
    let site = Site::sqlite();
    let keys = site.run(&["keys"]).await;
    for file in ["secret", "vault.db", "log.db", "views.db"] {
        assert_eq!(site.data().join(file).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file}");
    }
    assert!(site.fails(&["serve", "--secret", &"x".repeat(32)]).await.contains("does not open"));
    assert!(site.fails(&["serve", "--secret", &"x".repeat(31)]).await.contains("32 characters"));

    let secret = std::fs::read_to_string(site.data().join("secret")).unwrap();
    std::fs::remove_file(site.data().join("secret")).unwrap();
    assert!(site.fails(&["keys"]).await.contains("none was given"));
    assert_eq!(site.run(&["keys", "--secret", secret.trim()]).await, keys);
}
