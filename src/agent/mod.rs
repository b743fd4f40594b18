//! The local driver behind HTTPS, and the controller's client for it. See `docs/agent.md`.

mod connection;
mod keeper;
pub mod pod;
pub mod protocol;
#[cfg(test)]
mod released;
mod remote;
mod server;
mod term;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use self::connection::{Access, Credentials};
use self::keeper::Keeper;
pub use self::protocol::SERVER_NAME;
pub use self::remote::Remote;
use crate::sync::local::{Haproxy, Local};
use crate::tls;

pub struct Settings {
    /// HAProxy's folder.
    pub folder: PathBuf,
    pub master_socket: PathBuf,
    pub listen: SocketAddr,
    pub metrics: Option<SocketAddr>,
    /// The mounted Secret.
    pub secret: PathBuf,
}

/// Serves until `stop`, then finishes the change in hand and leaves HAProxy running.
pub async fn serve(settings: Settings, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let Settings { folder, master_socket, listen, metrics, secret } = settings;
    let local = Local::open(folder.clone(), Haproxy::Sidecar { master_socket }).await?;
    let (certificate, key) = (secret.join("tls.crt"), secret.join("tls.key"));
    let listener = tls::Listener::bind(listen, tls::Files { certificate, key, client_ca: None })
        .with_context(|| format!("cannot listen on {listen}; change --listen"))?;
    let mut servers = JoinSet::new();
    if let Some(address) = metrics {
        let listener = TcpListener::bind(address).await;
        let listener =
            listener.with_context(|| format!("cannot listen on {address}; change --metrics"))?;
        servers.spawn(axum::serve(listener, server::metrics_router()).into_future());
    }
    let (keeper, handle) = Keeper::new(local, &folder)?;
    servers.spawn(axum::serve(listener, server::router(handle, secret)).into_future());
    tracing::info!("the agent listens on {listen}");
    keeper.run(stop).await;
    Ok(())
}
