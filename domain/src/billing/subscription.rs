//! A subscription, as a function of the set of notices about it. Their order of arrival never enters.

use serde::{Deserialize, Serialize};

use super::ties::{Tied, untie};
use super::{Change, Notice, NoticeKind, Particulars, Previous, Snapshot, Status};
use crate::Timestamp;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    pub id: String,
    pub status: Status,
    pub began_at: Timestamp,
    pub period_end: Option<Timestamp>,
    pub cancel_at: Option<Timestamp>,
    /// When it was first known to be active or trialing, if ever.
    pub good_since: Option<Timestamp>,
    /// When it last stopped being so over a failed payment or a pause, unless it has recovered since.
    pub stopped_at: Option<Timestamp>,
    /// The second of a last tie whose order could only be guessed.
    pub ambiguous_at: Option<Timestamp>,
    pub particulars: Particulars,
    /// While collection is paused, the end of the period in which that began.
    pub paused_through: Option<Timestamp>,
}

impl Subscription {
    /// `None` while nothing says what state it is in.
    pub(super) fn of<'a>(notices: impl Iterator<Item = &'a Notice>) -> Option<Self> {
        Self::followed(notices, |_, _| {})
    }

    /// Also calls `each` with what it was after each notice, and with the time of that.
    pub(super) fn followed<'a>(
        notices: impl Iterator<Item = &'a Notice>,
        mut each: impl FnMut(Timestamp, &Self),
    ) -> Option<Self> {
        let mut notices: Vec<&Notice> =
            notices.filter(|notice| notice.snapshot().is_none_or(|it| it.status != Status::Unknown)).collect();
        let ends = |notice: &Notice| notice.snapshot().is_some_and(|snapshot| snapshot.status.is_terminal());
        let disowns = |notice: &Notice| notice.particulars.as_ref().is_some_and(|it| it.disowned);
        notices.sort_by_key(|notice| (notice.created, ends(notice) && !disowns(notice), notice.kind, &notice.id));
        let last = *notices.last()?;
        notices.retain(|notice| !disowns(notice) || notice.id == last.id);
        let first = notices.first()?;
        let mut walk = Walk {
            now: Self {
                id: first.subscription.clone(),
                status: Status::Unknown,
                began_at: notices.iter().find_map(|notice| notice.snapshot()?.began_at).unwrap_or(first.created),
                period_end: None,
                cancel_at: None,
                good_since: None,
                stopped_at: None,
                ambiguous_at: None,
                particulars: Particulars::default(),
                paused_through: None,
            },
            last_snapshot: None,
            collected_through: None,
        };

        let can_tie = |notice: &Notice| {
            !ends(notice) && notice.snapshot().is_some() && notice.kind != NoticeKind::SubscriptionFetched
        };
        for group in notices.chunk_by(|one, next| one.created == next.created && can_tie(one) && can_tie(next)) {
            let mut tied: Vec<Tied<'_>> =
                group.iter().filter_map(|notice| Some((*notice, notice.snapshot()?))).collect();
            let ambiguous = tied.len() > 1 && untie(walk.last_snapshot, &mut tied);
            for (notice, snapshot) in &tied {
                walk.snapshot(notice, snapshot, ambiguous);
            }
            if let Change::Invoice { paid_until, is_free } = group[0].change {
                walk.invoice(group[0], paid_until, is_free);
            }
            each(group[0].created, &walk.now);
        }
        Some(walk.now).filter(|subscription| subscription.status != Status::Unknown)
    }
}

struct Walk {
    now: Subscription,
    last_snapshot: Option<Previous>,
    /// The end of the last period that was paid for, or in which it was seen to be collecting.
    collected_through: Option<Timestamp>,
}

