//! Any text as a query, and the same text as a value that a properly escaped filter has to find.
#![no_main]

use daybook_fuzz::query::{Kind, Query, Row};
use serde_json::json;
use url::form_urlencoded::Serializer;

const COLUMNS: [(&str, Kind); 6] = [
    ("text", Kind::Text),
    ("user_id", Kind::Account),
    ("page", Kind::Number),
    ("deleted", Kind::Bool),
    ("created_at", Kind::Time),
    ("tags", Kind::Json),
];

fn escaped(text: &str, special: &[char]) -> String {
    text.chars().flat_map(|letter| special.contains(&letter).then_some('\\').into_iter().chain([letter])).collect()
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let row =
        json!({ "text": text, "page": 1.5, "deleted": false, "created_at": 7, "tags": [text, 1, { "a": [null] }] });
    let row = row.to_string();
    let finds = |query: Query| {
        let mut row = Row::parse(&row).unwrap();
        query.conditions.iter().filter(|condition| condition.holds_for(&mut row) != Some(true)).count() == 0
    };
    let _ = Query::parse("notes", &COLUMNS, text).map(finds);

    let quoted = format!("\"{}\"", escaped(text, &['"', '\\']));
    let pattern = escaped(text, &['%', '_', '\\']).replace('*', "%");
    let mut query = Serializer::new(String::new());
    query.append_pair("text", &format!("in.(a,{quoted},\"b,c\")")).append_pair("text", &format!("ilike.*{pattern}*"));
    query.append_pair("and", &format!("(text.eq.{quoted},text.in.({quoted},a),tags.cs.{{{quoted},1}})"));
    assert!(finds(Query::parse("notes", &COLUMNS, &query.finish()).unwrap()));
});
