//! The loop: take in what changed, render it, and hand the result to the targets.

mod admin;
mod feedback;
mod origin;
mod stage;
mod stores;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use admin::{Health, SharedHealth, serve};
use feedback::Feedback;
use imbl::OrdMap;
pub use origin::Origin;
use stage::Stage;
use stores::Stores;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior, interval};

use crate::bundle::changes;
use crate::config::{Config, Overrides};
use crate::diagnostic::Diagnostic;
use crate::logging;
use crate::quarantine::Verdict;
use crate::render::{Host, Problem, ProblemKey, Severity};
use crate::source::{Batch, Source};
use crate::store::{Object, Watch};
use crate::sync::{Release, Releases, Targets, when};

const TICK: Duration = Duration::from_millis(250);

pub struct Settings {
    pub origin: Origin,
    pub overrides: Overrides,
    pub host: Host,
    pub haproxy: PathBuf,
    pub health: SharedHealth,
}

pub struct Controller {
    settings: Settings,
    stores: Stores,
    batches: mpsc::UnboundedReceiver<Batch>,
    /// The configuration in force.
    active: Option<Stage>,
    /// A newer one, which takes over once it has rendered and passed the check.
    candidate: Option<Stage>,
    /// Why the newest configuration could not even be loaded.
    load_error: Option<Diagnostic>,
    releases: watch::Sender<Option<Arc<Release>>>,
    targets: Targets,
    feedback: Option<Feedback>,
    logged_problems: OrdMap<ProblemKey, Arc<Problem>>,
    logged_fault: Option<Diagnostic>,
    last_sweep: Instant,
}

impl Controller {
    /// Fails if the configuration is a file or flags, and is wrong.
    pub fn new(settings: Settings, source: Source) -> Result<Self, Diagnostic> {
        let (sender, batches) = mpsc::unbounded_channel();
        let mut controller = Self {
            feedback: source.client().map(Feedback::start),
            stores: Stores::new(source, sender),
            settings,
            batches,
            active: None,
            candidate: None,
            load_error: None,
            releases: watch::Sender::default(),
            targets: Targets::default(),
            logged_problems: OrdMap::new(),
            logged_fault: None,
            last_sweep: Instant::now(),
        };
        match controller.settings.origin.first(&controller.settings.overrides) {
            Some(config) => controller.propose(config),
            None => controller.adjust_watches(),
        }
        controller.load_error.take().map_or(Ok(controller), Err)
    }

    /// The two ends that a worker for this target needs.
    pub fn add_target(&self, name: &str) -> (Releases, Targets) {
        self.targets
            .send_modify(|targets| drop(targets.insert(name.to_owned(), Default::default())));
        (self.releases.subscribe(), self.targets.clone())
    }

