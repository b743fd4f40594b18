//! One configuration at work: its renderer, and the checks that run behind it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep_until};

use super::stores::Stores;
use crate::bundle::Bundle;
use crate::config::{Config, Spec};
use crate::diagnostic::Diagnostic;
use crate::haproxy::check::{Checker, excerpt};
use crate::origin::UnitId;
use crate::quarantine::{self, Inspector, Verdict};
use crate::render::{HAPROXY_PODS, Host, Missing, Program, Refusals, Renderer, Stop};
use crate::store::{Object, Update, Watch};
use crate::sync::{Rules, when};
use crate::{metrics, testing};

/// The least time between two background checks.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// Lets the change that called for a check go live before the check competes with it.
const CHECK_DELAY: Duration = Duration::from_millis(50);

pub struct Stage {
    pub renderer: Renderer,
    pub rules: Arc<Rules>,
    pub proposed: Instant,
    /// The watch behind each of the program's stores.
    watches: Vec<(String, Arc<Watch>)>,
    /// Every object that the first render asked for has been loaded.
    started: bool,
    /// Why the last render gave no bundle.
    render_error: Option<Diagnostic>,
    /// What the configuration's own tests found.
    tests: Option<Verdict>,
    testing: Option<JoinHandle<Verdict>>,
    /// What the last check found of `checked`.
    verdict: Option<Verdict>,
    checked: Option<Bundle>,
    /// The last bundle that passed whole.
    last_good: Bundle,
    last_check: Option<Instant>,
    check_due: Option<Instant>,
    urgent: bool,
    /// The next check may not be of an excerpt.
    thorough: bool,
    /// Only an excerpt of `checked` has passed.
    is_provisional: bool,
    /// The next check gives every quarantined unit another chance.
    amnesty: bool,
    /// Units whose ports are taken. They get no amnesty while `ports_epoch` stays the same.
    unbound: BTreeSet<UnitId>,
    ports_epoch: u32,
    /// The local HAProxy cannot speak for the targets, which check for themselves.
    skips_haproxy: bool,
    /// A target has refused a bundle, and the cause may still be there.
    has_suspect: bool,
    check: Option<JoinHandle<Finding>>,
}

struct Finding {
    trial: Renderer,
    verdict: Verdict,
    is_whole: bool,
}

impl Stage {
    /// `pods` is the namespace of the HAProxy Pods, where there are any.
    pub fn new(
        config: Config,
        host: Host,
        haproxy: &Path,
        pods: Option<&str>,
    ) -> Result<Self, Diagnostic> {
        let rules = Rules::new(config.spec.dataplane.clone(), haproxy);
        let program = Program::compile(config, host)?;
        let mut watches = program.stores.clone();
        if let Some((name, watch)) = watches.pop_if(|(name, _)| name == HAPROXY_PODS)
            && let Some(namespace) = pods.filter(|_| !watch.labels.selects_all())
        {
            watches.push((name, Arc::new(watch.in_namespace(namespace))));
        }
        Ok(Self {
            renderer: Renderer::new(program),
            rules,
            proposed: Instant::now(),
            watches,
            started: false,
            render_error: None,
            tests: None,
            testing: None,
            verdict: None,
            checked: None,
            last_good: Bundle::default(),
            last_check: None,
            check_due: None,
            urgent: false,
            thorough: false,
            is_provisional: false,
            amnesty: false,
            unbound: BTreeSet::new(),
            ports_epoch: 0,
            skips_haproxy: false,
            has_suspect: false,
            check: None,
        })
    }

    pub fn spec(&self) -> &Spec {
        &self.renderer.program.config.spec
    }

    pub fn config(&self) -> &Config {
        &self.renderer.program.config
    }

    pub fn is_sound(&self) -> bool {
        matches!(self.verdict, Some(Verdict::Sound))
    }

    pub fn watches(&self) -> impl Iterator<Item = &Arc<Watch>> {
        self.watches.iter().map(|(_, watch)| watch)
    }

    pub fn wants(&self, watch: &Arc<Watch>, object: &Object) -> bool {
        self.stores_of(watch).any(|name| self.renderer.wants(name, object))
    }

    /// How many objects each store holds.
    pub fn counts(&self, stores: &Stores) -> Vec<(String, usize)> {
        let count =
            |(name, watch): &(String, _)| Some((name.clone(), stores.synced(watch)?.count()));
        self.watches.iter().filter_map(count).collect()
    }

    fn stores_of<'a>(&'a self, watch: &'a Arc<Watch>) -> impl Iterator<Item = &'a str> {
        self.watches.iter().filter(move |(_, own)| own == watch).map(|(name, _)| name.as_str())
    }

    pub fn has_units_over(&self, watch: &Arc<Watch>) -> bool {
        self.started && self.stores_of(watch).any(|name| self.renderer.has_units_over(name))
    }

