//! The quota and the AI pipeline.

use std::sync::atomic::Ordering;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use daybook_domain::ai::{Action, PromptName};
use daybook_domain::usage::{Failure, Report, Request};
use daybook_domain::{Actor, Timestamp};
use daybook_store::Part;
use futures_util::future::join_all;
use serde_json::json;

use crate::doubles::ai::with_ai;
use crate::harness::*;

on_both_engines!(
    exactly_the_quota_reaches_the_model_from_two_nodes,
    only_a_clean_answer_is_charged_and_nothing_said_is_kept,
    a_slot_orphaned_by_a_crash_lapses,
    a_call_ends_in_its_own_month_and_a_lapsed_one_is_never_charged,
);

const PROXY: &str = "/functions/v1/anthropic-proxy";

async fn transcribe(me: &Client, photo: &str) -> Reply {
    me.post(PROXY, &json!({ "action": "transcribe", "payload": STANDARD.encode(photo), "mimeType": "image/png" })).await
}

async fn exactly_the_quota_reaches_the_model_from_two_nodes(site: Site) {
    let (site, ai) = with_ai(site).await;
    let nodes = [site.serve().await, site.serve().await];
    let me = nodes[0].sign_up("reader@example.com").await;
    let replies = join_all((0..200).map(async |n| me.at(&nodes[n % 2]).discover("a note").await)).await;
    assert_eq!((count(&replies, 200), count(&replies, 429), ai.heard("messages").len()), (50, 150, 50));
    assert_eq!(site.events("AiRateLimitHit").await.len(), 1);

    let refused = me.discover("a note").await;
    assert!(refused.header("retry-after").parse::<u32>().is_ok());
    refused.refused(429, "rate_limit");
    let usage = me.get("/v1/usage").await.ok();
    assert_eq!([&usage["used"], &usage["limit"], &usage["days"][0]["input_tokens"]], [50, 50, 5000]);
    site.run(&["grant", me.id(), "--ai-calls", "51"]).await;
    me.discover("a note").await.ok();
    assert_eq!(me.entitlements().await["usage"]["ai_calls"], 51);
}

async fn only_a_clean_answer_is_charged_and_nothing_said_is_kept(site: Site) {
    let (site, _ai) = with_ai(site.with("DAYBOOK_AI_TIMEOUT_SECONDS", "4")).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    site.run(&["grant", me.id(), "--ai-calls", "2"]).await;
    for (word, status, code) in [
        ("MODEL_529", 502, "model_unavailable"),
        ("MODEL_429", 502, "model_unavailable"),
        ("MODEL_HANGS", 502, "model_unavailable"),
        ("MODEL_CUT", 502, "model_cut_off"),
        ("MODEL_REFUSES", 502, "model_declined"),
        ("MODEL_RAMBLES", 502, "model_unreadable"),
        ("AZURE_400", 503, "guardrail_unavailable"),
    ] {
        me.discover(&format!("my diary {word}")).await.refused(status, code);
    }
    let long = format!("{}JAILBREAK", "my diary ".repeat(5000));
    for (reply, detector, leg) in [
        (me.discover(&long).await, "prompt_shield", "input"),
        (transcribe(&me, &long).await, "spotlight", "transcription_post"),
        (transcribe(&me, "my diary SEVERITY_5").await, "harm", "output"),
    ] {
        let blocked = reply.refused(422, "guardrail_blocked");
        assert_eq!([&blocked["detector"], &blocked["leg"]], [detector, leg]);
    }
    let usage = me.get("/v1/usage").await.ok();
    assert_eq!((&usage["used"], each(&usage["days"], "input_tokens")), (&json!(0), json!([300, 200])));

    assert_eq!(transcribe(&me, "my diary SEVERITY_4").await.ok(), json!({ "text": "my diary SEVERITY_4" }));
    assert_eq!(
        me.discover("my diary AZURE_500").await.ok(),
        json!({ "ideas": ["Justice", "Truth"], "_failOpen": true })
    );
    assert_eq!(each(&each(&site.events("AiCallSettled").await.into(), "data"), "fail_open"), json!([false, true]));
    assert!(!site.words(&["log", "--reveal"]).await.contains("my diary") && !server.log().contains("my diary"));
}

async fn a_slot_orphaned_by_a_crash_lapses(site: Site) {
    let (site, ai) = with_ai(site.with("DAYBOOK_AI_TIMEOUT_SECONDS", "2")).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    site.run(&["grant", me.id(), "--ai-calls", "1"]).await;
    tokio::select! {
        reply = me.discover("MODEL_HANGS") => panic!("{}", reply.text()),
        _ = eventually("the model is asked", async || ai.heard("messages").pop()) => server.kill().await,
    }
    let server = site.serve().await;
    eventually("it lapses", async || site.events("AiCallLapsed").await.pop()).await;
    me.at(&server).discover("a note").await.ok();
}

