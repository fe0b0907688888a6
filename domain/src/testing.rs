//! Given, when, then.

use std::fmt::Debug;

use proptest::test_runner::{Config as ProptestConfig, RngSeed};

use crate::entitlement::{Entitlement, Facts, resolve};
use crate::policy::{Gates, Mode, Policy};
use crate::{Aggregate, Decision, Refusal, Timestamp};

/// 2026-06-15T12:00:00Z
pub const NOW: Timestamp = Timestamp(1_781_524_800_000);

pub fn state<A: Aggregate>(history: impl IntoIterator<Item = A::Event>) -> A {
    let mut state = A::default();
    history.into_iter().for_each(|event| state.evolve(&event, NOW));
    state
}

pub fn given<A: Aggregate>(history: impl IntoIterator<Item = A::Event>) -> Given<A> {
    Given(state(history))
}

pub struct Given<A>(A);

pub struct Then<E>(Decision<E>);

impl<A: Aggregate> Given<A> {
    pub fn when(self, command: impl FnOnce(&A) -> Decision<A::Event>) -> Then<A::Event> {
        Then(command(&self.0))
    }
}

impl<E: Debug + PartialEq> Then<E> {
    #[track_caller]
    pub fn then(self, expected: impl IntoIterator<Item = E>) {
        assert_eq!(self.0, Ok(expected.into_iter().collect()));
    }

    #[track_caller]
    pub fn then_refused(self, expected: Refusal) {
        assert_eq!(self.0, Err(expected));
    }
}

pub fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// The free plan, with gates that observe.
pub fn observed() -> Entitlement {
    resolve(&Facts::default(), &Policy::default(), NOW)
}

/// The free plan, with gates that enforce.
pub fn enforced() -> Entitlement {
    let on = Mode::Enforce;
    let gates = Gates { re_discover: on, custom_ideas: on, max_devices: on, image_storage: on };
    resolve(&Facts::default(), &Policy { gates, ..Policy::default() }, NOW)
}
