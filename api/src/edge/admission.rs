//! Who may use how much of this node. One rule holds for everything that is counted:
//!
//! - A request gets what it asks for while its payer's other requests hold less than the payer's **share**.
//! - No payer ever gets more than half of what the others have left. So there is always a **reserve**, and the less a
//!   payer holds, the longer that lasts for it.
//!
//! A request that does not fit waits, and payers are served in turn. One that is slow to let go gives way to them.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use daybook_domain::AccountId;
use daybook_domain::operations::KeyName;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::error::{ApiError, Result};

const MIB: usize = 1 << 20;
const MAX_QUEUE_TIME: Duration = Duration::from_secs(10);
/// The most that one request waits for. With the share, that is under half of all the bytes.
pub const MAX_REQUEST_BYTES: usize = 96 * MIB;
/// What a larger request is charged on top, without waiting. It keeps a second one of its kind from starting.
pub const MAX_OVERDRAFT_BYTES: usize = 48 * MIB;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Payer {
    Account(AccountId),
    /// An account's token refreshes. They have a share of their own, so that a busy account is never signed out.
    Refreshes(AccountId),
    Key(KeyName),
    Stripe,
    /// Somebody who is not signed in, by their network.
    Stranger(IpAddr),
    /// Somebody whose large body has to be read before it can prove who sent it, by their network.
    Unproven(IpAddr),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// A request under way or queued.
    Place,
    /// A request that stays open, or that waits for an outside service.
    Stream,
    /// Leave to work: to compute, and to use the database.
    Turn,
    /// Leave to read more than a mebibyte.
    HeavyTurn,
    /// Leave to work on a body of more than a mebibyte. It is counted apart, since parsing holds no connection.
    BulkTurn,
    /// Memory: a body, rows that were loaded, a reply.
    Bytes,
}

const NEEDS: usize = 6;

impl Need {
    fn capacity(self) -> usize {
        match self {
            Self::Place | Self::Turn => 2048,
            Self::Stream => 10_000,
            // Fewer than the connections to the views, so light work always finds one.
            Self::HeavyTurn => 2,
            Self::BulkTurn => 2,
            Self::Bytes => 288 * MIB,
        }
    }

