//! What is stored, what is published, and the page that describes it: all pinned to the declared events.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::Fact;

/// Every open field, by the reason why analytics may see it. A new one belongs in a sealed part unless it fits here.
const CLASSIFIED: [(&str, &str); 9] = [
    (
        "one of a fixed set of words",
        "access action ad_click billing_interval cap cause found_by gate how key kind prompt_name reason removal status table tier via",
    ),
    ("a flag", "answered collecting deleted fail_open live names_account paid pro prompt_fallback rediscover removed"),
    (
        "a count or a size",
        "ai_calls bytes call calls change_seq devices events floor ideas input_tokens latency_ms limit lost_through max_tokens \
         output_tokens prompt_version replaced_bytes total_bytes version wanted",
    ),
    ("an amount of money, or what it is reckoned from", "amount discount interval_count mrr quantity unit_amount"),
    ("a keyed pseudonym of one of Stripe's ids", "payment subscription"),
    ("a time", "created day effective_at expires_at since until"),
    ("a random id, which names nobody once the account is erased", "account"),
    ("written by the operator, about nobody", "currency model policy price"),
    ("written by whoever made a link, and cut down to a short plain label", "utm_campaign utm_medium utm_source"),
];

/// Whether a person's words could travel in it.
fn holds_free_text(schema: &Value) -> bool {
    let is_text =
        schema["type"] == "string" || schema["type"].as_array().is_some_and(|types| types.contains(&"string".into()));
    let is_bound = ["enum", "const", "format"].iter().any(|keyword| schema.get(keyword).is_some());
    let inner = ["oneOf", "anyOf"].iter().filter_map(|keyword| schema[keyword].as_array()).flatten();
    (is_text && !is_bound)
        || schema["type"] == "object"
        || schema["type"] == "array"
        || inner.into_iter().any(holds_free_text)
}

#[test]
fn every_open_field_is_classified() {
    let class_of: BTreeMap<_, _> = CLASSIFIED
        .iter()
        .flat_map(|(class, fields)| fields.split_whitespace().map(move |field| (field, *class)))
        .collect();
    let mut unused: BTreeSet<_> = class_of.keys().copied().collect();
    for kind in Fact::catalogue() {
        for (field, schema) in kind.open_fields() {
            let class = class_of
                .get(field.as_str())
                .unwrap_or_else(|| panic!("{}.{field} is open, and nobody has classified it", kind.name));
            assert_eq!(
                holds_free_text(schema),
                class.starts_with("written by"),
                "{}.{field} is not {class}",
                kind.name
            );
            unused.remove(field.as_str());
        }
    }
    assert_eq!(unused, BTreeSet::new());
}

/// A difference here is a change to what is stored. Only additions may be accepted.
#[test]
fn the_storage_format_is_pinned() {
    let shapes: BTreeMap<_, _> = Fact::catalogue()
        .iter()
        .map(|kind| {
            (
                kind.name,
                format!("v{} sealed [{}] open {}", kind.schema, kind.sealed_fields.join(", "), kind.published_schema()),
            )
        })
        .collect();
    assert_eq!(shapes.len(), Fact::catalogue().len(), "two different events share a name");
    insta::assert_snapshot!(
        "events",
        shapes.iter().map(|(name, shape)| format!("{name} {shape}\n")).collect::<String>()
    );
}

fn describe(field: &str, schema: &Value) -> String {
    let choices = schema["oneOf"].as_array().into_iter().flatten().chain([schema]);
    let words = choices
        .flat_map(|choice| choice["enum"].as_array().into_iter().flatten().chain(choice.get("const")))
        .filter_map(Value::as_str);
    let words: Vec<_> = words.filter(|_| field != "table").collect();
    let notes = [
        Some(words.join(", ")).filter(|words| !words.is_empty()),
        schema["description"].as_str().map(|text| text.replace('\n', " ")),
    ];
    let notes: Vec<_> = notes.into_iter().flatten().collect();
    if notes.is_empty() { format!("`{field}`") } else { format!("`{field}`: {}", notes.join(". ")) }
}

/// `INSTA_UPDATE=always` writes the page, as it does the snapshots.
#[test]
fn the_docs_describe_every_event() {
    let mut page = String::from(
        "# Events\n\nGenerated from the code by `INSTA_UPDATE=always cargo test -p daybook-domain`. The data is what the\n\
         [feed](analytics.md) carries; `/v1/feed/schemas/{type}` has its JSON Schema. Sealed fields never reach the feed.\n\n\
         | Type | Meaning | Data | Sealed |\n|---|---|---|---|\n",
    );
    for kinds in Fact::catalogue().chunk_by(|one, next| one.meaning == next.meaning) {
        let names: Vec<_> = kinds.iter().map(|kind| format!("`{}`", kind.name)).collect();
        let fields: Vec<_> = kinds[0].open_fields().map(|(field, schema)| describe(field, schema)).collect();
        page += &format!(
            "| {} | {} | {} | {} |\n",
            names.join(", "),
            kinds[0].meaning,
            fields.join("<br>"),
            kinds[0].sealed_fields.join(", ")
        );
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/events.md");
    if std::env::var("INSTA_UPDATE").is_ok_and(|mode| mode == "always") {
        std::fs::write(path, &page).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == page,
        "docs/events.md is outdated; its first lines say how to write it"
    );
}
