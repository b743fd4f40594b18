//! Finds drift without delaying a change.
//!
//! A thread of its own compares the worker with a snapshot of the bundle. Changes go on meanwhile,
//! so a finding counts only if the driver has left its subject alone since the snapshot.

mod finding;
mod maps;
mod repair;
mod servers;
mod survey;
mod tls;

use std::path::PathBuf;
use std::sync::Arc;
use std::{io, thread};

use tokio::sync::{Mutex, OwnedMutexGuard, oneshot, watch};

use self::finding::Touched;
use self::survey::Report;
pub use self::tls::Share;
use super::reaper::Leftover;
use super::socket::{Fault, Session};
use super::{Local, Running};
use crate::plan::{Change, Plan};

/// An audit under way. Dropping it ends its thread.
pub struct Audit {
    report: oneshot::Receiver<Report>,
    /// Closed once the thread has reported.
    working: watch::Receiver<()>,
    gates: Gates,
    touched: Touched,
}

/// The audit holds one of these for each listing that must not meet certain commands.
#[derive(Clone, Default)]
struct Gates {
    /// HAProxy refuses to change a certificate while it shows any.
    tls: Arc<Mutex<()>>,
    /// A long listing resumes from a server or backend, which had better still exist.
    proxies: Arc<Mutex<()>>,
}

impl Audit {
    fn start(socket: PathBuf, running: &Running, share: Share) -> io::Result<Self> {
        let (bundle, worker) = (running.bundle.clone(), running.worker.clone());
        let ((sender, report), (alive, working)) = (oneshot::channel(), watch::channel(()));
        let gates = Gates::default();
        let audit = Self { report, working, gates: gates.clone(), touched: Touched::default() };
        let work = async move {
            tokio::select! {
                report = survey::run(&socket, &worker, &bundle, &gates, share) => {
                    drop(sender.send(report));
                }
                () = alive.closed() => {}
            }
        };
        thread::Builder::new().name("audit".into()).spawn(|| {
            match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(work),
                Err(error) => tracing::warn!("cannot look for drift: {error}"),
            }
        })?;
        Ok(audit)
    }

    /// Cancel-safe.
    pub async fn finished(&self) {
        let _ = self.working.clone().changed().await;
    }

    pub fn is_finished(&self) -> bool {
        self.working.has_changed().is_err()
    }

    /// Comes before a plan's commands, which are sent while the result is held. Only a plan that
    /// changes TLS files can wait here, and for one listing at most.
    pub async fn admit(&mut self, plan: &Plan) -> Option<OwnedMutexGuard<()>> {
        let mut changes = plan.operations.iter().map(|operation| &operation.change);
        changes.clone().for_each(|change| self.touched.change(change));
        match changes.any(|c| matches!(c, Change::Certificate { .. } | Change::CrtListEntry { .. }))
        {
            true => Some(self.gates.tls.clone().lock_owned().await),
            false => None,
        }
    }

    /// The same for the reaper, which gets nothing if it would have to wait.
    pub fn admit_deletions(&mut self, batch: &[Leftover]) -> Option<[OwnedMutexGuard<()>; 2]> {
        let Gates { tls, proxies } = self.gates.clone();
        let guards = [tls.try_lock_owned().ok()?, proxies.try_lock_owned().ok()?];
        batch.iter().for_each(|leftover| self.touched.item(leftover.clone()));
        Some(guards)
    }
}

impl Local {
    /// Starts to look for drift in the files and the worker; [`Local::chores`] repairs the worker.
    /// Returns whether it is already known that the bundle must be applied again.
    pub async fn audit(&mut self) -> bool {
        self.audits += 1;
        self.ports.look_again();
        self.start_audit(Share::Turn(self.audits)).await
    }

    /// Audits a worker that was taken over, and repairs it. Returns why it needs a reload, if so.
    pub(super) async fn audit_adopted(&mut self) -> Option<String> {
        self.running.as_mut()?.may_be_ahead = false;
        self.start_audit(Share::All).await;
        self.finish_audit().await;
        self.running.as_ref()?.doubt.clone()
    }

    async fn start_audit(&mut self, share: Share) -> bool {
        let is_connected = self.connect().await.is_ok();
        let Some(running) = &mut self.running else { return is_connected };
        self.writer.verify_soon(running.snapshot());
        if running.may_be_ahead {
            return true;
        }
        if is_connected && running.doubt.is_none() && running.audit.is_none() {
            let audit = Audit::start(self.master_socket.clone(), running, share);
            running.audit =
                audit.inspect_err(|e| tracing::warn!("cannot look for drift: {e}")).ok();
        }
        running.doubt.is_some()
    }

    /// Waits for the findings, and repairs those that still hold. Returns whether to apply again.
    pub(super) async fn finish_audit(&mut self) -> bool {
        let audit = self.running.as_mut().and_then(|running| running.audit.take());
        let Some(Audit { report, touched, working: _working, .. }) = audit else { return false };
        let Ok(report) = report.await else { return false };
        // Another worker puts the bundle in doubt, and then no finding counts.
        let _ = self.connect().await;
        if let (Some(session), Some(running)) = (&mut self.session, &mut self.running)
            && running.doubt.is_none()
            && let Err(fault) = conclude(report, &touched, session, running).await
        {
            self.fail(fault);
        }
        self.running.as_ref().is_some_and(|running| running.doubt.is_some())
    }
}

async fn conclude(
    Report { findings, fault }: Report,
    touched: &Touched,
    session: &mut Session,
    running: &mut Running,
) -> Result<(), Fault> {
    match fault {
        // Only a reload replaces a worker that hangs, or frees the connection that a 3.0 master
        // can keep for good after a long reply. It has only ten.
        Some(fault) if is_timeout(&fault) => return Err(fault),
        Some(fault) => tracing::warn!("the audit is incomplete, and will be repeated: {fault}"),
        None => {}
    }
    let standing = findings.into_iter().filter(|finding| !touched.covers(finding));
    repair::repair(standing.collect(), session, &mut running.reaper, &running.bundle).await
}

fn is_timeout(fault: &Fault) -> bool {
    let Fault::Lost(error) = fault else { return false };
    let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
    error.kind() == io::ErrorKind::TimedOut || cause.is_some_and(is_timeout)
}
