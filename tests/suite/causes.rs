//! When an outside service refuses, the log and `daybook doctor` say why.

use axum::response::IntoResponse;
use serde_json::json;

use crate::doubles::{Double, reply};
use crate::harness::*;

#[tokio::test]
async fn anthropics_refusals_are_told_apart_and_logged_without_the_note() {
    let anthropic = Double::start(async |heard| {
        let message = match heard.json["messages"].to_string() {
            note if note.contains("poor") => "Your credit balance is too low to access the API.",
            note if note.contains("rude") => "Output blocked by content filtering policy",
            _ => "Cannot take the mass of men lead lives with sk-ant-123456",
        };
        let error = json!({ "error": { "type": "invalid_request_error", "message": message } });
        ([("request-id", "req_011")], reply(400, error)).into_response()
    });
    let site =
        Site::sqlite().with("ANTHROPIC_BASE_URL", &anthropic.await.url).with("ANTHROPIC_API_KEY", "sk-ant-123456");
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    for (note, code) in
        [("poor", "model_unavailable"), ("rude", "model_declined"), ("the mass of men lead lives", "model_rejected")]
    {
        me.discover(note).await.refused(502, code);
    }
    let log = server.log();
    assert!(["credit balance is too low", "req_011", "Cannot take"].iter().all(|it| log.contains(it)), "{log}");
    assert!(!log.contains("mass of") && !log.contains("123456"), "{log}");
}

#[tokio::test]
async fn the_doctor_names_what_is_wrong_and_changes_nothing() {
    let services = Double::start(async |heard| match heard.path.as_str() {
        "/siteverify" => reply(400, json!({ "success": false, "error-codes": ["invalid-input-secret"] })),
        "/v1/prices/price_old" => reply(200, json!({ "active": false })),
        _ => reply(200, json!({ "data": [] })),
    })
    .await;
    let site = Site::sqlite()
        .with("TURNSTILE_VERIFY_URL", &format!("{}/siteverify", services.url))
        .with("TURNSTILE_SECRET_KEY", "0x1");
    let site = ["ANTHROPIC_BASE_URL", "STRIPE_BASE_URL", "POSTHOG_HOST"]
        .iter()
        .fold(site, |site, name| site.with(name, &services.url));
    let site = ["ANTHROPIC_API_KEY", "STRIPE_SECRET_KEY", "POSTHOG_API_KEY"]
        .iter()
        .fold(site, |site, name| site.with(name, "key"));
    let site = site.with("STRIPE_PRICE_ID_PRO_MONTHLY", "price_old");
    assert!(site.fails(&["doctor"]).await.contains("Store, Stripe, Turnstile") && !site.data().exists());

    site.run(&["keys"]).await;
    let output = site.command(&["doctor"]).output().await.unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    let expected = ["ok    Store", "ok    Anthropic", "ok    PostHog", "price_old is archived", "invalid-input-secret"];
    assert!(!output.status.success() && expected.iter().all(|it| said.contains(it)), "{said}");
    let posted = services.heard("").into_iter().filter(|heard| heard.method != "GET").map(|heard| heard.path);
    assert!(site.event_count().await == 0 && posted.into_iter().all(|path| path == "/siteverify" || path == "/flags/"));
}

#[tokio::test]
async fn a_mistyped_setting_is_answered_with_what_was_meant() {
    for (name, value, remedy) in [
        ("DAYBOOK_BACKUP", "s3:/bucket/prefix", "must be s3://bucket/prefix"),
        ("DAYBOOK_BACKUP", "S3:bucket", "must be s3://bucket/prefix"),
        ("DAYBOOK_BACKUP", "gs://bucket", "must be s3://bucket/prefix"),
        ("DAYBOOK_LOG", "debug", "DAYBOOK_LOG_LEVEL"),
        ("DAYBOOK_LISTEN", "7420", "such as 127.0.0.1:7420"),
    ] {
        let site = Site::sqlite().with("DAYBOOK_LISTEN", "127.0.0.1:0").with(name, value);
        let said = site.fails(&["serve"]).await;
        assert!(said.contains(remedy) && !site.path(value).exists(), "{value}: {said}");
    }
    assert!(Site::sqlite().fails(&["undo", "a", "--since", "1", "--table", "note"]).await.contains("notes"));

    let misspelt = [("DAYBOOK_BAKUP", "DAYBOOK_BACKUP"), ("stripe_secret_key", "STRIPE_SECRET_KEY")];
    let names = misspelt.iter().map(|(name, _)| *name).chain(["DAYBOOK_URL", "DAYBOOK_SERVICE_KEY", "DAYBOOK_DATA2"]);
    let log = names.fold(Site::sqlite(), |site, name| site.with(name, "hush")).serve().await.log();
    assert!(misspelt.iter().all(|(_, meant)| log.contains(&format!("did you mean {meant}?"))), "{log}");
    assert!(log.matches("did you mean").count() == misspelt.len() && !log.contains("hush"), "{log}");
}
