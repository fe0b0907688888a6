//! A name that leads to one server and then to another, over a network that can go silent.

use std::sync::{Arc, Mutex};

use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

pub struct Relay {
    pub port: u16,
    state: Arc<Mutex<(u16, CancellationToken)>>,
}

impl Relay {
    pub async fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let relay = Self {
            port: listener.local_addr().unwrap().port(),
            state: Arc::new((target, CancellationToken::new()).into()),
        };
        let state = relay.state.clone();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let (target, silenced) = state.lock().unwrap().clone();
                tokio::spawn(async move {
                    let Ok(mut server) = TcpStream::connect(("127.0.0.1", target)).await else { return };
                    [&client, &server].into_iter().for_each(|socket| socket.set_nodelay(true).unwrap());
                    if silenced
                        .run_until_cancelled(tokio::io::copy_bidirectional(&mut client, &mut server))
                        .await
                        .is_none()
                    {
                        std::future::pending::<()>().await;
                    }
                });
            }
        });
        relay
    }

    /// Connections that are open stay so, and carry nothing more. New ones go to `target`.
    pub fn switch(&self, target: u16) {
        std::mem::replace(&mut *self.state.lock().unwrap(), (target, CancellationToken::new())).1.cancel();
    }
}
