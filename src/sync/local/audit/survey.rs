//! The audit's reading. It changes nothing, and shares no connection with the driver.

use std::io;
use std::path::Path;

use tokio::sync::Mutex;

use super::finding::Finding;
use super::{Gates, Share};
use crate::bundle::{Bundle, CONFIG};
use crate::haproxy;
use crate::haproxy::references::{Bases, Store};
use crate::sync::local::socket::{Command, Fault, Session, WorkerId};

#[derive(Default)]
pub struct Report {
    pub findings: Vec<Finding>,
    /// Why a part of the worker was not read.
    pub fault: Option<Fault>,
}

/// Each sibling module adds the methods for one kind of thing.
pub struct Survey<'a> {
    pub session: Session,
    pub bundle: &'a Bundle,
    pub gates: &'a Gates,
    pub report: Report,
}

pub async fn run(
    socket: &Path,
    worker: &WorkerId,
    bundle: &Bundle,
    gates: &Gates,
    share: Share,
) -> Report {
    let failed = |error: io::Error| Report { findings: Vec::new(), fault: Some(error.into()) };
    let session = match Session::open(socket).await {
        Ok(session) if session.worker == *worker => session,
        Ok(_) => return failed(io::Error::other("the worker has gone")),
        Err(error) => return failed(error),
    };
    let mut survey = Survey { session, bundle, gates, report: Report::default() };
    if let Err(fault) = survey.everything(share).await {
        survey.report.fault = Some(fault);
    }
    survey.report
}

impl Survey<'_> {
    async fn everything(&mut self, share: Share) -> Result<(), Fault> {
        // The parsed configuration is the largest thing here, so it goes before the maps come.
        let (bases, uses) = {
            let text = self.bundle.text(CONFIG).unwrap_or_default();
            let config =
                haproxy::parse(&text).map_err(|e| Fault::Refused(format!("{CONFIG}, {e}")))?;
            self.proxies(&config).await?;
            (Bases::of(&config), super::maps::Uses::of(&config))
        };
        self.maps(uses).await?;
        self.crt_lists(&bases).await?;
        self.tls_files(Store::CaFile, share).await?;
        self.tls_files(Store::Cert, share).await
    }

    pub async fn list_behind(&self, gate: &Mutex<()>, command: Command) -> Result<String, Fault> {
        let _turn = gate.lock().await;
        self.session.list(command).await
    }

    pub fn found(&mut self, finding: Finding) {
        self.report.findings.push(finding);
    }
}

pub fn listed(listing: &str) -> impl Iterator<Item = &str> {
    listing.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
}
