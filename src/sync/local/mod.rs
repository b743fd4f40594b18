//! The driver for an HAProxy on this machine.

mod audit;
mod commands;
mod contents;
mod disk;
mod ports;
mod process;
mod reaper;
mod running;
mod socket;
#[cfg(test)]
mod tests;
mod writer;

use std::future::pending;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, sleep_until};

use self::audit::Audit;
use self::commands::{Failure, Runner, Trust};
use self::disk::{Disk, Snapshot};
use self::ports::Ports;
use self::process::{MASTER_SOCKET, Process};
use self::running::Running;
pub use self::socket::ask_master;
use self::socket::{Fault, Session};
use self::writer::Writer;
use super::worker::when;
use super::{Error, Outcome, Permit, Report};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::haproxy::Version;
use crate::plan::{self, Plan};

/// How soon to look again for a master that does not answer.
const RECONNECT: Duration = Duration::from_millis(200);
const RESTART: Duration = Duration::from_secs(2);
/// How long a master may take to name its worker after a reload.
const SETTLE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub enum Haproxy {
    /// The driver runs this binary.
    Managed(PathBuf),
    /// Someone else runs the master, on the files in the driver's folder.
    Sidecar { master_socket: PathBuf },
}

/// Dropping it leaves HAProxy running, for the next [`Local::open`] to take over.
pub struct Local {
    folder: PathBuf,
    master_socket: PathBuf,
    /// Absent for a sidecar.
    binary: Option<PathBuf>,
    process: Option<Process>,
    session: Option<Session>,
    reconnect_at: Instant,
    version: Option<Version>,
    writer: Writer,
    running: Option<Running>,
    /// What a failed reload restores while nothing is known to run.
    inherited: Bundle,
    /// Whether `inherited` is a whole bundle that a driver wrote.
    is_inherited_whole: bool,
    audits: usize,
    ports: Ports,
}

impl Local {
    /// Locks the folder, and adopts the HAProxy that still runs what it holds. A managed HAProxy
    /// that is not running starts with the first [`Permit::Reload`].
    pub async fn open(folder: PathBuf, haproxy: Haproxy) -> Result<Self, Error> {
        let folder = absolute(&folder)?;
        let (master_socket, binary) = match haproxy {
            Haproxy::Sidecar { master_socket } => (absolute(&master_socket)?, None),
            // HAProxy starts in its folder. A bare name is left for the search path.
            Haproxy::Managed(binary) if binary.components().count() > 1 => {
                (folder.join(MASTER_SOCKET), Some(absolute(&binary)?))
            }
            Haproxy::Managed(name) => (folder.join(MASTER_SOCKET), Some(name)),
        };
        let (place, program) = (folder.clone(), binary.clone());
        let opened = spawn_blocking(move || {
            let version = program.as_deref().map(Version::of_binary).transpose();
            let version = version.map_err(|error| Error::Permanent(error.to_string()))?;
            Disk::open(place).map(|opened| (version, opened))
        });
        let (version, (disk, stored)) =
            opened.await.map_err(|error| Error::Passing(error.to_string()))??;
        let process = if binary.is_some() { Process::find(&folder).await? } else { None };
        let is_inherited_whole = stored.is_some();
        let stored = stored.unwrap_or_else(|| bootstrap(&folder));
        let mut local = Self {
            folder,
            master_socket,
            binary,
            process,
            session: None,
            reconnect_at: Instant::now(),
            version,
            writer: Writer::new(disk),
            running: None,
            inherited: stored.bundle,
            is_inherited_whole,
            audits: 0,
            ports: Ports::new(),
        };
        if local
            .connect()
            .await
            .is_ok_and(|session| Some(&session.worker) == stored.worker.as_ref())
        {
            let bundle = std::mem::take(&mut local.inherited);
            let adopt = |session| Running { may_be_ahead: true, ..Running::new(bundle, session) };
            local.running = local.session.as_ref().map(adopt);
            tracing::info!("took over the running HAProxy");
        }
        Ok(local)
    }

    pub fn running(&self) -> Option<&Bundle> {
        self.running.as_ref().map(|running| &running.bundle)
    }

    /// The running bundle, or else the one that an earlier driver left intact in the folder.
    pub fn last_good(&self) -> Option<&Bundle> {
        self.running().or(self.is_inherited_whole.then_some(&self.inherited))
    }

    pub fn is_unstarted(&self) -> bool {
        self.binary.is_some() && self.process.is_none() && self.running.is_none()
    }

