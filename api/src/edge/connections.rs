//! Accepting connections, and letting them go.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower_service::Service;

use super::Edge;
use crate::App;

const MAX_CONNECTIONS: usize = 20_000;
/// For a request's head, and so also for an idle connection.
const MAX_HEAD_WAIT: Duration = Duration::from_secs(75);
const MAX_LINGER: Duration = Duration::from_secs(3);
const MAX_DRAIN_TIME: Duration = Duration::from_secs(20);
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub async fn serve(listener: TcpListener, edge: Edge, app: Arc<App>) {
    let connections = TaskTracker::new();
    while let Some(accepted) = app.stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((socket, peer)) if connections.len() < MAX_CONNECTIONS => {
                connections.spawn(converse(socket, peer, edge.clone(), app.stopping.child_token()));
            }
            refused => {
                tracing::warn!(error = refused.err().map(|error| error.to_string()), "cannot take more connections");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    drop(listener);
    connections.close();
    if tokio::time::timeout(MAX_DRAIN_TIME, connections.wait()).await.is_err() {
        tracing::warn!(connections = connections.len(), "stopping with requests still under way");
    }
}

async fn converse(mut socket: TcpStream, peer: SocketAddr, edge: Edge, stopping: CancellationToken) {
    let _ = socket.set_nodelay(true);
    let edge = Mutex::new(edge);
    let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        edge.lock().call(request)
    });
    let mut http = http1::Builder::new();
    // With half-close allowed, hyper does not watch for a hang-up while a handler runs: begun work always finishes.
    http.half_close(true).timer(TokioTimer::new()).header_read_timeout(MAX_HEAD_WAIT);
    {
        let mut connection = pin!(http.serve_connection(TokioIo::new(&mut socket), service));
        if stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
    // Closing on an unread body would reset the connection, and the client would never see its 401 or 413.
    let mut nowhere = tokio::io::sink();
    let _ = stopping
        .run_until_cancelled(tokio::time::timeout(MAX_LINGER, tokio::io::copy(&mut socket, &mut nowhere)))
        .await;
}
