//! A subscription, as a function of the set of notices about it. Their order of arrival never enters.

use serde::{Deserialize, Serialize};

use super::ties::{Tied, untie};
use super::{Change, Notice, NoticeKind, Previous, Snapshot, Status};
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
}

impl Subscription {
    pub fn is_running(&self) -> bool {
        self.status.is_good() || (self.status == Status::PastDue && self.good_since.is_some())
    }

    /// Grace runs from the end of what was paid for. After a failed renewal that is not the period's end, which
    /// Stripe has already moved on by a month or a year.
    pub fn grace_until(&self, grace_days: u16) -> Option<Timestamp> {
        self.good_since.filter(|_| matches!(self.status, Status::Unpaid | Status::Paused | Status::Canceled))?;
        self.stopped_at.or(self.period_end).map(|paid_until| paid_until.plus_days(grace_days.into()))
    }

    /// `None` while nothing says what state it is in.
    pub(super) fn of<'a>(notices: impl Iterator<Item = &'a Notice>) -> Option<Self> {
        let mut notices: Vec<&Notice> =
            notices.filter(|notice| notice.snapshot().is_none_or(|it| it.status != Status::Unknown)).collect();
        let ends = |notice: &Notice| notice.snapshot().is_some_and(|snapshot| snapshot.status.is_terminal());
        notices.sort_by_key(|notice| (notice.created, ends(notice), notice.kind, &notice.id));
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
            },
            last_snapshot: None,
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
        }
        Some(walk.now).filter(|subscription| subscription.status != Status::Unknown)
    }
}

struct Walk {
    now: Subscription,
    last_snapshot: Option<Previous>,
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
            now.stopped_at.get_or_insert(renewed_at.unwrap_or(notice.created));
        }
        now.status = snapshot.status;
        now.period_end =
            snapshot.period_end.or(now.period_end).or(snapshot.status.is_terminal().then_some(notice.created));
        now.cancel_at = snapshot.cancel_at.filter(|_| !snapshot.status.is_terminal());
        now.ambiguous_at = ambiguous.then_some(notice.created);
        self.last_snapshot = Some(snapshot.outline());
    }

    fn invoice(&mut self, notice: &Notice, paid_until: Option<Timestamp>, is_free: bool) {
        let now = &mut self.now;
        if notice.kind == NoticeKind::InvoiceFailed {
            if now.status == Status::Active {
                (now.status, now.stopped_at) = (Status::PastDue, Some(notice.created));
            }
        } else if !(now.status.is_terminal() || (is_free && now.status == Status::Trialing)) {
            (now.status, now.stopped_at, now.period_end) = (Status::Active, None, now.period_end.max(paid_until));
            now.good_since.get_or_insert(notice.created);
        }
    }
}
