//! Sound input, mutated by a seeded generator, into the parsers that are our own. `DAYBOOK_FUZZ_ROUNDS` makes it longer.

use daybook_domain::ai::{Answer, Task};
use daybook_domain::billing::Customer;
use daybook_domain::{Aggregate, Timestamp};
use daybook_gateways::stripe::{Webhook, read_event};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::doubles::ai::with_ai;
use crate::doubles::stripe::{SECRET, event, signature, subscription, with_stripe};
use crate::doubles::{Double, Heard, reply};
use crate::harness::*;

const SPLINTERS: [&str; 24] = [
    "\"",
    "\\",
    ",",
    ".",
    "(",
    ")",
    "=",
    "&",
    "[",
    "]",
    "{",
    "}",
    "```",
    "\0",
    "é",
    "🙂",
    "-",
    "not.",
    "null",
    "1e999",
    "NaN",
    "9223372036854775807",
    "-9223372036854775808",
    "4294967295",
];

fn rounds(usual: usize) -> usize {
    std::env::var("DAYBOOK_FUZZ_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

fn mutated(random: &mut StdRng, samples: &[&str]) -> String {
    let mut text = samples.choose(random).unwrap().to_string();
    for _ in 0..random.random_range(1..3) {
        let start = text.floor_char_boundary(random.random_range(0..=text.len()));
        let end = text.floor_char_boundary(start + random.random_range(0..4));
        let from = if random.random_bool(0.8) { &SPLINTERS[..] } else { samples };
        text.replace_range(start..end, from.choose(random).unwrap());
    }
    text
}

/// Replaces one value, at any depth.
fn mutate_json(random: &mut StdRng, value: &mut Value) {
    let children: Vec<_> = match value {
        Value::Object(members) => members.values_mut().collect(),
        Value::Array(items) => items.iter_mut().collect(),
        _ => vec![],
    };
    let chosen = random.random_range(0..children.len().max(1));
    match children.into_iter().nth(chosen).filter(|_| random.random_bool(0.85)) {
        Some(child) => mutate_json(random, child),
        None => {
            let odd = json!([null, true, -1, i64::MIN, i64::MAX, 1e300, "", "\0", "canceled", "past_due", [],
                [[]], {}, { "id": {} }]);
            *value = odd.as_array().unwrap().choose(random).unwrap().clone();
        }
    }
}

#[tokio::test]
async fn no_rest_query_fails_the_server_or_leaves_its_account() {
    let site = Site::sqlite();
    let server = site.serve().await;
    let (me, other) = (server.sign_up("reader@example.com").await, server.sign_up("other@example.com").await);
    me.push(&notes("n", 3)).await;
    other.push(&[note("n0", "private", 1)]).await;
    let foreign = format!("user_id=eq.{}&select=text", other.id());
    let samples = [
        r#"id=in.(n0,"a,b")&select=id,text"#,
        "change_seq=gte.1&order=change_seq.asc&limit=2&offset=1",
        "tags=eq.[1]&order=tags.desc.nullslast",
        "deleted=not.is.true&updated_at=lt.5.5",
        &foreign,
    ];
    let (mut random, mut answered) = (StdRng::seed_from_u64(1), 0);
    for _ in 0..rounds(1500) {
        let query = mutated(&mut random, &samples);
        let reply = me.get(&format!("/rest/v1/notes?{query}")).await;
        assert!(
            [200, 400].contains(&reply.status) && !reply.json.is_null() && !reply.text().contains("private"),
            "{query}: {}",
            reply.text()
        );
        answered += usize::from(reply.status == 200);
    }
    assert!(answered > 20, "only {answered} queries were sound");
}

#[test]
fn no_stripe_header_passes_without_its_signature_and_no_event_panics() {
    let (mut random, webhook) = (StdRng::seed_from_u64(2), Webhook { secrets: vec![SECRET.into()] });
    let sound = signature(SECRET, 1000, "{}");
    let invoice = json!({
        "customer": "cus", "amount_paid": 1, "lines": { "data": [{ "subscription": "sub", "period": { "end": 9 } }] }
    });
    let mut events = [event("updated", 5, subscription("sub", "cus", "", "active")), event("invoice.paid", 5, invoice)];
    events[0]["data"]["previous_attributes"] = json!({ "status": "trialing", "cancel_at": 7 });
    let mut read = 0;
    for _ in 0..rounds(5000) {
        let header = mutated(&mut random, &[&sound]);
        let is_whole = header.contains("t=1000") && header.contains(sound.rsplit(',').next().unwrap());
        assert!(is_whole || webhook.verify(&header, b"{}", Timestamp::from_seconds(1000)).is_err(), "{header}");

        let mut customer = Customer::default();
        for number in 0..4 {
            let mut event = events.choose(&mut random).unwrap().clone();
            event["id"] = number.to_string().into();
            mutate_json(&mut random, &mut event);
            let Ok(Some(event)) = read_event(&event) else { continue };
            customer.receive("cus", &event.notice).iter().for_each(|event| customer.evolve(event, Timestamp(0)));
            read += customer.subscriptions.values().map(|it| it.grace_until(u16::MAX)).len();
        }
    }
    assert!(read > 1000);
}

#[test]
fn whatever_the_model_writes_only_offered_names_come_back() {
    let (mut random, canon) = (StdRng::seed_from_u64(3), ["Truth".to_owned()]);
    let tasks = [
        Task::discover("a note".into(), vec![], false).unwrap(),
        Task::transcribe("AAAA".into(), "image/png").unwrap(),
    ];
    let samples = ["Hère: ```json\n[\"truth\", \"Lies\"]\n```", r#"{"text": "é\n\ud83d\ude42"} and []"#];
    let mut found = 0;
    for _ in 0..rounds(20_000) {
        let words = mutated(&mut random, &samples);
        for answer in tasks.iter().filter_map(|task| task.read(&words, &canon)) {
            assert!(!matches!(&answer, Answer::Ideas(ideas) if ideas.iter().any(|idea| idea != "Truth")), "{words}");
            found += 1;
        }
    }
    assert!(found > 1000);
}

#[tokio::test]
async fn schemathesis_finds_no_server_error_and_no_mismatch() {
    let google = Double::start(async |heard: Heard| {
        let here = format!("http://{}/", heard.headers["host"].to_str().unwrap());
        reply(200, json!({ "issuer": here, "authorization_endpoint": here, "token_endpoint": here, "jwks_uri": here }))
    })
    .await;
    let site = Site::sqlite()
        .with("GOOGLE_CLIENT_ID", "id")
        .with("GOOGLE_CLIENT_SECRET", "secret")
        .with("GOOGLE_ISSUER_URL", &google.url);
    let (site, _ai) = with_ai(site.with("DAYBOOK_SIGN_IN_LIMIT", "100000")).await;
    let (site, _stripe, _) = with_stripe(site).await;
    let server = site.serve().await;
    let me = server.sign_up("reader@example.com").await;
    me.push(&notes("n", 3)).await;
    // Those that end the session, and those that wait.
    let left_out = "logout|delete-account|sync/live|^/v1/feed$";
    for (token, paths) in [(&me.session["access_token"], "."), (&server.keys["service_key"], "admin|feed|metrics|rest")]
    {
        let Some(mut run) = python_tool("schemathesis") else { return };
        let checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";
        run.args([
            "run",
            &format!("{}/openapi.json", server.url),
            "--checks",
            checks,
            "--seed",
            "1",
            "--max-redirects",
            "0",
        ]);
        run.args([
            "--max-examples",
            &rounds(10).to_string(),
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]);
        run.args([
            "--header",
            &format!("Authorization: Bearer {}", text(token)),
            "--header",
            &format!("apikey: {}", text(&server.keys["anon_key"])),
        ]);
        let output = run
            .args(["--include-path-regex", paths, "--exclude-path-regex", left_out])
            .current_dir(site.path(""))
            .output()
            .await
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
    }
}
