//! Leader election on a Lease.
//!
//! Expiry is measured on this process's monotonic clock from the last change that it saw, so no two
//! clocks are ever compared. Every write is conditional on the resource version.

use std::time::Duration;

use futures::StreamExt;
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::Api;
use kube::api::{ListParams, PostParams};
use kube::runtime::{WatchStreamExt, watcher};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::Home;
use crate::config::LeaderElection;
use crate::source::cluster::{call, explain, status_code};

/// While this replica leads: a number higher than that of any leader before it. It is the Lease's
/// resource version on being won, which keeps rising even if the Lease is deleted.
pub type Term = Option<u64>;

/// Takes part until it is dropped.
pub struct Election {
    pub rules: LeaderElection,
    pub term: watch::Receiver<Term>,
    /// As last read from the Lease.
    pub holder: watch::Receiver<String>,
    elector: Elector,
    task: JoinSet<()>,
}

#[derive(Clone)]
struct Elector {
    leases: Api<Lease>,
    home: Home,
    name: String,
    identity: String,
    holder: watch::Sender<String>,
    rules: LeaderElection,
}

impl Election {
    pub fn join(home: &Home, identity: &str, rules: &LeaderElection) -> Self {
        let name = if rules.lease_name.is_empty() { &home.name } else { &rules.lease_name };
        let elector = Elector {
            leases: Api::namespaced(home.client.clone(), &home.namespace),
            home: home.clone(),
            name: name.clone(),
            identity: identity.to_owned(),
            holder: watch::Sender::default(),
            rules: rules.clone(),
        };
        let ((sender, term), mut task) = (watch::channel(None), JoinSet::new());
        task.spawn(elector.clone().run(sender));
        Self { rules: rules.clone(), term, holder: elector.holder.subscribe(), elector, task }
    }

    /// Frees the Lease, so that a follower need not wait for it to expire.
    pub async fn resign(mut self) {
        self.task.shutdown().await;
        let Elector { leases, name, identity, .. } = self.elector;
        let release = async {
            loop {
                let mut lease = leases.get(&name).await?;
                if lease
                    .spec
                    .get_or_insert_default()
                    .holder_identity
                    .take_if(|h| *h == identity)
                    .is_none()
                {
                    return Ok(());
                }
                // A conflict is the renewal that was under way.
                match leases.replace(&name, &PostParams::default(), &lease).await {
                    Err(error) if status_code(&error) == Some(409) => {}
                    done => return done.map(drop),
                }
            }
        };
        if self.rules.enabled {
            let _ = timeout(Duration::from_secs(2), release).await;
        }
    }
}

enum Round {
    /// With the Lease's new resource version, and whether it was this replica's already.
    Held { version: u64, renewed: bool },
    /// Someone else's, until then.
    Taken(Instant),
}

impl Elector {
    async fn run(self, term: watch::Sender<Term>) {
        let only_ours = watcher::Config::default().fields(&format!("metadata.name={}", self.name));
        let mut changes = watcher(self.leases.clone(), only_ours).default_backoff().boxed();
        let (mut seen, mut valid_until, mut last_error) = (None, None, String::new());
        loop {
            let started = Instant::now();
            let deadline = valid_until.unwrap_or(started + self.rules.renew_deadline.0);
            let mut wake = started + self.rules.retry_period.0;
            match timeout_at(deadline, self.round(&mut seen)).await {
                Ok(Ok(Round::Held { version, renewed })) => {
                    if !renewed || term.borrow().is_none() {
                        term.send_replace(Some(version));
                    }
                    if !self.rules.enabled {
                        return term.closed().await;
                    }
                    valid_until = Some(started + self.rules.renew_deadline.0);
                    last_error.clear();
                }
                Ok(Ok(Round::Taken(expiry))) => (valid_until, wake) = (None, wake.min(expiry)),
                Ok(Err(error))
                    if status_code(&error) != Some(409) && explain(&error) != last_error =>
                {
                    last_error = explain(&error);
                    tracing::warn!("cannot use the Lease {}: {last_error}", self.name);
                }
                Ok(Err(_)) | Err(_) => {}
            }
            valid_until = valid_until.filter(|until| *until > Instant::now());
            match valid_until {
                Some(until) => sleep_until(wake.min(until)).await,
                None => {
                    term.send_if_modified(|term| term.take().is_some());
                    let _ = timeout_at(wake, changes.next()).await;
                }
            }
        }
    }

    /// `seen` is the Lease's last resource version, and when it was first seen.
    async fn round(&self, seen: &mut Option<(Option<String>, Instant)>) -> kube::Result<Round> {
        let number = |version: Option<String>| version.and_then(|v| v.parse().ok()).unwrap_or(0);
        if !self.rules.enabled {
            let listed = call(self.leases.list(&ListParams::default().limit(1))).await?;
            return Ok(Round::Held {
                version: number(listed.metadata.resource_version),
                renewed: false,
            });
        }
        let found = call(self.leases.get_opt(&self.name)).await?;
        let exists = found.is_some();
        let mut lease =
            found.unwrap_or_else(|| Lease { metadata: self.home.metadata(&self.name), spec: None });
        let version = &lease.metadata.resource_version;
        let since =
            seen.take().filter(|(old, _)| old == version).map_or_else(Instant::now, |(_, at)| at);
        *seen = Some((version.clone(), since));

        let spec = lease.spec.get_or_insert_default();
        let holder = spec.holder_identity.as_deref().unwrap_or_default();
        self.holder.send_replace(holder.to_owned());
        let renewed = holder == self.identity;
        let lasts = spec.lease_duration_seconds.and_then(|seconds| seconds.try_into().ok());
        let expiry = since + lasts.map_or(self.rules.lease_duration.0, Duration::from_secs);
        if !renewed && !holder.is_empty() && expiry > Instant::now() {
            return Ok(Round::Taken(expiry));
        }
        let now = Some(MicroTime(Timestamp::now()));
        if !renewed {
            spec.lease_transitions =
                Some(spec.lease_transitions.map_or(0, |n| n.saturating_add(1)));
            (spec.holder_identity, spec.acquire_time) = (Some(self.identity.clone()), now.clone());
        }
        spec.renew_time = now;
        spec.lease_duration_seconds = Some(self.rules.lease_duration.0.as_secs_f64().ceil() as i32);
        let written = match exists {
            true => call(self.leases.replace(&self.name, &PostParams::default(), &lease)).await?,
            false => call(self.leases.create(&PostParams::default(), &lease)).await?,
        };
        Ok(Round::Held { version: number(written.metadata.resource_version), renewed })
    }
}
