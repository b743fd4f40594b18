//! The controller's driver for an HAProxy behind an agent.

use std::future::pending;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::connection::{Access, Connection, Fault};
use super::protocol::{self, Apply, Audit, BundleId, Delta, Fetched, Status, WATCH_TIME, Watch};
use crate::backoff::Backoff;
use crate::bundle::Bundle;
use crate::haproxy::Version;
use crate::sync::{Driver, Error, Outcome, Permit, Report};

/// The rest after a long poll that broke, in case they all do.
const REST: Duration = Duration::from_millis(200);

pub struct Remote {
    address: SocketAddr,
    access: watch::Receiver<Access>,
    term: u64,
    timeout: Duration,
    connection: Option<Connection>,
    /// The id of `sent`.
    id: BundleId,
    /// Taken to have arrived. If it has not, the agent says that the next base is unknown.
    sent: Option<Bundle>,
    /// Whether HAProxy serves `sent`, as far as is known.
    is_live: bool,
    epoch: Option<String>,
    version: Option<Version>,
    ports_epoch: u32,
    backoff: Backoff,
    /// The long poll or the pause that comes before the next chores. Dropping it ends it.
    wait: JoinSet<()>,
    /// Closed once that wait is over.
    waiting: watch::Receiver<()>,
}

impl Remote {
    pub fn new(
        address: SocketAddr,
        access: watch::Receiver<Access>,
        term: u64,
        timeout: Duration,
    ) -> Self {
        let sender = format!("{:016x}", RandomState::new().hash_one(address));
        Self {
            address,
            access,
            term,
            timeout,
            connection: None,
            id: BundleId { sender, number: 0 },
            sent: None,
            is_live: false,
            epoch: None,
            version: None,
            ports_epoch: 0,
            backoff: Backoff::new(),
            wait: JoinSet::new(),
            waiting: watch::channel(()).1,
        }
    }

    /// The bundle that the agent runs, if it has ever been given one.
    pub async fn fetch(&mut self) -> Result<Option<Bundle>, Error> {
        let fetched: Fetched = self.connect()?.get(protocol::BUNDLE, self.timeout).await?;
        Ok(fetched.files.map(|files| files.onto(Bundle::default())))
    }

    /// Keeps the connection for as long as the credentials stay the same.
    fn connect(&mut self) -> Result<Connection, Error> {
        let credentials = self.access.borrow().clone().map_err(Error::Permanent)?;
        let connection = match self.connection.take() {
            Some(connection) if connection.credentials == credentials => connection,
            _ => Connection::new(self.address, credentials)?,
        };
        Ok(self.connection.insert(connection).clone())
    }

    /// Sends what differs from the last bundle sent, or everything if there is none.
    async fn send(&mut self, wanted: &Bundle, permit: Permit) -> Result<Outcome, Fault> {
        let connection = self.connect().map_err(Fault::Failed)?;
        let sent = self.sent.replace(wanted.clone());
        let base = sent.is_some().then(|| self.id.clone());
        self.id.number += 1;
        let files = Delta::between(&sent.unwrap_or_default(), wanted);
        let request = Apply { term: self.term, id: self.id.clone(), base, permit, files };
        connection.post(protocol::APPLY, &request, self.timeout).await
    }

    /// Asks for a status, and returns whether to apply again. A failure says so too, since it
    /// is the apply that reports it.
    async fn learn(&mut self, path: &str, request: &(impl serde::Serialize + Sync)) -> bool {
        let status: Option<Status> = match self.connect() {
            Ok(connection) => connection.post(path, request, self.timeout).await.ok(),
            Err(_) => None,
        };
        let Some(status) = status else {
            (self.epoch, self.is_live) = (None, false);
            return true;
        };
        let is_in_step = self.epoch.as_ref() == Some(&status.epoch)
            && (self.sent.is_none() || status.bundle.as_ref() == Some(&self.id));
        (self.epoch, self.version) = (Some(status.epoch), status.haproxy);
        self.ports_epoch = status.ports;
        self.is_live &= is_in_step;
        !is_in_step
    }

    fn chores_after(&mut self, wait: impl Future<Output = ()> + Send + 'static) {
        let (sender, waiting) = watch::channel(());
        (self.wait, self.waiting) = (JoinSet::new(), waiting);
        self.wait.spawn(async move {
            wait.await;
            drop(sender);
        });
    }
}

impl Driver for Remote {
    async fn is_filled(&mut self) -> Result<bool, Error> {
        Ok(self.fetch().await?.is_some())
    }

    async fn apply(&mut self, wanted: &Bundle, permit: Permit) -> Result<Outcome, Error> {
        if self.is_live && self.sent.as_ref() == Some(wanted) {
            return Ok(Outcome::Live(Report::default()));
        }
        self.is_live = false;
        let outcome = match self.send(wanted, permit).await {
            Err(Fault::UnknownBase) => {
                self.sent = None;
                self.send(wanted, permit).await?
            }
            result => result?,
        };
        self.is_live = matches!(outcome, Outcome::Live(_));
        Ok(outcome)
    }

    fn version(&self) -> Option<Version> {
        self.version
    }

    fn ports_epoch(&self) -> u32 {
        self.ports_epoch
    }

    async fn chore_due(&self) {
        let (mut access, mut waiting) = (self.access.clone(), self.waiting.clone());
        let new_access = async {
            if access.changed().await.is_err() {
                pending().await
            }
        };
        tokio::select! {
            () = new_access => {}
            _ = waiting.changed() => {}
        }
    }

    async fn chores(&mut self) -> bool {
        self.access.mark_unchanged();
        let term = self.term;
        let must_apply = self.learn(protocol::WATCH, &Watch { term, epoch: None }).await;
        match self.connection.clone().filter(|_| self.epoch.is_some()) {
            Some(connection) => {
                self.backoff = Backoff::new();
                let watch = Watch { term, epoch: self.epoch.clone() };
                self.chores_after(news(connection, watch, self.timeout));
            }
            None => {
                let delay = self.backoff.delay();
                self.chores_after(sleep(delay));
            }
        }
        must_apply
    }

    async fn audit(&mut self) -> bool {
        self.learn(protocol::AUDIT, &Audit { term: self.term }).await
    }
}

/// Resolves when the agent has a new epoch, or cannot be asked.
async fn news(connection: Connection, watch: Watch, timeout: Duration) {
    let limit = WATCH_TIME.saturating_add(timeout);
    while let Ok(Status { epoch, .. }) = connection.post(protocol::WATCH, &watch, limit).await {
        if Some(epoch) != watch.epoch {
            return;
        }
    }
    sleep(REST).await;
}