    /// Renders one change in a clone, on another thread.
    pub fn rehearse(&self, watch: Option<&Arc<Watch>>, update: &Update) -> JoinHandle<Renderer> {
        let mut trial = self.renderer.clone();
        for name in watch.into_iter().flat_map(|watch| self.stores_of(watch)) {
            trial.update(name, update.clone());
        }
        spawn_blocking(move || {
            let began = Instant::now();
            let _ = trial.render();
            metrics::time_stage("render", began.elapsed().as_secs_f64());
            trial
        })
    }

    /// Goes on from that clone. The next render makes up for what has changed since.
    pub fn adopt(&mut self, mut trial: Renderer) {
        // A unit that waits keeps its output, and the clone's is older.
        let is_settled = self.renderer.missing().next().is_none();
        if is_settled && Arc::ptr_eq(&trial.program, &self.renderer.program) {
            trial.learn_from(&self.renderer);
            let replaced = std::mem::replace(&mut self.renderer, trial);
            spawn_blocking(move || drop(replaced));
        }
    }

    pub fn is_synced(&self, stores: &Stores) -> bool {
        self.watches().all(|watch| stores.synced(watch).is_some())
    }

    /// Catches up with the stores. Returns whether there is a bundle.
    pub fn render(&mut self, stores: &mut Stores) -> bool {
        if !self.is_synced(stores) {
            return false;
        }
        for (name, watch) in &self.watches {
            stores.synced(watch).into_iter().for_each(|store| self.renderer.set_store(name, store));
        }
        self.renderer.set_fetched(&stores.fetcher.accepted);
        let began = self.renderer.has_work().then(Instant::now);
        let (result, mut is_loading) = (self.renderer.render().map(drop), false);
        began.iter().for_each(|at| metrics::time_stage("render", at.elapsed().as_secs_f64()));
        let mut unloaded = BTreeMap::<usize, Vec<_>>::new();
        for missing in self.renderer.missing() {
            match missing {
                Missing::Object(store, object) => {
                    is_loading = true;
                    unloaded.entry(usize::from(*store)).or_default().push(object);
                }
                Missing::Url(fetch) => {
                    is_loading |= !stores.fetcher.accepted.contains_key(fetch);
                    stores.fetcher.start(fetch);
                }
            }
        }
        for (index, (_, watch)) in self.watches.iter().enumerate() {
            unloaded.remove(&index).into_iter().for_each(|all| stores.load(watch, all.into_iter()));
        }
        self.render_error = match &result {
            Err(Stop::Failed(error)) => Some(error.clone()),
            _ => None,
        };
        self.started |= result.is_ok() && !is_loading;
        self.started && result.is_ok()
    }

    fn is_checked(&self) -> bool {
        self.checked.as_ref() == Some(self.renderer.bundle())
    }

    /// Sets a time for the background check, which later changes do not move.
    pub fn schedule_check(&mut self) {
        if self.check_due.is_some() || self.is_checked() {
            return;
        }
        // The first waits for `deployed`, after which its answer is usually known.
        let last = self.last_check.unwrap_or_else(Instant::now);
        self.check_due = Some((Instant::now() + CHECK_DELAY).max(last + CHECK_INTERVAL));
    }

    /// No target is in the middle of its first deployment.
    pub fn deployed(&mut self) {
        if self.last_check.is_none() {
            self.check_due = self.check_due.map(|due| due.min(Instant::now()));
        }
    }

    /// Something is waiting for the verdict. A configuration known to be broken is not hurried,
    /// or it would be checked without pause.
    pub fn hurry_check(&mut self) {
        self.schedule_check();
        let is_proven = self.is_checked() && (self.check.is_some() || !self.is_provisional);
        if !is_proven && !matches!(self.verdict, Some(Verdict::Broken(_) | Verdict::Unknown(_))) {
            (self.check_due, self.urgent) = (Some(Instant::now()), true);
        }
    }

    /// Quarantines the units whose ports a target could not bind, so that they block no reload.
    pub fn refuse_unbound(&mut self, error: &str) {
        for (unit, reason) in quarantine::unbound(&self.renderer, error) {
            if !self.renderer.refusals().contains_key(&unit) && self.renderer.refuse(&unit, reason)
            {
                self.unbound.insert(unit);
            }
        }
    }

    /// Gives those units another chance when a port may have become free.
    pub fn follow_ports(&mut self, epoch: u32) {
        if std::mem::replace(&mut self.ports_epoch, epoch) != epoch && !self.unbound.is_empty() {
            let mut refusals = self.renderer.refusals().clone();
            for unit in std::mem::take(&mut self.unbound) {
                refusals.remove(&unit);
            }
            self.renderer.set_refusals(refusals);
        }
    }

