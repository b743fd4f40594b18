//! What led to each recent release, and what became of it on one target.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::jiff::Timestamp;
use tokio::time::Instant;

use super::{Release, Report};
use crate::metrics;

/// How many changes are remembered.
pub const KEPT: usize = 100;
const KEPT_RELOADS: usize = 20;

pub struct Cause {
    /// When bowline learnt of the first of its events.
    pub since: Instant,
    pub released: Instant,
    pub time: Timestamp,
    /// The first few things that changed, and how many did.
    pub subjects: Vec<String>,
    pub count: usize,
}

pub struct Deployment {
    /// The releases that it made live, by number. A repair has none.
    pub causes: Vec<(u64, Arc<Cause>)>,
    pub at: Instant,
    pub time: Timestamp,
    pub lane: &'static str,
    pub report: Report,
}

pub struct History {
    /// What was released before the target joined is not late.
    joined: Instant,
    served: u64,
    behind_since: Option<Instant>,
    pub deployments: VecDeque<Arc<Deployment>>,
    /// Apart, so that a stream of endpoint changes does not push them out.
    pub reloads: VecDeque<Arc<Deployment>>,
}

impl Default for History {
    fn default() -> Self {
        let (behind_since, deployments, reloads) = Default::default();
        Self { joined: Instant::now(), served: 0, behind_since, deployments, reloads }
    }
}

impl History {
    /// The age of the oldest change that the target lacks.
    pub fn lag(&self) -> Duration {
        self.behind_since.map(|since| since.elapsed()).unwrap_or_default()
    }

    /// The number of the last release that it has served.
    pub fn served(&self) -> u64 {
        self.served
    }

    fn owed<'a>(
        &self,
        release: &'a Release,
    ) -> impl Iterator<Item = (u64, &'a Arc<Cause>)> + use<'a> {
        let (later, joined) = (release.causes.range(self.served + 1..), self.joined);
        later.map(|(number, cause)| (*number, cause)).filter(move |(_, one)| one.released >= joined)
    }

    pub fn begin(&mut self, release: &Release) {
        let oldest = self.owed(release).next().map(|(_, cause)| cause.since);
        self.behind_since = self.behind_since.or(oldest).or_else(|| Some(Instant::now()));
    }

    pub fn finish(&mut self, release: &Release, lane: &'static str, report: Report) {
        let mut causes: Vec<_> =
            self.owed(release).map(|(number, one)| (number, one.clone())).collect();
        if report.operations == 0 && report.reload.is_none() {
            // The last has undone the others, which were never live.
            causes.drain(..causes.len().saturating_sub(1));
        }
        (self.served, self.behind_since) = (release.number, None);
        let latency = metrics::LATENCY.with_label_values(&[lane]);
        causes.iter().for_each(|(_, cause)| latency.observe(cause.since.elapsed().as_secs_f64()));
        let (at, time) = (Instant::now(), Timestamp::now());
        let deployment = Arc::new(Deployment { causes, at, time, lane, report });
        if deployment.report.reload.is_some() {
            self.reloads.push_front(deployment.clone());
            self.reloads.truncate(KEPT_RELOADS);
        }
        if !deployment.causes.is_empty() {
            self.deployments.push_front(deployment);
            self.deployments.truncate(KEPT);
        }
    }
}
