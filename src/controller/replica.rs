//! One of several controllers in a cluster: the election, the shared memory and the fleet.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::time::{Instant, sleep};

use super::election::{Election, Term};
use super::fleet::{Crew, Fleet, Wiring};
use super::home::Home;
use super::memory::Memory;
use super::stores::Stores;
use crate::bundle::Bundle;
use crate::config::Spec;
use crate::diagnostic::Diagnostic;
use crate::store::Watch;
use crate::sync::{Targets, when};

/// How long a new leader waits to learn every Pod's HAProxy version before it renders.
const ROLL_CALL: Duration = Duration::from_secs(1);

/// How long a new leader tries to render before it copies what the Pods already run.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Replica {
    home: Home,
    identity: String,
    pub memory: Memory,
    election: Option<Election>,
    pub fleet: Option<Fleet>,
    borrowing: Option<BoxFuture<'static, Option<Bundle>>>,
}

impl Replica {
    pub fn new(home: Home, identity: String) -> Result<Self, Diagnostic> {
        Ok(Self {
            memory: Memory::new(&home)?,
            home,
            identity,
            election: None,
            fleet: None,
            borrowing: None,
        })
    }

    /// Follows the settings of `spec`.
    pub fn rewire(&mut self, spec: &Spec, targets: &Targets) {
        let (rules, wiring) = (&spec.controller.leader_election, Wiring::of(spec));
        if self.election.as_ref().is_none_or(|election| election.rules != *rules) {
            self.election = Some(Election::join(&self.home, &self.identity, rules));
        }
        if self.fleet.as_ref().is_none_or(|fleet| fleet.wiring != wiring) {
            self.step_down(targets);
            self.fleet = Some(Fleet::new(wiring, &self.home.namespace));
        }
    }

    pub fn watches(&self) -> impl Iterator<Item = &Arc<Watch>> {
        self.fleet.iter().flat_map(Fleet::watches).chain([&self.memory.watch])
    }

    pub fn term(&self) -> Term {
        *self.election.as_ref()?.term.borrow()
    }

    /// The name of the Pod that holds the Lease.
    pub fn leader(&self) -> Option<String> {
        let holder = self.election.as_ref()?.holder.borrow();
        Some(holder.rsplit_once('_')?.0.to_owned())
    }

    pub fn step_down(&mut self, targets: &Targets) {
        self.fleet.iter_mut().for_each(|fleet| fleet.disband(targets));
        self.memory.keep(None);
        self.borrowing = None;
    }

    /// Runs the fleet, and returns whether enough is known to render what the last leader rendered.
    pub fn lead(&mut self, stores: &Stores, crew: &Crew, since: Instant) -> bool {
        let Some(fleet) = &mut self.fleet else { return false };
        fleet.follow(stores, crew);
        let answered =
            || fleet.is_known() && crew.targets.borrow().values().all(|one| one.version.is_some());
        self.memory.is_known() && (since.elapsed() > ROLL_CALL || answered())
    }

    /// Keeps asking the Pods for their bundle, for as long as there is no other.
    pub fn borrow_bundle(&mut self, term: Term) {
        let (Some(term), Some(fleet)) = (term, &self.fleet) else { return self.borrowing = None };
        self.borrowing.get_or_insert_with(|| {
            let fetch = fleet.borrow_bundle(term);
            sleep(PATIENCE).then(|()| fetch).boxed()
        });
    }

    /// Resolves when the term changes, or with a bundle that a Pod has lent. Cancel-safe.
    pub async fn news(&mut self) -> Option<Bundle> {
        tokio::select! {
            Ok(()) = when(self.election.as_mut().map(|election| election.term.changed())) => None,
            bundle = when(self.borrowing.as_mut()) => {
                self.borrowing = None;
                bundle
            }
        }
    }

    pub async fn resign(mut self, targets: &Targets) {
        self.step_down(targets);
        if let Some(election) = self.election {
            election.resign().await;
        }
    }
}
