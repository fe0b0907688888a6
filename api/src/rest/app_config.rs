//! `app_config`: every client reads it, and the service key writes it.

use daybook_domain::library::Write;
use daybook_domain::{Actor, Refusal};
use daybook_store::Probed;
use serde_json::{Value, json};

use super::request::Request;
use super::{Changed, Values, read};
use crate::App;
use crate::error::{ApiError, Result};
use crate::rest::json_of;

pub async fn rows(app: &App, probed: Probed) -> Result<Vec<String>> {
    let entries = app.commands.app_config(probed).await?.into_iter();
    Ok(entries.map(|(key, json)| format!(r#"{{"key":{},"value":{json}}}"#, json!(key))).collect())
}

pub(super) async fn insert(app: &App, request: &Request, mut rows: Vec<Values>) -> Result<Changed> {
    let known = app.commands.app_config(request.probed).await?;
    let exists = |row: &Values| read::<String>(row, "key").is_some_and(|key| known.contains_key(&key));
    match request.prefer.write {
        Write::Insert if rows.iter().any(exists) => return Err(Refusal::RecordExists(request.relation.name()).into()),
        Write::InsertNew => rows.retain(|row| !exists(row)),
        _ => {}
    }
    Ok(Changed { created: !rows.iter().all(exists), ..store(app, rows, true).await? })
}

pub(super) async fn change(app: &App, mut rows: Vec<Values>, values: Option<&Values>) -> Result<Changed> {
    if values.is_some_and(|values| values.contains_key("key")) {
        return Err(ApiError::invalid("key cannot be changed; insert a new row, and delete this one"));
    }
    rows.iter_mut().for_each(|row| row.extend(values.cloned().unwrap_or_default()));
    store(app, rows, values.is_some()).await
}

async fn store(app: &App, rows: Vec<Values>, keep: bool) -> Result<Changed> {
    let entry = |row: &Values| {
        let value = keep.then(|| read::<Value>(row, "value").unwrap_or_default().to_string());
        Ok((read(row, "key").ok_or(Refusal::BadKey)?, value))
    };
    app.commands.configure_app(Actor::Service, &rows.iter().map(entry).collect::<Result<_>>()?).await?;
    Ok(Changed { count: rows.len(), created: false, rows: rows.iter().map(json_of).collect::<Result<_>>()? })
}
