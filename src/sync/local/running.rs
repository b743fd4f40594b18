//! What the driver knows about one worker. A reload starts it afresh.

use std::io;

use tokio::time::Instant;

use super::audit::Audit;
use super::disk::Snapshot;
use super::reaper::Reaper;
use super::socket::{Session, WorkerId};
use crate::bundle::Bundle;
use crate::plan::Facts;

pub struct Running {
    pub bundle: Bundle,
    pub facts: Facts,
    pub reaper: Reaper,
    pub audit: Option<Audit>,
    pub worker: WorkerId,
    /// Why the worker may not be running `bundle`. Only a reload ends that.
    pub doubt: Option<String>,
    /// It was taken over, and may run changes that the last driver had yet to write. Those must
    /// not be taken for drift, so the first audit waits until the wanted bundle is known.
    pub may_be_ahead: bool,
}

impl Running {
    pub fn new(bundle: Bundle, session: &Session) -> Self {
        let (facts, worker) = (Facts::of(&bundle, session.version), session.worker.clone());
        let reaper = Reaper::default();
        Self { bundle, facts, reaper, audit: None, worker, doubt: None, may_be_ahead: false }
    }

    pub fn snapshot(&self) -> Snapshot {
        let worker = self.doubt.is_none().then(|| self.worker.clone());
        Snapshot { bundle: self.bundle.clone(), worker }
    }

    pub async fn reap(&mut self, session: &mut Session) -> io::Result<()> {
        let batch = self.reaper.batch();
        match self.audit.as_mut().map(|audit| audit.admit_deletions(&batch)) {
            Some(None) => self.reaper.rest(),
            _turn => self.reaper.reap(batch, session).await?,
        }
        Ok(())
    }

    /// In doubt, what looks left over may be in use. The reload clears it all anyway.
    pub fn next_reaping(&self) -> Option<Instant> {
        self.reaper.next_due().filter(|_| self.doubt.is_none())
    }
}
