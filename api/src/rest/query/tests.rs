use serde_json::{Value, json};

use super::*;

const COLUMNS: [(&str, Kind); 4] =
    [("title", Kind::Text), ("page", Kind::Number), ("tags", Kind::Json), ("created_at", Kind::Time)];

fn parse(name: &str, value: &str) -> Result<Query> {
    Query::parse("t", &COLUMNS, &url::form_urlencoded::Serializer::new(String::new()).append_pair(name, value).finish())
}

#[track_caller]
fn finds(filter: &str, row: Value) -> bool {
    let (name, value) = filter.split_once('=').unwrap();
    parse(name, value).unwrap().conditions[0].holds_for(&mut Row::parse(&row.to_string()).unwrap()) == Some(true)
}

#[test]
fn an_item_is_found_as_each_client_spells_it() {
    for (title, escaped, as_javascript_sends_it) in [
        (r#"Say "yes", then go"#, r#""Say \"yes\", then go""#, r#""Say "yes", then go""#),
        (r"a\b", r#""a\\b""#, r"a\b"),
        (r"a,\b", r#""a,\\b""#, r#""a,\b""#),
        (r"a,b\", r#""a,b\\""#, r#""a,b\""#),
        (r#"5" (big)"#, r#""5\" (big)""#, r#""5" (big)""#),
        ("", r#""""#, ""),
    ] {
        for item in [escaped, as_javascript_sends_it] {
            for list in [format!(r#"x,{item},"y,z""#), format!(r#""y,z",{item}"#)] {
                assert!(finds(&format!("title=in.({list})"), json!({ "title": title })), "{list}");
                assert!(finds(&format!("title=in.({list})"), json!({ "title": "y,z" })), "{list}");
            }
        }
        assert!(finds(&format!("or=(title.in.(x,{escaped}),page.eq.1)"), json!({ "title": title })), "{escaped}");
        assert!(finds(&format!("or=(page.eq.1,title.eq.{escaped})"), json!({ "title": title })), "{escaped}");
    }
}

#[test]
fn a_tree_has_the_three_values_of_sql() {
    let row = || json!({ "title": null, "page": 2.5, "tags": ["a", "b"] });
    for (tree, expected) in [
        ("or=(title.eq.a,page.gt.2)", true),
        ("not.or=(title.eq.a,page.gt.3)", false),
        ("not.and=(title.eq.a,page.gt.3)", true),
        (r#"and=(page.eq."2.5", not.or(page.in.(1,2),title.not.is.null))"#, true),
        (r#"and=(tags.cs.{a,b},tags.cs."{b}",tags.cs.["a","b"])"#, true),
        ("title=not.like(any).{a*}", false),
    ] {
        assert_eq!(finds(tree, row()), expected, "{tree}");
    }
}

/// By the definition, however long that takes.
fn is_like(pattern: &[char], text: &[char]) -> bool {
    match pattern {
        [] => text.is_empty(),
        ['%', rest @ ..] => (0..=text.len()).any(|skipped| is_like(rest, &text[skipped..])),
        [wanted, rest @ ..] => {
            text.first().is_some_and(|found| [*found, '_'].contains(wanted)) && is_like(rest, &text[1..])
        }
    }
}

fn words(letters: &[char], longest: usize) -> Vec<Vec<char>> {
    let shorter = if longest == 0 { vec![] } else { words(letters, longest - 1) };
    let longer = shorter.iter().flat_map(|word| letters.iter().map(move |letter| [word, &[*letter][..]].concat()));
    longer.chain([vec![]]).collect()
}

#[test]
fn every_short_pattern_matches_what_the_definition_says() {
    let texts = words(&['a', 'é'], 5);
    for pattern in words(&['a', 'é', '%', '_'], 6) {
        let ours = pattern::Pattern::new(&String::from_iter(&pattern), false).unwrap();
        for text in &texts {
            assert_eq!(ours.matches(&String::from_iter(text)), is_like(&pattern, text), "{pattern:?} {text:?}");
        }
    }
}

#[test]
fn patterns_know_case_stars_escapes_and_lists() {
    for (filter, expected) in [
        ("ilike.éMILE*ΟΔΟΣ", true),
        ("like.émile*", false),
        (r"like.*100\%*", true),
        (r"like.Émile\_*", false),
        ("like(any).{x*,É*}", true),
        ("like(all).{x*,É*}", false),
        ("not.ilike(all).{x*,é*}", true),
    ] {
        assert_eq!(finds(&format!("title={filter}"), json!({ "title": "Émile 100% οδος" })), expected, "{filter}");
    }
}

#[test]
fn a_column_contains_its_parts() {
    let (list, object) = (json!(["a b", "7", 8, { "k": [1, 2] }]), json!({ "a": { "b": 1, "c": 2 }, "d": null }));
    for (whole, parts, others) in [
        (list, [r#"{"a b",7,8}"#, r#"[{"k":[2.0]}]"#, r#""a b""#, "{}"], ["{a}", "[7]", r#"{"k":[1]}"#]),
        (object, [r#"{"a": {"b": 1}}"#, r#"{"d":null}"#, r#"{"a":{}}"#, "{}"], ["{a}", "[]", r#"{"b":1}"#]),
    ] {
        let holds = |part| finds(&format!("tags=cs.{part}"), json!({ "tags": whole }));
        assert_eq!((parts.map(holds), others.map(holds)), ([true; 4], [false; 3]), "{whole}");
    }
    assert!(!finds("tags=not.cs.{a}", json!({ "tags": null })));
}

#[test]
fn a_time_is_compared_in_either_spelling() {
    for (stored, bound) in [(json!(86_400_000), "1970-01-02"), (json!("1970-01-02T00:00:00Z"), "86400000")] {
        assert!(finds(&format!("created_at=eq.{bound}"), json!({ "created_at": stored })));
    }
}

#[test]
fn each_fault_has_its_code_and_each_limit_its_edge() {
    let code = |name: &str, value: &str| parse(name, value).map_or_else(|fault| fault.code, |_| "ok");
    for (name, value, expected) in [
        ("or", "()", "PGRST100"),
        ("or", "(page.eq.1", "PGRST100"),
        ("or", "(page.eq.1)x", "PGRST100"),
        ("or", "(pages.eq.1)", "42703"),
        ("title", r"like.a\", "PGRST100"),
        ("title", "match.a", "PGRST100"),
        ("page", "like.1*", "42883"),
        ("title", "cs.{a}", "42883"),
        ("tags", "cs.{a", "22P02"),
    ] {
        assert_eq!(code(name, value), expected, "{name}={value}");
    }
    let nested = |depth: usize| format!("({}page.eq.1{}", "or(".repeat(depth - 1), ")".repeat(depth));
    assert_eq!([63, 64, 20_000].map(|depth| code("or", &nested(depth))), ["ok", "PGRST100", "PGRST100"]);
    assert_eq!([128, 129].map(|n| code("title", &format!("like.*{}*", "_".repeat(n)))), ["ok", "PGRST100"]);
    assert_eq!([256, 257].map(|n| code("tags", &format!("cs.{{{}}}", vec!["a"; n].join(",")))), ["ok", "PGRST100"]);
}
