//! Two nodes on one SQLite folder, each with a cache of its own.

use std::path::Path;
use std::sync::Arc;

use daybook_domain::account::{Account, Via};
use daybook_domain::{AccountId, Actor, Ending, Refusal, Stream};
use daybook_gateways::Gateways;
use daybook_store::{Clock, Location, Store};
use futures_util::future::try_join_all;

use crate::{CommandError, Commands, NewAccount};

async fn node(folder: &Path) -> Arc<Commands> {
    let location = Location { folder: folder.join("data"), ..Location::default() };
    Commands::new(Store::open(&location, Clock::System).await.unwrap(), Gateways::default())
}

async fn account_on(node: &Commands) -> AccountId {
    let new = NewAccount::of("reader@example.com".parse().unwrap(), Via::Google);
    node.create_account(new, &Actor::Operator.into()).await.unwrap().id
}

async fn added_calls(node: &Commands, id: AccountId) -> u64 {
    let (probed, now) = (node.store.watch.probe().await.unwrap(), node.store.clock.now());
    node.accounts.read(Stream::Account(id), probed, |account| account.grants.added_ai_calls(now)).await.unwrap()
}

#[tokio::test]
async fn writes_that_race_on_two_nodes_all_count_once() {
    let folder = tempfile::tempdir().unwrap();
    let nodes = [node(folder.path()).await, node(folder.path()).await];
    let id = account_on(&nodes[0]).await;
    try_join_all((0..40).map(|number| nodes[number % 2].add_ai_calls(id, 1))).await.unwrap();
    assert_eq!([added_calls(&nodes[0], id).await, added_calls(&nodes[1], id).await], [40, 40]);
}

#[tokio::test]
async fn a_stale_cache_cannot_decide_that_there_is_nothing_to_do() {
    let folder = tempfile::tempdir().unwrap();
    let (stale, other) = (node(folder.path()).await, node(folder.path()).await);
    let id = account_on(&stale).await;
    other.add_ai_calls(id, 5).await.unwrap();
    stale.revoke_grants(id).await.unwrap();
    assert_eq!(added_calls(&other, id).await, 0);
}

#[tokio::test]
async fn a_closed_stream_takes_nothing_more_from_any_node() {
    let folder = tempfile::tempdir().unwrap();
    let (stale, closer) = (node(folder.path()).await, node(folder.path()).await);
    let (id, operator) = (account_on(&stale).await, Actor::Operator.into());
    let close = || closer.accounts.close(Stream::Account(id), &operator, Ending::AccountErased {}, |_: &Account| ());
    close().await.unwrap();
    let head = closer.store.log.head().await.unwrap();
    close().await.unwrap();
    assert!(matches!(stale.add_ai_calls(id, 1).await, Err(CommandError::Refused(Refusal::Erased))));
    assert_eq!(closer.store.log.head().await.unwrap(), head);
}
