//! `daybook consumers`

use anyhow::{Result, bail};
use clap::Subcommand;
use daybook_domain::Position;
use daybook_replay_tools::Tools;
use daybook_store::Cursor;
use serde_json::json;

use crate::output::Output;

#[derive(Subcommand)]
pub enum ConsumersCommand {
    /// List them, each with its position and lag
    List,
    /// Make one read again from a position
    Rewind {
        name: String,
        #[arg(default_value = "0")]
        position: Position,
    },
    /// Forget one
    Delete { name: String },
}

impl ConsumersCommand {
    pub async fn run(self, tools: &Tools, out: Output) -> Result<()> {
        let probed = tools.store.watch.probe().await?;
        let known = tools.store.consumers().await?;
        let shown = match self {
            Self::List => known,
            Self::Rewind { name, .. } | Self::Delete { name }
                if !known.iter().any(|consumer| consumer.name == name) =>
            {
                bail!("there is no consumer {name:?}; `daybook consumers list` shows them")
            }
            Self::Rewind { name, position } => vec![tools.move_consumer(&name, position, true, probed).await?],
            Self::Delete { name } => {
                tools.delete_consumer(&name).await?;
                return Ok(out.print(&json!({ "deleted": name }), |_| [format!("Deleted {name}.")])?);
            }
        };
        for Cursor { name, position, lag } in shown {
            out.print(&json!({ "name": name, "position": position, "lag": lag }), |_| {
                [format!("{name:24} at {position}, {lag} behind")]
            })?;
        }
        Ok(())
    }
}
