//! What the loop says of itself: logs, probes, the admin port's view, the resource's status and the shared memory.

use std::sync::Arc;
use std::time::Duration;

use imbl::OrdMap;
use tokio::time::Instant;

use super::Controller;
use super::replica::Replica;
use super::stage::Stage;
use super::status::{Obstacle, status};
use crate::admin::{Output, View};
use crate::bundle::changes;
use crate::diagnostic::Diagnostic;
use crate::render::{Problem, ProblemKey, Severity, Wish};

/// Every change alters each Pod's checksum, and the API server need not hear of every one.
const RECORD_INTERVAL: Duration = Duration::from_secs(1);

/// What has been said already.
#[derive(Default)]
pub struct Logged {
    problems: OrdMap<ProblemKey, Arc<Problem>>,
    fault: Option<Diagnostic>,
    obstacle: Option<Obstacle>,
    recorded_at: Option<Instant>,
}

impl Controller {
    /// Runs on every turn of the loop.
    pub(super) fn report(&mut self) {
        let fault = self.configs.fault();
        if let Some(fault) = fault.as_ref().filter(|_| fault != self.logged.fault) {
            tracing::error!("{}; the last good state keeps serving", fault.brief());
        }
        self.logged.fault = fault;
        if let Some(active) = self.configs.active.as_ref().filter(|_| self.leadership.is_some()) {
            let problems = active.renderer.problems();
            for problem in changes(&self.logged.problems, problems).filter_map(|change| change.new)
            {
                match problem.severity {
                    Severity::Warning => tracing::warn!("{problem}"),
                    Severity::Rejected | Severity::Broken => {
                        tracing::error!("quarantined {problem}")
                    }
                }
            }
            self.logged.problems = problems.clone();
            self.feedback().into_iter().for_each(|feedback| feedback.events.set(problems));
        }
        self.health.lock().turn(|| self.waiting_for());
    }

    /// A replica is ready with warm stores, and a local controller once its HAProxy serves.
    fn waiting_for(&self) -> Option<String> {
        let ready = match &self.replica {
            Some(_) => self.configs.stages().any(|stage| stage.is_synced(&self.stores)),
            None => self.targets.borrow().values().any(|target| target.live.is_some()),
        };
        let cause = self.stores.failures().next().map(str::to_owned);
        let cause = cause.or_else(|| self.logged.fault.as_ref().map(Diagnostic::brief));
        (!ready).then(|| cause.unwrap_or_else(|| "waiting for the first sync".into()))
    }

    /// What stands between the controller and the cluster or the Pods.
    fn obstacles(&self) -> impl Iterator<Item = Obstacle> {
        let leadership = self.leadership.as_ref();
        let unwritten = leadership.and_then(|leadership| {
            (leadership.resources.as_ref().and_then(|writer| writer.failure()))
                .or_else(|| self.replica.as_ref()?.memory.failure())
                .or_else(|| leadership.feedback.as_ref()?.statuses.failure())
        });
        (self.stores.failures().map(|cause| ("WatchFailing", cause.to_owned())))
            .chain(leadership.and(self.logged.obstacle.clone()))
            .chain(unwritten.map(|cause| ("WriteFailing", cause)))
    }

    pub(super) fn look(&self) -> View {
        let active = self.configs.active.as_ref().filter(|_| self.leadership.is_some());
        let output = active.map(|Stage { renderer, .. }| Output {
            program: renderer.program.clone(),
            bundle: renderer.bundle().clone(),
            problems: renderer.problems().clone(),
        });
        let fetches = self.stores.fetcher.failures().map(|cause| ("FetchFailing", cause));
        let objects = self.configs.stages().next().map(|stage| stage.counts(&self.stores));
        View {
            leads: self.leadership.is_some(),
            leader: self.replica.as_ref().and_then(Replica::leader),
            output,
            fault: self.logged.fault.clone(),
            unreadable: self.stores.unreadable_files(),
            obstacles: self.obstacles().chain(fetches).collect(),
            objects: objects.unwrap_or_default(),
            release: self.releases.borrow().clone(),
            targets: self.targets.borrow().clone(),
        }
    }

    /// Brings the leader's records in the cluster up to date.
    pub(super) fn record(&mut self) {
        let Some(leadership) = &self.leadership else { return };
        if self.logged.recorded_at.is_some_and(|at| at.elapsed() < RECORD_INTERVAL) {
            return;
        }
        self.logged.recorded_at = Some(Instant::now());
        let unreachable =
            self.replica.as_ref().and_then(|replica| replica.fleet.as_ref()?.obstacle());
        if let Some((_, cause)) =
            unreachable.as_ref().filter(|_| unreachable != self.logged.obstacle)
        {
            tracing::warn!("{cause}");
        }
        self.logged.obstacle = unreachable;
        if let Some(replica) = &self.replica {
            let sound = self.configs.active.as_ref().filter(|active| active.is_sound());
            replica.memory.keep(Some((&self.configs.host.identity, sound.map(Stage::config))));
        }

        let (Some(feedback), Some(resource)) = (&leadership.feedback, self.origin.object()) else {
            return;
        };
        let obstacle = self.obstacles().next();
        let targets = self.targets.borrow();
        // A new leader says nothing until it knows something.
        let is_learning = obstacle.is_none()
            && self.logged.fault.is_none()
            && (targets.is_empty()
                || targets.values().any(|one| one.live.is_none() && one.error.is_none()))
            && leadership.since.elapsed() < 5 * RECORD_INTERVAL;
        let status = status(&resource.body, &self.configs, &targets, obstacle);
        let wish = Wish { object: resource.object.clone(), status };
        let wanted = !is_learning && !wish.is_met_by(&resource.body["status"]);
        feedback.own_status.set(&wanted.then(|| ((), Arc::new(wish))).into_iter().collect());
    }
}
