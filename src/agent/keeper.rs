//! The one task that owns the driver. It takes requests in turn, so no term can change during an
//! apply, and no dropped connection can cancel one.

use std::path::Path;
use std::pin::pin;
use std::time::{Duration, Instant};

use http::StatusCode;
use tokio::sync::{mpsc, oneshot, watch};

use super::pod::is_bootstrap;
use super::protocol::{Apply, BundleId, Refusal, Status, UNKNOWN_BASE};
use super::term::Fence;
use crate::bundle::Bundle;
use crate::identity::random_hex;
use crate::metrics;
use crate::sync::local::Local;
use crate::sync::{Error, Outcome};

pub type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

pub enum Job {
    Announce(u64, Reply<()>),
    Apply(Apply, Reply<Outcome>),
    Audit(u64, Reply<Status>),
    Fetch(Reply<Option<Bundle>>),
}

#[derive(Clone)]
pub struct Handle {
    jobs: mpsc::Sender<Job>,
    pub status: watch::Receiver<Status>,
}

impl Handle {
    pub async fn ask<T>(&self, job: impl FnOnce(Reply<T>) -> Job) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        // A job that is not taken drops its reply.
        let _ = self.jobs.send(job(reply)).await;
        let stopping = |_| Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the agent is stopping");
        answer.await.map_err(stopping)?
    }
}

pub struct Keeper {
    local: Local,
    fence: Fence,
    /// The last bundle received, whatever became of it.
    base: Option<(BundleId, Bundle)>,
    is_live: bool,
    /// Tells this process's epochs from those of the one before.
    instance: String,
    upsets: u64,
    jobs: mpsc::Receiver<Job>,
    status: watch::Sender<Status>,
}

impl Keeper {
    pub fn new(local: Local, folder: &Path) -> anyhow::Result<(Self, Handle)> {
        let (fence, instance) = (Fence::open(folder), crate::hash::short(random_hex()?));
        let (status, watcher) = watch::channel(Status {
            epoch: instance.clone(),
            term: fence.highest(),
            bundle: None,
            live: false,
            haproxy: local.version(),
            ports: local.ports_epoch(),
        });
        let (sender, jobs) = mpsc::channel(1);
        let keeper =
            Self { local, fence, base: None, is_live: false, instance, upsets: 0, jobs, status };
        Ok((keeper, Handle { jobs: sender, status: watcher }))
    }

    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        loop {
            tokio::select! {
                () = &mut stop => return self.local.shutdown(Duration::ZERO).await,
                Some(job) = self.jobs.recv() => self.work(job).await,
                () = self.local.chore_due() => {
                    let must_apply = self.local.chores().await;
                    self.publish(must_apply);
                }
            }
        }
    }

    async fn work(&mut self, job: Job) {
        match job {
            Job::Announce(term, reply) => {
                let result = self.fence.admit(term);
                self.publish(false);
                drop(reply.send(result));
            }
            Job::Apply(request, reply) => {
                let result = self.apply(request).await;
                self.publish(false);
                drop(reply.send(result));
            }
            Job::Audit(term, reply) => drop(reply.send(self.audit(term).await)),
            Job::Fetch(reply) => {
                let bundle = self.local.last_good().filter(|bundle| !is_bootstrap(bundle));
                drop(reply.send(Ok(bundle.cloned())));
            }
        }
    }

    async fn apply(&mut self, request: Apply) -> Result<Outcome, Refusal> {
        let Apply { term, id, base, permit, files } = request;
        self.fence.admit(term)?;
        let base = match (&self.base, base) {
            // A request that its sender gave up on can arrive after the next one.
            (Some((held, _)), _) if held.sender == id.sender && held.number > id.number => {
                return Err(Refusal::new(UNKNOWN_BASE, "a later bundle has already arrived"));
            }
            (_, None) => Bundle::default(),
            (Some((held, bundle)), Some(base)) if *held == base => bundle.clone(),
            _ => return Err(Refusal::new(UNKNOWN_BASE, "the base is unknown; send everything")),
        };
        let (_, wanted) = self.base.insert((id, files.onto(base)));
        let (began, is_start) = (Instant::now(), self.local.last_good().is_some_and(is_bootstrap));
        let mut result = self.local.apply(wanted, permit).await;
        if let (Ok(Outcome::Live(report)), true) = (&mut result, is_start) {
            report.summary.cause = Some("start".to_owned());
        }
        count(&result, began.elapsed());
        self.is_live = matches!(result, Ok(Outcome::Live(_)));
        if let Ok(Outcome::Live(report)) = &result
            && let Some(reason) = &report.reload
        {
            // The line itself follows, and only the controller knows which of its words are secret.
            tracing::info!("reloaded HAProxy: {}", reason.split(": ").next().unwrap_or_default());
        }
        result.map_err(|error| match error {
            Error::Passing(cause) => Refusal::new(StatusCode::SERVICE_UNAVAILABLE, cause),
            Error::Permanent(cause) => Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, cause),
        })
    }

    async fn audit(&mut self, term: u64) -> Result<Status, Refusal> {
        self.fence.admit(term)?;
        let must_apply = self.local.audit().await;
        self.publish(must_apply);
        Ok(self.status.borrow().clone())
    }

    fn publish(&mut self, must_apply: bool) {
        self.is_live &= !must_apply;
        metrics::IN_STEP.set(self.is_live.into());
        self.status.send_modify(|status| {
            if must_apply || status.haproxy != self.local.version() {
                self.upsets += 1;
                status.epoch = format!("{}-{}", self.instance, self.upsets);
            }
            (status.term, status.ports) = (self.fence.highest(), self.local.ports_epoch());
            status.bundle = self.base.as_ref().map(|(id, _)| id.clone());
            (status.live, status.haproxy) = (self.is_live, self.local.version());
        });
    }
}

fn count(result: &Result<Outcome, Error>, time: Duration) {
    let label = match result {
        Ok(Outcome::Live(report)) => {
            let lane = if report.reload.is_some() { "raw" } else { "runtime" };
            metrics::count_applied(report, lane, time.as_secs_f64());
            "live"
        }
        Ok(Outcome::ReloadNeeded { .. }) => "reload_needed",
        Err(_) => "failed",
    };
    metrics::APPLIES.with_label_values(&[label]).inc();
}
