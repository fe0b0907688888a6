//! A change to a line. Whatever is taken has to survive the log, raise its record's stamp, and be taken only once.
#![no_main]

use std::collections::HashMap;

use daybook_domain::event::{EventSet, Raw};
use daybook_domain::library::{Based, Event, Fields, Library, Status};
use daybook_domain::{AccountId, Aggregate, ChangeSeq, Digest, Timestamp};

const NOW: Timestamp = Timestamp(1_767_225_600_000);

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (account, mut library, mut records) = (AccountId::default(), Library::default(), HashMap::<_, Fields>::new());
    for json in text.lines().filter_map(|line| serde_json::from_str(line).ok()) {
        let Ok(Based { change, base }) = Based::parse(account, json) else { continue };
        let sent = change.identified(|identity| Digest(xxhash_rust::xxh3::xxh3_128(identity).to_le_bytes()));
        let mut draft = library.draft(NOW, ChangeSeq(0), None);
        let Ok(first) = draft.push_from(&sent, base) else { continue };
        for event in draft.finish(()).events {
            let stored = event.encode().unwrap();
            let (name, schema, data) = (stored.name, stored.schema, stored.data.as_bytes());
            assert_eq!(
                Event::decode(Raw { name, schema, data, sealed: stored.sealed.as_deref() }).unwrap().unwrap(),
                event
            );
            library.evolve(&event, NOW);
            if let Some(edit) = event.edit().filter(|edit| edit.change_seq.is_some()) {
                let before = records.get(&(edit.table, edit.key.to_owned()));
                assert!(before.is_none_or(|before| before.read::<f64>("updated_at").unwrap() < edit.updated_at as f64));
                let after = serde_json::from_str(&edit.onto(before, account)).unwrap();
                records.insert((edit.table, edit.key.to_owned()), after);
            }
        }
        let mut draft = library.draft(NOW, ChangeSeq(0), None);
        let again = if first.status == Status::Conflict { Status::Conflict } else { Status::Duplicate };
        assert_eq!(draft.push_from(&sent, base).unwrap().status, again);
        assert_eq!(draft.finish(()).events, []);
    }
});
