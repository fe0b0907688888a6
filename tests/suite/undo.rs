//! Bringing back one version, and taking back many edits.

use std::collections::BTreeMap;

use daybook_domain::{Actor, Position};
use daybook_replay_tools::Tools;
use daybook_replay_tools::past::Moment;
use daybook_replay_tools::undo::Selection;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::*;

on_both_engines!(an_undo_keeps_later_work_is_done_once_and_can_be_undone, a_vanished_note_comes_back_by_its_tag);

const EMAIL: &str = "reader@example.com";

async fn next_position(site: &Site) -> String {
    (site.lines(&["log"]).await.as_array().unwrap().last().unwrap()["position"].as_i64().unwrap() + 1).to_string()
}

/// The live records, without what the server stamps anew.
async fn contents(me: &Client) -> BTreeMap<String, Value> {
    let mut records = me.records().await;
    records.retain(|_, record| record["deleted"] == false);
    for record in records.values_mut() {
        (record["updated_at"], record["change_seq"]) = (Value::Null, Value::Null);
    }
    records
}

async fn an_undo_keeps_later_work_is_done_once_and_can_be_undone(site: Site) {
    let server = site.serve().await;
    let phone = server.sign_up(EMAIL).await.with("x-device-id", "phone");
    let laptop = server.sign_in(EMAIL).await.with("x-device-id", "laptop");
    let image = format!("{}/page.png", phone.id());
    phone.upload("page.png", 3).await.ok();
    phone.push(&["a", "b", "c", "d"].map(|id| note(id, "secret", 1))).await;
    phone.push(&[change("notes", json!({ "id": "a", "page": "7", "image_path": image, "updated_at": 2 }))]).await;
    let (before, since) = (contents(&phone).await, next_position(&site).await);

    let defaced = json!({ "id": "a", "text": "", "chapter": "x", "image_path": null, "updated_at": 3 });
    laptop.push(&[change("notes", defaced), note("b", "bad", 3), note("b", "worse", 4), note("made", "", 3)]).await;
    laptop.send(Method::DELETE, "/rest/v1/notes?id=eq.c", "").await.is(204);
    laptop.push(&[note("d", "bad", 3)]).await;
    phone.push(&[note("d", "later work", 5), note("b", "lost", 2)]).await;
    phone.send(Method::DELETE, "/storage/v1/object/note-images", json!({ "prefixes": [image] }).to_string()).await.ok();
    let (damaged, undo_began, events) = (contents(&phone).await, next_position(&site).await, site.event_count().await);

    let undo = ["undo", EMAIL, "--since", &since, "--device", "laptop"];
    let preview = site.run(&[&undo[..], &["--dry-run"]].concat()).await;
    assert_eq!(site.event_count().await, events);
    let done = site.run(&undo).await;
    assert_eq!((&done, &done["reverted"], &done["kept"]), (&preview, &json!(4), &json!(1)));
    assert!(done["images_gone"].as_array().unwrap().len() == 1 && !done.to_string().contains("key"), "{done}");
    let mut expected = before.clone();
    expected.get_mut("notes/d").unwrap()["text"] = "later work".into();
    assert_eq!(contents(&laptop).await, expected);
    assert_eq!(site.events("NoteSaved").await.pop().unwrap()["actor"], "operator");

    let again = site.run(&["undo", EMAIL, "--since", &since, "--device", "device 2"]).await;
    assert_eq!((&again["reverted"], &again["kept"], site.event_count().await), (&json!(0), &json!(1), events + 4));
    site.run(&["undo", EMAIL, "--since", &undo_began]).await;
    assert_eq!(contents(&phone).await, damaged);

    let own = async |wanted: Value| phone.post("/v1/undo", &wanted).await;
    assert_eq!(own(json!({ "since": since, "table": "books" })).await.ok()["reverted"], 0);
    for wrong in [json!({ "since": since, "dryRun": true }), json!({ "since": -1 }), json!({ "since": 9, "until": 1 })]
    {
        own(wrong).await.is(400);
    }
    assert_eq!(own(json!({ "since": since })).await.ok()["images_gone"], json!([{ "table": "notes", "key": "a" }]));
    assert_eq!(contents(&phone).await, before);
    assert!(site.fails(&["undo", EMAIL, "--since", "1", "--device", "tablet"]).await.contains("no device"));
    site.run(&["verify"]).await;
}

