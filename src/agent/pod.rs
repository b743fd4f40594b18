//! The life of an HAProxy Pod: unready at first, the agent kept running, unready again at the end.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::Command;
use tokio::time::{Instant, sleep, timeout};

use crate::backoff::Backoff;
use crate::bundle::{Bundle, CONFIG};
use crate::sync::local::ask_master;

const BOOTSTRAP_HEADER: &str = "# bowline: not ready until the controller sends a configuration.\n";
/// How long a reload can make a draining Pod look ready.
const DRAIN_REPEAT: Duration = Duration::from_millis(100);
const DRAIN_PATIENCE: Duration = Duration::from_secs(1);
/// An agent that lived this long is started again with the shortest delay.
const STABLE: Duration = Duration::from_secs(10);

/// Gives HAProxy something to start on, unless the folder already has a configuration.
pub fn bootstrap(folder: &Path, health_port: u16) -> anyhow::Result<()> {
    let path = folder.join(CONFIG);
    if path.exists() {
        return Ok(());
    }
    let config = format!(
        "{BOOTSTRAP_HEADER}global
  maxconn 100

frontend health
  mode http
  timeout client 5s
  bind :{health_port}
  http-request return status 503
"
    );
    replace(&path, config.as_bytes())
        .with_context(|| format!("cannot write {}; --dir must be writable", path.display()))
}

pub(super) fn is_bootstrap(bundle: &Bundle) -> bool {
    let first = bundle.files.get(CONFIG).and_then(|config| config.chunks.values().next());
    first.is_some_and(|chunk| chunk.text.starts_with(BOOTSTRAP_HEADER))
}

/// Writes a private file whole or not at all.
pub(super) fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    // Always the same name, so that the next attempt takes over what a killed one left.
    let draft = path.with_extension("draft");
    let file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft);
    let written = file?.write_all(content).and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// Keeps the health port closed for `time`. Every other port goes on serving.
pub async fn drain(master_socket: &Path, time: Duration) {
    let keep_closed = async {
        let mut has_warned = false;
        loop {
            // Any answer will do: the frontend may be disabled already, or not exist.
            let answer = ask_master(master_socket, "@1 disable frontend health\n", DRAIN_PATIENCE);
            if let Err(error) = answer.await
                && !std::mem::replace(&mut has_warned, true)
            {
                let socket = master_socket.display();
                tracing::warn!("cannot reach HAProxy's master at {socket}: {error}; still trying");
            }
            sleep(DRAIN_REPEAT).await;
        }
    };
    // Even the shortest drain gets its command through.
    let _ = timeout(time.max(DRAIN_REPEAT), keep_closed).await;
}

/// Runs the agent again whenever it dies, since a container that exits makes its Pod unready.
pub async fn supervise(mut agent: Command, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let (mut stop, mut backoff) = (pin!(stop), Backoff::new());
    loop {
        let started = Instant::now();
        match agent.spawn() {
            Ok(mut child) => tokio::select! {
                status = child.wait() => {
                    tracing::warn!("the agent ended with {}; starting it again", status?);
                }
                () = &mut stop => {
                    if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
                        kill_process(pid, Signal::TERM)?;
                        // A stopped process would never act on it.
                        kill_process(pid, Signal::CONT)?;
                    }
                    child.wait().await?;
                    return Ok(());
                }
            },
            Err(error) => tracing::error!("cannot start the agent: {error}; trying again"),
        }
        if started.elapsed() > STABLE {
            backoff = Backoff::new();
        }
        tokio::select! {
            () = backoff.wait() => {}
            () = &mut stop => return Ok(()),
        }
    }
}
