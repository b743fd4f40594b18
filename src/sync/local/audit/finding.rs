//! How a worker differed from a snapshot, and which differences the driver made itself.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::plan::{Change, Server, Store};
use crate::sync::local::reaper::Leftover;

/// A map or pattern file that the worker has loaded.
pub struct Map {
    pub path: Arc<str>,
    pub reference: String,
    pub acl: bool,
}

pub enum Finding {
    /// A driver was killed in the middle of this transaction.
    OpenTransaction {
        store: Store,
        name: String,
    },
    UnusedTls {
        store: Store,
        name: String,
    },
    WrongTls {
        store: Store,
        name: String,
        path: Arc<str>,
    },
    WrongCrtList {
        reference: String,
        path: Arc<str>,
    },
    MissingBackend(String),
    UnpublishedBackend(String),
    ExtraBackend(String),
    MissingServer {
        backend: String,
        name: String,
        wanted: Server,
        is_addable: bool,
    },
    WrongServer {
        backend: String,
        name: String,
        wanted: Server,
    },
    /// `is_serving` if its backend is wanted and it is not in maintenance.
    ExtraServer {
        backend: String,
        name: String,
        is_serving: bool,
    },
    /// The key is missing, or has other values.
    WrongEntry {
        map: Arc<Map>,
        key: String,
    },
    ExtraEntry {
        map: Arc<Map>,
        key: String,
        value: String,
    },
    WrongOrder(Arc<Map>),
}

impl Finding {
    /// The one thing that it is about, as the reaper would name it.
    pub fn item(&self) -> Option<Leftover> {
        Some(match self {
            Self::OpenTransaction { store, name }
            | Self::UnusedTls { store, name }
            | Self::WrongTls { store, name, .. } => Leftover::Tls(*store, name.clone()),
            Self::MissingBackend(name)
            | Self::UnpublishedBackend(name)
            | Self::ExtraBackend(name) => Leftover::Backend(name.clone()),
            Self::MissingServer { backend, name, .. }
            | Self::WrongServer { backend, name, .. }
            | Self::ExtraServer { backend, name, .. } => Leftover::server(backend, name),
            Self::WrongEntry { map, key } | Self::ExtraEntry { map, key, .. } => {
                Leftover::entry(&map.reference, key, map.acl)
            }
            Self::WrongCrtList { .. } | Self::WrongOrder(_) => return None,
        })
    }
}

/// What plans and the reaper have changed since the snapshot. It names single servers and keys, so
/// that a busy backend or map hides no drift in the rest of it.
#[derive(Default)]
pub struct Touched {
    items: BTreeSet<Leftover>,
    /// Maps that were replaced and crt-lists that were edited, by reference.
    files: BTreeSet<String>,
}

impl Touched {
    pub fn change(&mut self, change: &Change) {
        match change {
            Change::CreateBackend { name, .. } | Change::DeleteBackend { name } => {
                self.item(Leftover::Backend(name.clone()));
            }
            Change::Server { backend, name, .. } => self.item(Leftover::server(backend, name)),
            Change::Entry { reference, key, acl, .. } => {
                self.item(Leftover::entry(reference, key, *acl));
            }
            Change::Certificate { store, reference, .. } => {
                self.item(Leftover::Tls(*store, reference.clone()));
            }
            Change::ReplaceMap { reference, .. } | Change::CrtListEntry { reference, .. } => {
                self.files.insert(reference.clone());
            }
            // These send no command.
            Change::Preamble
            | Change::Section { .. }
            | Change::Child { .. }
            | Change::File { .. } => {}
        }
    }

    pub fn item(&mut self, item: Leftover) {
        self.items.insert(item);
    }

    pub fn covers(&self, finding: &Finding) -> bool {
        let item = finding.item();
        let is_parent_touched = match (finding, &item) {
            (Finding::WrongCrtList { reference, .. }, _)
            | (_, Some(Leftover::Entry { reference, .. })) => self.files.contains(reference),
            (Finding::WrongOrder(map), _) => self.files.contains(&map.reference),
            (_, Some(Leftover::Server { backend, .. })) => {
                self.items.contains(&Leftover::Backend(backend.clone()))
            }
            _ => false,
        };
        is_parent_touched || item.is_some_and(|item| self.items.contains(&item))
    }
}
