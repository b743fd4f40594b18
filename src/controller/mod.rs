//! The loop: take in what changed, render it, and hand the result to the targets.

mod causes;
mod configs;
mod election;
mod feedback;
mod fetcher;
mod fleet;
mod home;
mod intake;
mod loader;
mod memory;
mod origin;
mod replica;
mod report;
mod resources;
mod stage;
mod status;
mod stores;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use causes::Causes;
use configs::Configs;
use feedback::Feedback;
use fleet::Crew;
pub use home::Home;
use imbl::OrdMap;
use intake::Intake;
use loader::Loader;
pub use origin::Origin;
use replica::Replica;
use report::Logged;
use serde::Deserialize;
use stage::Stage;
use stores::Stores;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};
use writer::Writer;

use crate::admin::{SharedHealth, View};
use crate::bundle::Bundle;
use crate::catalog::Access;
use crate::config::{Overrides, Spec};
use crate::diagnostic::Diagnostic;
use crate::haproxy::Version;
use crate::metrics;
use crate::render::{Host, Missing, Renderer};
use crate::source::{Batch, Source};
use crate::sync::{Release, Releases, Rules, Targets, when};
use crate::webhook::{Question, Snapshot};

const TICK: Duration = Duration::from_millis(250);

pub struct Settings {
    pub origin: Origin,
    pub overrides: Overrides,
    pub access: Access,
    /// With the version of `haproxy`, which no configuration may outgrow.
    pub host: Host,
    pub haproxy: PathBuf,
    pub health: SharedHealth,
    pub view: watch::Sender<Arc<View>>,
    /// Present when the source is a cluster.
    pub home: Option<Home>,
    /// This replica's name, when it is to stand for election and update Pods.
    pub replica: Option<String>,
    pub questions: mpsc::Receiver<Question>,
}

pub struct Controller {
    origin: Origin,
    configs: Configs,
    stores: Stores,
    batches: mpsc::UnboundedReceiver<Batch>,
    intake: Intake,
    /// Renders the change that the intake has set aside.
    rehearsal: Option<JoinHandle<Renderer>>,
    questions: mpsc::Receiver<Question>,
    home: Option<Home>,
    replica: Option<Replica>,
    leadership: Option<Leadership>,
    releases: watch::Sender<Option<Arc<Release>>>,
    targets: Targets,
    checker_version: Version,
    health: SharedHealth,
    view: watch::Sender<Arc<View>>,
    logged: Logged,
    last_sweep: Instant,
}

/// What only a leader has. A controller with a local HAProxy always leads.
struct Leadership {
    term: u64,
    since: Instant,
    /// The latest release is this leader's own work, and not borrowed from a Pod.
    has_rendered: bool,
    causes: Causes,
    feedback: Option<Feedback>,
    resources: Option<Writer<(), Bundle>>,
}

