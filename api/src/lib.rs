//! HTTP. A handler finds out who calls, runs one command or query, and shapes the reply. It decides nothing.

mod account;
mod ai;
mod auth;
mod billing;
mod body;
mod caller;
mod console;
mod dialect;
mod edge;
mod entitlements;
mod error;
mod feed;
mod health;
mod images;
mod keyring;
mod library;
mod openapi;
mod options;
mod recovery;
mod rest;
mod settings;
mod site;
mod unserved;

use std::sync::Arc;

use axum::extract::State;
use daybook_commands::{Commands, Node};
use daybook_domain::Position;
use daybook_projections::Views;
use daybook_replay_tools::Tools;
use daybook_store::StoreError;
use edge::Admission;
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use utoipa_axum::router::OpenApiRouter;

use crate::error::Result;

pub use settings::{Settings, is_loopback};
pub use site::Site;

struct App {
    commands: Arc<Commands>,
    views: Arc<Views>,
    tools: Tools,
    guards: auth::Guards,
    console: console::Console,
    settings: Settings,
    site: Site,
    prices: site::PriceList,
    admission: Admission,
    set_aside: health::SetAsideList,
    metrics: PrometheusHandle,
    /// The server is ready once its views have come this far.
    head_at_start: Position,
    stopping: CancellationToken,
}

impl App {
    fn node(&self) -> Node<'_> {
        self.commands.node()
    }
}

type Ctx = State<Arc<App>>;
type Routes = OpenApiRouter<Arc<App>>;

/// Serves until `stopping` is cancelled, and then until the requests under way are answered.
pub async fn serve(
    listener: TcpListener,
    commands: Arc<Commands>,
    views: Arc<Views>,
    settings: Settings,
    stopping: CancellationToken,
) -> Result<(), StoreError> {
    serve_site(listener, commands, views, settings, Site::default(), stopping).await
}

/// [`serve`], with the reader's web app.
pub async fn serve_site(
    listener: TcpListener,
    commands: Arc<Commands>,
    views: Arc<Views>,
    settings: Settings,
    site: Site,
    stopping: CancellationToken,
) -> Result<(), StoreError> {
    let app = Arc::new(App {
        metrics: health::install_metrics(commands.node())?,
        head_at_start: commands.node().head(),
        admission: Admission::default(),
        set_aside: health::SetAsideList::default(),
        guards: auth::Guards::default(),
        tools: Tools::new(commands.clone()),
        console: console::Console::new(&settings),
        prices: site::PriceList::default(),
        commands,
        views,
        settings,
        site,
        stopping,
    });
    edge::serve(listener, router(&app), app.clone()).await;
    Ok(())
}

fn router(app: &Arc<App>) -> edge::Edge {
    let rooms = [
        health::routes(),
        auth::routes(),
        library::routes(),
        entitlements::routes(),
        ai::routes(),
        keyring::routes(),
        recovery::routes(),
        images::routes(),
        billing::routes(),
        account::routes(),
        rest::routes(),
        feed::routes(),
        site::routes(),
    ];
    let routes = rooms.into_iter().fold(Routes::new(), Routes::merge);
    edge::wrap(openapi::documented(routes).merge(console::routes()), app)
}
