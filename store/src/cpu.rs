//! Long computations, kept off the threads that serve everybody's requests.

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::Semaphore;

/// Work on fewer bytes is over before it could be handed to another thread.
const LONG_FROM_BYTES: usize = 32 << 10;
/// Parsed JSON can take a hundred times the memory of its text, so only a few lists are worked on at once.
static LISTS_AT_ONCE: Semaphore = Semaphore::const_new(4);

/// Does work that takes time in proportion to `bytes`.
pub fn run<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    let has_others =
        || Handle::try_current().is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread);
    if bytes >= LONG_FROM_BYTES && has_others() { tokio::task::block_in_place(work) } else { work() }
}

/// Does that for each of some items, which have `bytes` together. A long list lets others in between its items.
pub async fn map<T, U>(items: Vec<T>, bytes: usize, mut work: impl FnMut(T) -> U) -> Vec<U> {
    const SLICE: std::time::Duration = std::time::Duration::from_millis(20);
    if bytes < LONG_FROM_BYTES {
        return items.into_iter().map(work).collect();
    }
    let (mut done, mut items) = (Vec::with_capacity(items.len()), items.into_iter());
    while items.len() > 0 {
        let _turn = LISTS_AT_ONCE.acquire().await;
        let started = std::time::Instant::now();
        run(bytes, || {
            while started.elapsed() < SLICE
                && let Some(item) = items.next()
            {
                done.push(work(item));
            }
        });
    }
    done
}
