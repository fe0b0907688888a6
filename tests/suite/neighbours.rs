//! Each limit at its edge and one past it, with the server's memory capped and a quiet account syncing beside it.

use daybook_domain::limits::{EVENT_OVERHEAD_BYTES, MAX_APPEND_BYTES, MAX_WHOLE_RECORD_BYTES};
use futures_util::future::{join_all, select_all};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;

use crate::doubles::ai::with_ai;
use crate::harness::*;

on_both_engines!(
    a_record_grows_to_its_limit_and_no_further,
    a_request_appends_up_to_its_limit_or_nothing,
    a_day_takes_its_limit_and_then_only_deletions,
    many_edits_of_a_large_record_stop_nobody,
    any_page_of_a_history_is_the_same_as_in_the_whole,
);

/// Of what is resident at any moment.
const MEMORY_CAP: u64 = 500_000_000;
/// The system stops the server here. It also counts room that was reserved and never used, such as half of a buffer.
const RESERVED_CAP: u64 = 750_000_000;
const BYTES_IN_USE: &str = r#"daybook_admission_in_use{need="bytes"}"#;
const PROXY: &str = "/functions/v1/anthropic-proxy";

struct Street {
    server: Server,
    noisy: Client,
    quiet: Client,
    site: Site,
}

impl Street {
    async fn on(site: Site) -> Self {
        // Else the allocator reserves a gibibyte at the start, and a cap would bind nothing.
        let site = site.with("MIMALLOC_ARENA_RESERVE", "32MiB");
        let server = site.serve().await;
        let (noisy, quiet) = (server.sign_up("noisy@example.com").await, server.sign_up("quiet@example.com").await);
        match server.memory("VmData") {
            Some(reserved) if server.limit("data", &(reserved + RESERVED_CAP).to_string()).await => {}
            _ => skipped("prlimit, to cap the server's memory"),
        }
        Self { server, noisy, quiet, site }
    }

    async fn is_calm(&self) {
        let id = format!("{:x}", rand::random::<u64>());
        assert_eq!(self.quiet.push(&[note(&id, "", 1)]).await, json!(["applied"]));
        assert!(self.quiet.records().await.contains_key(&format!("notes/{id}")));
        self.server.nobody().get("/health").await.ok();
        let peak = self.server.memory("VmHWM");
        assert!(peak.is_none_or(|peak| peak < MEMORY_CAP), "{peak:?}");
    }

    async fn head(&self) -> f64 {
        self.server.metric("daybook_log_head_position").await
    }

    /// Gives the noisy account 9 MB of notes.
    async fn fill(&self) {
        self.noisy.push(&Vec::from_iter((0..90).map(|n| note(&n.to_string(), &"x".repeat(100_000), 1)))).await;
    }
}

/// Text whose JSON has so many bytes.
fn sized(bytes: usize) -> String {
    "x".repeat(bytes - 2)
}

async fn a_record_grows_to_its_limit_and_no_further(site: Site) {
    let street = Street::on(site).await;
    let edit = |column: &str, bytes, stamp: i64| {
        change("notes", json!({ "id": "n", column: sized(bytes), "updated_at": stamp }))
    };
    let most = ["text", "page", "chapter", "source"].map(|column| edit(column, 250_000, 1));
    assert_eq!(street.noisy.push(&most).await, Value::from(vec!["applied"; 4]));
    let left = MAX_WHOLE_RECORD_BYTES - 1_000_000 - "n".len();
    let results = street.noisy.try_push(&[edit("source_id", left + 1, 2), edit("source_id", left, 3)]).await.unwrap();
    assert_eq!(each(&results, "status"), json!(["rejected", "applied"]), "{results}");
    assert!(results[0].to_string().contains("1048576"), "{results}");

    let head = street.head().await;
    let one_more = json!({ "content_tag": "" }).to_string();
    street.noisy.send(Method::PATCH, "/rest/v1/notes?id=eq.n", one_more).await.is(413);
    assert_eq!(street.head().await, head);
    street.noisy.send(Method::PATCH, "/rest/v1/notes?id=eq.n", json!({ "deleted": true }).to_string()).await.is(204);
    street.is_calm().await;
}

async fn a_request_appends_up_to_its_limit_or_nothing(site: Site) {
    const ROWS: usize = 512;
    let street = Street::on(site).await;
    street.noisy.push(&Vec::from_iter((0..ROWS).map(|n| note(&format!("{n:03}"), "", 1)))).await;
    let each_text = MAX_APPEND_BYTES / ROWS - EVENT_OVERHEAD_BYTES - "000".len();
    let patch = async |bytes| {
        street.noisy.send(Method::PATCH, "/rest/v1/notes?id=neq.x", json!({ "text": sized(bytes) }).to_string()).await
    };
    let head = street.head().await;
    assert!(patch(each_text + 1).await.is(413).to_string().contains("what one request appends"));
    assert_eq!(street.head().await, head);
    patch(each_text).await.is(204);
    eventually("the view has it", async || {
        (street.noisy.get("/v1/sync/pull?limit=1").await.status == 200).then_some(())
    })
    .await;
    street.is_calm().await;
}

