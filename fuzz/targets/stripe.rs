//! An event to a line. Whatever is read has to give the same subscriptions in reverse, and to be taken only once.
#![no_main]

use daybook_domain::billing::{Customer, Notice};
use daybook_domain::{Aggregate, Digest, Timestamp};
use daybook_fuzz::events::read_event;
use daybook_fuzz::money::read_payment;

fn pseudonym(id: &str) -> Digest {
    Digest(xxhash_rust::xxh3::xxh3_128(id.as_bytes()).to_le_bytes())
}

fn subscriptions<'a>(notices: impl Iterator<Item = &'a Notice>) -> String {
    let mut customer = Customer::default();
    for notice in notices {
        let events = customer.with_statements(customer.receive("cus", notice), &pseudonym);
        events.iter().for_each(|event| customer.evolve(event, Timestamp(0)));
        assert_eq!(customer.receive("cus", notice), []);
    }
    customer.subscriptions.values().map(|it| format!("{it:?} {:?}\n", it.grace_until(u16::MAX))).collect()
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let lines = Vec::from_iter(text.lines().filter_map(|line| serde_json::from_str(line).ok()));
    assert!(lines.iter().filter_map(read_payment).all(|payment| payment.amount > 0));
    let events = lines.iter().filter_map(|line| read_event(line).ok()?);
    // Stripe never gives two events one id.
    let notices = Vec::from_iter(events.enumerate().map(|(id, event)| Notice { id: id.to_string(), ..event.notice }));
    assert_eq!(subscriptions(notices.iter()), subscriptions(notices.iter().rev()));
});
