//! What bowline remembers on the target itself, for the next command or the next leader.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::bundle::{Document, Kind};
use crate::hash;

pub const PATH: &str = "general/bowline-inventory.json";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Inventory {
    /// Set before the first change, and cleared once the disk and the worker agree again.
    pub is_unfinished: bool,
    /// The configuration's version and the worker's process id when they last agreed.
    pub settled: Option<(u64, u64)>,
    /// The files that bowline created, which are all that it may delete.
    pub made: BTreeMap<Arc<str>, Kind>,
    /// The digest of each certificate, since the API does not give one back.
    pub certificates: BTreeMap<Arc<str>, String>,
}

impl Inventory {
    /// Why the worker may not be running what is on disk.
    pub fn doubt(&self, version: u64, pid: u64) -> Option<&'static str> {
        if self.is_unfinished {
            return Some("an earlier sync did not finish");
        }
        let is_ahead = self.settled.is_some_and(|was| was.0 != version && was.1 == pid);
        is_ahead.then_some("something else changed the configuration")
    }
}

pub fn digest(document: &Document) -> String {
    hash::sha256(document.chunks.values().map(|chunk| &*chunk.text))
}
