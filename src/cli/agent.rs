//! `bowline agent`

use std::env;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use tokio::process::Command;

use super::Outcome;
use super::run::termination;
use crate::agent::{self, Settings, pod};
use crate::config::GoDuration;
use crate::logging;

#[derive(Args)]
pub struct Agent {
    /// HAProxy's folder
    #[arg(long, env = "BOWLINE_DIR", default_value = "/etc/haproxy")]
    dir: PathBuf,
    /// HAProxy's master socket
    #[arg(
        long,
        env = "BOWLINE_MASTER_SOCKET",
        value_name = "PATH",
        default_value = "/etc/haproxy/master.sock"
    )]
    master_socket: PathBuf,
    /// Where the controller reaches the agent
    #[arg(
        long,
        env = "BOWLINE_LISTEN",
        value_name = "ADDRESS:PORT",
        default_value = "0.0.0.0:5555"
    )]
    listen: SocketAddr,
    /// Where /metrics is served, with no TLS or password [default: nowhere]
    #[arg(long, env = "BOWLINE_METRICS", value_name = "ADDRESS:PORT")]
    metrics: Option<SocketAddr>,
    /// The folder with dataplane_username, dataplane_password, tls.crt and tls.key
    #[arg(
        long,
        env = "BOWLINE_SECRET_DIR",
        value_name = "DIR",
        default_value = "/var/run/bowline"
    )]
    secret_dir: PathBuf,
    /// Run the agent as a child, and start it again whenever it dies
    #[arg(long, env = "BOWLINE_SUPERVISE")]
    supervise: bool,
    /// Write a configuration that is never ready, unless --dir has one, and exit
    #[arg(long, env = "BOWLINE_INIT", conflicts_with = "drain")]
    init: bool,
    /// The port on which the configuration of --init answers 503
    #[arg(
        long,
        env = "BOWLINE_HEALTH_PORT",
        value_name = "PORT",
        default_value_t = 1042,
        value_parser = clap::value_parser!(u16).range(1..)
    )]
    health_port: u16,
    /// Make HAProxy fail its readiness probe, and exit after this time
    #[arg(long, env = "BOWLINE_DRAIN", value_name = "DURATION")]
    drain: Option<GoDuration>,
    #[arg(long, env = "BOWLINE_LOG_FORMAT", value_enum, default_value_t)]
    log_format: logging::Format,
}

impl Agent {
    pub fn run(self) -> Outcome {
        logging::start(self.log_format);
        if self.init {
            return Ok(pod::bootstrap(&self.dir, self.health_port)?);
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome = runtime.block_on(self.serve());
        runtime.shutdown_background();
        Ok(outcome?)
    }

    async fn serve(self) -> anyhow::Result<()> {
        // A hook inherits its container's variables, so this comes before --supervise.
        if let Some(GoDuration(time)) = self.drain {
            pod::drain(&self.master_socket, time).await;
            return Ok(());
        }
        let stop = termination()?;
        if self.supervise {
            let mut agent = Command::new(env::current_exe()?);
            agent.args(env::args_os().skip(1).filter(|argument| argument != "--supervise"));
            agent.env_remove("BOWLINE_SUPERVISE");
            return pod::supervise(agent, stop).await;
        }
        let Self { dir: folder, master_socket, listen, metrics, secret_dir: secret, .. } = self;
        agent::serve(Settings { folder, master_socket, listen, metrics, secret }, stop).await
    }
}