async fn a_day_takes_its_limit_and_then_only_deletions(site: Site) {
    site.set_policy("write_bytes_per_day = 100000").await;
    let street = Street::on(site).await;
    let (me, counted) =
        (&street.noisy, |id: &str, bytes: usize| note(id, &sized(bytes - EVENT_OVERHEAD_BYTES - "a".len()), 1));
    me.push(&[counted("a", 60_000)]).await;

    let head = street.head().await;
    let refused = me.post("/v1/sync/push", &json!({ "changes": [counted("b", 20_000), counted("c", 20_001)] })).await;
    assert!((1..=86_400).contains(&refused.header("retry-after").parse::<u32>().unwrap()));
    refused.refused(429, "write_limit");
    assert_eq!(street.head().await, head);
    me.push(&[counted("b", 20_000), counted("c", 20_000)]).await;

    me.post("/rest/v1/notes", &json!({ "id": "d", "updated_at": 1 })).await.is(429);
    me.enrol("phone").await.refused(429, "write_limit");
    me.upload("page.png", 1).await.is(429);
    let deletion = change("notes", json!({ "id": "a", "deleted": true, "updated_at": 2 }));
    assert_eq!(me.push(&[counted("b", 20_000), deletion]).await, json!(["duplicate", "applied"]));
    street.is_calm().await;

    street.site.set_policy("write_bytes_per_day = 101000").await;
    eventually("the new limit holds", async || {
        (me.post("/v1/sync/push", &json!({ "changes": [counted("d", 1000)] })).await.status == 200).then_some(())
    })
    .await;
}

async fn many_edits_of_a_large_record_stop_nobody(site: Site) {
    let street = Street::on(site).await;
    let wide = |column: &str| change("notes", json!({ "id": "n", column: [sized(255_000)], "updated_at": 1 }));
    street.noisy.push(&[wide("tags"), wide("source_meta")]).await;
    let edits = Value::from_iter((2..4098).map(|n| json!({ "id": "n", "page": n.to_string(), "updated_at": n })));
    street.noisy.with("prefer", "resolution=merge-duplicates").post("/rest/v1/notes", &edits).await.ok();
    street.is_calm().await;
    street.site.run(&["rebuild"]).await;
    assert_eq!(street.noisy.records().await["notes/n"]["page"], "4097");
    let last = street.noisy.get("/v1/records/notes/n/history?after=4097").await.ok();
    assert_eq!(last["versions"][0]["record"], street.noisy.records().await["notes/n"]);
}

async fn any_page_of_a_history_is_the_same_as_in_the_whole(site: Site) {
    use rand::{RngExt, SeedableRng};
    let server = site.serve().await;
    let (me, mut random) = (server.sign_up("reader@example.com").await, rand::rngs::StdRng::seed_from_u64(12));
    for n in 0..70_i64 {
        // Some stamps are old, so their edits lose.
        let mut record = json!({ "id": "n", "updated_at": 100 + n - random.random_range(0..4), "deleted": n % 9 == 8 });
        for column in ["text", "page", "chapter", "source"].into_iter().filter(|_| random.random_ratio(1, 3)) {
            record[column] = if n % 5 == 4 && column != "text" { Value::Null } else { format!("{column} {n}").into() };
        }
        me.push(&[change("notes", record)]).await;
    }
    let whole = me.get("/v1/records/notes/n/history").await.ok()["versions"].take();
    assert!(whole.to_string().contains("superseded"));
    for (after, version) in whole.as_array().unwrap().iter().enumerate() {
        let page = me.get(&format!("/v1/records/notes/n/history?after={after}&limit=1")).await.ok();
        assert_eq!(&page["versions"][0], version);
    }
}

#[tokio::test]
async fn unfinished_bodies_hold_only_their_own_accounts_share() {
    let (site, _ai) = with_ai(Site::sqlite()).await;
    let street = Street::on(site).await;
    for route in [PROXY, "/v1/sync/push", "/functions/v1/image-upload?path=x/y", "/v1/devices"] {
        let unknown = street.server.nobody().begin(&format!("POST {route}"), 60_000).await;
        assert!(unknown.head().await.starts_with("HTTP/1.1 401"), "{route} waits for the body of a stranger");
    }

    let mut uploads = join_all((0..3).map(|_| street.noisy.begin("POST /v1/sync/push", 32 << 20))).await;
    for upload in &mut uploads {
        upload.0.write_all(b"{").await.unwrap();
    }
    eventually("one has room", async || {
        (street.server.metric(BYTES_IN_USE).await == f64::from(66 << 20)).then_some(())
    })
    .await;
    street.is_calm().await;
    street.noisy.push(&notes("small", 1)).await;
    let refresh = json!({ "refresh_token": street.noisy.session["refresh_token"] });
    street.server.anon().post("/auth/v1/token?grant_type=refresh_token", &refresh).await.ok();

    let refused = select_all(uploads.iter().map(|upload| Box::pin(upload.head()))).await.0;
    assert!(refused.starts_with("HTTP/1.1 429") && refused.contains("retry-after: 1"), "{refused}");
    drop(uploads);
    eventually("all is given back", async || (street.server.metric(BYTES_IN_USE).await == 0.0).then_some(())).await;
}

