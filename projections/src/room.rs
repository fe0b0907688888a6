//! Keeping a replay from filling the disk that the log is on. PostgreSQL's disk cannot be seen from here.

use daybook_store::sql::Space;
use daybook_store::{Result, Store, StoreError};

use crate::projection::Tables;

/// Left for the write-ahead files and for the log's next events.
const KEEP_FREE_BYTES: u64 = 48 << 20;

/// Refuses a second copy of these tables that would not fit.
pub(crate) async fn check_for_copy(store: &Store, live: Tables) -> Result<()> {
    let (Some(on_disk), Some(Space { used_bytes, free_bytes })) =
        (store.folder.free_bytes(), store.views.space().await?)
    else {
        return Ok(());
    };
    let available = (on_disk + free_bytes).saturating_sub(KEEP_FREE_BYTES);
    // Measuring one view means reading all of it, which is only worth it where all of them together would not fit.
    if used_bytes <= available {
        return Ok(());
    }
    let mut needed = 0;
    for table in live.projection.tables() {
        needed += store.views.table_bytes(&live.name_of(table)).await?;
    }
    if needed <= available {
        return Ok(());
    }
    let (view, folder) = (live.projection.name(), store.folder.path().display());
    Err(StoreError::Setup(format!(
        "there is no room to replay the {view} view: the disk of {folder} needs {} MB more. `daybook rebuild --account` \
         needs no room",
        (needed + KEEP_FREE_BYTES - on_disk - free_bytes).div_ceil(1_000_000)
    )))
}

/// For a replay under way, since others write to the same disk.
pub(crate) async fn check_left(store: &Store) -> Result<()> {
    if let Some(on_disk) = store.folder.free_bytes().filter(|bytes| *bytes < KEEP_FREE_BYTES / 2)
        && store.views.space().await?.is_some_and(|space| on_disk + space.free_bytes < KEEP_FREE_BYTES / 2)
    {
        let folder = store.folder.path().display();
        return Err(StoreError::Setup(format!("the disk of {folder} is nearly full, so the replay was given up")));
    }
    Ok(())
}
