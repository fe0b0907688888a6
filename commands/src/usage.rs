//! The quota: reserve a call, then settle or release it.

use daybook_domain::usage::{Failure, Report, Request};
use daybook_domain::{AccountId, Actor, Answered, Month, Origin, Stream, Timestamp};

use crate::jobs::Work;
use crate::{Commands, Result};

/// Holds its stream, so that a call is settled in the month that reserved it.
pub struct Reservation {
    stream: Stream,
    call: u32,
}

impl Commands {
    pub async fn reserve_ai_call(&self, account: AccountId, origin: &Origin, request: Request) -> Result<Reservation> {
        let entitlement = self.entitlement(account).await?;
        let stream = Stream::Usage(account, Month::of(request.at));
        let call = self.usages.execute(stream, origin, |usage, _| usage.reserve(request, &entitlement)).await?.reply?;
        // Without the job, the account's next call would still lapse it.
        if let Err(error) = self.jobs().plan(Work::LapseAiCalls(stream), request.expires_at).await {
            tracing::warn!(%error, "no job watches this reservation");
        }
        Ok(Reservation { stream, call })
    }

    /// Gives the reason why the answer may not be handed over, if there is one.
    pub async fn conclude_ai_call(
        &self,
        reservation: Reservation,
        origin: &Origin,
        report: &Report,
    ) -> Result<Option<Failure>> {
        let Reservation { stream, call } = reservation;
        Ok(self.usages.execute(stream, origin, |usage, _| Ok(usage.conclude(call, report))).await?.reply)
    }

    /// This month's stream, and those of the account's earlier months that have any events.
    pub async fn usage_streams(&self, account: AccountId) -> Result<Vec<Stream>> {
        let (log, now) = (&self.store.log, self.store.clock.now());
        let first =
            log.read_stream(Stream::Account(account), 0).await?.events.first().map_or(now, |event| event.envelope.at);
        let (mut month, mut streams) = (Month::of(first), vec![Stream::Usage(account, Month::of(now))]);
        while month < Month::of(now) {
            let stream = Stream::Usage(account, month);
            streams.extend(log.read_stream(stream, 0).await?.events.first().map(|_| stream));
            month = month.next();
        }
        Ok(streams)
    }

    /// Says when the next reservation runs out.
    pub(crate) async fn lapse_ai_calls(&self, stream: Stream) -> Result<Option<Timestamp>> {
        let system = Actor::System.into();
        let lapsed = self.usages.execute(stream, &system, |usage, now| {
            Ok(Answered { events: usage.lapse(now), reply: usage.next_lapse(now) })
        });
        Ok(lapsed.await?.reply)
    }
}