impl Controller {
    /// Fails if the configuration is a file or flags, and is wrong.
    pub async fn new(settings: Settings, source: Source) -> Result<Self, Diagnostic> {
        let Settings {
            origin,
            overrides,
            access,
            host,
            haproxy,
            health,
            view,
            home,
            replica,
            questions,
        } = settings;
        let pods = home.as_ref().filter(|_| replica.is_some()).map(|home| home.namespace.clone());
        let replica =
            home.clone().zip(replica).map(|(home, name)| Replica::new(home, name)).transpose()?;
        let (checker_version, (sender, batches)) = (host.version, mpsc::unbounded_channel());
        let mut configs = Configs {
            active: None,
            candidate: None,
            load_error: None,
            loader: Loader::new(access),
            host,
            overrides,
            haproxy,
            pods,
        };
        origin.first().into_iter().for_each(|layer| configs.offer(layer));
        if configs.loader.is_pending() {
            let layer = configs.loader.next().await;
            configs.propose(layer);
        }
        configs.candidate.iter_mut().for_each(|first| first.test(&configs.haproxy));
        configs.fault().map_or(Ok(()), Err)?;
        let mut controller = Self {
            stores: Stores::new(source, sender),
            intake: Intake::default(),
            rehearsal: None,
            leadership: None,
            releases: watch::Sender::default(),
            targets: Targets::default(),
            logged: Logged::default(),
            last_sweep: Instant::now(),
            origin,
            configs,
            batches,
            questions,
            home,
            replica,
            checker_version,
            health,
            view,
        };
        controller.rewire();
        Ok(controller)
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
            // The state Secret may say what a tag meant to the last leader.
            let may_load = self.replica.as_ref().is_none_or(|replica| replica.memory.is_known());
            tokio::select! {
                () = &mut stop => break,
                Some(batch) = self.batches.recv() => self.take_in(batch),
                () = when(self.intake.next_turn().map(sleep_until)) => self.take_in(Batch::new()),
                trial = when(self.rehearsal.as_mut()) => self.end_rehearsal(trial.ok()),
                Some(question) = self.questions.recv() => drop(question.send(self.snapshot())),
                new = self.stores.fetcher.next() => if let Some((fetch, content)) = new {
                    let reader = self.configs.stages().find(|stage| stage.renderer.reads(&fetch));
                    self.stores.fetcher.try_out(fetch, content, reader);
                },
                _ = targets.changed() => {}
                news = self.configs.news(self.leadership.is_some(), may_load) => if let Some(layer) = news {
                    self.configs.propose(layer);
                    self.rewire();
                },
                lent = when(self.replica.as_mut().map(Replica::news)) => self.release_borrowed(lent),
                _ = ticks.tick() => self.tick(),
            }
            self.follow_election();
            self.lead();
            let spent = self.configs.active.as_mut().map(|stage| stage.renderer.take_spent());
            self.intake.charge(&spent.unwrap_or_default());
            self.start_rehearsal();
            self.report();
        }
        self.leadership = None;
        if let Some(replica) = self.replica {
            replica.resign(&self.targets).await;
        }
    }

    /// Takes this batch and those that are already waiting, but none that arrive meanwhile.
    fn take_in(&mut self, batch: Batch) {
        let waiting = self.batches.len();
        let others = std::iter::from_fn(|| self.batches.try_recv().ok()).take(waiting);
        let mut batch: Batch = batch.into_iter().chain(others.flatten()).collect();
        if self.home.is_some() {
            self.intake.push(batch);
            let active = self.configs.active.as_ref().filter(|_| self.leadership.is_some());
            batch = self.intake.take_turn(|subscription, update| {
                let large = self.stores.if_large(subscription, update);
                active.zip(large).is_some_and(|(active, watch)| active.has_units_over(watch))
            });
        }
        self.store(batch);
    }

    fn store(&mut self, batch: Batch) {
        let oldest = batch.iter().map(|notice| notice.at).min();
        self.stores.apply(batch, |watch, object| self.configs.wants(watch, object));
        if let Some(oldest) = oldest {
            metrics::time_stage("store", oldest.elapsed().as_secs_f64());
            self.leadership.iter_mut().for_each(|leadership| leadership.causes.note(oldest));
        }
        let proposal = self.origin.poll_store(&self.stores);
        let mut changed = proposal.map(|layer| self.configs.offer(layer)).is_some();
        if let (Some(home), Some(resource)) = (&self.home, self.origin.object()) {
            home.owner.send_replace(Some(resource.as_owner()));
        }
        if let Some(Replica { memory, .. }) = &mut self.replica
            && memory.refresh(&self.stores)
            && !self.leadership.as_ref().is_some_and(|leadership| leadership.has_rendered)
        {
            if let Some(identity) = memory.recalled.identity.clone() {
                self.configs.set_host(Host { identity, ..self.configs.host.clone() });
            }
            memory.recalled.last_good.iter().for_each(|last_good| self.configs.recall(last_good));
            changed = true;
        }
        if changed {
            self.rewire();
        }
    }

    fn start_rehearsal(&mut self) {
        if let Some(active) = &self.configs.active
            && let Some((subscription, update)) = self.intake.set_aside()
        {
            self.rehearsal = Some(active.rehearse(self.stores.watch(subscription), &update));
        }
    }

    fn end_rehearsal(&mut self, trial: Option<Renderer>) {
        self.rehearsal = None;
        if let Some((active, trial)) = self.configs.active.as_mut().zip(trial) {
            active.adopt(trial);
        }
        // Alone, so that the clone catches up before any of its units can have to wait.
        let batch = self.intake.admit_aside();
        self.store(batch);
    }

    fn tick(&mut self) {
        if let Some(layer) = self.origin.poll_file() {
            self.configs.offer(layer);
            self.rewire();
        }
        self.record();
        self.view.send_replace(Arc::new(self.look()));
        let Some(active) = &mut self.configs.active else { return };
        if self.last_sweep.elapsed() >= active.spec().dataplane.drift_prevention_interval.0 {
            self.last_sweep = Instant::now();
            active.sweep();
            self.stores.evict(|watch, object| self.configs.wants(watch, object));
            self.stores
                .fetcher
                .retain(|fetch| self.configs.stages().any(|s| s.renderer.reads(fetch)));
        }
    }

    /// Makes the election, the fleet and the watches match the configurations.
    fn rewire(&mut self) {
        if let Some(replica) = &mut self.replica {
            // Even a configuration that does not load says how to reach the Pods.
            let unloaded = || Spec::deserialize(&self.origin.object()?.body["spec"]).ok();
            let loaded = self.configs.stages().next().map(|stage| stage.spec().clone());
            loaded.or_else(unloaded).iter().for_each(|spec| replica.rewire(spec, &self.targets));
        }
        let watches = self.configs.stages().flat_map(Stage::watches);
        let watches = watches.chain(self.replica.iter().flat_map(Replica::watches));
        self.stores.keep(&watches.cloned().chain(self.origin.watch()).collect::<Vec<_>>());
    }

    fn follow_election(&mut self) {
        let term = self.replica.as_ref().map_or(Some(0), Replica::term);
        if term == self.leadership.as_ref().map(|leadership| leadership.term) {
            return;
        }
        if let Some(replica) = &mut self.replica {
            tracing::info!(
                term,
                "this replica {}",
                if term.is_some() { "leads" } else { "no longer leads" }
            );
            replica.step_down(&self.targets);
            self.releases.send_replace(None);
        }
        metrics::TERMS.inc_by(term.is_some().into());
        self.leadership = term.map(|term| Leadership {
            term,
            since: Instant::now(),
            has_rendered: false,
            causes: Causes::new(),
            feedback: self.home.as_ref().map(|home| Feedback::start(&home.client)),
            resources: self.home.as_ref().map(resources::start),
        });
    }

    fn lead(&mut self) {
        let Some(&Leadership { term, since, has_rendered, .. }) = self.leadership.as_ref() else {
            return;
        };
        let mut may_render = true;
        if let Some(replica) = &mut self.replica {
            let crew = Crew { term, releases: self.releases.subscribe(), targets: &self.targets };
            may_render = replica.lead(&self.stores, &crew, since) || has_rendered;
            let stuck = self.configs.fault().is_some() || self.stores.failures().next().is_some();
            replica.borrow_bundle((stuck && self.releases.borrow().is_none()).then_some(term));
        }
        if !may_render {
            return;
        }
        self.follow_targets();
        if has_rendered {
            self.release();
        }
        let took_over = self.configs.try_candidate(&mut self.stores);
        if took_over {
            self.rewire();
        }
        // The last leader may have deployed the candidate, so a new one settles that first.
        let undecided = self.configs.is_undecided() && self.stores.failures().next().is_none();
        if took_over || !has_rendered && !undecided {
            self.release();
        }
    }

    fn release(&mut self) {
        let (Some(active), Some(leadership)) = (&mut self.configs.active, &mut self.leadership)
        else {
            return;
        };
        if !active.render(&mut self.stores) {
            return;
        }
        let (bundle, wishes) = (active.renderer.bundle(), active.renderer.wishes());
        // A change that waits for a Secret's body keeps its name and its age.
        let is_waiting = active.renderer.missing().any(|one| matches!(one, Missing::Object(..)))
            && self.releases.borrow().as_ref().is_some_and(|latest| latest.bundle == *bundle);
        let cause = match is_waiting {
            true => leadership.causes.clone().take(active),
            false => leadership.causes.take(active),
        };
        self.releases.send_if_modified(|latest| {
            let same = |old: &Arc<Release>| {
                Arc::ptr_eq(&old.rules, &active.rules)
                    && old.bundle == *bundle
                    && old.wishes == *wishes
            };
            if latest.as_ref().is_some_and(same) {
                return false;
            }
            let (bundle, wishes, rules) = (bundle.clone(), wishes.clone(), active.rules.clone());
            *latest = Some(Release::after(latest.as_deref(), bundle, wishes, rules, cause).into());
            true
        });
        leadership.has_rendered = true;
        if let Some(resources) = &leadership.resources {
            resources.set(&OrdMap::unit((), Arc::new(active.renderer.resources().clone())));
        }
        active.schedule_check();
    }

    /// A leader that cannot render gives new Pods what the others run.
    fn release_borrowed(&mut self, lent: Option<Bundle>) {
        let fleet = self.replica.as_ref().and_then(|replica| replica.fleet.as_ref());
        if let Some((bundle, fleet)) = lent.zip(fleet).filter(|_| self.releases.borrow().is_none())
        {
            tracing::warn!("nothing can be rendered yet, so new Pods get what the others run");
            let rules = Rules::new(fleet.wiring.dataplane.clone(), &self.configs.haproxy);
            let cause = causes::named("a copy of what another Pod runs", Instant::now());
            let release = Release::after(None, bundle, OrdMap::new(), rules, cause);
            self.releases.send_replace(Some(Release { is_borrowed: true, ..release }.into()));
        }
    }

    fn follow_targets(&mut self) {
        let targets = self.targets.borrow().clone();
        let lowest = targets.values().filter_map(|target| target.version).min();
        let lowest = lowest.map(|version| version.min(self.checker_version));
        if let Some(version) = lowest.filter(|version| *version != self.configs.host.version) {
            tracing::info!("rendering for HAProxy {version}");
            self.configs.set_host(Host { version, ..self.configs.host.clone() });
        }
        let Configs { active, candidate, .. } = &mut self.configs;
        let mut known = targets.values().filter(|target| target.version.is_some()).peekable();
        let local = (self.checker_version, false);
        let all_differ = known.peek().is_some()
            && known.all(|target| target.own_check.is_some_and(|own| own != local));
        let has_refusal = targets.values().any(|target| target.refused);
        candidate.iter_mut().for_each(|stage| stage.follow_targets(all_differ, false));
        active.iter_mut().for_each(|stage| stage.follow_targets(all_differ, has_refusal));
        if targets.values().all(|target| target.live.is_some() || target.error.is_some()) {
            active.iter_mut().for_each(Stage::deployed);
        }
        if has_refusal {
            active.iter_mut().for_each(Stage::hurry_check);
        }
        let ports = targets.values().fold(0, |all, target| all ^ target.ports_epoch);
        active.iter_mut().for_each(|stage| stage.follow_ports(ports));
        for error in targets.values().filter_map(|target| target.error.as_ref()) {
            active.iter_mut().for_each(|stage| stage.refuse_unbound(error));
        }
        // A failing target holds nothing back.
        let healthy = targets.values().filter(|target| target.error.is_none());
        let Some(live) = healthy.filter_map(|one| one.live.as_ref()).min_by_key(|live| live.number)
        else {
            return;
        };
        // Two releases in flight, each rendered from the other, would take turns for ever.
        if self.releases.borrow().as_ref().is_none_or(|latest| latest.number == live.number) {
            let stages = active.iter_mut().chain(candidate);
            stages.for_each(|stage| stage.renderer.set_current(&live.bundle));
        }
        self.feedback().into_iter().for_each(|feedback| feedback.statuses.set(&live.wishes));
    }

    /// For the webhook. This is the only time that a follower renders, and it releases nothing.
    fn snapshot(&mut self) -> Snapshot {
        let host = self.configs.host.clone();
        let Some(active) = &mut self.configs.active else {
            return Snapshot { host, live: None, is_warming_up: false };
        };
        let live = active
            .render(&mut self.stores)
            .then(|| (active.renderer.clone(), active.rules.clone()));
        Snapshot { host, is_warming_up: live.is_none() && active.fault().is_none(), live }
    }

    fn feedback(&self) -> Option<&Feedback> {
        self.leadership.as_ref()?.feedback.as_ref()
    }
}
