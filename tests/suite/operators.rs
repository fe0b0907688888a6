//! What an operator can learn of an account without SQL.

use serde_json::json;

use crate::doubles::ai::with_ai;
use crate::doubles::stripe::{days_ago, deliver, event, subscription, with_webhook};
use crate::harness::*;

on_both_engines!(
    a_vanished_note_is_traced_without_showing_content,
    a_parked_payment_is_explained_and_mended,
    what_if_counts_what_another_policy_would_block
);

async fn a_vanished_note_is_traced_without_showing_content(site: Site) {
    let server = site.serve().await;
    let phone = server.sign_up("reader@example.com").await;
    phone.post("/v1/devices", &json!({ "id": "phone", "label": "\u{1b}[2J<b>secret", "wrapped_key": 1 })).await.is(201);
    phone
        .push(
            &[notes("n", 300), vec![change("books", json!({ "id": "b", "title": "secret title", "updated_at": 1 }))]]
                .concat(),
        )
        .await;
    let before = site.events("BookSaved").await[0].take();
    let laptop = server.sign_in("reader@example.com").await.with("x-device-id", "secret laptop");
    laptop
        .push(&[note("n1", "stale", 5), change("notes", json!({ "id": "n1", "deleted": true, "updated_at": 2000 }))])
        .await;

    let audit = site.lines(&["audit", "reader@example.com"]).await;
    assert_eq!([&audit[2]["text"], &audit[2]["device"]], ["Saved 1 book, 300 notes.", "device 1"]);
    let tag = text(&audit[4]["text"]).strip_prefix("Deleted note ").unwrap().split(' ').next().unwrap();
    assert!(
        text(&audit[3]["text"]).contains(&format!("{tag} lost to a later one")) && audit[4]["device"] == "device 2",
        "{audit}"
    );
    for command in ["audit", "explain", "show"] {
        assert!(!site.words(&[command, phone.id()]).await.contains("secret"), "{command}");
    }
    assert_eq!(site.events("ContentRevealed").await.len(), 0);
    for command in ["audit", "show"] {
        let revealed = site.words(&[command, phone.id(), "--reveal"]).await;
        assert!(revealed.contains("\\u001b[2J<b>secret") && !revealed.contains('\u{1b}'), "{revealed}");
    }
    assert_eq!(site.words(&["audit", phone.id()]).await.matches("An operator looked at sealed content").count(), 2);

    let now = site.run(&["show", phone.id()]).await;
    assert_eq!([&now["records"]["notes"], &now["entitlements"]], [&json!(299), &phone.entitlements().await]);
    for at in [before["position"].to_string(), text(&before["at"]).into()] {
        assert_eq!(site.run(&["show", phone.id(), "--at", &at]).await["records"]["notes"], 300);
    }
    assert_eq!(site.run(&["show", phone.id(), "--at", "2001-01-01"]).await["entitlements"], json!(null));
}

async fn a_parked_payment_is_explained_and_mended(site: Site) {
    let site = with_webhook(site);
    let server = site.serve().await;
    let (me, other) = (server.sign_up("reader@example.com").await, server.sign_up("other@example.com").await);
    deliver(&server, &event("created", days_ago(20), subscription("sub_1", "cus_1", "", "active"))).await;
    assert!(site.words(&["explain", me.id()]).await.contains("daybook stripe parked"));

    assert_eq!(site.run(&["stripe", "link", "cus_1", me.id()]).await["tier"], "pro");
    assert!(site.fails(&["stripe", "link", "cus_1", other.id()]).await.contains(me.id()));
    deliver(&server, &event("deleted", days_ago(1), subscription("sub_1", "cus_1", "", "canceled"))).await;
    let verdict = site.run(&["explain", me.id()]).await["reasons"][0].take();
    assert!(text(&verdict["text"]).starts_with("Pro, in the grace period"), "{verdict}");
    assert_eq!(verdict["events"], each(&site.events("StripeEventReceived").await.into(), "position"));
    assert_eq!(site.run(&["explain", me.id(), "--at", "2099-01-01"]).await["tier"], "free");
}

async fn what_if_counts_what_another_policy_would_block(site: Site) {
    let (site, _ai) = with_ai(site).await;
    let server = site.serve().await;
    let (free, pro) = (server.sign_up("free@example.com").await, server.sign_up("pro@example.com").await);
    site.run(&["grant", pro.id(), "--pro"]).await;
    let idea = |n: u32, deleted| {
        change("custom_ideas", json!({ "id": n.to_string(), "name": "x", "deleted": deleted, "updated_at": 1 }))
    };
    for me in [&free, &pro] {
        for n in 0..4 {
            me.enrol(&format!("d{n}")).await.is(201);
            me.upload(&format!("{n}.png"), 100).await.ok();
            me.discover("MODEL_CUT").await.is(502);
            me.discover("a note").await.ok();
        }
        // The deletion makes room for one more.
        me.push(&[idea(1, false), idea(2, false), idea(1, true), idea(3, false), idea(4, false)]).await;
    }
    let events = site.event_count().await;
    let policy = "[gates]\nmax_devices = 'enforce'\ncustom_ideas = 'enforce'\n\
                  [plans.free]\nai_calls_per_month = 3\ncustom_ideas = 1\nimage_storage_bytes = 350";
    let outcome = site.run(&["what-if", &site.file("draft.toml", policy)]).await;
    assert_eq!(
        outcome["blocked"],
        json!({ "ai_calls": 2, "custom_ideas": 2, "image_storage": 0, "max_devices": 2, "re_discover": 0 })
    );
    assert_eq!([&outcome["accounts"], &outcome["observed"]["image_storage"]], [1, 1]);
    assert_eq!(outcome["hardest_hit"][0]["account"], free.id());
    assert_eq!(site.event_count().await, events);
}

#[tokio::test]
async fn the_demo_tells_its_stories_and_spares_real_data() {
    let (site, highlights) = Site::demo(8).await;
    let stories =
        [("explain", "grace period ended"), ("audit", "lost to a later one"), ("audit", "An AI call was refused")];
    for (index, (command, words)) in stories.into_iter().enumerate() {
        let told = site.words(&[command, text(&highlights[index]["email"])]).await;
        assert!(told.contains(words), "{told}");
    }
    assert_eq!(site.events("AccountErased").await.len(), 1);
    assert_eq!(site.run(&["stripe", "parked"]).await["customer"], "cus_demo4");
    site.run(&["verify"]).await;
    let _server = site.serve().await;
    assert!(site.fails(&["demo", "--no-serve"]).await.contains("a server is using"));

    let real = Site::sqlite();
    let keys = real.run(&["keys"]).await;
    assert_eq!(real.run(&["demo", "--no-serve", "--accounts", "1"]).await["data"], "./daybook-demo");
    assert_eq!((real.run(&["keys"]).await, real.event_count().await), (keys, 0));
}

#[tokio::test]
async fn each_commands_help_is_short_and_has_an_example() {
    let (site, mut paths, mut seen) = (Site::sqlite(), vec![String::new()], 0);
    while let Some(path) = paths.pop() {
        let help = site.words(&Vec::from_iter(path.split_whitespace().chain(["--help"]))).await;
        assert!(help.contains(&format!("  daybook{path}")) && help.contains("Example"), "{path}: {help}");
        assert_eq!(help.contains("--stripe-secret-key"), path == " serve", "{path}");
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
        let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        paths.extend(names.filter(|name| !["", "help"].contains(name)).map(|name| format!("{path} {name}")));
        seen += 1;
    }
    assert!(seen > 40);
}
