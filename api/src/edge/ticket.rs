//! What one request holds of the node, from the moment that its caller is known until its reply is read.
//!
//! A request never waits for memory, its caller or an outside service while it has a turn, so nothing that a caller
//! is slow about can keep a turn from anybody else.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{Extensions, StatusCode};
use axum::response::Response;
use futures_util::TryStreamExt;
use ipnet::IpNet;
use parking_lot::Mutex;

use super::admission::{Admission, Ask, Grant, MAX_OVERDRAFT_BYTES, MAX_REQUEST_BYTES, Need, Payer};
use super::lobby::Seat;
use crate::error::{ApiError, Result};

/// Every request may hold this much without asking, so a small one never waits for memory.
pub const FREE_BYTES: usize = 64 << 10;
/// Work on more than this needs a heavy turn.
pub const LIGHT_BYTES: usize = 1 << 20;
const GROW_BY_BYTES: usize = 256 << 10;
/// A body or a read that has taken this long gives way to payers that wait. It is well under the time that they wait.
pub const GIVE_WAY_AFTER: Duration = Duration::from_secs(3);
/// A connection keeps the buffer of its head for as long as it is open. A token fits several times.
const MAX_OPEN_HEAD_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct Ticket(Arc<Inner>);

struct Inner {
    admission: Admission,
    seat: Arc<Seat>,
    ip: IpAddr,
    head_bytes: usize,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    payer: Option<Payer>,
    /// A place or a stream.
    place: Option<Grant>,
    turn: Option<Grant>,
    bytes: Option<Grant>,
    /// The part of `bytes` that is for the body, and for what it is parsed into.
    body_bytes: usize,
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.seat.wait();
    }
}

impl Held {
    fn bytes(&self) -> usize {
        self.bytes.as_ref().map_or(0, Grant::amount)
    }

    fn add_bytes(&mut self, more: Grant) {
        match &mut self.bytes {
            Some(grant) => grant.absorb(more),
            None => self.bytes = Some(more),
        }
    }

    /// Gives back what it holds beyond `bytes`, or says what it lacks.
    fn settle_on(&mut self, payer: Payer, bytes: usize) -> Option<Ask> {
        let (wanted, own) = (if bytes <= FREE_BYTES { 0 } else { bytes.min(MAX_REQUEST_BYTES) }, self.bytes());
        self.bytes.iter_mut().for_each(|grant| grant.shrink_to(wanted));
        (wanted > own).then(|| Ask { payer, need: Need::Bytes, amount: wanted - own, own })
    }
}

fn one(payer: Payer, need: Need) -> Ask {
    Ask { payer, need, amount: 1, own: 0 }
}

fn gave_way(instead: &str) -> ApiError {
    let message = format!("this request was slow while others waited for the server; try again, or {instead}");
    ApiError {
        retry_after_seconds: Some(GIVE_WAY_AFTER.as_secs() as i64),
        ..ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_requests", message)
    }
}

fn turn_for(work_bytes: usize) -> Need {
    if work_bytes > LIGHT_BYTES { Need::HeavyTurn } else { Need::Turn }
}

impl Ticket {
    pub(super) fn new(admission: Admission, seat: Arc<Seat>, ip: IpAddr, head_bytes: usize) -> Self {
        Self(Arc::new(Inner { admission, seat, ip, head_bytes, held: Mutex::default() }))
    }

    pub fn of(extensions: &Extensions) -> Result<Self> {
        extensions.get().cloned().ok_or_else(|| ApiError::internal("the request did not come through the edge"))
    }

    /// The caller's, behind any trusted proxies.
    pub fn ip(&self) -> IpAddr {
        self.0.ip
    }

    /// One IPv6 subscriber has a whole /64.
    pub fn network(&self) -> IpAddr {
        IpNet::new(self.0.ip, 64).map_or(self.0.ip, |net| net.network())
    }

    pub fn has_payer(&self) -> bool {
        self.0.held.lock().payer.is_some()
    }

    /// Says who pays for this request, and waits for its turn.
    pub async fn admit(&self, payer: Payer) -> Result<()> {
        self.place(payer)?;
        self.work(0).await
    }

    pub async fn admit_stranger(&self) -> Result<()> {
        self.admit(Payer::Stranger(self.network())).await
    }

    /// The first payer stands.
    pub fn place(&self, payer: Payer) -> Result<Payer> {
        let mut held = self.0.held.lock();
        if held.payer.is_none() {
            let ask = one(payer, Need::Place);
            held.place = Some(self.0.admission.try_take(ask).map_err(|lack| ask.refusal(lack))?);
            self.0.seat.leave();
        }
        Ok(*held.payer.get_or_insert(payer))
    }

    fn payer(&self) -> Result<Payer> {
        self.place(Payer::Unproven(self.network()))
    }

