//! Recording what operators do to the installation.

use daybook_domain::operations::Event;
use daybook_domain::{Actor, Stream};

use crate::{Commands, Result};

impl Commands {
    pub async fn record_operation(&self, event: Event) -> Result<()> {
        self.operations.execute(Stream::Operations, &Actor::Operator.into(), |_, _| Ok([event.clone()])).await?;
        self.store.watch.probe().await?;
        Ok(())
    }
}
