//! What another policy changes.

use std::collections::{BTreeMap, BTreeSet};

use daybook_domain::policy::Policy;
use serde_json::{Value, json};

/// A line for each setting that differs, such as `signups: invite-only → open`.
pub fn changes(from: &Policy, to: &Policy) -> Vec<String> {
    let [from, to] = [from, to].map(|policy| settings("", json!(policy)));
    let shown = |value: Option<&Value>| match value {
        None => "not set".into(),
        Some(Value::Null) => "unlimited".into(),
        Some(value) => value.as_str().map_or_else(|| value.to_string(), String::from),
    };
    let names = BTreeSet::from_iter(from.keys().chain(to.keys())).into_iter();
    let differing = names.filter(|name| from.get(*name) != to.get(*name));
    differing.map(|name| format!("{name}: {} → {}", shown(from.get(name)), shown(to.get(name)))).collect()
}

fn settings(path: &str, value: Value) -> BTreeMap<String, Value> {
    match value {
        Value::Object(members) => {
            members.into_iter().flat_map(|(name, value)| settings(&format!("{path}.{name}"), value)).collect()
        }
        value => [(path.trim_start_matches('.').to_owned(), value)].into(),
    }
}
