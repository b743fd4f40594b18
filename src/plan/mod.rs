//! The ordered operations that turn one bundle into another.

mod children;
mod early;
mod facts;
mod files;
mod kinds;
mod maps;
mod operation;
mod outline;
mod read;
mod sections;
mod server;
#[cfg(test)]
mod tests;
mod tls;
mod words;

use serde::Serialize;

pub use children::{each_server, edits};
pub use early::early;
pub use facts::Facts;
pub use kinds::{Group, child_priority, section_priority};
pub use operation::{Action, Change, Lane, Operation, SectionId};
pub use read::read;
pub use server::Server;
pub use words::{Hidden, Words};

use crate::bundle::{Bundle, CONFIG};
use crate::haproxy::SyntaxError;
pub use crate::haproxy::references::Store;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Plan {
    /// In the order of their priorities.
    pub operations: Vec<Operation>,
}

/// What turns `old` into `new`, on the worker that `facts` describes and that now runs `old`.
pub fn plan(old: &Bundle, new: &Bundle, facts: &Facts) -> Result<Plan, SyntaxError> {
    let mut planner = Planner { old, new, facts, operations: Vec::new() };
    for file in old.changes(new) {
        match &**file.key {
            CONFIG => planner.config(file.old, file.new)?,
            _ => planner.file(file.key, file.old, file.new),
        }
    }
    planner.load_tls_files();
    let mut operations = planner.operations;
    operations.sort_by_key(kinds::plan_order);
    Ok(Plan { operations })
}

impl Plan {
    /// The first operation that forces a reload, and why it does.
    pub fn reload_reason(&self) -> Option<String> {
        self.operations.iter().find_map(|operation| match &operation.lane {
            Lane::Runtime => None,
            Lane::Reload(reason) => Some(format!("{operation} ({reason})")),
        })
    }

    /// The operations in the order that makes before it breaks.
    pub fn runtime_order(&self) -> impl Iterator<Item = &Operation> {
        let mut operations: Vec<_> = self.operations.iter().collect();
        operations.sort_by_key(|operation| kinds::runtime_order(&operation.change));
        // A key that begins another gets that one's requests until it is there, so it goes later.
        let map = |operation: &Operation| match &operation.change {
            Change::Entry { reference, old, new: Some(_), retain: None, .. } => {
                Some((reference.clone(), old.is_some()))
            }
            _ => None,
        };
        let runs = operations.chunk_by_mut(|a, b| map(a).is_some() && map(a) == map(b));
        runs.for_each(<[_]>::reverse);
        operations.into_iter()
    }
}

/// A plan in the making. Each sibling module adds the methods for one kind of change.
struct Planner<'a> {
    old: &'a Bundle,
    new: &'a Bundle,
    facts: &'a Facts,
    operations: Vec<Operation>,
}

impl Planner<'_> {
    fn push(&mut self, change: Change, lane: Lane) {
        self.operations.push(Operation { priority: kinds::priority(&change), change, lane });
    }
}