async fn a_vanished_note_comes_back_by_its_tag(site: Site) {
    let server = site.serve().await;
    let me = server.sign_up(EMAIL).await;
    me.push(&[note("n", "secret", 2), note("n", "lost", 1)]).await;
    me.push(&[change("note_signals", json!({ "note_id": "n", "updated_at": 1 }))]).await;
    me.push(&[change("notes", json!({ "id": "n", "text": "", "deleted": true, "updated_at": 3 }))]).await;
    let audit = site.words(&["audit", EMAIL]).await;
    let tag = audit.split_whitespace().rfind(|word| word.starts_with('#')).unwrap();
    let history = site.lines(&["history", EMAIL, tag]).await;
    assert_eq!(each(&history, "status"), json!(["applied", "superseded", "applied"]));
    assert!(history == site.lines(&["history", EMAIL, "notes", "n"]).await && !history.to_string().contains("secret"));
    for (version, changed, content) in [("1", true, "secret"), ("1", false, "secret"), ("2", true, "lost")] {
        assert_eq!(site.run(&["revert", EMAIL, tag, "--version", version]).await["changed"], changed);
        assert_eq!(contents(&me).await["notes/n"]["text"], content);
    }
    assert!(site.fails(&["revert", EMAIL, tag, "--version", "9"]).await.contains("no version 9"));
    assert!(site.fails(&["history", EMAIL, "notes", "other"]).await.contains("no record"));
}

#[tokio::test]
async fn an_undo_that_is_cut_short_goes_on_and_overwrites_no_live_edit() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up(EMAIL).await;
    let all = |text, stamp| Vec::from_iter((0..1200).map(|number| note(&number.to_string(), text, stamp)));
    me.push(&all("good", 1)).await;
    let since = Moment::Position(Position(next_position(&site).await.parse().unwrap()));
    me.push(&all("bad", 2)).await;
    let until = Moment::Position(Position(next_position(&site).await.parse::<i64>().unwrap() - 1));

    let tools = Tools::new(site.node_at(now_ms()).await.0);
    let selection = Selection { since, until, device: None, table: None };
    let begin = async || tools.undo(me.id().parse().unwrap(), selection.clone(), Some(Actor::Operator.into())).await;
    let mut undo = begin().await.unwrap();
    while undo.undone.reverted == 0 {
        undo.step().await.unwrap();
    }
    let reverted = undo.undone.reverted;
    me.push(&[note(&reverted.to_string(), "live", 3)]).await;
    assert!(undo.step().await.unwrap() && undo.undone.kept == 1);
    let rest = begin().await.unwrap().finish().await.unwrap();
    assert_eq!((undo.undone.reverted + rest.reverted, rest.kept), (1199, 1));
    let texts = Vec::from_iter(contents(&me).await.into_values().map(|record| record["text"].clone()));
    assert_eq!(["good", "live"].map(|text| texts.iter().filter(|it| *it == text).count()), [1199, 1]);
}

#[tokio::test]
async fn the_ends_of_a_range_select_what_a_person_means_or_are_refused() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&[note("n", "first", 1)]).await;
    let at = text(&me.get("/v1/records/notes/n/history").await.ok()["versions"][0]["at"]).to_owned();
    let look = async |since: &str, until| {
        me.post("/v1/undo", &json!({ "since": since, "until": until, "dry_run": true })).await
    };
    for day_minute_or_second in [&at[..10], &at[..16], &at[..19], &at] {
        let found = look(day_minute_or_second, json!(day_minute_or_second)).await.ok();
        assert_eq!((&found["reverted"], &found["deleted"]), (&json!(1), &json!(1)), "{day_minute_or_second}");
    }
    for no_position in [json!(now_ms()), json!("20261223")] {
        assert!(look("1", no_position).await.text().contains("the log has no position"));
    }

    let pinned = json!({ "since": at, "until": look(&at, json!(null)).await.ok()["head"] });
    assert_eq!(me.post("/v1/undo", &pinned).await.ok()["reverted"], 1);
    me.push(&[note("later", "work", 1)]).await;
    assert_eq!(me.post("/v1/undo", &pinned).await.ok()["reverted"], 0);
}

#[tokio::test]
async fn the_audit_names_a_few_deletions_and_folds_many() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    for (prefix, count) in [("few", 10), ("many", 11)] {
        let gone = |n| change("notes", json!({ "id": format!("{prefix}{n}"), "deleted": true, "updated_at": 1 }));
        me.push(&[vec![note(prefix, "stays", 1)], (0..count).map(gone).collect()].concat()).await;
    }
    let audit = site.words(&["audit", me.id()]).await;
    assert_eq!((audit.matches("Deleted").count(), audit.matches("Deleted 11 notes.").count()), (11, 1), "{audit}");
}
