//! What changed between two renders, and since when, for the history of changes.

use std::collections::BTreeSet;
use std::sync::Arc;

use k8s_openapi::jiff::Timestamp;
use tokio::time::Instant;

use super::stage::Stage;
use crate::render::Program;
use crate::store::Store;
use crate::sync::Cause;

/// Enough for a search to find one object of a large `kubectl apply`.
const NAMED: usize = 200;

#[derive(Clone)]
pub struct Causes {
    began: Instant,
    /// The oldest event that has not been rendered.
    since: Option<Instant>,
    rendered: Option<(Arc<Program>, Vec<Store>)>,
}

impl Causes {
    pub fn new() -> Self {
        Self { began: Instant::now(), since: None, rendered: None }
    }

    pub fn note(&mut self, at: Instant) {
        self.since = Some(self.since.map_or(at, |since| since.min(at)));
    }

    /// To be called after every render, whether or not its output changed.
    pub fn take(&mut self, active: &Stage) -> Cause {
        let (program, stores) = (&active.renderer.program, active.renderer.stores());
        let since = self.since.take().unwrap_or_else(Instant::now);
        let before = match self.rendered.replace((program.clone(), stores.to_vec())) {
            Some((old, before)) if Arc::ptr_eq(&old, program) => before,
            Some(_) => return named("the configuration", active.proposed.max(self.began)),
            None => return named("the start of this leader", self.began),
        };
        let changes = before.iter().zip(stores).flat_map(|(old, new)| old.changes(new));
        // An object can be in several stores.
        let objects: BTreeSet<_> =
            changes.filter_map(|change| Some(&change.new.or(change.old)?.reference)).collect();
        let subjects = objects.iter().take(NAMED).map(ToString::to_string).collect();
        let other = named("a check, a fetch or the deployed configuration", since);
        match objects.len() {
            0 => other,
            count => Cause { subjects, count, ..other },
        }
    }
}

pub fn named(subject: &str, since: Instant) -> Cause {
    let subjects = vec![subject.to_owned()];
    Cause { since, released: Instant::now(), time: Timestamp::now(), subjects, count: 1 }
}
