//! What bowline remembers on the target itself, for the next command or the next leader.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::bundle::{Document, Kind};
use crate::hash;

pub const PATH: &str = "general/bowline-inventory.json";
const FORMAT: u32 = 1;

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

#[derive(Serialize, Deserialize)]
struct Stored {
    /// Absent stands for 1.
    format: Option<u32>,
    #[serde(flatten)]
    inventory: Inventory,
}

impl Inventory {
    /// What cannot be read counts as empty, so the next sync is a first one and writes it anew.
    pub fn parse(text: &str) -> Self {
        let stored = serde_json::from_str::<Stored>(text).ok();
        let known = stored.filter(|stored| stored.format.unwrap_or(1) == FORMAT);
        known.map(|stored| stored.inventory).unwrap_or_default()
    }

    pub fn to_json(&self) -> String {
        let stored = Stored { format: Some(FORMAT), inventory: self.clone() };
        format!("{:#}\n", serde_json::json!(stored))
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_released_inventory_opens_and_an_unknown_format_is_empty() {
        let released = r#"{"isUnfinished":false,"settled":[7,42],"made":{"ssl/a.pem":"cert"},"certificates":{"ssl/a.pem":"ab"}}"#;
        let inventory = Inventory::parse(released);
        assert_eq!((inventory.settled, inventory.made["ssl/a.pem"]), (Some((7, 42)), Kind::Cert));
        assert_eq!(Inventory::parse(&inventory.to_json()), inventory);
        let later = inventory.to_json().replace(r#""format": 1"#, r#""format": 2"#);
        assert_eq!(Inventory::parse(&later), Inventory::default());
    }
}