    fn share(self, payer: Payer) -> usize {
        match (self, payer) {
            (Self::Place, _) => 1024,
            (Self::Stream, _) => 256,
            // A key, or a network behind one address, works for many people.
            (Self::Turn, Payer::Key(_) | Payer::Stripe | Payer::Stranger(_)) => 32,
            (Self::Turn, _) => 4,
            (Self::HeavyTurn | Self::BulkTurn, _) => 1,
            (Self::Bytes, _) => 40 * MIB,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Place => "requests",
            Self::Stream => "streams",
            Self::Turn => "turns",
            Self::HeavyTurn => "heavy_turns",
            Self::BulkTurn => "bulk_turns",
            Self::Bytes => "bytes",
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Ask {
    pub payer: Payer,
    pub need: Need,
    pub amount: usize,
    /// What the asking request holds of it already.
    pub own: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lack {
    Share,
    Capacity,
}

impl Ask {
    fn check(self, held: usize, total: usize) -> Result<(), Lack> {
        if held - self.own >= self.need.share(self.payer) {
            return Err(Lack::Share);
        }
        let left_by_others = self.need.capacity().saturating_sub(total - held);
        if held + self.amount > left_by_others.div_ceil(2) { Err(Lack::Capacity) } else { Ok(()) }
    }

    pub fn refusal(self, lack: Lack) -> ApiError {
        let cause = if lack == Lack::Share { "share" } else { "capacity" };
        metrics::counter!("daybook_admission_refusals_total", "need" => self.need.name(), "cause" => cause)
            .increment(1);
        // A client takes a 4XX for a refresh as the end of its session.
        if lack == Lack::Capacity || matches!(self.payer, Payer::Refreshes(_) | Payer::Unproven(_)) {
            return ApiError::overloaded();
        }
        let message = "this caller's other requests are using its whole share of the server; let them finish first";
        ApiError {
            retry_after_seconds: Some(1),
            ..ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_requests", message)
        }
    }
}

#[derive(Clone, Default)]
pub struct Admission(Arc<Mutex<Books>>);

#[derive(Default)]
struct Books {
    totals: [usize; NEEDS],
    /// Only those that hold something or wait.
    payers: HashMap<Payer, Standing>,
    /// The payers that wait, in the order of their turns.
    rotas: [VecDeque<Payer>; NEEDS],
}

#[derive(Default)]
struct Standing {
    held: [usize; NEEDS],
    waiting: [VecDeque<(Ask, oneshot::Sender<Grant>)>; NEEDS],
}

/// Given back when it is dropped.
pub struct Grant {
    admission: Admission,
    payer: Payer,
    need: Need,
    amount: usize,
}

impl Books {
    fn check(&self, ask: Ask) -> Result<(), Lack> {
        let held = self.payers.get(&ask.payer).map_or(0, |payer| payer.held[ask.need as usize]);
        ask.check(held, self.totals[ask.need as usize])
    }

    fn add(&mut self, ask: Ask) {
        self.payers.entry(ask.payer).or_default().held[ask.need as usize] += ask.amount;
        self.totals[ask.need as usize] += ask.amount;
    }

    /// Books what now fits for those that wait. A payer that is served goes to the end of the rota.
    fn serve(&mut self, need: Need) -> Vec<(Ask, oneshot::Sender<Grant>)> {
        let (index, mut served, mut place) = (need as usize, Vec::new(), 0);
        while let Some(&payer) = self.rotas[index].get(place) {
            let standing = self.payers.entry(payer).or_default();
            let (held, queue) = (standing.held[index], &mut standing.waiting[index]);
            while queue.pop_front_if(|(_, waiter)| waiter.is_closed()).is_some() {}
            // Requests that ask for more stand first, and any of them may be the one that can go on.
            let growing = queue.iter().take_while(|(ask, _)| ask.own > 0).count();
            let fits = |(ask, waiter): &(Ask, oneshot::Sender<_>)| {
                !waiter.is_closed() && ask.check(held, self.totals[index]).is_ok()
            };
            let next = queue.iter().take(growing + 1).position(fits).and_then(|found| queue.remove(found));
            let still_waits = !queue.is_empty();
            if next.is_none() && still_waits {
                place += 1;
                continue;
            }
            self.rotas[index].remove(place);
            self.rotas[index].extend(still_waits.then_some(payer));
            if let Some(next) = next {
                self.add(next.0);
                served.push(next);
            }
            self.forget_if_idle(payer);
        }
        served
    }

    fn forget_if_idle(&mut self, payer: Payer) {
        if self.payers.get(&payer).is_some_and(|it| it.held == [0; NEEDS] && it.waiting.iter().all(VecDeque::is_empty))
        {
            self.payers.remove(&payer);
        }
    }
}

impl Admission {
    /// Never waits.
    pub fn try_take(&self, ask: Ask) -> Result<Grant, Lack> {
        let mut books = self.0.lock();
        books.check(ask)?;
        books.add(ask);
        Ok(self.grant(ask))
    }

    /// For memory that is in use already, and so cannot be refused. It makes the payer's next requests wait.
    pub fn overdraw(&self, ask: Ask) -> Grant {
        self.0.lock().add(ask);
        self.grant(ask)
    }

    pub async fn take(&self, ask: Ask) -> Result<Grant> {
        let granted = {
            let mut books = self.0.lock();
            if books.check(ask).is_ok() {
                books.add(ask);
                return Ok(self.grant(ask));
            }
            let (waiter, granted) = oneshot::channel();
            let queue = &mut books.payers.entry(ask.payer).or_default().waiting[ask.need as usize];
            if ask.own > 0 {
                queue.push_front((ask, waiter))
            } else {
                queue.push_back((ask, waiter))
            }
            if queue.len() == 1 {
                books.rotas[ask.need as usize].push_back(ask.payer);
            }
            granted
        };
        if let Ok(Ok(grant)) = tokio::time::timeout(MAX_QUEUE_TIME, granted).await {
            return Ok(grant);
        }
        // It may have stood before others that do fit.
        self.give_back(ask.payer, ask.need, 0);
        let lack = self.0.lock().check(ask).err();
        Err(ask.refusal(lack.unwrap_or(Lack::Share)))
    }

    /// Whether another payer waits for the node's capacity, and would then still hold no more than this one.
    pub fn is_in_the_way(&self, payer: Payer, need: Need) -> bool {
        let (books, index) = (self.0.lock(), need as usize);
        let held_by = |payer: &Payer| books.payers.get(payer).map_or(0, |standing| standing.held[index]);
        let others = books.rotas[index].iter().filter(|other| **other != payer);
        let mut asks = others.filter_map(|other| books.payers.get(other)?.waiting[index].front());
        asks.any(|(ask, waiter)| {
            let wanted = (held_by(&ask.payer) + ask.amount).min(need.share(ask.payer));
            !waiter.is_closed() && books.check(*ask) == Err(Lack::Capacity) && wanted <= held_by(&payer)
        })
    }

    /// How much of each thing is in use, by name.
    pub fn in_use(&self) -> [(&'static str, usize); NEEDS] {
        let totals = self.0.lock().totals;
        [Need::Place, Need::Stream, Need::Turn, Need::HeavyTurn, Need::BulkTurn, Need::Bytes]
            .map(|need| (need.name(), totals[need as usize]))
    }

    fn grant(&self, Ask { payer, need, amount, .. }: Ask) -> Grant {
        Grant { admission: self.clone(), payer, need, amount }
    }

    fn give_back(&self, payer: Payer, need: Need, amount: usize) {
        let served = {
            let mut books = self.0.lock();
            books.payers.entry(payer).or_default().held[need as usize] -= amount;
            books.totals[need as usize] -= amount;
            books.forget_if_idle(payer);
            books.serve(need)
        };
        // Outside the lock, since a grant that finds its request gone comes straight back.
        for (ask, waiter) in served {
            let _ = waiter.send(self.grant(ask));
        }
    }
}

impl Grant {
    pub fn need(&self) -> Need {
        self.need
    }

    pub fn amount(&self) -> usize {
        self.amount
    }

    /// `more` is of the same payer and need.
    pub fn absorb(&mut self, mut more: Self) {
        self.amount += std::mem::take(&mut more.amount);
    }

    pub fn shrink_to(&mut self, amount: usize) {
        if amount < self.amount {
            self.admission.give_back(self.payer, self.need, self.amount - amount);
            self.amount = amount;
        }
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn ask(account: u128, need: Need, amount: usize) -> Ask {
        Ask { payer: Payer::Account(AccountId(uuid::Uuid::from_u128(account))), need, amount, own: 0 }
    }

    #[test]
    fn a_share_holds_to_its_last_unit_and_binds_nobody_else() {
        for need in [Need::Place, Need::Stream, Need::Turn, Need::HeavyTurn, Need::BulkTurn, Need::Bytes] {
            let (admission, one) = (Admission::default(), ask(1, need, 1));
            let _nearly = admission.try_take(ask(1, need, need.share(one.payer) - 1)).unwrap();
            let _last = admission.try_take(one).unwrap();
            assert_eq!(admission.try_take(one).err(), Some(Lack::Share));
            assert!(admission.try_take(ask(2, need, 1)).is_ok());
        }
    }

    #[test]
    fn heavy_payers_leave_a_reserve_for_light_ones() {
        let admission = Admission::default();
        let heavy = Vec::from_iter((1..50).flat_map(|account| admission.try_take(ask(account, Need::Bytes, 32 * MIB))));
        assert_eq!(heavy.len(), 8);
        assert!(admission.try_take(ask(99, Need::Bytes, 10 * MIB)).is_ok());
    }

    #[tokio::test]
    async fn payers_are_served_in_turn_however_many_requests_each_has_queued() {
        let admission = Admission::default();
        let [first, _second] = [1, 2].map(|account| admission.try_take(ask(account, Need::HeavyTurn, 1)).unwrap());
        let mut queued = [1, 1, 3].map(|account| Box::pin(admission.take(ask(account, Need::HeavyTurn, 1))));
        assert!(queued.iter_mut().all(|request| request.now_or_never().is_none()));
        let mut running = first;
        for next in [0, 2, 1] {
            drop(running);
            running = queued[next].as_mut().now_or_never().unwrap().unwrap();
        }
    }

    #[tokio::test]
    async fn only_a_payer_that_holds_much_is_in_the_way_and_only_of_others() {
        let admission = Admission::default();
        let _held = [(1, 96), (2, 96), (3, 2)].map(|(who, mib)| admission.overdraw(ask(who, Need::Bytes, mib * MIB)));
        let in_the_way = || [1, 3].map(|who| admission.is_in_the_way(ask(who, Need::Bytes, 0).payer, Need::Bytes));
        let mut waiting = [2, 4].map(|who| Box::pin(admission.take(ask(who, Need::Bytes, 60 * MIB))));
        assert!(waiting[0].as_mut().now_or_never().is_none());
        assert_eq!(in_the_way(), [false, false]);
        assert!(waiting[1].as_mut().now_or_never().is_none());
        assert_eq!(in_the_way(), [true, false]);
    }

    #[tokio::test]
    async fn a_request_that_is_gone_holds_and_leaves_nothing() {
        let admission = Admission::default();
        let running = admission.try_take(ask(1, Need::HeavyTurn, 1)).unwrap();
        assert!(admission.take(ask(1, Need::HeavyTurn, 1)).now_or_never().is_none());
        drop(running);
        let books = admission.0.lock();
        assert!(books.totals == [0; NEEDS] && books.payers.is_empty());
    }
}
