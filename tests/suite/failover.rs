//! The store goes silent, turns read-only, or goes back.

use std::process::Stdio;

use futures_util::future::join_all;
use serde_json::{Value, json};
use sqlx::{Connection, Executor, PgConnection};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use url::Url;

use crate::doubles::relay::Relay;
use crate::harness::*;

struct Pair {
    script: Child,
    primary: Url,
    standby: Url,
    relay: Relay,
}

impl Pair {
    /// And a site that reaches the primary through the relay.
    async fn start() -> Option<(Self, Site)> {
        program("pg_basebackup")?;
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/standby"));
        let mut script = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let said = BufReader::new(script.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap();
        let [primary, standby] = <[&str; 2]>::from(said.split_once(' ').unwrap()).map(|url| Url::parse(url).unwrap());
        let (relay, mut url) = (Relay::to(primary.port().unwrap()).await, primary.clone());
        url.set_port(Some(relay.port)).unwrap();
        Some((Self { script, primary, standby, relay }, Site::sqlite().with("DAYBOOK_STORE", url.as_str())))
    }

    /// Once the standby has all that there is now, it gets nothing more.
    async fn cut_replication(&self) {
        let [mut primary, mut standby] = [connect(&self.primary).await, connect(&self.standby).await];
        let written: String =
            sqlx::query_scalar("SELECT pg_current_wal_lsn()::text").fetch_one(&mut primary).await.unwrap();
        eventually("the standby has caught up", async || {
            let query = sqlx::query_scalar::<_, bool>("SELECT pg_last_wal_replay_lsn() >= $1::pg_lsn").bind(&written);
            query.fetch_one(&mut standby).await.unwrap().then_some(())
        })
        .await;
        standby.execute("ALTER SYSTEM SET primary_conninfo = ''").await.unwrap();
        standby.execute("SELECT pg_reload_conf()").await.unwrap();
        eventually("it has let go", async || {
            primary.fetch_optional("SELECT FROM pg_stat_replication").await.unwrap().is_none().then_some(())
        })
        .await;
    }

    async fn stop(mut self) {
        self.script.wait().await.unwrap();
    }
}

async fn connect(url: &Url) -> PgConnection {
    PgConnection::connect(url.as_str()).await.unwrap()
}

async fn status_becomes(server: &Server, is_ok: bool) {
    eventually("/health tells", async || ((server.health().await["status"] == "ok") == is_ok).then_some(())).await;
}

fn ids(page: &Value) -> Value {
    each(&each(&page["changes"], "record"), "id")
}

#[tokio::test]
async fn a_standby_that_was_behind_is_promoted_while_the_old_connections_go_silent() {
    let Some((pair, site)) = Pair::start().await else { return };
    let nodes = [site.serve().await, site.serve().await];
    let (me, quiet) = (nodes[0].sign_up("reader@example.com").await, nodes[0].sign_up("quiet@example.com").await);
    for person in [&me, &quiet] {
        person.push(&notes("early", 2)).await;
    }
    pair.cut_replication().await;
    me.push(&notes("lost", 51)).await;
    let (mine, theirs) = (me.at(&nodes[1]).get("/v1/sync/pull").await.ok(), quiet.get("/v1/sync/pull").await.ok());
    let fed = nodes[0].with_key("feed").get("/v1/feed").await;

    pair.relay.switch(pair.standby.port().unwrap());
    let hanging = join_all((0..12).map(|_| me.get("/v1/sync/pull"))).await;
    assert_eq!(count(&hanging, 503), 12);
    connect(&pair.standby).await.execute("SELECT pg_promote()").await.unwrap();
    for (number, node) in (1..).zip(&nodes) {
        status_becomes(node, true).await;
        eventually("it takes writes", async || me.at(node).try_push(&[note("new", "edited", number)]).await).await;
    }

    for node in &nodes {
        let told = me.at(node).pull_on(&mine).await;
        assert_eq!((&told["reset"], ids(&told)), (&json!(true), json!(["early0", "early1", "new"])));
        assert_eq!(me.at(node).pull_on(&told).await["reset"], false);
        assert_eq!(
            quiet.at(node).pull_on(&theirs).await,
            json!({ "changes": [], "cursor": theirs["cursor"], "more": false, "mark": theirs["mark"], "reset": false })
        );
    }
    let by_rest = me.get(&format!("/rest/v1/notes?change_seq=gt.{}", mine["cursor"])).await.ok();
    assert_eq!(each(&by_rest, "id"), json!(["new"]));
    assert_eq!(me.push(&notes("lost", 51)).await, json!(vec!["applied"; 51]));

    let feed = nodes[1].with_key("feed");
    let after = format!("/v1/feed?after={}", fed.header("x-feed-cursor"));
    assert!(each(&feed.get(&after).await.lines(), "type").as_array().unwrap().contains(&json!("LogWentBack")));
    let again = feed.get(&format!("{after}&mark={}", fed.header("x-feed-mark"))).await;
    assert_eq!((again.header("x-feed-reset"), &again.lines()[0]["id"]), ("true", &fed.lines()[0]["id"]));
    assert!(nodes[0].log().contains("the log went back"));
    site.run(&["verify"]).await;
    pair.stop().await;
}

#[tokio::test]
async fn a_standby_or_a_read_only_server_is_never_kept() {
    let Some((pair, site)) = Pair::start().await else { return };
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    pair.relay.switch(pair.standby.port().unwrap());
    assert!(site.fails(&["keys"]).await.contains("read-only"));
    status_becomes(&server, false).await;
    pair.relay.switch(pair.primary.port().unwrap());
    eventually("it takes writes", async || me.try_push(&notes("a", 1)).await).await;

    let mut primary = connect(&pair.primary).await;
    for setting in
        ["ALTER SYSTEM SET default_transaction_read_only = on", "ALTER SYSTEM RESET default_transaction_read_only"]
    {
        primary.execute(setting).await.unwrap();
        primary.execute("SELECT pg_reload_conf()").await.unwrap();
        status_becomes(&server, setting.contains("RESET")).await;
    }
    eventually("it takes writes", async || me.try_push(&notes("b", 1)).await).await;
    assert_eq!((me.records().await.len(), site.events("LogWentBack").await.len()), (2, 0));
    pair.stop().await;
}

#[tokio::test]
async fn after_a_snapshot_nobody_misses_a_change_and_whoever_saw_more_is_told() {
    for put_back in [&["log.db", "vault.db", "views.db"][..], &["log.db"]] {
        let site = Site::sqlite();
        let server = site.serve().await;
        let me = server.sign_up("reader@example.com").await;
        me.push(&notes("early", 1)).await;
        let before = me.get("/v1/sync/pull").await.ok();
        server.stop().await;
        copy_folder(&site.data(), &site.path("snapshot"));

        let server = site.serve().await;
        let push = async |me: &Client, mark: &Value, changes: Vec<Value>| {
            me.post(&format!("/v1/sync/push?mark={}", text(mark)), &json!({ "changes": changes })).await.ok()["mark"]
                .take()
        };
        let only_pushed = json!({ "cursor": before["cursor"], "mark": push(&me.at(&server), &before["mark"], notes("lost", 3)).await });
        let ahead = me.at(&server).get("/v1/sync/pull").await.ok();
        server.stop().await;
        for file in put_back {
            std::fs::copy(site.path("snapshot").join(file), site.data().join(file)).unwrap();
        }

        let server = site.serve().await;
        let me = me.at(&server);
        assert_eq!(push(&me, &ahead["mark"], notes("new", 5)).await, ahead["mark"], "a push must not hide the loss");
        assert_eq!(me.pull(ahead["cursor"].as_i64().unwrap()).await.0.len(), 5);
        for (earlier, reset, records) in [(&ahead, true, 6), (&only_pushed, true, 6), (&before, false, 5)] {
            let page = me.pull_on(earlier).await;
            assert_eq!(
                (&page["reset"], ids(&page).as_array().unwrap().len()),
                (&json!(reset), records),
                "{put_back:?}"
            );
        }
        me.get("/v1/sync/pull?mark=made-up").await.refused(400, "invalid_request");
        site.run(&["verify"]).await;
    }
}
