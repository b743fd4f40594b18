//! What the worker still holds and the bundle no longer does. It is deleted once nothing can be
//! using it, unless it is wanted again first.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use tokio::time::Instant;

use super::commands::{map_command, set_server, store_command};
use super::socket::{Command, Session};
use crate::plan::{Server, Store};

/// A request that has chosen a backend may wait this long before it asks for a server.
pub const BACKEND_GRACE: Duration = Duration::from_secs(5);
pub const DRAIN: Duration = Duration::from_secs(1);
const MAX_RETRY: Duration = Duration::from_secs(30);
const MAX_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);
/// A change that arrives meanwhile waits for one batch at most.
const BATCH: usize = 8;
const PAUSE: Duration = Duration::from_millis(5);

/// In the order of deletion.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leftover {
    Entry { reference: String, key: String, acl: bool },
    Server { backend: String, name: String },
    Backend(String),
    Tls(Store, String),
}

/// What is needed to revive a leftover.
#[derive(Clone, PartialEq)]
pub enum Detail {
    Unknown,
    Value(String),
    Server(Server),
    /// A backend's lines, but for its servers.
    Shape(String),
}

struct Waiting {
    detail: Detail,
    turn: Turn,
    retry: Duration,
}

/// When it is due, then when it arrived.
type Turn = (Instant, u64);

#[derive(Default)]
pub struct Reaper {
    waiting: BTreeMap<Leftover, Waiting>,
    queue: BTreeSet<(Turn, Leftover)>,
    arrivals: u64,
    rest_until: Option<Instant>,
}

impl Reaper {
    /// One that is already waiting keeps its turn.
    pub fn add(&mut self, leftover: Leftover, detail: Detail, wait: Duration) {
        if !self.holds(&leftover) {
            self.arrivals += 1;
            let turn = (Instant::now() + wait.min(MAX_WAIT), self.arrivals);
            self.insert(leftover, Waiting { detail, turn, retry: DRAIN });
        }
    }

    pub fn holds(&self, leftover: &Leftover) -> bool {
        self.waiting.contains_key(leftover)
    }

    pub fn spare(&mut self, leftover: Leftover) -> Option<Detail> {
        self.take(leftover).map(|waiting| waiting.detail)
    }

    pub fn servers_of(&self, backend: &str) -> Vec<String> {
        let first = Leftover::Server { backend: backend.to_owned(), name: String::new() };
        let servers = self.waiting.range(first..).map_while(|(leftover, _)| match leftover {
            Leftover::Server { backend: owner, name } if owner == backend => Some(name.clone()),
            _ => None,
        });
        servers.collect()
    }

    /// The retained keys and values of one map, in the order that they left it.
    pub fn entries_of(&self, map: &str) -> Vec<(String, String)> {
        let first = Leftover::Entry { reference: map.to_owned(), key: String::new(), acl: false };
        let entries = self.waiting.range(first..).map_while(|pair| match pair {
            (Leftover::Entry { reference, key, .. }, Waiting { detail, turn, .. })
                if reference == map =>
            {
                let value = if let Detail::Value(value) = detail { value } else { "" };
                Some((turn.1, (key.clone(), value.to_owned())))
            }
            _ => None,
        });
        entries.collect::<BTreeMap<_, _>>().into_values().collect()
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.queue.first().map(|((due, _), _)| self.rest_until.map_or(*due, |rest| rest.max(*due)))
    }

    /// The next few that are due.
    pub fn batch(&self) -> Vec<Leftover> {
        let now = Instant::now();
        let due = self.queue.iter().take_while(|((due, _), _)| *due <= now).take(BATCH);
        due.map(|(_, leftover)| leftover.clone()).collect()
    }

    pub fn rest(&mut self) {
        self.rest_until = Some(Instant::now() + PAUSE);
    }

    /// Tries each once. It polls, because HAProxy's `wait` would hold the connection.
    pub async fn reap(&mut self, batch: Vec<Leftover>, session: &mut Session) -> io::Result<()> {
        let now = Instant::now();
        for leftover in batch {
            let mut replies = session.pipeline(&leftover.deletion()).await?;
            let waiting = self.take(leftover.clone());
            if let Some((Err(refusal), mut waiting)) = replies.pop().zip(waiting) {
                tracing::debug!("{refusal}; trying again in {:?}", waiting.retry);
                waiting.turn.0 = now + waiting.retry;
                waiting.retry = MAX_RETRY.min(waiting.retry * 2);
                self.insert(leftover, waiting);
            }
        }
        self.rest();
        Ok(())
    }

    fn insert(&mut self, leftover: Leftover, waiting: Waiting) {
        self.queue.insert((waiting.turn, leftover.clone()));
        self.waiting.insert(leftover, waiting);
    }

    fn take(&mut self, leftover: Leftover) -> Option<Waiting> {
        let waiting = self.waiting.remove(&leftover)?;
        self.queue.remove(&(waiting.turn, leftover));
        Some(waiting)
    }
}

impl Leftover {
    pub fn server(backend: &str, name: &str) -> Self {
        Self::Server { backend: backend.to_owned(), name: name.to_owned() }
    }

    pub fn entry(reference: &str, key: &str, acl: bool) -> Self {
        Self::Entry { reference: reference.to_owned(), key: key.to_owned(), acl }
    }

    /// HAProxy refuses the last command while the leftover is in use.
    pub fn deletion(&self) -> Vec<Command> {
        match self {
            Self::Entry { reference, key, acl } => {
                vec![map_command("del", *acl).args([reference, key]).tolerating("not found")]
            }
            Self::Server { backend, name } => vec![
                set_server(backend, name, ["state", "maint"]).tolerating("No such"),
                Command::new("del server").arg(&format!("{backend}/{name}")).tolerating("No such"),
            ],
            Self::Backend(name) => ["unpublish backend", "del backend"]
                .map(|verb| Command::new(verb).arg(name).tolerating("No such"))
                .into(),
            Self::Tls(store, name) => {
                vec![store_command("del", *store).arg(name).tolerating("doesn't exist")]
            }
        }
    }
}