#[tokio::test]
async fn replies_that_nobody_reads_are_few_and_time_out() {
    let street = Street::on(Site::sqlite()).await;
    street.fill().await;
    let unread =
        join_all((0..150).map(|n| street.noisy.begin(["GET /v1/sync/pull", "GET /v1/export"][n % 2], 0))).await;
    select_all(unread.iter().map(|request| Box::pin(request.head()))).await;
    street.is_calm().await;
    street.quiet.get("/v1/export").await.ok();
    street.server.with_key("feed").get("/v1/feed?limit=1").await.is(200);
    assert!(street.server.metric(BYTES_IN_USE).await > 0.0);
    eventually("all is given back", async || (street.server.metric(BYTES_IN_USE).await == 0.0).then_some(())).await;
    street.is_calm().await;
}

#[tokio::test]
async fn no_photo_is_held_while_the_model_thinks() {
    use base64::Engine;
    let (site, ai) = with_ai(Site::sqlite()).await;
    let street = Street::on(site).await;
    let payload = base64::engine::general_purpose::STANDARD.encode(format!("MODEL_HANGS {}", "x".repeat(5 << 20)));
    let body = json!({ "action": "transcribe", "mimeType": "image/png", "payload": payload }).to_string();
    let mut waiting = Vec::new();
    for sent in 1..=8 {
        let mut request = street.noisy.begin(&format!("POST {PROXY}"), body.len()).await;
        request.0.write_all(body.as_bytes()).await.unwrap();
        waiting.push(request);
        eventually("the model has it", async || (ai.count("messages") == sent).then_some(())).await;
    }
    eventually("none is held", async || (street.server.metric(BYTES_IN_USE).await == 0.0).then_some(())).await;
    street.is_calm().await;
}

#[tokio::test]
async fn a_small_request_cannot_name_much_memory() {
    let (site, _ai) = with_ai(Site::sqlite()).await;
    let street = Street::on(site).await;
    street.fill().await;
    let repeated = street.noisy.get(&format!("/rest/v1/notes?select={}", ["text"; 64].join(","))).await;
    assert!(repeated.status == 200 && repeated.bytes.len() < 10_000_000);
    let ideas =
        format!(r#"{{"action":"discover","payload":"a note","customIdeas":[{}[0]]}}"#, "[0],".repeat(4_000_000));
    street.noisy.send(Method::POST, PROXY, ideas).await.is(413);
    street.is_calm().await;
}

#[tokio::test]
async fn slow_bodies_give_way_to_an_account_that_waits() {
    let street = Street::on(Site::sqlite()).await;
    let (mut slow, in_use) = (Vec::new(), async || street.server.metric(BYTES_IN_USE).await);
    for n in 1..=3 {
        let caller = street.server.sign_up(&format!("slow{n}@example.com")).await;
        slow.push(caller.begin("POST /v1/sync/push", 32 << 20).await);
        eventually("it has room", async || (in_use().await == f64::from(n * (66 << 20))).then_some(())).await;
    }
    let padded = format!(r#"{{"changes": []{}}}"#, " ".repeat(30 << 20));
    street.quiet.send(Method::POST, "/v1/sync/push", padded).await.ok();
    let refused = select_all(slow.iter().map(|upload| Box::pin(upload.head()))).await.0;
    assert!(refused.starts_with("HTTP/1.1 429") && refused.contains("others waited"), "{refused}");
}

#[tokio::test]
async fn a_phone_sends_six_photos_at_once_while_another_device_syncs() {
    let street = Street::on(Site::sqlite()).await;
    street.fill().await;
    let line = |n| format!("POST /storage/v1/object/note-images/{}/{n}.png", street.noisy.id());
    let mut uploads = join_all((0..6).map(async |n| street.noisy.begin(&line(n), 4 << 20).await)).await;
    eventually("all have room", async || {
        (street.server.metric(BYTES_IN_USE).await == f64::from(24 << 20)).then_some(())
    })
    .await;
    assert_eq!(street.noisy.records().await.len(), 90);
    for upload in &mut uploads {
        upload.0.write_all(&vec![b'p'; 4 << 20]).await.unwrap();
        assert!(upload.head().await.starts_with("HTTP/1.1 200"));
    }
}

#[tokio::test]
async fn an_account_has_its_share_of_streams_and_none_with_a_huge_head() {
    let street = Street::on(Site::sqlite()).await;
    street.noisy.with("filler", &"x".repeat(16 << 10)).get("/v1/sync/live").await.is(431);
    let _open = join_all((0..256).map(|_| street.noisy.listen("/v1/sync/live"))).await;
    street.noisy.get("/v1/sync/live").await.refused(429, "too_many_requests");
    street.quiet.listen("/v1/sync/live").await.next().await.unwrap();
    street.is_calm().await;
}