    /// The master's version, or until a managed one runs, its binary's.
    pub fn version(&self) -> Option<Version> {
        self.version
    }

    pub fn ports_epoch(&self) -> u32 {
        self.ports.epoch
    }

    /// Not cancel-safe: an abandoned call leaves the worker in an unknown state.
    pub async fn apply(&mut self, wanted: &Bundle, permit: Permit) -> Result<Outcome, Error> {
        self.check_paths(wanted)?;
        let (reason, refused) = match self.try_runtime(wanted).await? {
            Attempt::Done(report) => return Ok(Outcome::Live(report)),
            Attempt::Reload { reason, refused } => (reason, refused),
        };
        let (running, began) = (self.running.as_ref(), Instant::now());
        let plan = (running.filter(|_| permit == Permit::Reload))
            .and_then(|running| plan::plan(&running.bundle, wanted, &running.facts).ok());
        let report = plan.map(|plan| Report::of(&plan, began.elapsed())).unwrap_or_default();
        let is_start = running.is_none();
        // Even with a permit, since the reload takes a while and may fail.
        self.apply_early(wanted, refused).await;
        if permit == Permit::Runtime {
            return Ok(Outcome::ReloadNeeded { reason });
        }
        let known = self.last_good().cloned();
        // With nothing known to run, a port could be HAProxy's own.
        known.iter().try_for_each(|known| self.ports.claim(known, wanted))?;
        if let Err(error) = self.reload(wanted).await {
            // Only so that the port that HAProxy met is looked at again.
            let _ = self.ports.claim(&known.unwrap_or_default(), wanted);
            return Err(error);
        }
        Ok(Outcome::Live(report.reloading(Some(reason), is_start)))
    }

    /// Resolves when [`Local::chores`] has something to do. Cancel-safe.
    pub async fn chore_due(&self) {
        let Some(session) = &self.session else {
            let is_expected = self.binary.is_none() || self.running.is_some();
            return if is_expected {
                sleep_until(self.reconnect_at).await
            } else {
                pending().await
            };
        };
        let running = self.running.as_ref();
        tokio::select! {
            () = session.closed() => {}
            () = when(running.and_then(Running::next_reaping).map(sleep_until)) => {}
            () = when(running.and_then(|r| r.audit.as_ref()).map(Audit::finished)) => {}
        }
    }

    /// Looks after a master that has gone, repairs what an audit found, or reaps a little.
    /// Returns whether to apply again.
    pub async fn chores(&mut self) -> bool {
        if self.session.as_ref().is_none_or(Session::is_closed) {
            if self.connect().await.is_ok() {
                return self.running.as_ref().is_none_or(|running| running.doubt.is_some());
            }
            return self.restart_if_dead().await;
        }
        if self.running.as_ref().and_then(|r| r.audit.as_ref()).is_some_and(Audit::is_finished) {
            return self.finish_audit().await;
        }
        if let (Some(session), Some(running)) = (&mut self.session, &mut self.running)
            && running.next_reaping().is_some()
            && let Err(error) = running.reap(session).await
        {
            // The deletion that was cut off may or may not have happened.
            self.fail(error.into());
            return true;
        }
        false
    }

    /// Writes what is pending. A managed HAProxy drains for `grace` at most, and is gone after it.
    pub async fn shutdown(mut self, grace: Duration) {
        if let Err(error) = self.writer.flush().await {
            tracing::error!("{error}");
        }
        self.session = None;
        if let Some(process) = self.process.take() {
            process.stop(grace).await;
        }
    }

    fn check_paths(&self, wanted: &Bundle) -> Result<(), Error> {
        let nothing = Bundle::default();
        let changes = self.running().unwrap_or(&nothing).changes(wanted);
        let socket = self.master_socket.strip_prefix(&self.folder).ok();
        for path in changes.filter(|file| file.old.is_none()).map(|file| file.key) {
            let name = Path::new(&**path);
            let is_socket = socket.is_some_and(|s| name.starts_with(s) || s.starts_with(name));
            let folder: Arc<str> = format!("{path}/").into();
            let next = wanted.files.get_next(&folder);
            let is_folder = next.is_some_and(|(next, _)| next.starts_with(&*folder));
            let mut parents = path.match_indices('/').map(|(slash, _)| &path[..slash]);
            let cause = if !disk::is_allowed(path) || is_socket {
                "it must be relative, without `..`, and neither the master socket nor in .bowline"
            } else if is_folder || parents.any(|parent| wanted.files.contains_key(parent)) {
                "one name cannot be both a file and a folder"
            } else {
                continue;
            };
            return Err(Error::Permanent(format!("cannot write {path:?}: {cause}; rename it")));
        }
        Ok(())
    }

