//! Three real nodes, on a PostgreSQL of their own over TLS and an S3 server, while things break.

use std::cell::{Cell, RefCell};
use std::process::Stdio;
use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::Command;

use crate::doubles::ai::with_ai;
use crate::feed::position_of;
use crate::harness::*;

const QUOTA: usize = 60;
const ACKNOWLEDGED_BETWEEN_FAULTS: usize = 25;

#[derive(Default)]
struct Load {
    /// One caller for each node.
    callers: RefCell<Vec<Client>>,
    feeds: RefCell<Vec<Client>>,
    acknowledged: RefCell<Vec<String>>,
    answers: Cell<usize>,
    fed: RefCell<Vec<Value>>,
    done: Cell<bool>,
}

/// Asks any node, as a load balancer would. `None` where that node is dead, paused or says to try again.
async fn ask(callers: &RefCell<Vec<Client>>, method: Method, path: &str, body: Value) -> Option<Reply> {
    let request = callers.borrow()[rand::random_range(0..3)].request(method, path).json(&body);
    let reply = Reply::of(request.timeout(Duration::from_millis(1500))).await.ok()?;
    assert!(reply.status != 503 || !reply.header("retry-after").is_empty());
    Some(reply).filter(|reply| reply.status != 503)
}

impl Load {
    async fn write(&self, writer: usize) {
        for n in (0..).take_while(|_| !self.done.get()) {
            let id = format!("{writer}-{n}");
            let Some(pushed) =
                ask(&self.callers, Method::POST, "/v1/sync/push", json!({ "changes": [note(&id, "", 1)] })).await
            else {
                continue;
            };
            let before = pushed.ok()["results"][0]["change_seq"].as_i64().unwrap() - 1;
            self.acknowledged.borrow_mut().push(id.clone());
            if let Some(pulled) =
                ask(&self.callers, Method::GET, &format!("/v1/sync/pull?after={before}&limit=1"), Value::Null).await
            {
                assert_eq!(pulled.ok()["changes"][0]["record"]["id"], id, "a read missed an acknowledged write");
            }
        }
    }

    async fn call_ai(&self) {
        let body = json!({ "action": "discover", "payload": "a note" });
        if let Some(reply) = ask(&self.callers, Method::POST, "/functions/v1/anthropic-proxy", body).await {
            assert!([200, 429, 502].contains(&reply.status), "{}", reply.text());
            self.answers.set(self.answers.get() + usize::from(reply.status == 200));
        }
    }

    async fn read_feed(&self) {
        let after = self.fed.borrow().last().map_or("0".into(), Value::to_string);
        if let Some(page) = ask(&self.feeds, Method::GET, &format!("/v1/feed?after={after}&wait=1"), Value::Null).await
        {
            self.fed.borrow_mut().extend(page.lines().as_array().unwrap().iter().map(position_of));
        }
    }

    /// Waits until the cluster shows that it is working, while some AI calls race each other.
    async fn goes_on(&self) {
        let enough = self.acknowledged.borrow().len() + ACKNOWLEDGED_BETWEEN_FAULTS;
        join_all((0..12).map(|_| self.call_ai())).await;
        eventually("writes go on", async || (self.acknowledged.borrow().len() >= enough).then_some(())).await;
    }
}

#[tokio::test]
async fn three_nodes_keep_every_promise_through_kills_pauses_and_a_database_crash() {
    let Some(mut moto) = python_tool("moto_server") else { return };
    let port = free_port();
    let s3 = format!("http://127.0.0.1:{port}");
    let _moto = moto
        .args(["-H", "127.0.0.1", "-p", &port.to_string()])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/postgres");
    let mut postgres = Command::new(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(postgres.stdout.take().unwrap()).lines();
    let store = said.next_line().await.unwrap().unwrap();
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    eventually("S3 is up", async || http.put(format!("{s3}/images")).send().await.ok()).await;

    let (first, _ai) = with_ai(Site::sqlite()).await;
    let settings = [
        ("DAYBOOK_STORE", store.as_str()),
        ("DAYBOOK_SECRET", "a secret that all three nodes share"),
        ("DAYBOOK_AI_TIMEOUT_SECONDS", "2"),
        ("DAYBOOK_BLOBS", "s3://images/daybook"),
        ("AWS_ENDPOINT", &s3),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
    ];
    let sites = [(); 3].map(|()| {
        let shared = first
            .env
            .iter()
            .filter(|(name, _)| *name != "DAYBOOK_DATA")
            .map(|(name, value)| (name.as_str(), value.as_str()));
        shared.chain(settings).fold(Site::sqlite(), |site, (name, value)| site.with(name, value))
    });
    let mut nodes = join_all(sites.iter().map(Site::serve)).await;
    let site = &sites[0];
    site.set_policy(&format!("[plans.free]\nai_calls_per_month = {QUOTA}")).await;
    let me = nodes[0].sign_up("reader@example.com").await;
    me.upload("page.png", 4).await.ok();

    let load = Load::default();
    let aim = |nodes: &[Server]| {
        load.callers.replace(nodes.iter().map(|node| me.at(node)).collect());
        load.feeds.replace(nodes.iter().map(|node| node.with_key("feed")).collect());
    };
    aim(&nodes);
    let faults = async {
        for victim in 0..3 {
            tokio::join!(load.goes_on(), nodes[victim].signal("KILL"));
            nodes[victim] = sites[victim].serve().await;
            aim(&nodes);
            let paused = &nodes[(victim + 1) % 3];
            tokio::join!(load.goes_on(), paused.signal("STOP"));
            paused.signal("CONT").await;
            tokio::join!(load.goes_on(), async {
                postgres.stdin.as_mut().unwrap().write_all(b"\n").await.unwrap();
                said.next_line().await.unwrap().unwrap();
            });
            load.goes_on().await;
        }
        load.done.set(true);
    };
    let feeding = async {
        while !load.done.get() {
            load.read_feed().await;
        }
    };
    tokio::join!(faults, feeding, join_all((0..6).map(|writer| load.write(writer))));

    eventually("the slots of lost calls are back, and are used up", async || {
        load.call_ai().await;
        (me.at(&nodes[0]).entitlements().await["usage"]["ai_calls"].as_u64() >= Some(QUOTA as u64)).then_some(())
    })
    .await;
    assert!(load.answers.get() <= QUOTA && site.events("AiCallSettled").await.len() == QUOTA);
    for node in &nodes {
        let records = me.at(node).records().await;
        assert!(load.acknowledged.borrow().iter().all(|id| records.contains_key(&format!("notes/{id}"))));
        assert_eq!(
            me.at(node).get(&format!("/storage/v1/object/note-images/{}/page.png", me.id())).await.text(),
            "pppp"
        );
    }
    let log: Vec<Value> = serde_json::from_value(each(&site.lines(&["log"]).await, "position")).unwrap();
    eventually("the feed is read", async || {
        load.read_feed().await;
        load.fed.borrow().contains(log.last().unwrap()).then_some(())
    })
    .await;
    assert_eq!(load.fed.borrow()[..log.len()], log);
    site.run(&["verify"]).await;

    site.run(&["erase", me.id()]).await;
    assert!(!http.get(format!("{s3}/images")).send().await.unwrap().text().await.unwrap().contains(me.id()));
    postgres.wait().await.unwrap();
}