    /// Waits for the kind of turn that work on so many bytes needs.
    pub async fn work(&self, bytes: usize) -> Result<()> {
        let has_large_body = self.0.held.lock().body_bytes > LIGHT_BYTES;
        self.take_turn(if has_large_body && bytes > LIGHT_BYTES { Need::BulkTurn } else { turn_for(bytes) }).await
    }

    async fn take_turn(&self, need: Need) -> Result<()> {
        if self.0.held.lock().turn.as_ref().is_none_or(|turn| turn.need() != need) {
            self.rest();
            let turn = self.0.admission.take(one(self.payer()?, need)).await?;
            self.0.held.lock().turn = Some(turn);
        }
        Ok(())
    }

    fn is_in_the_way(&self, need: Need) -> bool {
        let payer = self.0.held.lock().payer;
        payer.is_some_and(|payer| self.0.admission.is_in_the_way(payer, need))
    }

    /// For a body that is slow to arrive.
    pub fn give_way_if_asked(&self) -> Result<()> {
        let holds_some = self.0.held.lock().bytes() > 0;
        if holds_some && self.is_in_the_way(Need::Bytes) {
            Err(gave_way("send fewer or smaller bodies at once"))
        } else {
            Ok(())
        }
    }

    /// Gives its turn back.
    pub fn rest(&self) {
        self.0.held.lock().turn = None;
    }

    /// Waits for room to hold so many bytes beside the body, and then for a turn to work on them.
    pub async fn work_holding(&self, bytes: usize, work_bytes: usize) -> Result<()> {
        self.hold(bytes).await?;
        self.work(work_bytes).await
    }

    /// Makes it hold so many bytes beside the body, and no more. It has no turn afterwards if it had to wait.
    pub async fn hold(&self, bytes: usize) -> Result<()> {
        let payer = self.payer()?;
        let (wanted, lacking) = {
            let mut held = self.0.held.lock();
            let wanted = held.body_bytes + bytes;
            (wanted, held.settle_on(payer, wanted))
        };
        if let Some(ask) = lacking {
            let more = match self.0.admission.try_take(ask) {
                Ok(more) => more,
                Err(_) => {
                    self.rest();
                    self.0.admission.take(ask).await?
                }
            };
            self.0.held.lock().add_bytes(more);
        }
        if wanted > MAX_REQUEST_BYTES {
            let amount = (wanted - MAX_REQUEST_BYTES).min(MAX_OVERDRAFT_BYTES);
            let more = self.0.admission.overdraw(Ask { payer, need: Need::Bytes, amount, own: MAX_REQUEST_BYTES });
            self.0.held.lock().add_bytes(more);
        }
        Ok(())
    }

    pub async fn hold_for_body(&self, bytes: usize) -> Result<()> {
        self.0.held.lock().body_bytes = bytes;
        self.hold(0).await
    }

    /// Hands over the charge for so many of its bytes, to be dropped with them, and gives back the rest.
    pub fn part_with(&self, bytes: usize) -> Option<Grant> {
        let mut held = self.0.held.lock();
        held.body_bytes = 0;
        let mut grant = held.bytes.take()?;
        grant.shrink_to(bytes);
        Some(grant)
    }

    /// For a request that stays open or waits for an outside service: it holds a stream, and no place or turn.
    pub fn stay_open(&self) -> Result<()> {
        if self.0.head_bytes > MAX_OPEN_HEAD_BYTES {
            let message = format!("this route takes at most {MAX_OPEN_HEAD_BYTES} bytes of URL and headers");
            return Err(ApiError::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "too_large", message));
        }
        let ask = one(self.payer()?, Need::Stream);
        let stream = self.0.admission.try_take(ask).map_err(|lack| ask.refusal(lack))?;
        let mut held = self.0.held.lock();
        (held.place, held.turn) = (Some(stream), None);
        Ok(())
    }

    pub fn meter(&self) -> Meter<'_> {
        let held = self.0.held.lock();
        let is_heavy = held.turn.as_ref().is_some_and(|turn| turn.need() == Need::HeavyTurn);
        let room_bytes = held.bytes().max(FREE_BYTES).saturating_sub(held.body_bytes);
        Meter {
            ticket: self,
            held_bytes: 0,
            work_bytes: 0,
            room_bytes,
            is_heavy,
            ran_out: false,
            started: Instant::now(),
            gave_way: false,
        }
    }

    /// Charges for the reply in place of all else, until the caller has read it.
    pub(super) async fn send(self, response: Response) -> Result<Response> {
        self.rest();
        let (head, body) = response.into_parts();
        let body = match body.size_hint().exact() {
            Some(size) if size <= FREE_BYTES as u64 => body,
            Some(size) => {
                self.charge_reply(size as usize)?;
                let bytes = axum::body::to_bytes(body, usize::MAX).await.map_err(ApiError::internal)?;
                Bytes::from_owner(Unread(bytes, self)).into()
            }
            None => Body::from_stream(
                body.into_data_stream().map_ok(move |bytes| Bytes::from_owner(Unread(bytes, self.clone()))),
            ),
        };
        Ok(Response::from_parts(head, body))
    }

    /// Only a page that anybody may have can still be refused. Any other reply may tell of a write that was made.
    fn charge_reply(&self, bytes: usize) -> Result<()> {
        let is_public = !self.has_payer();
        let payer = self.place(Payer::Stranger(self.network()))?;
        let mut held = self.0.held.lock();
        match held.settle_on(payer, bytes) {
            Some(ask) if is_public => held.add_bytes(self.0.admission.try_take(ask).map_err(|lack| ask.refusal(lack))?),
            Some(ask) => held.add_bytes(self.0.admission.overdraw(ask)),
            None => {}
        }
        Ok(())
    }
}