    async fn try_runtime(&mut self, wanted: &Bundle) -> Result<Attempt, Error> {
        let reload = |reason| Ok(Attempt::Reload { reason, refused: None });
        let connection = self.connect().await.map(drop);
        let Some(running) = &self.running else {
            return reload("HAProxy runs no known configuration yet".to_owned());
        };
        let began = Instant::now();
        let plan = plan::plan(&running.bundle, wanted, &running.facts)
            .map_err(|error| Error::Permanent(format!("{CONFIG}, {error}")))?;
        let planning = began.elapsed();
        let unreachable = connection.err().map(|error| self.unreachable(&error));
        if let Some(reason) = running.doubt.clone().or(unreachable).or_else(|| plan.reload_reason())
        {
            return reload(reason);
        }
        let may_be_ahead = running.may_be_ahead;
        let done = || Ok(Attempt::Done(Report::of(&plan, planning)));
        match self.execute(&plan, wanted).await {
            // What was refused may have been done already. The audit tells.
            Ok(()) | Err(Failure::Partial(Fault::Refused(_))) if may_be_ahead => {
                self.audit_adopted().await.map_or_else(done, reload)
            }
            Ok(()) => done(),
            Err(Failure::Tls { path, reason }) => {
                Ok(Attempt::Reload { reason, refused: Some(path) })
            }
            Err(Failure::Partial(fault)) => reload(self.fail(fault)),
        }
    }

    /// Applies the endpoint and certificate changes that need not wait for the reload.
    async fn apply_early(&mut self, wanted: &Bundle, mut refused: Option<Arc<str>>) {
        let mut wanted = wanted.clone();
        // Each turn leaves out one more refused file.
        while self.connect().await.is_ok() {
            let Some(running) = &self.running else { return };
            if let Some(path) = refused.take() {
                wanted.files.remove(&path);
            }
            let early = plan::early(&running.bundle, &wanted, &running.facts);
            let Ok(plan) = plan::plan(&running.bundle, &early, &running.facts) else { return };
            if plan.operations.is_empty() || plan.reload_reason().is_some() {
                return;
            }
            match self.execute(&plan, &early).await {
                Ok(()) => return,
                Err(Failure::Tls { path, .. }) if wanted.files.contains_key(&path) => {
                    refused = Some(path);
                }
                Err(Failure::Tls { .. }) => return,
                Err(Failure::Partial(fault)) => return drop(self.fail(fault)),
            }
        }
    }

    async fn execute(&mut self, plan: &Plan, wanted: &Bundle) -> Result<(), Failure> {
        let (Some(session), Some(running)) = (&mut self.session, &mut self.running) else {
            return Err(Fault::Lost(io::ErrorKind::NotConnected.into()).into());
        };
        let _turn = match &mut running.audit {
            Some(audit) => audit.admit(plan).await,
            None => None,
        };
        let is_known = running.doubt.is_none() && !running.may_be_ahead;
        let trust = if is_known { Trust::Exact } else { Trust::Doubtful };
        let mut runner =
            Runner::new(session, &mut running.reaper, [&running.bundle, wanted], trust);
        let result = runner.run(plan.runtime_order().map(|op| &op.change).collect()).await;
        let updated = runner.updated;
        // In doubt, every command has been tried, and later changes must undo those that worked.
        let is_best_effort =
            trust == Trust::Doubtful && matches!(result, Err(Failure::Partial(Fault::Refused(_))));
        if result.is_ok() || is_best_effort {
            running.facts.advance(plan);
            running.bundle = wanted.clone();
        } else {
            let taken = updated.into_iter().filter_map(|path| wanted.files.get_key_value(&path));
            running.bundle.files.extend(taken.map(|(path, file)| (path.clone(), file.clone())));
        }
        self.writer.write_soon(running.snapshot());
        result
    }

    async fn reload(&mut self, wanted: &Bundle) -> Result<(), Error> {
        let snapshot = Snapshot { bundle: wanted.clone(), worker: None };
        let result = match self.writer.write_now(snapshot).await {
            Ok(()) => self.load_files().await,
            error => error,
        };
        if result.is_ok() {
            self.running = self.session.as_ref().map(|s| Running::new(wanted.clone(), s));
            self.inherited = Bundle::default();
        }
        let inherited = || Snapshot { bundle: self.inherited.clone(), worker: None };
        self.writer.write_soon(self.running.as_ref().map_or_else(inherited, Running::snapshot));
        if let Err(error) = self.writer.flush().await {
            tracing::error!("{error}");
        }
        result
    }

