//! Finding the records that a device has to merge its edits with.

use std::collections::HashMap;
use std::ops::ControlFlow;

use daybook_domain::AccountId;
use daybook_domain::library::{Fields, Table};
use daybook_domain::limits::MAX_CONFLICT_BYTES;

use super::BYTES_PER_CHANGE;
use crate::App;
use crate::edge::Ticket;
use crate::error::Result;

/// For each place in a push the record with that table and key, as far as they fit a reply. Some always do.
pub(super) async fn current_records(
    app: &App,
    ticket: &Ticket,
    account: AccountId,
    places: &[(usize, Table, String)],
) -> Result<Vec<(usize, Fields)>> {
    let mut wanted: HashMap<Table, HashMap<&str, Vec<usize>>> = HashMap::new();
    for (place, table, key) in places {
        wanted.entry(*table).or_default().entry(key).or_default().push(*place);
    }
    loop {
        let (mut meter, probed) = (ticket.meter(), app.probe().await?);
        let (mut found, mut reply_bytes) = (Vec::new(), 0);
        for (table, places_by_key) in &wanted {
            let keys = Vec::from_iter(places_by_key.keys().map(|key| (*key).to_owned()));
            let mut give = |key: String, record: Fields| {
                for place in places_by_key.get(key.as_str()).into_iter().flatten() {
                    let bytes = record.bytes() + BYTES_PER_CHANGE;
                    reply_bytes += bytes;
                    // Once as values, and once as the reply.
                    if reply_bytes > MAX_CONFLICT_BYTES || !(meter.look(bytes) && meter.keep(2 * bytes)) {
                        return ControlFlow::Break(());
                    }
                    found.push((*place, record.clone()));
                }
                ControlFlow::Continue(())
            };
            if app.views.each_record(account, *table, &keys, probed, &mut give).await?.is_break() {
                break;
            }
        }
        if !meter.ran_out() {
            return Ok(found);
        }
        drop(found);
        meter.refill("send fewer changes at a time").await?;
    }
}