    /// Rendering blocks, so this belongs on a thread of its own.
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        let (mut ticks, mut targets) = (interval(TICK), self.targets.subscribe());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        tokio::pin!(stop);
        loop {
            tokio::select! {
                () = &mut stop => return,
                Some(batch) = self.batches.recv() => self.take_in(batch),
                _ = targets.changed() => {}
                () = when(self.active.as_mut().map(Stage::checked)) => {}
                () = when(self.candidate.as_mut().map(Stage::checked)) => {}
                _ = ticks.tick() => self.tick(),
            }
            self.follow_targets();
            self.release();
            if self.try_candidate() {
                self.release();
            }
            self.report();
        }
    }

    /// Takes this batch and those that are already waiting, but none that arrive meanwhile.
    fn take_in(&mut self, batch: Batch) {
        let stages = [&self.active, &self.candidate];
        let waiting = self.batches.len();
        let others = std::iter::from_fn(|| self.batches.try_recv().ok()).take(waiting);
        for batch in std::iter::once(batch).chain(others) {
            self.stores.apply(batch, |watch, object| wanted(stages, watch, object));
        }
        if let Some(config) =
            self.settings.origin.poll_store(&self.stores, &self.settings.overrides)
        {
            self.propose(config);
        }
    }

    fn tick(&mut self) {
        if let Some(config) = self.settings.origin.poll_file(&self.settings.overrides) {
            self.propose(config);
        }
        let Some(active) = &mut self.active else { return };
        if self.last_sweep.elapsed() >= active.spec().dataplane.drift_prevention_interval.0 {
            self.last_sweep = Instant::now();
            active.grant_amnesty();
            let stages = [&self.active, &self.candidate];
            self.stores.evict(|watch, object| wanted(stages, watch, object));
        }
    }

    fn propose(&mut self, config: Result<Config, Diagnostic>) {
        let stage = config.and_then(|config| {
            config.warnings.iter().for_each(|warning| tracing::warn!("{}", warning.brief()));
            Stage::new(config, self.settings.host.clone(), &self.settings.haproxy, None)
        });
        (self.load_error, self.candidate) = (stage.as_ref().err().cloned(), stage.ok());
        self.adjust_watches();
    }

    fn adjust_watches(&mut self) {
        let stages = self.active.iter().chain(&self.candidate);
        let watches = stages.flat_map(Stage::watches).cloned().chain(self.settings.origin.watch());
        self.stores.keep(&watches.collect::<Vec<_>>());
    }

    /// Returns whether the candidate has taken over.
    fn try_candidate(&mut self) -> bool {
        let Some(candidate) = &mut self.candidate else { return false };
        if !candidate.render(&mut self.stores) || candidate.renderer.missing().next().is_some() {
            return false;
        }
        // With nothing to fall back on, the check before the first reload is check enough.
        if self.active.is_some() {
            candidate.hurry_check();
            if !matches!(candidate.verdict, Some(Verdict::Sound))
                || self.candidate_fault().is_some()
            {
                return false;
            }
        }
        self.active = self.candidate.take();
        self.adjust_watches();
        self.active.iter().for_each(|active| logging::set_level(active.spec().logging.level));
        tracing::info!("the configuration is in force");
        true
    }

    fn candidate_fault(&self) -> Option<Diagnostic> {
        let candidate = self.candidate.as_ref()?;
        // A snippet that breaks on every object is at fault, unless the object is broken already.
        let known = self.active.iter().flat_map(|active| active.renderer.problems().values());
        let known: Vec<_> =
            known.filter(|one| one.severity == Severity::Broken).map(|one| &one.object).collect();
        let broken = candidate.renderer.broken_snippets().find(|one| !known.contains(&&one.object));
        candidate.fault().or(broken.map(|problem| &problem.diagnostic)).cloned()
    }

    fn release(&mut self) {
        let Some(active) = &mut self.active else { return };
        if !active.render(&mut self.stores) {
            return;
        }
        let (bundle, wishes) = (active.renderer.bundle(), active.renderer.wishes());
        self.releases.send_if_modified(|latest| {
            let same = |old: &Arc<Release>| {
                Arc::ptr_eq(&old.rules, &active.rules)
                    && old.bundle == *bundle
                    && old.wishes == *wishes
            };
            if latest.as_ref().is_some_and(same) {
                return false;
            }
            let number = latest.as_ref().map_or(1, |old| old.number + 1);
            let (bundle, wishes, rules) = (bundle.clone(), wishes.clone(), active.rules.clone());
            *latest = Some(Arc::new(Release { number, bundle, wishes, rules }));
            true
        });
    }

    fn follow_targets(&mut self) {
        let targets = self.targets.borrow();
        if let Some(active) =
            self.active.as_mut().filter(|_| targets.values().any(|one| one.refused))
        {
            active.hurry_check();
        }
        // A failing target holds nothing back.
        let healthy = targets.values().filter(|target| target.error.is_none());
        let Some(live) = healthy.filter_map(|one| one.live.as_ref()).min_by_key(|live| live.number)
        else {
            return;
        };
        for stage in self.active.iter_mut().chain(&mut self.candidate) {
            stage.renderer.set_current(&live.bundle);
        }
        self.feedback.iter().for_each(|feedback| publish(&feedback.wishes, &live.wishes));
    }

    /// Why the newest configuration is not in force, or the one in force gives nothing to deploy.
    fn fault(&self) -> Option<Diagnostic> {
        (self.load_error.clone())
            .or_else(|| self.candidate_fault())
            .or_else(|| self.active.as_ref()?.fault().cloned())
    }

    fn report(&mut self) {
        let fault = self.fault();
        if let Some(fault) = fault.as_ref().filter(|_| fault != self.logged_fault) {
            tracing::error!("{}; the last good state keeps serving", fault.brief());
        }
        self.logged_fault = fault;
        if let Some(problems) = self.active.as_ref().map(|active| active.renderer.problems()) {
            for problem in changes(&self.logged_problems, problems).filter_map(|change| change.new)
            {
                match problem.severity {
                    Severity::Warning => tracing::warn!("{problem}"),
                    Severity::Rejected | Severity::Broken => {
                        tracing::error!("quarantined {problem}")
                    }
                }
            }
            self.logged_problems = problems.clone();
            self.feedback.iter().for_each(|feedback| publish(&feedback.problems, problems));
        }
        self.settings.health.lock().turn(|| {
            let serving = self.targets.borrow().values().any(|target| target.live.is_some());
            let cause = self.stores.failures().next().map(str::to_owned);
            let cause = cause.or_else(|| self.logged_fault.as_ref().map(Diagnostic::brief));
            (!serving).then(|| cause.unwrap_or_else(|| "waiting for the first sync".into()))
        });
    }
}

fn wanted(stages: [&Option<Stage>; 2], watch: &Arc<Watch>, object: &Object) -> bool {
    stages.into_iter().flatten().any(|stage| stage.wants(watch, object))
}

/// Hands on a value, and wakes nobody if it is the same.
fn publish<T: Clone + PartialEq>(sender: &watch::Sender<T>, value: &T) {
    sender.send_if_modified(|held| std::mem::replace(held, value.clone()) != *value);
}