impl<S: Sync> FromRequestParts<S> for Ticket {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Self::of(&parts.extensions)
    }
}

/// Part of a reply. The connection drops it once it is written, and the ticket with it.
struct Unread(Bytes, #[expect(dead_code, reason = "held to be dropped")] Ticket);

impl AsRef<[u8]> for Unread {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// Charges a read whose size is not known beforehand. The read has a connection, so it must not wait: where the meter
/// runs out, the read stops, lets go of all that it has, calls [`Meter::refill`], and begins again.
pub struct Meter<'a> {
    ticket: &'a Ticket,
    held_bytes: usize,
    work_bytes: usize,
    room_bytes: usize,
    is_heavy: bool,
    ran_out: bool,
    started: Instant,
    gave_way: bool,
}

impl Meter<'_> {
    /// Counts bytes that were looked at. False if the read has to stop.
    pub fn look(&mut self, bytes: usize) -> bool {
        let is_time_to_ask = (self.work_bytes + bytes) / GROW_BY_BYTES > self.work_bytes / GROW_BY_BYTES;
        if is_time_to_ask && self.started.elapsed() > GIVE_WAY_AFTER && self.ticket.is_in_the_way(Need::HeavyTurn) {
            (self.gave_way, self.ran_out) = (true, true);
        }
        self.work_bytes += bytes;
        if !self.is_heavy && turn_for(self.work_bytes) == Need::HeavyTurn {
            let (inner, mut held) = (&self.ticket.0, self.ticket.0.held.lock());
            match held.payer.and_then(|payer| inner.admission.try_take(one(payer, Need::HeavyTurn)).ok()) {
                Some(turn) => (held.turn, self.is_heavy) = (Some(turn), true),
                None => self.ran_out = true,
            }
        }
        !self.ran_out
    }

    /// Counts bytes that are kept. False if the read has to stop.
    pub fn keep(&mut self, bytes: usize) -> bool {
        self.held_bytes += bytes;
        if self.held_bytes > self.room_bytes {
            self.room_bytes = self.held_bytes + GROW_BY_BYTES;
            let (inner, mut held) = (&self.ticket.0, self.ticket.0.held.lock());
            let wanted = held.body_bytes + self.room_bytes;
            match held.payer.and_then(|payer| held.settle_on(payer, wanted)).map(|ask| inner.admission.try_take(ask)) {
                Some(Ok(more)) => held.add_bytes(more),
                Some(Err(_)) => self.ran_out = true,
                None => {}
            }
        }
        self.ran_out |= self.held_bytes > MAX_REQUEST_BYTES;
        !self.ran_out
    }

    /// Counts bytes that were looked at and kept.
    pub fn take(&mut self, bytes: usize) -> bool {
        self.look(bytes) && self.keep(bytes)
    }

    pub fn let_go(&mut self, bytes: usize) {
        self.held_bytes -= bytes;
    }

    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    pub fn ran_out(&self) -> bool {
        self.ran_out
    }

    /// Waits for twice what the read had come to, so it begins again only a few times. `instead` tells the caller what
    /// to do where no wait would help.
    pub async fn refill(self, instead: &str) -> Result<()> {
        if self.gave_way {
            return Err(gave_way(instead));
        }
        if self.held_bytes > MAX_REQUEST_BYTES {
            return Err(ApiError::too_large(format!(
                "one request holds at most {MAX_REQUEST_BYTES} bytes of rows; {instead}"
            )));
        }
        self.ticket.rest();
        self.ticket.hold(0).await?;
        self.ticket.hold(MAX_REQUEST_BYTES.min(2 * self.held_bytes)).await?;
        self.ticket.take_turn(turn_for(2 * self.work_bytes)).await
    }
}
