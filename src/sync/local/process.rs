//! The HAProxy master that this driver started, or took over.

use std::collections::VecDeque;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process, kill_process_group, test_kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStderr, Command};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use super::socket::{self, Session};
use crate::bundle::CONFIG;
use crate::secret::hide;
use crate::sync::Error;

pub const MASTER_SOCKET: &str = "master.sock";
const START_LIMIT: Duration = Duration::from_secs(120);
const HARD_STOP_LIMIT: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(5);
const KEPT_ALERTS: usize = 20;
/// What HAProxy says at every endpoint change or reload.
const ROUTINE: [&str; 5] =
    ["[NOTICE]", "for maintenance", "forced maintenance", "(cumulated conns", "with code 0 (Exit)"];

/// Dropping it leaves HAProxy running.
pub struct Process {
    pub(super) pid: Pid,
    /// Absent after a takeover.
    child: Option<(Child, JoinHandle<VecDeque<String>>)>,
}

impl Process {
    /// The master that an earlier driver left in this folder.
    pub async fn find(folder: &Path) -> Result<Option<Self>, Error> {
        let socket = folder.join(MASTER_SOCKET);
        let pid = socket::master_pid(&socket).await.map_err(|error| {
            let socket = socket.display();
            Error::Passing(format!("cannot take over the HAProxy at {socket}: {error}; stop it"))
        })?;
        let pid = pid.filter(|pid| *pid > 1).and_then(Pid::from_raw);
        Ok(pid.map(|pid| Self { pid, child: None }))
    }

    /// Returns once the worker answers.
    pub async fn start(binary: &Path, folder: &Path) -> Result<Self, Error> {
        let cannot_run =
            |cause: String| Error::Passing(format!("cannot run {}: {cause}", binary.display()));
        // The socket's path is relative, so that it fits an address however deep the folder is.
        let mut child = Command::new(binary)
            .args(["-W", "-db", "-dr", "-S", &format!("unix@{MASTER_SOCKET},mode,600")])
            .args(["-f", CONFIG])
            .current_dir(folder)
            .process_group(0)
            .stdin(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|error| cannot_run(error.to_string()))?;
        let pid = child.id().and_then(|pid| Pid::from_raw(pid.try_into().ok()?));
        let (pid, stderr) =
            pid.zip(child.stderr.take()).ok_or_else(|| cannot_run("it has no pid".to_owned()))?;
        let mut process = Self { pid, child: Some((child, tokio::spawn(forward(stderr)))) };
        let deadline = Instant::now() + START_LIMIT;
        while process.is_alive() && Instant::now() < deadline {
            if Session::open(&folder.join(MASTER_SOCKET)).await.is_ok() {
                return Ok(process);
            }
            sleep(POLL).await;
        }
        if process.is_alive() {
            process.stop(Duration::ZERO).await;
            return Err(Error::Passing(format!("HAProxy did not start within {START_LIMIT:?}")));
        }
        Err(Error::Permanent(format!("HAProxy did not start: {}", process.last_alerts().await)))
    }

    pub fn is_alive(&mut self) -> bool {
        match &mut self.child {
            Some((child, _)) => matches!(child.try_wait(), Ok(None)),
            None => test_kill_process(self.pid).is_ok() && !is_zombie(self.pid),
        }
    }

    /// Lets open streams finish for `grace`, then ends them.
    pub async fn stop(mut self, grace: Duration) {
        for (signal, limit) in [(Signal::USR1, grace), (Signal::TERM, HARD_STOP_LIMIT)] {
            if self.is_alive() {
                // It may have exited since.
                let _ = kill_process(self.pid, signal);
                self.exit_within(limit).await;
            }
        }
        let _ = kill_process_group(self.pid, Signal::KILL);
        self.exit_within(HARD_STOP_LIMIT).await;
    }

    async fn exit_within(&mut self, limit: Duration) {
        let start = Instant::now();
        while self.is_alive() && start.elapsed() < limit {
            sleep(POLL).await;
        }
    }

    async fn last_alerts(&mut self) -> String {
        let lines = match &mut self.child {
            Some((_, log)) => timeout(HARD_STOP_LIMIT, log).await.ok().and_then(Result::ok),
            None => None,
        };
        socket::alerts(lines.iter().flatten().map(String::as_str))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some((_, log)) = &self.child {
            log.abort();
        }
    }
}

/// An orphan stays a zombie for good where the first process reaps nothing.
fn is_zombie(pid: Pid) -> bool {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", pid.as_raw_nonzero()));
    stat.is_ok_and(|stat| stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('Z')))
}

/// Logs what HAProxy prints, and returns its last alerts.
async fn forward(stderr: ChildStderr) -> VecDeque<String> {
    let mut lines = BufReader::new(stderr).split(b'\n');
    let mut alerts = VecDeque::new();
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line).into_owned();
        if line.starts_with("[ALERT]") {
            tracing::warn!("HAProxy: {}", hide(&line));
            if alerts.len() == KEPT_ALERTS {
                alerts.pop_front();
            }
            alerts.push_back(line);
        } else if ROUTINE.iter().any(|words| line.contains(words)) {
            tracing::debug!("HAProxy: {}", hide(&line));
        } else {
            tracing::info!("HAProxy: {}", hide(&line));
        }
    }
    alerts
}
