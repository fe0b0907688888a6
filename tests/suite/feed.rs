//! The event stream for analytics.

use std::cell::{Cell, RefCell};

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::harness::*;

on_every_log!(
    a_consumer_that_keeps_being_cut_off_ends_with_exactly_the_log,
    a_filtered_reader_learns_how_far_it_has_scanned,
    named_consumers_keep_their_place
);

pub fn position_of(event: &Value) -> Value {
    text(&event["sequence"]).parse::<i64>().unwrap().into()
}

async fn a_consumer_that_keeps_being_cut_off_ends_with_exactly_the_log(site: Site) {
    let (mut server, seen) = (site.serve().await, RefCell::new(Vec::<Value>::new()));
    let people = [server.sign_up("one@example.com").await, server.sign_up("two@example.com").await];
    let read_some = async |server: &Server, most: usize, until: Option<&Value>| {
        let last = seen.borrow().last().map_or("0".into(), Value::to_string);
        let mut events = server.with_key("feed").with("last-event-id", &last).listen("/v1/feed?after=0").await;
        for _ in (0..most).take_while(|_| until.is_none() || seen.borrow().last() != until) {
            let event = events.next().await.unwrap();
            seen.borrow_mut().push(position_of(&event));
        }
    };
    for round in 0..2 {
        let done = Cell::new(false);
        let writing = join_all((0..4).map(async |writer| {
            for n in (0..).take_while(|_| !done.get()) {
                people[writer % 2].at(&server).push(&notes(&format!("{round}-{writer}-{n}-"), 1 + writer * 3)).await;
            }
        }));
        tokio::join!(writing, async {
            for cut in 0..15 {
                read_some(&server, 1 + cut * 9, None).await;
            }
            done.set(true);
        });
        server.kill().await;
        server = site.serve().await;
    }
    let log = each(&site.lines(&["log"]).await, "position");
    read_some(&server, usize::MAX, log.as_array().unwrap().last()).await;
    assert_eq!(Value::from(seen.take()), log);
}

async fn a_filtered_reader_learns_how_far_it_has_scanned(site: Site) {
    let server = site.serve().await;
    let (me, feed) =
        (server.sign_up("secret@example.com").await.with("x-device-id", "secret"), server.with_key("feed"));
    me.push(&notes("secret", 2500)).await;
    let empty = feed.get("/v1/feed?types=AccountErased").await;
    let head = empty.header("x-feed-head").to_owned();
    assert_eq!((empty.lines(), empty.header("x-feed-cursor")), (json!([]), head.as_str()));
    let two = feed.get("/v1/feed?types=NoteSaved&limit=2").await;
    assert_eq!(two.header("x-feed-cursor"), position_of(&two.lines()[1]).to_string());
    assert!(!feed.get("/v1/feed?limit=10000").await.text().contains("secret"));
    feed.get("/v1/feed?types=NoteSavd").await.refused(400, "invalid_request");

    let mut live = feed.listen("/v1/feed?types=AccountErased").await;
    while live.next_block().await.unwrap().0.as_ref() != Some(&head) {}
    let poll = format!("/v1/feed?types=AccountErased&after={head}&wait=50");
    let (polled, _) = tokio::join!(feed.get(&poll), async { site.run(&["erase", me.id()]).await });
    assert_eq!([&polled.lines()[0]["subject"], &live.next().await.unwrap()["subject"]], [me.id(), me.id()]);
    site.run(&["keys", "--rotate", "feed"]).await;
    assert_eq!(live.next().await, None);
}

async fn named_consumers_keep_their_place(site: Site) {
    let server = site.serve().await;
    server.sign_up("reader@example.com").await.push(&notes("n", 4)).await;
    let feed = server.with_key("feed");
    let unread =
        async || each(&feed.get("/v1/feed?consumer=warehouse").await.lines(), "sequence").as_array().unwrap().clone();
    let all = unread().await;
    for acknowledged in [2, 0] {
        feed.post("/v1/feed/consumers/warehouse/ack", &json!({ "position": all[acknowledged] })).await.ok();
    }
    assert_eq!(unread().await, all[3..]);
    feed.post("/v1/feed/consumers/warehouse/ack", &json!({ "position": i64::MAX }))
        .await
        .refused(400, "invalid_request");
    let lag = site.run(&["consumers", "list"]).await["lag"].as_i64().filter(|lag| *lag >= 2).unwrap();
    let gauge = format!("daybook_consumer_lag{{consumer=\"warehouse\"}} {lag}");
    assert!(server.with_key("metrics").get("/metrics").await.text().contains(&gauge));
    assert!(server.with_key("service").get("/console").await.text().contains("warehouse"));

    site.run(&["consumers", "rewind", "warehouse"]).await;
    assert_eq!(unread().await, all);
    feed.delete("/v1/feed/consumers/warehouse").await.is(204);
    assert_eq!(feed.get("/v1/feed/consumers").await.ok()["consumers"], json!([]));
    assert!(!server.with_key("metrics").get("/metrics").await.text().contains("warehouse"));
}
