//! A mark names the history that a device has seen, so that it can be told when that history is gone.

use daybook_domain::{AccountId, ChangeSeq, Stream};
use daybook_store::log::Tip;
use daybook_store::{Probed, Result, StoreError};

use crate::Views;

impl Views {
    /// Covers all that the library had at the probe, and every change up to `cursor`. Call it after the reading.
    pub async fn mark(&self, account: AccountId, cursor: ChangeSeq, _: Probed) -> Result<Tip> {
        let stream = Stream::Library(account);
        let load = || async { Ok::<_, StoreError>((self.store.log.tip_of(stream).await?, cursor)) };
        let (tip, covered) = self.marks.get(account, |_| [stream], load).await?;
        if cursor <= covered {
            return Ok(tip);
        }
        // A view can be ahead of this node's probe.
        self.marks.forget(&account);
        self.marks.get(account, |_| [stream], load).await.map(|(tip, _)| tip)
    }

    pub async fn is_mark_lost(&self, account: AccountId, mark: Tip, probed: Probed) -> Result<bool> {
        Ok(mark != self.mark(account, ChangeSeq(0), probed).await? && !self.store.log.holds(mark).await?)
    }
}