    /// Leaves HAProxy's check to targets that all differ from the local one. After a refusal
    /// that one is asked even so, since nothing else can find the unit at fault.
    pub fn follow_targets(&mut self, all_differ: bool, has_refusal: bool) {
        self.has_suspect = has_refusal || self.has_suspect && !self.renderer.refusals().is_empty();
        let skips = all_differ && !self.has_suspect;
        if std::mem::replace(&mut self.skips_haproxy, skips) != skips
            && self.checked.take().is_some()
        {
            (self.check, self.verdict, self.check_due) = (None, None, Some(Instant::now()));
            self.amnesty |= skips;
        }
    }

    /// Checks the whole bundle if only excerpts have passed, or if a unit is quarantined: it may
    /// have been refused because of another, which has since gone.
    pub fn sweep(&mut self) {
        self.amnesty |= !self.renderer.refusals().is_empty();
        if self.amnesty || self.is_provisional {
            self.thorough = true;
            self.check_due.get_or_insert_with(Instant::now);
        }
    }

    /// Whether the configuration's tests have passed. Starts them if they have not run.
    pub fn passes_tests(&mut self, haproxy: &Path) -> bool {
        if self.testing.is_none() && matches!(self.tests, None | Some(Verdict::Unknown(_))) {
            let (program, haproxy) = (self.renderer.program.clone(), haproxy.to_owned());
            let pause = if self.tests.is_some() { CHECK_INTERVAL } else { Duration::ZERO };
            self.testing = Some(spawn_blocking(move || {
                std::thread::sleep(pause);
                testing::verify(&program, &haproxy)
            }));
        }
        matches!(self.tests, Some(Verdict::Sound))
    }

    /// Runs the configuration's tests now.
    pub fn test(&mut self, haproxy: &Path) {
        self.tests = Some(testing::verify(&self.renderer.program, haproxy));
    }

    /// Resolves once the findings of the tests, or of the check that is due, are taken in.
    /// Cancel-safe.
    pub async fn checked(&mut self) {
        if let Some(testing) = &mut self.testing {
            let verdict = testing.await.unwrap_or_else(|error| Verdict::Unknown(error.to_string()));
            if let Verdict::Unknown(cause) = &verdict {
                tracing::warn!("the configuration's tests could not be run: {cause}");
            }
            (self.tests, self.testing) = (Some(verdict), None);
            return;
        }
        if self.check.is_none() {
            when(self.check_due.map(sleep_until)).await;
            self.start_check();
        }
        let finished = when(self.check.as_mut()).await;
        self.check = None;
        let Ok(Finding { trial, verdict, is_whole }) = finished else { return };
        self.is_provisional = !is_whole;
        match &verdict {
            Verdict::Sound => {
                if is_whole && !self.skips_haproxy {
                    self.last_good = trial.bundle().clone();
                }
                self.checked = Some(trial.bundle().clone());
                self.renderer.set_refusals(trial.refusals().clone());
            }
            Verdict::Broken(_) => {}
            Verdict::Unknown(cause) => {
                tracing::warn!("the check could not be run: {cause}");
                self.checked = None;
            }
        }
        self.verdict = Some(verdict);
    }

    fn start_check(&mut self) {
        let (mut trial, rules) = (self.renderer.clone(), self.rules.clone());
        let (last_good, background) = (self.last_good.clone(), !std::mem::take(&mut self.urgent));
        let may_abridge = !std::mem::take(&mut self.thorough) && background && !self.amnesty;
        if std::mem::take(&mut self.amnesty) {
            self.unbound.retain(|unit| trial.refusals().contains_key(unit));
            let kept = trial
                .refusals()
                .clone()
                .into_iter()
                .filter(|(unit, _)| self.unbound.contains(unit));
            trial.set_refusals(kept.collect::<Refusals>());
        }
        self.checked = Some(trial.bundle().clone());
        (self.last_check, self.check_due) = (Some(Instant::now()), None);
        let partial = self.skips_haproxy.then(Checker::without_haproxy);
        self.check = Some(spawn_blocking(move || {
            let checker = partial.as_ref().unwrap_or(&rules.checker);
            let options = rules.check_options(background);
            let short = may_abridge.then(|| excerpt(&last_good, trial.bundle())).flatten();
            if short.is_some_and(|short| checker.check(&short, options.clone()).is_ok()) {
                return Finding { trial, verdict: Verdict::Sound, is_whole: false };
            }
            let inspector = Inspector { checker, options, last_good: &last_good };
            let verdict = inspector.inspect(&mut trial);
            Finding { trial, verdict, is_whole: true }
        }));
    }

    /// What is wrong with the configuration itself.
    pub fn fault(&self) -> Option<&Diagnostic> {
        let mut verdicts = self.tests.iter().chain(&self.verdict);
        self.render_error.as_ref().or(verdicts.find_map(|verdict| match verdict {
            Verdict::Broken(error) => Some(error),
            _ => None,
        }))
    }
}
