//! What an operator does to an account.

use serde_json::json;

use crate::harness::*;

on_both_engines!(
    a_suspension_reaches_every_node_says_why_and_keeps_the_data,
    an_address_changes_and_the_old_one_is_free
);

const EMAIL: &str = "reader@example.com";

async fn attempt(server: &Server, email: &str) -> Reply {
    server.anon().post("/auth/v1/token?grant_type=password", &json!({ "email": email, "password": PASSWORD })).await
}

async fn a_suspension_reaches_every_node_says_why_and_keeps_the_data(site: Site) {
    let nodes = [site.serve().await, site.serve().await];
    let me = nodes[0].sign_up(EMAIL).await;
    me.at(&nodes[1]).push(&notes("n", 2)).await;
    assert!(site.fails(&["suspend", EMAIL, "--until", "2020-01-01"]).await.contains("over already"));
    site.run(&["suspend", EMAIL, "--until", "2999-01-01"]).await;
    let events = site.event_count().await;
    site.run(&["suspend", EMAIL, "--until", "2999-01-01"]).await;
    for node in &nodes {
        me.at(node).get("/v1/sync/pull").await.refused(403, "user_banned");
        assert!(attempt(node, EMAIL).await.refused(403, "user_banned").to_string().contains("until 2999-01-02"));
    }
    assert_eq!(site.event_count().await, events);

    site.run(&["suspend", EMAIL, "--lift"]).await;
    me.get("/v1/sync/pull").await.refused(401, "session_not_found");
    let me = nodes[1].sign_in(EMAIL).await;
    assert_eq!(me.records().await.len(), 2);
    site.run(&["sign-out", EMAIL]).await;
    me.get("/v1/sync/pull").await.refused(401, "session_not_found");
    site.run(&["verify"]).await;
}

async fn an_address_changes_and_the_old_one_is_free(site: Site) {
    let server = site.serve().await;
    let (me, _) = (server.sign_up(EMAIL).await, server.sign_up("taken@example.com").await);
    assert!(site.fails(&["email", EMAIL, "Taken@example.com"]).await.contains("already registered"));
    site.run(&["email", EMAIL, "new@example.com"]).await;
    assert_eq!(me.get("/auth/v1/user").await.ok()["email"], "new@example.com");
    assert_eq!(attempt(&server, "new@example.com").await.ok()["user"]["id"], me.id());
    assert_ne!(server.sign_up(EMAIL).await.id(), me.id());
    assert!(!site.shows("new@example.com").await);
}

#[tokio::test]
async fn added_calls_are_more_and_a_lower_limit_says_so() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up(EMAIL).await;
    site.set_policy("[plans.pro]\nai_calls_per_month = 500").await;
    site.run(&["grant", EMAIL, "--pro"]).await;
    for expected in [600, 700] {
        assert_eq!(site.run(&["grant", EMAIL, "--ai-calls", "+100"]).await["ai_calls_per_month"], expected);
    }
    assert_eq!(me.entitlements().await["capabilities"]["ai_calls_per_month"], 700);
    assert!(site.words(&["grant", EMAIL, "--ai-calls", "100"]).await.contains("lower than its 700"));
}

#[tokio::test]
async fn the_audit_tells_of_the_service_key_of_overwrites_and_of_reasons() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let (me, service) = (server.sign_up(EMAIL).await.with("x-device-id", "phone"), server.with_key("service"));
    for stamp in [1, 2] {
        me.push(&Vec::from_iter((0..300).map(|id| note(&id.to_string(), "", stamp)))).await;
    }
    let link = service.post("/auth/v1/admin/generate_link", &json!({ "type": "magiclink", "email": EMAIL })).await.ok();
    server.anon().post("/auth/v1/verify", &json!({ "type": "email", "token_hash": link["hashed_token"] })).await.ok();
    for path in [format!("/rest/v1/notes?user_id=eq.{}", me.id()), "/rest/v1/books".into()] {
        for _ in 0..3 {
            service.get(&path).await.ok();
        }
    }
    for _ in 0..2 {
        site.run(&["sign-out", EMAIL, "--reason", "a stolen phone"]).await;
    }
    let audit = site.lines(&["audit", EMAIL]).await;
    let told = Vec::from_iter(audit.as_array().unwrap().iter().skip(1).map(|entry| text(&entry["text"])));
    let expected = [
        "Saved 300",
        "Edited 300",
        "made a sign-in link",
        "signed in with",
        "this account's content",
        "across all",
        "Signed out",
        "is sealed",
    ];
    assert!(
        told.len() == expected.len() && told.iter().zip(expected).all(|(line, part)| line.contains(part)),
        "{told:#?}"
    );
    assert!(!site.shows("stolen").await && site.words(&["audit", EMAIL, "--reveal"]).await.contains("a stolen phone"));

    let (since, until) = (audit[2]["since"].to_string(), audit[3]["position"].to_string());
    let stretch = ["audit", EMAIL, "--since", &since, "--until", &until];
    assert_eq!(site.lines(&stretch).await, json!([audit[2], audit[3]]));
    assert_eq!(site.lines(&[&stretch[..], &["--device", "1"]].concat()).await, json!([audit[2]]));
}

#[tokio::test]
async fn a_command_in_the_wrong_place_and_a_policy_say_what_they_do() {
    for site in [Some(Site::sqlite()), Site::postgres().await].into_iter().flatten() {
        assert!(site.fails(&["keys", "--rotate", "service"]).await.contains("no Daybook data"));
        let closed = site.file("closed.toml", "signups = 'invite-only'");
        let first = site.command(&["policy", "set", &closed]).output().await.unwrap();
        assert!(String::from_utf8_lossy(&first.stderr).contains("makes a new installation"));
        assert!(
            site.words(&["policy", "set", &site.file("empty.toml", "")]).await.contains("signups: invite-only → open")
        );
    }
}
