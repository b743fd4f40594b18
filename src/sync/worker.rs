//! One worker keeps one target in step: it applies, checks before a reload, paces and retries.

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use k8s_openapi::jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};

use super::breaker::Breaker;
use super::{Driver, Error, History, Outcome, Permit, Release, Report};
use crate::bundle::Bundle;
use crate::haproxy::Version;
use crate::haproxy::check::Failure;
use crate::metrics;
use crate::plan::{self, Facts};
use crate::secret::hide;

/// How one target stands.
#[derive(Clone, Default)]
pub struct TargetState {
    /// The last release that it served whole.
    pub live: Option<Arc<Release>>,
    pub version: Option<Version>,
    /// See [`Driver::own_check`].
    pub own_check: Option<(Version, bool)>,
    /// See [`Driver::ports_epoch`].
    pub ports_epoch: u32,
    /// How the last change was applied.
    pub lane: Option<&'static str>,
    pub last_reload: Option<(Timestamp, String)>,
    /// Why it is behind.
    pub error: Option<String>,
    /// A reload is held back because its bundle failed the check.
    pub refused: bool,
    /// What needs the reload that it waits for.
    pub awaits_reload: Option<String>,
    pub history: Arc<Mutex<History>>,
}

pub type Releases = watch::Receiver<Option<Arc<Release>>>;
pub type Targets = watch::Sender<BTreeMap<String, TargetState>>;

pub struct Worker<D> {
    name: String,
    driver: D,
    releases: Releases,
    targets: Targets,
    history: Arc<Mutex<History>>,
    attempts: Breaker,
    /// Apart from `attempts`, so that endpoints keep flowing while reloads fail.
    reloads: Breaker,
    last_reload: Option<Instant>,
    is_first: bool,
    /// The wait and the check that come before a reload.
    clearance: Option<BoxFuture<'static, Option<Checked>>>,
}

type Checked = (Arc<Release>, Result<(), Failure>);

impl<D: Driver> Worker<D> {
    pub fn new(name: String, driver: D, releases: Releases, targets: Targets) -> Self {
        let (attempts, reloads) = (Breaker::closed(), Breaker::closed());
        let history = targets.borrow().get(&name).map(|state| state.history.clone());
        Self {
            history: history.unwrap_or_default(),
            name,
            driver,
            releases,
            targets,
            attempts,
            reloads,
            last_reload: None,
            is_first: true,
            clearance: None,
        }
    }

    /// Runs until no more releases can come, and gives the driver back.
    pub async fn run(mut self) -> D {
        let (mut behind, mut last_audit) = (true, Instant::now());
        loop {
            if behind && self.attempts.allows() {
                behind = !self.apply().await;
            }
            self.report(|_| false);
            let interval =
                |release: &Arc<Release>| release.rules.dataplane.drift_prevention_interval.0;
            let audit_at = self.releases.borrow().as_ref().map(|r| last_audit + interval(r));
            tokio::select! {
                changed = self.releases.changed() => match changed {
                    Ok(()) => behind = true,
                    Err(_) => return self.driver,
                },
                Some(checked) = when(self.clearance.as_mut()) => {
                    self.clearance = None;
                    self.reload(checked).await;
                    behind = true;
                }
                () = when(self.attempts.retry_at.filter(|_| behind).map(sleep_until)) => {}
                () = self.driver.chore_due() => behind |= self.driver.chores().await,
                () = when(audit_at.map(sleep_until)) => {
                    behind |= self.driver.audit().await;
                    last_audit = Instant::now();
                }
            }
        }
    }