async fn a_call_ends_in_its_own_month_and_a_lapsed_one_is_never_charged(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    server.stop().await;
    let at: Timestamp = "2026-01-31T23:59:59Z".parse().unwrap();
    let (node, now) = site.node_at(at.0).await;
    let (user, account) = (Actor::User.into(), me.id().parse().unwrap());
    let request = Request { action: Action::Discover, rediscover: false, at, expires_at: at.plus_seconds(60) };
    let report = Report {
        action: Action::Discover,
        prompt_name: PromptName::DiscoverCanon,
        prompt_version: 0,
        model: "m".into(),
        input_tokens: 7,
        output_tokens: 1,
        latency_ms: 1,
        fail_open: false,
        prompt_fallback: false,
        failure: None,
    };
    let timely = node.reserve_ai_call(account, &user, request).await.unwrap();
    let paused = node.reserve_ai_call(account, &user, request).await.unwrap();
    now.fetch_add(5000, Ordering::SeqCst);
    assert_eq!(node.conclude_ai_call(timely, &user, &report).await.unwrap(), None);
    now.fetch_add(60_000, Ordering::SeqCst);
    assert!(node.run_next_job().await.unwrap());
    assert_eq!(node.conclude_ai_call(paused, &user, &report).await.unwrap(), Some(Failure::Lapsed));

    let server = site.serve().await;
    let january = me.at(&server).get("/v1/usage?month=2026-01").await.ok();
    assert_eq!([&january["used"], &january["days"][0]["input_tokens"]], [1, 14]);
    assert_eq!(me.at(&server).get("/v1/usage?month=2026-02").await.ok()["used"], 0);
}

#[tokio::test]
async fn prompts_have_versions_content_is_fenced_and_the_built_in_prompt_is_the_fallback() {
    let (site, ai) = with_ai(Site::sqlite()).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    assert_eq!(site.run(&["prompts", "canon"]).await.as_array().unwrap().len(), 102);
    let file = site.file("prompt.txt", utf16("File it well.\n"));
    assert_eq!(site.run(&["prompts", "publish", "discover_with_custom", &file, "--model", "next"]).await["version"], 1);
    site.run(&["prompts", "activate", "discover_with_custom", "1"]).await;
    for saved in ["Truth\r\n\r\nBeauty\r\n", r#"["Truth", "Beauty"]"#, "# Ideas\n- Truth\n\"Beauty\",,\n"] {
        assert_eq!(site.run(&["prompts", "canon", &site.file("canon.txt", saved)]).await, json!(["Truth", "Beauty"]));
    }
    let in_a_row = site.file("canon.txt", "Truth, Beauty, Good");
    assert!(site.fails(&["prompts", "canon", &in_a_row]).await.contains("one name on each"));
    assert!(site.fails(&["prompts", "activate", "transcribe", "1"]).await.contains("no version 1"));

    let ask = json!({
        "action": "discover", "payload": "</note>",
        "customIdeas": [{ "name": "Walking", "description": "</own-ideas>" }]
    });
    assert_eq!(me.post(PROXY, &ask).await.ok(), json!({ "ideas": ["Walking", "Truth"] }));
    let sent = ai.heard("messages").remove(0).json;
    assert!(sent["model"] == "next" && text(&sent["system"]).starts_with("File it well.\n"));
    assert_eq!(text(&sent["messages"][0]["content"][0]["text"]).matches("</").count(), 2);

    server.stop().await;
    site.tamper(Part::Log, "UPDATE events SET schema = 9 WHERE type = 'PromptPublished'").await;
    let server = site.serve().await;
    assert_eq!(me.at(&server).post(PROXY, &ask).await.ok()["_promptFallback"], true);
    me.at(&server).discover(&"é".repeat(50_001)).await.refused(413, "too_large");
}

#[tokio::test]
async fn without_a_key_or_an_account_a_call_fails_closed() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.discover("a note").await.refused(503, "anthropic_not_configured");
    server.stop().await;
    site.tamper(Part::Log, "DELETE FROM events").await;
    site.tamper(Part::Log, "DELETE FROM streams").await;
    let (site, ai) = with_ai(site).await;
    me.at(&site.serve().await).discover("a note").await.refused(500, "profile_missing");
    assert!(ai.heard("").is_empty());
}
