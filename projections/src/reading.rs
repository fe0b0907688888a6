//! Reading one owner's rows: at one moment, with their key, and never while they are set aside.

use std::sync::Arc;
use std::time::{Duration, Instant};

use daybook_domain::{Stream, Timestamp};
use daybook_store::sql::Tx;
use daybook_store::{Clock, Key, KeyState, Result, Store, StoreError, params};

use crate::plan::{Failure, Plan};
use crate::projection::{Projection, Tables};
use crate::{MAX_READ_WAIT, Views};

const ASK_EVERY: Duration = Duration::from_millis(25);

pub(crate) struct Reading<'a> {
    pub tx: Tx,
    pub key: Arc<Key>,
    store: &'a Store,
    tables: Tables,
}

impl Views {
    /// `None` for an owner that is erased or unknown. The caller has waited for the view.
    pub(crate) async fn reading(
        &self,
        projection: &'static dyn Projection,
        stream: Stream,
    ) -> Result<Option<Reading<'_>>> {
        let (store, tables) = (&*self.store, Tables::live(projection));
        let KeyState::Live(key) = store.keys.state(stream.owner()).await? else { return Ok(None) };
        Ok(self.snapshot_of(tables, stream).await?.map(|tx| Reading { tx, key, store, tables }))
    }

    /// Waits for a mending that is under way.
    pub(crate) async fn snapshot_of(&self, tables: Tables, stream: Stream) -> Result<Option<Tx>> {
        let sql = format!("SELECT erased, mending_until FROM {} WHERE owner = ?", tables.aside_table());
        let started = Instant::now();
        loop {
            let mut tx = self.store.views.snapshot_with(&tables.aside_table()).await?;
            let Some(row) = tx.run(&sql, params![stream.owner().to_string()]).await?.pop() else { return Ok(Some(tx)) };
            drop(tx);
            if row.get(0)? {
                return Ok(None);
            }
            if row.get::<Timestamp>(1)? < Clock::System.now() || started.elapsed() > MAX_READ_WAIT {
                return Err(tables.refusal(stream));
            }
            tokio::time::sleep(ASK_EVERY).await;
        }
    }
}

impl Reading<'_> {
    /// Damage that the read met sets its owner aside, so that an operator hears of it.
    pub async fn finish<T>(self, outcome: Result<T, Failure>) -> Result<T> {
        let Self { tx, store, tables, .. } = self;
        drop(tx);
        match outcome {
            Ok(found) => Ok(found),
            Err(failure) => Err(blame(store, tables, failure).await),
        }
    }
}

async fn blame(store: &Store, tables: Tables, failure: Failure) -> StoreError {
    let fault = match failure {
        Failure::Stream(fault) => fault,
        Failure::Store(error) => {
            if let StoreError::Damaged(_) = error {
                store.folder.suspect_views();
            }
            return error;
        }
    };
    let mut plan = Plan::default();
    tables.plan_setting_aside(&mut plan, &fault);
    let noted = async {
        let mut tx = store.views.begin().await?;
        plan.write(&mut tx).await?;
        tx.commit().await
    };
    tables.report(&fault);
    noted.await.err().unwrap_or_else(|| tables.refusal(fault.stream))
}