    /// Applies what can be applied with no reload. Returns false if it has to be tried again.
    async fn apply(&mut self) -> bool {
        let Some(release) = self.releases.borrow_and_update().clone() else { return true };
        let is_spared = if release.is_borrowed { self.driver.is_filled().await } else { Ok(false) };
        let outcome = match is_spared {
            Ok(true) => return true,
            Ok(false) => {
                self.history.lock().begin(&release);
                self.deploy(&release, &release.bundle, Permit::Runtime).await
            }
            Err(error) => Err(error),
        };
        match outcome {
            Ok(Outcome::Live(report)) => {
                (self.clearance, self.reloads) = (None, Breaker::closed());
                self.live(Some(release), &report);
            }
            Ok(Outcome::ReloadNeeded { reason }) => {
                if self.clearance.is_none() && !self.start_unchecked(&release).await {
                    let reason = hide(&reason);
                    tracing::debug!(on = self.name, "a reload is needed: {reason}");
                    self.report(|state| state.awaits_reload.replace(reason).is_none());
                    self.clearance = Some(self.clear(&release).boxed());
                }
            }
            Err(error) => {
                self.attempts.fail(&error);
                self.failed(error.to_string(), false);
                return false;
            }
        }
        self.attempts = Breaker::closed();
        true
    }

    /// A first start is its own check. If it fails, the usual way finds out why.
    async fn start_unchecked(&mut self, release: &Arc<Release>) -> bool {
        if !std::mem::take(&mut self.is_first) || !self.driver.is_unstarted() {
            return false;
        }
        let outcome = self.deploy(release, &release.bundle, Permit::Reload).await;
        let Ok(Outcome::Live(report)) = outcome else { return false };
        release.rules.checker.vouch_for(&release.bundle, &release.rules.check_options(false));
        self.live(Some(release.clone()), &report);
        true
    }

    async fn deploy(
        &mut self,
        release: &Release,
        bundle: &Bundle,
        permit: Permit,
    ) -> Result<Outcome, Error> {
        // A target that is known to fail must not keep healthy ones waiting for a turn.
        let _turn = match self.attempts.retry_at {
            None => release.rules.parallel.acquire().await.ok(),
            Some(_) => None,
        };
        let began = Instant::now();
        let outcome = self.driver.apply(bundle, permit).await;
        if let Ok(Outcome::Live(report)) = &outcome {
            let lane = if report.reload.is_some() { self.driver.reload_lane() } else { "runtime" };
            if report.operations > 0 || report.reload.is_some() {
                metrics::count_applied(report, lane, began.elapsed().as_secs_f64());
            }
            self.history.lock().finish(release, lane, report.clone());
        }
        outcome
    }

    /// Waits for the reload's turn, then checks whatever is newest.
    fn clear(&self, release: &Release) -> impl Future<Output = Option<Checked>> + use<D> {
        let paced =
            self.last_reload.map(|at| at + release.rules.dataplane.min_deployment_interval.0);
        let (mut releases, retry_at) = (self.releases.clone(), self.reloads.retry_at);
        let refused = self.targets.borrow().get(&self.name).is_some_and(|state| state.refused);
        let own_check = self.driver.own_check();
        async move {
            if let Some(at) = retry_at {
                // A refusal is mended by the next release, which quarantines its cause.
                tokio::select! {
                    () = sleep_until(at) => {}
                    _ = releases.changed(), if refused => {}
                }
            }
            if let Some(at) = paced {
                sleep_until(at).await;
            }
            let release = releases.borrow().clone()?;
            let check = move || {
                let (checker, options) =
                    (&release.rules.checker, release.rules.check_options(false));
                // The local HAProxy cannot speak for another edition or version.
                let is_different =
                    |(version, is_enterprise)| is_enterprise || checker.version() != Some(version);
                let result = match own_check.is_some_and(is_different) {
                    true => Ok(()),
                    false => checker.check(&release.bundle, options),
                };
                (release, result)
            };
            spawn_blocking(check).await.ok()
        }
    }

