//! Ordering snapshots that Stripe stamped in the same second.

use super::{Notice, NoticeKind, Previous, Snapshot, Status};

/// Every order of this many is tried. A longer tie is left in its default order, and counts as ambiguous.
const MAX_TIED: usize = 6;

pub(super) type Tied<'a> = (&'a Notice, &'a Snapshot);

/// What speaks against an order, gravest first.
#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Objections {
    impossible: u32,
    contradicts_previous: u32,
    unusual: u32,
}

/// Puts them in the likeliest order. True if another order is as likely and ends differently.
pub(super) fn untie<'a>(before: Option<Previous>, tied: &mut [Tied<'a>]) -> bool {
    let collects = |notice: &Notice| notice.particulars.as_ref().is_none_or(|it| !it.collection_paused);
    tied.sort_by_key(|(notice, snapshot)| (notice.kind, snapshot.outline(), collects(notice), &notice.id));
    if tied.len() > MAX_TIED {
        return true;
    }
    let orders = permutations(tied);
    let fewest = orders.iter().map(|order| objections(before, order)).min();
    let mut likeliest = orders.iter().filter(|order| Some(objections(before, order)) == fewest);
    let Some(chosen) = likeliest.next() else { return false };
    tied.copy_from_slice(chosen);
    let ending = |order: &[Tied<'a>]| order.last().map(|(notice, snapshot)| (snapshot.outline(), &notice.particulars));
    likeliest.any(|other| ending(other) != ending(chosen))
}

fn objections(mut state: Option<Previous>, order: &[Tied<'_>]) -> Objections {
    use Status::{Active, Incomplete, PastDue, Paused, Trialing, Unpaid};
    let mut against = Objections::default();
    for (index, (notice, snapshot)) in order.iter().enumerate() {
        against.impossible += u32::from(notice.kind == NoticeKind::SubscriptionCreated && index > 0);
        if let Some(state) = state {
            let step = (state.status, snapshot.status);
            against.impossible += u32::from(step.0 != Incomplete && step.1 == Incomplete);
            against.contradicts_previous += u32::from(snapshot.previous.is_some_and(|previous| previous != state));
            against.unusual +=
                u32::from(matches!(step, (Active | Paused | Unpaid | PastDue, Trialing) | (Unpaid, PastDue)));
        }
        state = Some(snapshot.outline());
    }
    against
}

/// Beginning with the order given.
fn permutations<T: Copy>(items: &[T]) -> Vec<Vec<T>> {
    if items.is_empty() {
        return vec![vec![]];
    }
    let starting_with = |index: usize| {
        let rest = [&items[..index], &items[index + 1..]].concat();
        permutations(&rest).into_iter().map(move |tail| [vec![items[index]], tail].concat())
    };
    (0..items.len()).flat_map(starting_with).collect()
}
