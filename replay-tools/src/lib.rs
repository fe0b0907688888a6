//! What operators do to history. The command line and the console are two faces of these tools.
//!
//! Every tool streams: its memory does not grow with the log.

pub mod actions;
pub mod audit;
pub mod backup;
pub mod demo;
pub mod doctor;
pub mod explain;
pub mod export;
pub mod feed;
pub mod files;
mod images;
pub mod import;
pub mod log;
mod narrate;
pub mod past;
pub mod policy;
pub mod rebuild;
pub mod records;
pub mod scrub;
pub mod stripe;
mod tombstones;
pub mod undo;
pub mod verify;
pub mod what_if;

use std::sync::Arc;

use daybook_commands::{CommandError, Commands};
use daybook_domain::{AccountId, Owner, Refusal, operations};
use daybook_gateways::GatewayError;
use daybook_store::{KeyState, Store, StoreError};

pub type Result<T, E = ToolError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum ToolError {
    #[error(transparent)]
    Command(#[from] CommandError),
    /// The operator asked for something that cannot be done. The message says what to do instead.
    #[error("{0}")]
    Request(String),
}

impl From<StoreError> for ToolError {
    fn from(error: StoreError) -> Self {
        Self::Command(error.into())
    }
}

impl From<Refusal> for ToolError {
    fn from(refusal: Refusal) -> Self {
        Self::Command(refusal.into())
    }
}

impl From<GatewayError> for ToolError {
    fn from(error: GatewayError) -> Self {
        Self::Command(error.into())
    }
}

/// Hears how far a long job has come.
pub trait Progress: Send + Sync {
    fn report(&self, step: &str, done: u64, total: u64);
}

/// For a job that nobody watches.
impl Progress for () {
    fn report(&self, _: &str, _: u64, _: u64) {}
}

/// Leave to show sealed content. The only way to get one records that it was asked for.
#[derive(Debug, Clone, Copy)]
pub struct Reveal(());

#[derive(Clone)]
pub struct Tools {
    pub store: Arc<Store>,
    pub commands: Arc<Commands>,
}

impl Tools {
    pub fn new(commands: Arc<Commands>) -> Self {
        Self { store: commands.store.clone(), commands }
    }

    /// `account` is `None` for a look across accounts.
    pub async fn reveal(&self, account: Option<AccountId>) -> Result<Reveal> {
        self.commands.record_operation(operations::Event::ContentRevealed { account }).await?;
        Ok(Reveal(()))
    }

    /// The account with this id or e-mail address. An erased one is still found by its id.
    pub async fn find_account(&self, id_or_email: &str) -> Result<AccountId> {
        let found = match (id_or_email.trim().parse(), id_or_email.parse()) {
            (Ok(id), _) => {
                (!matches!(self.store.keys.state(Owner::Account(id)).await?, KeyState::Unknown)).then_some(id)
            }
            (_, Ok(email)) => self.commands.sign_in().account_by_email(&email).await?,
            _ => None,
        };
        found.ok_or_else(|| {
            ToolError::Request(format!("there is no account {id_or_email:?}; give its id or e-mail address"))
        })
    }
}

/// Reports the running total of the amounts that it is given.
fn counting<'a>(progress: &'a dyn Progress, step: &'a str, total: u64) -> impl FnMut(u64) + Send + 'a {
    let mut done = 0;
    move |more| {
        done += more;
        progress.report(step, done.min(total), total);
    }
}
