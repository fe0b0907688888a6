//! A real log, whose next append can be doomed.

use std::sync::{Arc, Mutex};

use daybook_domain::{Category, Position, Stream};
use daybook_store::log::{Append, Batch, EventLog, StoredEvent, StreamPage};
use daybook_store::{Result, StoreError, log};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    NotStored,
    ReplyLost,
}

/// The fault that is waiting, and the one that has struck.
#[derive(Default)]
pub struct Plan(Mutex<(Option<Fault>, Option<Fault>)>);

impl Plan {
    pub fn arm(&self, fault: Option<Fault>) {
        *self.0.lock().unwrap() = (fault, None);
    }

    pub fn struck(&self) -> Option<Fault> {
        std::mem::take(&mut *self.0.lock().unwrap()).1
    }
}

pub struct FaultyLog {
    pub log: Arc<dyn EventLog>,
    pub plan: Arc<Plan>,
}

macro_rules! passed_on {
    ($($name:ident($($argument:ident: $type:ty),*) -> $reply:ty;)*) => {
        #[async_trait::async_trait]
        impl EventLog for FaultyLog {
            async fn append(&self, append: Append) -> Result<Position> {
                let waiting = self.plan.0.lock().unwrap().0;
                let Some(fault) = waiting else { return self.log.append(append).await };
                if fault == Fault::ReplyLost {
                    self.log.append(append).await?;
                }
                *self.plan.0.lock().unwrap() = (None, Some(fault));
                Err(StoreError::unavailable("the connection was lost"))
            }

            fn wake_ups(&self) -> tokio::sync::watch::Receiver<()> {
                self.log.wake_ups()
            }

            $(async fn $name(&self, $($argument: $type),*) -> $reply {
                self.log.$name($($argument),*).await
            })*
        }
    };
}

passed_on! {
    read_stream(stream: Stream, after: i64) -> Result<StreamPage>;
    read_all(after: Position, until: Position, categories: &[Category]) -> Result<Batch>;
    read_open(after: Position, until: Position, limit: usize) -> Result<Batch>;
    read_back(until: Position, limit: usize) -> Result<Vec<StoredEvent>>;
    read_at(positions: &[Position]) -> Result<Vec<StoredEvent>>;
    head() -> Result<Position>;
    count() -> Result<u64>;
    written_since(after: Position) -> Result<Option<Vec<(Stream, Position)>>>;
    index_faults(limit: usize) -> Result<Vec<log::Fault>>;
    set_fenced(fenced: bool) -> Result<()>;
    close() -> ();
}
