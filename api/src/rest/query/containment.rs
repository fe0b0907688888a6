//! `contains`, as PostgreSQL's `@>` for JSON and for arrays.

use daybook_domain::library::postgres_array;
use serde_json::Value;

/// What a column has to contain.
pub struct Part {
    wanted: Wanted,
    /// How many it holds, at any depth.
    pub values: usize,
}

enum Wanted {
    Json(Value),
    /// Clients send a list as `{a,b}`, which does not tell the text 1 from the number. Each has both readings.
    Items(Vec<[Value; 2]>),
}

impl Part {
    pub fn new(text: &str) -> Option<Self> {
        if let Ok(json) = serde_json::from_str::<Value>(text)
            && json.as_object().is_none_or(|members| !members.is_empty())
        {
            return Some(Self { values: count(&json), wanted: Wanted::Json(json) });
        }
        let readings = |item: Option<String>| {
            let scalar = item.as_ref().and_then(|item| serde_json::from_str::<Value>(item).ok());
            let scalar = scalar.filter(|json| json.is_number() || json.is_boolean());
            [scalar.unwrap_or_else(|| item.clone().into()), item.into()]
        };
        let items = Vec::from_iter(postgres_array(text)?.into_iter().map(readings));
        Some(Self { values: items.len().max(1), wanted: Wanted::Items(items) })
    }

    pub fn is_in(&self, whole: &Value) -> bool {
        let has =
            |wanted: &Value| whole.as_array().is_some_and(|items| items.iter().any(|item| contains(item, wanted)));
        match &self.wanted {
            Wanted::Items(items) if items.is_empty() => whole.is_array() || whole.is_object(),
            Wanted::Items(items) => items.iter().all(|readings| readings.iter().any(has)),
            Wanted::Json(wanted) => {
                contains(whole, wanted) || (!wanted.is_array() && !wanted.is_object() && has(wanted))
            }
        }
    }
}

fn count(json: &Value) -> usize {
    let inner = match json {
        Value::Array(items) => items.iter().map(count).sum(),
        Value::Object(members) => members.values().map(count).sum(),
        _ => 0,
    };
    1 + inner
}

fn contains(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (Value::Array(items), Value::Array(wanted)) => {
            wanted.iter().all(|wanted| items.iter().any(|item| contains(item, wanted)))
        }
        (Value::Object(members), Value::Object(wanted)) => {
            wanted.iter().all(|(name, wanted)| members.get(name).is_some_and(|member| contains(member, wanted)))
        }
        (Value::Number(one), Value::Number(other)) if one.is_f64() || other.is_f64() => one.as_f64() == other.as_f64(),
        _ => whole == part,
    }
}
