//! What replicas share through the Secret `NAME-state`: the generated identity, and the last
//! configuration that was known to be good, with its libraries.

use std::sync::Arc;

use serde_json::Value;

use super::home::{Home, SecretData, secret_data};
use super::origin::named;
use super::stores::Stores;
use super::writer::Writer;
use crate::catalog::{Artifacts, archive};
use crate::config::Config;
use crate::diagnostic::Diagnostic;
use crate::identity::{self, Identity};
use crate::store::{Object, Watch};

/// Holds a `spec` of the version in its name.
const LAST_GOOD: &str = "last-good.v1alpha1.json";

/// The artifacts that this `spec` names, as an archive of the catalog's.
const LIBRARIES: &str = "libraries.v1.tar";
const MAX_LIBRARIES: usize = 512 << 10;

/// A Secret holds 1 MiB, and the new values have to fit beside those that are set aside.
const MAX_SET_ASIDE: usize = 256 << 10;

pub struct Memory {
    pub watch: Arc<Watch>,
    seen: Option<Option<Arc<Object>>>,
    pub recalled: Recalled,
    /// What could not be read, under the keys that the next write keeps it under.
    set_aside: SecretData,
    writer: Writer<(), (Option<Arc<Object>>, SecretData)>,
}

#[derive(Default)]
pub struct Recalled {
    pub identity: Option<Identity>,
    pub last_good: Option<LastGood>,
}

pub struct LastGood {
    pub spec: Arc<Value>,
    pub artifacts: Artifacts,
}

impl LastGood {
    pub fn is_of(&self, config: &Config) -> bool {
        let digests = |all: &Artifacts| Vec::from_iter(all.values().map(|one| one.digest.clone()));
        self.spec == config.written && digests(&self.artifacts) == digests(&kept(config))
    }
}

/// None if they would not fit. Then each replica pulls its own.
fn kept(config: &Config) -> Artifacts {
    let blobs = config.artifacts.values().flat_map(|artifact| &artifact.blobs);
    let fits = blobs.map(Vec::len).sum::<usize>() <= MAX_LIBRARIES;
    if fits { config.artifacts.clone() } else { Artifacts::new() }
}

impl Memory {
    pub fn new(home: &Home) -> Result<Self, Diagnostic> {
        let (name, home) = (format!("{}-state", home.name), home.clone());
        Ok(Self {
            watch: named("v1", "secrets", &home.namespace, &name)?,
            seen: None,
            recalled: Recalled::default(),
            set_aside: SecretData::new(),
            writer: Writer::start(None, move |entry: Arc<(_, SecretData)>| {
                let (home, name) = (home.clone(), name.clone());
                async move { home.write_secret(&name, &entry.1).await }
            }),
        })
    }

    pub fn is_known(&self) -> bool {
        self.seen.is_some()
    }

    /// Returns whether the Secret has changed.
    pub fn refresh(&mut self, stores: &Stores) -> bool {
        let now = stores.synced(&self.watch).map(|store| store.iter().next().cloned());
        if now == self.seen {
            return false;
        }
        let data =
            now.iter().flatten().next().map(|secret| secret_data(secret)).unwrap_or_default();
        // A damaged one is only a lost cache.
        let loaded = data.get(LIBRARIES).and_then(|bytes| archive::load(bytes).ok());
        let artifacts =
            loaded.into_iter().flatten().map(|(name, one)| (name, Arc::new(one))).collect();
        let spec = data.get(LAST_GOOD).and_then(|json| serde_json::from_slice(json).ok());
        self.recalled = Recalled {
            identity: data.get(identity::FILE).and_then(|json| Identity::parse(json)),
            last_good: spec.map(|spec| LastGood { spec, artifacts }),
        };
        let Recalled { identity, last_good } = &self.recalled;
        self.set_aside.clear();
        for (key, is_read) in
            [(identity::FILE, identity.is_some()), (LAST_GOOD, last_good.is_some())]
        {
            if let Some(bytes) = data.get(key).filter(|_| !is_read) {
                tracing::warn!(
                    "{key} in the state Secret is unreadable; the leader makes it again"
                );
                let start = bytes[..bytes.len().min(MAX_SET_ASIDE)].to_vec();
                self.set_aside.insert(format!("{key}.unreadable"), start);
            }
        }
        self.seen = now;
        true
    }

    /// Has the Secret written, unless it says this already. None stops a write that is retrying.
    pub fn keep(&self, wanted: Option<(&Identity, Option<&Config>)>) {
        let is_kept =
            |config| self.recalled.last_good.as_ref().is_some_and(|one| one.is_of(config));
        let differs = wanted.filter(|(identity, config)| {
            self.recalled.identity.as_ref() != Some(identity) || !config.is_none_or(is_kept)
        });
        let entry = differs.zip(self.seen.clone()).map(|((identity, config), seen)| {
            let mut data = self.set_aside.clone();
            data.insert(
                identity::FILE.to_owned(),
                serde_json::to_vec(identity).unwrap_or_default(),
            );
            if let Some(config) = config {
                let artifacts = kept(config);
                let archive =
                    archive::save(artifacts.iter().map(|(name, one)| (name.clone(), &**one)));
                let archive = archive.ok().filter(|_| !artifacts.is_empty());
                data.insert(LIBRARIES.to_owned(), archive.unwrap_or_default());
                data.insert(LAST_GOOD.to_owned(), config.written.to_string().into_bytes());
            }
            ((), Arc::new((seen, data)))
        });
        self.writer.set(&entry.into_iter().collect());
    }

    pub fn failure(&self) -> Option<String> {
        self.writer.failure()
    }
}
