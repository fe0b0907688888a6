//! PostHog hears of each event, however long it is down, and never twice because of a rebuild.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use crate::doubles::ai::with_ai;
use crate::doubles::{Double, Heard, reply};
use crate::harness::*;

on_both_engines!(an_outage_loses_nothing_and_a_rebuild_repeats_nothing);

async fn an_outage_loses_nothing_and_a_rebuild_repeats_nothing(site: Site) {
    let up = Arc::new(AtomicBool::new(false));
    let is_up = up.clone();
    let posthog = Double::start(move |_: Heard| {
        std::future::ready(reply(if is_up.load(Ordering::SeqCst) { 200 } else { 503 }, json!({})))
    })
    .await;
    let (site, _ai) = with_ai(site.with("POSTHOG_API_KEY", "phc_test").with("POSTHOG_HOST", &posthog.url)).await;
    let server = site.serve().await;
    site.set_policy("[plans.free]\nai_calls_per_month = 1\nmax_devices = 0").await;
    let me = server.sign_up("reader@example.com").await;
    me.discover("a note").await.ok();
    me.discover("a note").await.is(429);
    me.enrol("phone").await.is(201);
    let refused = eventually("it was tried", async || posthog.heard("/batch/").pop()).await.json;
    server.kill().await;

    let attempts = posthog.heard("/batch/").len();
    up.store(true, Ordering::SeqCst);
    let server = site.serve().await;
    let is_current = async || {
        server.with_key("metrics").get("/metrics").await.text().contains("{reactor=\"posthog\"} 0\n").then_some(())
    };
    eventually("it has caught up", is_current).await;
    site.run(&["rebuild"]).await;
    site.run(&["keys", "--rotate", "anon"]).await;
    eventually("it has caught up again", is_current).await;

    let [sent] = &posthog.heard("/batch/")[attempts..] else { panic!("it was not sent exactly once") };
    let batch = &sent.json["batch"];
    assert_eq!(
        each(batch, "event"),
        json!(["managed_ai_call_succeeded", "managed_ai_rate_limit_hit", "would_have_blocked"])
    );
    assert_eq!(
        [&batch[0], &batch[0]["distinct_id"], &batch[0]["properties"]["prompt_name"]],
        [&refused["batch"][0], &json!(me.id()), &json!("discover_canon")]
    );
}