    async fn reload(&mut self, (checked, result): Checked) {
        let latest = self.releases.borrow().clone().unwrap_or_else(|| checked.clone());
        if let Err(failure) = result {
            if latest.number == checked.number {
                self.reloads.fail(&Error::Permanent(String::new()));
            }
            let refused = matches!(failure, Failure::Refused(_));
            return self.failed(format!("the check failed: {failure}"), refused);
        }
        // The new worker must not start with endpoints that went while the check ran.
        let is_latest = latest.bundle == checked.bundle;
        let facts = || Facts::of(&checked.bundle, self.driver.version().unwrap_or(Version::LATEST));
        let bundle = match is_latest {
            true => checked.bundle.clone(),
            false => plan::early(&checked.bundle, &latest.bundle, &facts()),
        };
        match self.deploy(&checked, &bundle, Permit::Reload).await {
            Ok(Outcome::Live(report)) => {
                self.reloads = Breaker::closed();
                self.live(is_latest.then_some(latest), &report);
            }
            Ok(Outcome::ReloadNeeded { reason }) => self.reloads.fail(&Error::Passing(reason)),
            Err(error) => {
                self.reloads.fail(&error);
                let may_be_refusal = matches!(error, Error::Permanent(_));
                self.failed(error.to_string(), may_be_refusal && self.driver.own_check().is_some());
            }
        }
    }

    fn live(&mut self, release: Option<Arc<Release>>, Report { operations, reload, .. }: &Report) {
        let reload = &reload.as_deref().map(hide);
        match reload {
            Some(reason) => {
                self.last_reload = Some(Instant::now());
                tracing::info!(on = self.name, "reloaded HAProxy: {reason}");
            }
            None => tracing::debug!(on = self.name, operations, "applied with no reload"),
        }
        self.report(|state| {
            if state.error.take().is_some() {
                tracing::info!(on = self.name, "in step again");
            }
            (state.live, state.refused) = (release.or(state.live.take()), false);
            state.awaits_reload = None;
            if let Some(reason) = reload {
                (state.lane, state.last_reload) =
                    (Some(self.driver.reload_lane()), Some((Timestamp::now(), reason.clone())));
            } else if *operations > 0 {
                state.lane = Some("runtime");
            }
            true
        });
    }

    fn failed(&self, error: String, refused: bool) {
        let error = hide(&error);
        self.report(|state| {
            if state.error.as_ref() != Some(&error) {
                tracing::warn!(on = self.name, "{error}");
            }
            (state.error, state.refused) = (Some(error), refused);
            true
        });
    }

    fn report(&self, change: impl FnOnce(&mut TargetState) -> bool) {
        self.targets.send_if_modified(|targets| {
            let Some(state) = targets.get_mut(&self.name) else { return false };
            let version = std::mem::replace(&mut state.version, self.driver.version());
            let own_check = std::mem::replace(&mut state.own_check, self.driver.own_check());
            let ports = std::mem::replace(&mut state.ports_epoch, self.driver.ports_epoch());
            change(state)
                || (version, own_check, ports)
                    != (state.version, state.own_check, state.ports_epoch)
        });
    }
}

/// Never resolves if there is nothing to wait for.
pub async fn when<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sync::{Cause, Rules};

    struct Pod {
        is_filled: bool,
        applied: usize,
    }

    impl Driver for Pod {
        async fn is_filled(&mut self) -> Result<bool, Error> {
            Ok(self.is_filled)
        }

        async fn apply(&mut self, _: &Bundle, _: Permit) -> Result<Outcome, Error> {
            self.applied += 1;
            Ok(Outcome::Live(Report::default()))
        }

        fn version(&self) -> Option<Version> {
            None
        }

        async fn chore_due(&self) {
            pending().await
        }

        async fn chores(&mut self) -> bool {
            false
        }

        async fn audit(&mut self) -> bool {
            false
        }
    }

    #[tokio::test]
    async fn a_borrowed_bundle_goes_only_to_empty_pods() {
        for (is_borrowed, is_filled, applied) in
            [(true, false, 1), (true, true, 0), (false, true, 1)]
        {
            let (now, time) = (Instant::now(), Timestamp::now());
            let cause = Cause { since: now, released: now, time, subjects: Vec::new(), count: 0 };
            let rules = Rules::new(Default::default(), "haproxy".as_ref());
            let release = Release::after(None, Bundle::default(), Default::default(), rules, cause);
            let (_, releases) = watch::channel(Some(Release { is_borrowed, ..release }.into()));
            let pod = Pod { is_filled, applied: 0 };
            let pod = Worker::new("pod".into(), pod, releases, Targets::default()).run().await;
            assert_eq!(pod.applied, applied, "borrowed: {is_borrowed}, filled: {is_filled}");
        }
    }
}
