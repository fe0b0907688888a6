//! The options of Supabase's clients that a route does not read. None is passed over in silence if it asks for anything.

use daybook_domain::excerpt;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::error::{ApiError, Result};

/// The members of a body, or the parameters of a query, that no field has taken.
#[derive(Default, Deserialize)]
pub struct Options(Map<String, Value>);

/// Clients send many options at their empty default.
fn asks_for_nothing(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.values().all(Value::is_null),
        Value::Bool(true) | Value::Number(_) => false,
    }
}

pub fn unsupported(option: &str) -> ApiError {
    let instead = match option {
        "phone" | "phone_confirm" | "channel" => "accounts sign in by e-mail address",
        "link_identity" | "linkIdentity" => "Google links by itself, at a sign-in with an address that it has verified",
        "password_hash" => "send `password`, or let the person sign in by a mailed code",
        "app_metadata" => "use `user_metadata`, or `daybook grant` for a plan",
        "role" | "aud" => "every account is `authenticated`",
        "transform" | "width" | "height" | "resize" | "quality" | "format" => "images are served as they were stored",
        "versionId" | "noncurrentVersions" | "deleteMarkers" => "an object has one version",
        "metadata" | "x-metadata" => "keep it in the note that names the image",
        _ => "leave it out",
    };
    ApiError::invalid(format!("`{}` is not supported; {instead}", excerpt(option)))
}

impl Options {
    /// Takes out an option whose value asks for what happens anyway.
    pub fn but_for(mut self, name: &str, harmless: &str) -> Self {
        self.0.retain(|key, value| key != name || value != harmless);
        self
    }

    pub fn refuse_all(&self) -> Result<()> {
        self.refuse_where(|_| true)
    }

    /// For where clients add members of their own that mean nothing to any server.
    pub fn refuse(&self, names: &[&str]) -> Result<()> {
        self.refuse_where(|name| names.contains(&name))
    }

    fn refuse_where(&self, is_refused: impl Fn(&str) -> bool) -> Result<()> {
        let asked = self.0.iter().find(|(name, value)| is_refused(name) && !asks_for_nothing(value));
        asked.map_or(Ok(()), |(name, _)| Err(unsupported(name)))
    }

    /// Of a name that comes twice, the last counts.
    pub fn of_query(query: Option<&str>) -> Self {
        let pairs = url::form_urlencoded::parse(query.unwrap_or_default().as_bytes());
        Self(pairs.map(|(name, value)| (name.into(), value.into())).collect())
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }
}
