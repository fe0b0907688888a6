//! An event to a line. Whatever is read has to give the same subscriptions in reverse, and to be taken only once.
#![no_main]

use daybook_domain::billing::{Customer, Notice};
use daybook_domain::{Aggregate, Timestamp};
use daybook_fuzz::stripe::read_event;

fn subscriptions<'a>(notices: impl Iterator<Item = &'a Notice>) -> String {
    let mut customer = Customer::default();
    for notice in notices {
        customer.receive("cus", notice).iter().for_each(|event| customer.evolve(event, Timestamp(0)));
        assert_eq!(customer.receive("cus", notice), []);
    }
    customer.subscriptions.values().map(|it| format!("{it:?} {:?}\n", it.grace_until(u16::MAX))).collect()
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let events = text.lines().filter_map(|line| read_event(&serde_json::from_str(line).ok()?).ok()?);
    // Stripe never gives two events one id.
    let notices = Vec::from_iter(events.enumerate().map(|(id, event)| Notice { id: id.to_string(), ..event.notice }));
    assert_eq!(subscriptions(notices.iter()), subscriptions(notices.iter().rev()));
});
