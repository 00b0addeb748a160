//! NETCONF on the Unix socket in the state directory.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::UnixListener;

use crate::netconf::{Login, Server};

/// Whoever can open the socket could also rewrite the store, so each session is a recovery session.
pub async fn serve(listener: UnixListener, server: Arc<Server>) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                let user = stream
                    .peer_cred()
                    .map_or("local".into(), |peer| format!("local:{}", peer.uid()));
                tokio::spawn(
                    server.clone().serve(Login { user, recovery: true, host: None }, stream),
                );
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a local connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
