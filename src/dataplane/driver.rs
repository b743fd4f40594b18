//! The controller's driver for an HAProxy behind a Data Plane API.

use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::error::{Cause, Error, Stage};
use super::{Client, Endpoint, Mode, Settings, Syncer};
use crate::agent::{Access, Credentials, SERVER_NAME};
use crate::backoff::Backoff;
use crate::bundle::Bundle;
use crate::config::Dataplane;
use crate::haproxy::Version;
use crate::sync::{self, Driver, Outcome, Permit, Report, when};

/// Each push costs a whole `haproxy -c`, so the runtime changes of this long share one.
const FLUSH_DELAY: Duration = Duration::from_secs(1);

pub struct Sidecar {
    address: SocketAddr,
    access: watch::Receiver<Access>,
    dataplane: Dataplane,
    connection: Option<(Arc<Credentials>, Syncer)>,
    flush_at: Option<Instant>,
    /// When to ask for HAProxy's version, while that is unknown.
    greet_at: Instant,
    backoff: Backoff,
    last_mode: Mode,
}

impl Sidecar {
    pub fn new(address: SocketAddr, access: watch::Receiver<Access>, dataplane: Dataplane) -> Self {
        Self {
            address,
            access,
            dataplane,
            connection: None,
            flush_at: None,
            greet_at: Instant::now(),
            backoff: Backoff::new(),
            last_mode: Mode::default(),
        }
    }

    /// New credentials get a new client, and keep what is known of the target.
    fn connect(&mut self) -> Result<&mut Syncer, sync::Error> {
        let credentials = self.access.borrow().clone().map_err(sync::Error::Permanent)?;
        let syncer = match self.connection.take() {
            Some((held, syncer)) if held == credentials => syncer,
            Some((_, mut syncer)) => {
                syncer.client = Client::new(&self.endpoint(&credentials))?;
                syncer
            }
            None => {
                let raw_push_threshold = self.dataplane.raw_push_threshold as usize;
                let settings = Settings { raw_push_threshold, insists: false };
                Syncer::new(Client::new(&self.endpoint(&credentials))?, settings)
            }
        };
        Ok(&mut self.connection.insert((credentials, syncer)).1)
    }

    fn endpoint(&self, Credentials { username, password, ca }: &Credentials) -> Endpoint {
        let ca = Some(ca.clone()).filter(|ca| !ca.is_empty());
        Endpoint {
            url: match ca {
                Some(_) => format!("https://{SERVER_NAME}:{}", self.address.port()),
                None => format!("http://{}", self.address),
            },
            credentials: Some((username.clone(), password.clone())),
            address: Some(self.address),
            timeout: self.dataplane.deployment_timeout.0,
            ca,
        }
    }

    fn syncer(&self) -> Option<&Syncer> {
        self.connection.as_ref().map(|(_, syncer)| syncer)
    }

    fn schedule_flush(&mut self) {
        let is_owed = self.syncer().is_some_and(Syncer::owes_flush);
        self.flush_at = is_owed.then(|| self.flush_at.unwrap_or(Instant::now() + FLUSH_DELAY));
    }
}

impl Driver for Sidecar {
    async fn apply(&mut self, wanted: &Bundle, permit: Permit) -> Result<Outcome, sync::Error> {
        let syncer = self.connect()?;
        let result = match permit {
            Permit::Runtime => syncer.sync_worker(wanted).await,
            Permit::Reload => syncer.sync(wanted).await,
        };
        self.schedule_flush();
        let applied = match result {
            Err(error) if error.stage() == Stage::Runtime && error.is_refusal() => {
                tracing::warn!(on = %self.address, "a runtime change failed: {}", error.message());
                return Ok(Outcome::ReloadNeeded { reason: error.message().to_owned() });
            }
            result => result?,
        };
        if let Some(reason) = &applied.fallback {
            tracing::info!(on = %self.address, "pushed the whole configuration: {reason}");
        }
        self.last_mode = applied.mode;
        Ok(match (applied.reload, permit) {
            (Some(reason), Permit::Runtime) => Outcome::ReloadNeeded { reason },
            (reload, _) => {
                let report = Report::of(&applied.plan, applied.planning);
                Outcome::Live(report.reloading(reload, applied.mode == Mode::RawInitial))
            }
        })
    }

    fn version(&self) -> Option<Version> {
        Some(self.syncer()?.target?.haproxy)
    }

    fn reload_lane(&self) -> &'static str {
        if self.last_mode == Mode::FineGrained { "transaction" } else { "raw" }
    }

    fn own_check(&self) -> Option<(Version, bool)> {
        let target = self.syncer()?.target?;
        Some((target.haproxy, target.is_enterprise))
    }

    async fn chore_due(&self) {
        let mut access = self.access.clone();
        let new_access = async {
            if access.changed().await.is_err() {
                pending().await
            }
        };
        let greet_at = self.version().is_none().then_some(self.greet_at);
        let times = [greet_at, self.flush_at, self.syncer().and_then(Syncer::next_reaping)];
        tokio::select! {
            () = new_access => {}
            () = when(times.into_iter().flatten().min().map(sleep_until)) => {}
        }
    }

    async fn chores(&mut self) -> bool {
        let mut must_apply = self.access.has_changed().unwrap_or(false);
        self.access.mark_unchanged();
        let (now, address) = (Instant::now(), self.address);
        let must_flush = self.flush_at.take_if(|at| *at <= now).is_some();
        self.greet_at = now + self.backoff.delay();
        let Ok(syncer) = self.connect() else {
            // Otherwise its leftovers would stay due.
            self.connection = None;
            return true;
        };
        if syncer.target.is_none() {
            syncer.target = syncer.client.identify().await.ok().map(|(target, _)| target);
            must_apply = true;
        }
        if must_flush && let Err(error) = syncer.flush().await {
            tracing::warn!(on = %address, "{error}");
            must_apply = true;
        }
        syncer.reap(Some(now)).await;
        must_apply
    }

    async fn audit(&mut self) -> bool {
        match self.connect() {
            Ok(syncer) => syncer.has_drifted().await,
            Err(_) => true,
        }
    }
}

impl From<Error> for sync::Error {
    fn from(error: Error) -> Self {
        match error.cause {
            Cause::Refused | Cause::Setup => Self::Permanent(error.to_string()),
            Cause::Conflict | Cause::Busy | Cause::Uncertain => Self::Passing(error.to_string()),
        }
    }
}
