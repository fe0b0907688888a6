//! What is different with KurrentDB as the log. The conformance, sync, feed and erasure tests run on it too.

use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn a_url_that_cannot_be_used_gets_a_clear_message() {
    let site = Site::sqlite().with("DAYBOOK_LOG", "esdb://127.0.0.1:1?nodePreference=follower");
    let remedy = if cfg!(feature = "kurrentdb") { "nodePreference must be leader" } else { "--features kurrentdb" };
    assert!(site.fails(&["serve"]).await.contains(remedy));
}

#[tokio::test]
async fn a_large_push_is_split_and_a_backup_leads_back_to_sqlite() {
    let Some(site) = Site::kurrent().await else { return };
    let secret = "s".repeat(32);
    let site = site.with("DAYBOOK_SECRET", &secret);
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    let large = Vec::from_iter((0..12).map(|n| note(&format!("large{n}"), &"x".repeat(255 << 10), 1)));
    me.push(&[notes("small", 3000), large.clone()].concat()).await;
    assert_eq!(me.records().await.len(), 3012);
    if std::env::var("DAYBOOK_TEST_KURRENT").is_err() {
        me.send(reqwest::Method::PATCH, "/rest/v1/notes?text=neq.", json!({ "page": "p".repeat(400) }).to_string())
            .await
            .is(413);
    }

    let backup = site.path("backup").display().to_string();
    let anchor = site.run(&["backup", &backup]).await["anchor"].take();
    assert_eq!(site.run(&["verify"]).await["anchor"], anchor);
    let target = Site::sqlite().with("DAYBOOK_SECRET", &secret);
    target.run(&["restore", &backup]).await;
    target.run(&["verify", "--anchor", text(&anchor)]).await;
}