impl Walk {
    fn snapshot(&mut self, notice: &Notice, snapshot: &Snapshot, ambiguous: bool) {
        let now = &mut self.now;
        let previous = snapshot.previous.map(|previous| previous.status);
        // An answer tells of no moment of change. The period that began unpaid is the best sign of it, and a period
        // that is not the first shows that an earlier one was good.
        let renewed_at = snapshot
            .period_start
            .filter(|start| notice.kind == NoticeKind::SubscriptionFetched && *start > now.began_at);
        if snapshot.status.is_good() || previous.is_some_and(Status::is_good) || renewed_at.is_some() {
            now.good_since.get_or_insert(notice.created);
        }
        // A later word on an ended subscription can still say how it ended.
        if let Some(later) = &notice.particulars
            && (!now.status.is_terminal() || snapshot.status.is_terminal())
        {
            now.particulars.follow(later);
        }
        if now.status.is_terminal() {
            return;
        }
        let stopped = |status| matches!(status, Status::PastDue | Status::Unpaid | Status::Paused);
        // `previous` shows a recovery whose own event we lack.
        let recovered_unseen =
            previous.is_some_and(Status::is_good) && self.last_snapshot.is_some_and(|last| stopped(last.status));
        if snapshot.status.is_good() || recovered_unseen {
            now.stopped_at = None;
        }
        if stopped(snapshot.status) || (snapshot.status.is_terminal() && snapshot.payment_failed) {
            // The periods of an unpaid subscription go on, so it stopped when the last one that we knew of ended.
            let known_end = now.period_end.filter(|_| snapshot.status == Status::Unpaid);
            now.stopped_at.get_or_insert(renewed_at.map_or(notice.created, |at| at.min(known_end.unwrap_or(at))));
        }
        now.status = snapshot.status;
        now.period_end =
            snapshot.period_end.or(now.period_end).or(snapshot.status.is_terminal().then_some(notice.created));
        now.cancel_at = snapshot.cancel_at.filter(|_| !snapshot.status.is_terminal());
        if now.particulars.collection_paused {
            // Neither an answer nor a renewal says when the pause began, but nothing has been collected since.
            let period_before =
                snapshot.previous.and_then(|it| it.period_end).filter(|end| Some(*end) < now.period_end);
            let is_older = notice.kind == NoticeKind::SubscriptionFetched || period_before.is_some();
            let last_paid = self.collected_through.or(period_before).filter(|_| is_older);
            now.paused_through = now.paused_through.or(last_paid).or(now.period_end).or(Some(notice.created));
        } else if !snapshot.status.is_terminal() {
            now.paused_through = None;
            if snapshot.status.is_good() && notice.particulars.is_some() {
                self.collected_through = self.collected_through.max(now.period_end);
            }
        }
        now.ambiguous_at = ambiguous.then_some(notice.created);
        self.last_snapshot = Some(snapshot.outline());
    }

    fn invoice(&mut self, notice: &Notice, paid_until: Option<Timestamp>, is_free: bool) {
        let now = &mut self.now;
        if let Some(told) = notice.particulars.as_ref().filter(|_| self.last_snapshot.is_none()) {
            now.particulars.follow(told);
        }
        // Stripe does not revive a subscription for an old invoice while a newer one is open.
        let is_for_earlier_period = paid_until.is_some() && paid_until < now.period_end;
        if notice.kind == NoticeKind::InvoiceFailed {
            if now.status == Status::Active {
                (now.status, now.stopped_at) = (Status::PastDue, Some(notice.created));
            }
            return;
        }
        self.collected_through = self.collected_through.max(paid_until);
        let is_paused = now.status == Status::Paused || now.paused_through.is_some();
        if !(now.status.is_terminal()
            || is_for_earlier_period
            || is_paused
            || (is_free && now.status == Status::Trialing))
        {
            // An invoice over nothing, with no other word yet, is how a trial begins.
            let status = if is_free && now.status == Status::Unknown { Status::Trialing } else { Status::Active };
            (now.status, now.stopped_at, now.period_end) = (status, None, now.period_end.max(paid_until));
            now.good_since.get_or_insert(notice.created);
        }
    }
}
