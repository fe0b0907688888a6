//! The demo's history, as analysts get it.

use serde_json::{Value, json};

use crate::harness::*;
use crate::node_clients::node;

async fn duckdb(site: &Site, sql: &str) -> Option<Value> {
    let output = python_tool("duckdb")?.args(["-json", "-c", sql]).current_dir(site.path("")).output().await.unwrap();
    assert!(output.status.success(), "{sql}: {}", String::from_utf8_lossy(&output.stderr));
    Some(serde_json::from_slice(&output.stdout).unwrap())
}

#[tokio::test]
async fn the_documented_questions_are_answered_from_the_demos_export() {
    let (site, highlights) = Site::demo(30).await;
    let export = async |format| site.run(&["export", "--format", format, "--out", "events"]).await["events"].take();
    for format in ["parquet", "ndjson"] {
        assert_eq!([export(format).await, export(format).await], [site.event_count().await, 0]);
    }
    site.run(&["keys", "--rotate", "anon"]).await;
    assert_eq!([export("parquet").await, export("ndjson").await], [1, 1]);
    let (events, server) = (site.event_count().await, site.serve().await);
    if let Some(parsed) = node(&server, "tests/clients/cloudevents.mjs", &[]).await {
        assert_eq!(parsed.trim(), events.to_string());
    }
    let other = Site::sqlite();
    other.set_policy("grace_days = 1").await;
    assert!(other.fails(&["export", "--out", site.path("events").to_str().unwrap()]).await.contains("another log"));

    for files in ["'events/*/*.parquet'", "read_json('events/*/*.ndjson', union_by_name = true, maximum_depth = 1)"] {
        let Some(counts) =
            duckdb(&site, &format!("SELECT count(*) AS n, count(DISTINCT position) AS d FROM {files}")).await
        else {
            return;
        };
        assert_eq!(counts, json!([{ "n": events, "d": events }]));
    }
    let page = include_str!("../../docs/analytics.md");
    let blocks: Vec<_> = page.split("```sql\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let answer = async |number: usize| duckdb(&site, &format!("{}{}", blocks[0], blocks[number])).await.unwrap();
    assert_eq!(blocks.len(), 10);

    let busiest = each(&answer(1).await, "writers").as_array().unwrap().iter().filter_map(Value::as_i64).max();
    assert!((3..=30).contains(&busiest.unwrap()));
    let total = |rows: &Value, column| {
        each(rows, column).as_array().unwrap().iter().filter_map(Value::as_u64).sum::<u64>() as usize
    };
    let weeks = answer(2).await;
    assert!(total(&weeks, "active") > total(&weeks, "wrote"), "those who only read count too");
    let conversion = answer(3).await;
    let erased = site.events("AccountErased").await.len();
    assert_eq!(
        [total(&conversion, "joined"), total(&conversion, "converted")],
        [30 - erased, site.events("CustomerClaimed").await.len() - erased]
    );
    let months = site.run(&["revenue"]).await["months"].take();
    let (mrr, churn) = (answer(4).await, answer(5).await);
    for (rows, column) in [(&mrr, "month"), (&mrr, "mrr"), (&mrr, "subscribers"), (&churn, "churn")] {
        assert_eq!(each(rows, column), each(&months, column), "{column}");
    }
    assert!(["new", "expansion", "churn", "collected"].iter().all(|column| total(&months, column) > 0), "{months}");
    assert!(each(&answer(6).await, "reason").as_array().unwrap().contains(&json!("payment_failed")));
    assert_eq!(answer(7).await[0]["account"], highlights[2]["account"]);
    assert_eq!(total(&answer(8).await, "actions"), site.events("WouldHaveBlocked").await.len());
    let funnel = answer(9).await;
    assert_eq!([total(&funnel, "joined"), total(&funnel, "paid")], [30 - erased, total(&conversion, "converted")]);
    let spring = funnel.as_array().unwrap().iter().find(|row| row["utm_campaign"] == "spring").unwrap();
    let [joined, wrote, paid] = ["joined", "wrote", "wrote_and_paid"].map(|step| spring[step].as_u64().unwrap());
    assert!((7..=8).contains(&joined) && joined >= wrote && wrote > paid && paid > 0, "{spring}");

    let columns = duckdb(&site, "SELECT name FROM parquet_schema('events/*/*.parquet') WHERE type IS NOT NULL").await;
    let columns = each(&columns.unwrap(), "name");
    assert_eq!(columns.as_array().unwrap().iter().find(|name| !page.contains(&format!("`{}`", text(name)))), None);
}