    /// Starts or reloads HAProxy, and connects to the new worker.
    async fn load_files(&mut self) -> Result<(), Error> {
        let previous = self.session.take().map(|session| session.worker);
        let is_dead = self.is_dead().await;
        if let Some(binary) = self.binary.as_ref().filter(|_| is_dead) {
            self.process = Some(Process::start(binary, &self.folder).await?);
        } else {
            match socket::reload(&self.master_socket).await {
                Ok(()) => {}
                Err(Fault::Refused(alerts)) => {
                    return Err(Error::Permanent(format!("HAProxy did not reload: {alerts}")));
                }
                Err(Fault::Lost(error)) => return Err(Error::Passing(self.unreachable(&error))),
            }
        }
        let deadline = Instant::now() + SETTLE;
        loop {
            let error = match Session::open(&self.master_socket).await {
                Ok(session) if Some(&session.worker) != previous.as_ref() => {
                    self.version = Some(session.version);
                    self.session = Some(session);
                    return Ok(());
                }
                Ok(_) => io::Error::other("it reloaded, but has no new worker"),
                Err(error) => error,
            };
            if Instant::now() > deadline {
                return Err(Error::Passing(self.unreachable(&error)));
            }
            sleep(Duration::from_millis(10)).await;
        }
    }

    /// Whether a managed HAProxy has to be started.
    async fn is_dead(&mut self) -> bool {
        if let Some(process) = self.process.take_if(|process| !process.is_alive()) {
            // Its workers may have outlived it.
            process.stop(Duration::ZERO).await;
        }
        self.binary.is_some() && self.process.is_none()
    }

    async fn restart_if_dead(&mut self) -> bool {
        let is_dead = self.is_dead().await;
        let Some(bundle) = self.running().filter(|_| is_dead).cloned() else { return false };
        tracing::warn!("HAProxy has exited; starting it again");
        if let Err(error) = self.reload(&bundle).await {
            tracing::error!("{error}");
            self.reconnect_at = Instant::now() + RESTART;
        }
        true
    }

    /// Keeps the session or opens one, and notices a worker that is not the known one.
    async fn connect(&mut self) -> io::Result<&Session> {
        let session = match self.session.take().filter(|session| !session.is_closed()) {
            Some(session) => session,
            None => {
                let session = Session::open(&self.master_socket).await;
                self.reconnect_at = Instant::now() + RECONNECT;
                let session = session?;
                self.version = Some(session.version);
                if self.running.as_ref().is_some_and(|running| running.worker != session.worker) {
                    self.doubt("HAProxy was reloaded or restarted by something else");
                }
                session
            }
        };
        Ok(self.session.insert(session))
    }

    /// Records that commands failed part of the way, and returns why.
    fn fail(&mut self, fault: Fault) -> String {
        if let Fault::Lost(_) = fault {
            self.session = None;
        }
        let reason = fault.to_string();
        self.doubt(&reason);
        reason
    }

    fn doubt(&mut self, reason: &str) {
        if let Some(running) = self.running.as_mut().filter(|running| running.doubt.is_none()) {
            tracing::warn!("{reason}; a reload will put HAProxy right");
            running.doubt = Some(reason.to_owned());
            self.writer.write_soon(running.snapshot());
        }
    }

    fn unreachable(&self, error: &io::Error) -> String {
        let socket = self.master_socket.display();
        format!("cannot reach HAProxy's master at {socket}: {error}; is it running with -W and -S?")
    }
}

enum Attempt {
    Done(Report),
    Reload { reason: String, refused: Option<Arc<str>> },
}

/// The configuration that someone else put in the folder, which must survive a failed reload.
fn bootstrap(folder: &Path) -> Snapshot {
    let config = fs::read_to_string(folder.join(CONFIG)).ok();
    let files = config.into_iter().map(|text| (CONFIG, Document::new(Kind::Config, text)));
    Snapshot { bundle: Bundle { files: files.collect() }, worker: None }
}

fn absolute(path: &Path) -> Result<PathBuf, Error> {
    path::absolute(path).map_err(|error| Error::Permanent(format!("cannot use {path:?}: {error}")))
}
