//! A group commit on SQLite, where the file's write lock puts positions in commit order.

use std::collections::HashMap;

use daybook_domain::Position;

use super::{Append, MOVE_STREAMS};
use crate::sql::Db;
use crate::{Result, params};

const HEADS: &str = "WITH wanted(name) AS (VALUES {rows})
    SELECT s.name, s.id, s.version, s.position FROM wanted CROSS JOIN streams s WHERE s.name = wanted.name
    UNION ALL SELECT '', 0, 0, coalesce(max(position), 0) FROM events";
const ADD_EVENTS: &str = "INSERT INTO events VALUES {rows}";

/// For each append its last position, or `None` where its stream was at another version.
pub(super) async fn commit(db: &Db, appends: Vec<Append>, floor: i64) -> Result<Vec<Option<Position>>> {
    let names: Vec<String> = appends.iter().map(|append| append.stream.to_string()).collect();
    let mut tx = db.begin().await?;
    let found = tx.run_rows(HEADS, names.iter().map(|name| params![name.as_str()]).collect()).await?;
    let heads = found.iter().map(|row| Ok((row.get(0)?, (row.get(1)?, row.get(2)?, row.get(3)?))));
    let heads: HashMap<&str, (i64, i64, i64)> = heads.collect::<Result<_>>()?;
    let mut position = heads.get("").map_or(0, |log| log.2).max(floor);

    let (mut events, mut streams, mut outcomes) = (Vec::new(), Vec::new(), Vec::new());
    for (append, name) in appends.into_iter().zip(names) {
        let (id, mut version, mut previous) = heads.get(name.as_str()).copied().unwrap_or((position + 1, 0, 0));
        if version != append.expected_version {
            outcomes.push(None);
            continue;
        }
        for e in append.events {
            (position, version) = (position + 1, e.version);
            events.push(e.into_row(position, id, previous));
            previous = position;
        }
        streams.push(params![id, name, append.stream.category().name(), version, position]);
        outcomes.push(Some(Position(position)));
    }
    tx.run_rows(ADD_EVENTS, events).await?;
    tx.run_rows(MOVE_STREAMS, streams).await?;
    tx.commit().await?;
    Ok(outcomes)
}
