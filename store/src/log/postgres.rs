//! A group commit on PostgreSQL, which is one call of `append_events`, and the wake-ups that it sends.

use std::time::Duration;

use daybook_domain::Position;
use sqlx::postgres::{PgArguments, PgListener};
use sqlx::{Arguments, PgPool};
use tokio::sync::watch;

use super::{Append, Envelope};
use crate::Result;
use crate::sql::primary::{current, in_time};

/// At most what an event takes in a call beside its two parts.
const ENCODED_EVENT_BYTES: usize = 256;
const RELISTEN_AFTER: Duration = Duration::from_secs(1);

/// For each append its last position, or `None` where its stream was at another version.
pub(super) async fn commit(pool: &PgPool, appends: Vec<Append>, floor: i64) -> Result<Vec<Option<Position>>> {
    fn column<'a, T>(appends: &'a [Append], field: impl Fn(&'a Envelope) -> T) -> Vec<T> {
        appends.iter().flat_map(|append| &append.events).map(field).collect()
    }
    let numbers = (1_i64..).zip(&appends).flat_map(|(number, append)| append.events.iter().map(move |_| number));
    let mut arguments = PgArguments::default();
    // Growing by doubling would take up to three times the memory.
    let events = appends.iter().flat_map(|append| &append.events);
    let bytes = events.map(|event| event.bytes() + ENCODED_EVENT_BYTES).sum();
    arguments.reserve(0, bytes);
    [
        arguments.add(appends.iter().map(|append| append.stream.to_string()).collect::<Vec<_>>()),
        arguments.add(appends.iter().map(|append| append.stream.category().name()).collect::<Vec<_>>()),
        arguments.add(appends.iter().map(|append| append.expected_version).collect::<Vec<_>>()),
        arguments.add(appends.iter().map(|append| append.events.len() as i64).collect::<Vec<_>>()),
        arguments.add(numbers.collect::<Vec<_>>()),
        arguments.add(column(&appends, |event| event.version)),
        arguments.add(column(&appends, |event| event.name.as_str())),
        arguments.add(column(&appends, |event| event.schema)),
        arguments.add(column(&appends, |event| event.at.0)),
        arguments.add(column(&appends, |event| event.actor.as_str())),
        arguments.add(column(&appends, |event| event.hash.as_slice())),
        arguments.add(column(&appends, |event| event.data.as_str())),
        arguments.add(column(&appends, |event| event.sealed.as_deref())),
        arguments.add(floor),
    ]
    .into_iter()
    .try_for_each(|added| added.map_err(sqlx::Error::Encode))?;
    let mut outcomes = vec![None; appends.len()];
    // The arguments are a copy, and the connection is about to make another.
    drop(appends);
    let call = "SELECT * FROM append_events($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)";
    let accepted: Vec<(i64, i64)> =
        in_time(bytes, sqlx::query_as_with(call, arguments).fetch_all(&current(pool))).await?;
    for (number, position) in accepted {
        outcomes[number as usize - 1] = Some(Position(position));
    }
    Ok(outcomes)
}

/// Passes on other nodes' commits until the pool is closed. Whoever waits for them also polls, so none is awaited
/// for ever.
pub(super) async fn listen(first: PgPool, committed: watch::Sender<()>) {
    while let pool = current(&first)
        && !pool.is_closed()
    {
        let listening = async {
            if let Ok(mut listener) = PgListener::connect_with(&pool).await
                && listener.listen("daybook_log").await.is_ok()
            {
                while listener.recv().await.is_ok() {
                    committed.send_replace(());
                }
            }
            tokio::time::sleep(RELISTEN_AFTER).await;
        };
        let _ = pool.close_event().do_until(listening).await;
    }
}
