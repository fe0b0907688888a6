//! Policy, grants and gates.

use futures_util::future::join_all;
use serde_json::json;

use crate::doubles::ai::with_ai;
use crate::harness::*;

on_both_engines!(gates_observe_until_they_are_told_to_enforce_and_are_then_exact);

fn idea(n: usize) -> serde_json::Value {
    change("custom_ideas", json!({ "id": format!("i{n}"), "name": "Walking", "updated_at": 1 }))
}

async fn gates_observe_until_they_are_told_to_enforce_and_are_then_exact(site: Site) {
    const LIMITS: &str = "[plans.free]\nmax_devices = 3\ncustom_ideas = 3\nimage_storage_bytes = 300\n[gates]\n";
    let (site, _ai) = with_ai(site).await;
    let nodes = [site.serve().await, site.serve().await];
    let again = json!({ "action": "discover", "payload": "a note", "rediscover": true });
    let strain = async |email| {
        let me = nodes[0].sign_up(email).await;
        let replies = join_all((0..8).map(async |n| {
            let me = me.at(&nodes[n % 2]);
            let pushed = me.try_push(&[idea(n), note(&format!("n{n}"), "", 1)]).await.unwrap();
            assert_eq!(pushed[1]["status"], "applied");
            (me.enrol(&format!("d{n}")).await, me.upload(&format!("{n}.png"), 100).await, pushed)
        }));
        (replies.await, me)
    };

    site.set_policy(LIMITS).await;
    let (_, observed) = strain("observed@example.com").await;
    observed.post("/functions/v1/anthropic-proxy", &again).await.ok();
    assert_eq!(
        observed.entitlements().await["usage"],
        json!({ "ai_calls": 1, "devices": 8, "custom_ideas": 8, "image_storage_bytes": 800 })
    );
    assert_eq!(site.events("WouldHaveBlocked").await.len(), 3 * 5 + 1);

    let gates =
        ["re_discover", "custom_ideas", "max_devices", "image_storage"].map(|gate| format!("{gate} = 'enforce'\n"));
    site.set_policy(&format!("{LIMITS}{}", gates.concat())).await;
    let (mut replies, held) = strain("held@example.com").await;
    assert_eq!(
        held.entitlements().await["usage"],
        json!({ "ai_calls": 0, "devices": 3, "custom_ideas": 3, "image_storage_bytes": 300 })
    );
    assert_eq!(replies.iter().filter(|(.., pushed)| pushed[0]["gate"] == "custom_ideas").count(), 5);
    replies.retain(|(enrolled, ..)| enrolled.status != 201);
    let refusal = replies.remove(0).0.refused(403, "limit_reached");
    assert_eq!([&refusal["gate"], &refusal["limit"]], [&json!("max_devices"), &json!(3)]);
    held.post("/functions/v1/anthropic-proxy", &again).await.refused(403, "limit_reached");

    // Whoever is over a limit keeps what they have, and can still edit it.
    let renamed = change("custom_ideas", json!({ "id": "i1", "name": "Rambling", "updated_at": 2 }));
    assert_eq!(observed.push(&[renamed, idea(9)]).await, json!(["applied", "rejected"]));
    observed.upload("1.png", 50).await.ok();
    site.run(&["grant", "held@example.com", "--pro"]).await;
    held.enrol("another").await.is(201);
}

#[tokio::test]
async fn a_dated_grant_lies_over_a_lasting_one() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    for (args, tier, limit) in [
        (&["--ai-calls", "70"][..], "free", 70),
        (&["--ai-calls", "500", "--pro", "--until", "2999-01-01"], "pro", 500),
        (&["--ai-calls", "500", "--pro", "--until", "2020-01-01"], "free", 70),
        (&["--clear"], "free", 50),
    ] {
        site.run(&[&["grant", me.id()], args].concat()).await;
        let now = me.entitlements().await;
        assert_eq!([&now["tier"], &now["capabilities"]["ai_calls_per_month"]], [&json!(tier), &json!(limit)]);
    }
}

#[tokio::test]
async fn a_policy_file_reads_as_people_save_it_and_a_mistake_names_its_line() {
    let site = Site::sqlite();
    site.set_policy("grace_days = 3\n[plans.pro]\nmax_devices = 9\n").await;
    let shown = site.words(&["policy", "show"]).await;
    assert_eq!(site.run(&["policy", "set", &site.file("p.toml", utf16(&shown))]).await["changed"], false);
    for bad in [
        &b"\n\ngrace_dais = 3"[..],
        b"[plans.free]\n\nmax_devices = -1",
        b"[gates]\n\nre_discover = 'on'",
        b"\n\n# caf\xe9",
    ] {
        assert!(site.fails(&["policy", "set", &site.file("p.toml", bad)]).await.contains("line 3"));
    }
    assert_eq!(site.events("PolicySet").await.len(), 1);
}
