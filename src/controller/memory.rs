//! What replicas share through the Secret `NAME-state`: the generated identity, and the last
//! configuration that was known to be good.

use std::sync::Arc;

use serde_json::Value;

use super::home::{Home, SecretData, secret_data};
use super::origin::named;
use super::stores::Stores;
use super::writer::Writer;
use crate::diagnostic::Diagnostic;
use crate::identity::{self, Identity};
use crate::store::{Object, Watch};

/// Holds a `spec` of the version in its name.
const LAST_GOOD: &str = "last-good.v1alpha1.json";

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
    pub last_good: Option<Arc<Value>>,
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
        self.recalled = Recalled {
            identity: data.get(identity::FILE).and_then(|json| Identity::parse(json)),
            last_good: data.get(LAST_GOOD).and_then(|json| serde_json::from_slice(json).ok()),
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
    pub fn keep(&self, wanted: Option<(&Identity, Option<&Arc<Value>>)>) {
        let differs = |(identity, spec): &(&Identity, Option<&Arc<Value>>)| {
            self.recalled.identity.as_ref() != Some(identity)
                || spec.is_some_and(|spec| self.recalled.last_good.as_ref() != Some(spec))
        };
        let entry =
            wanted.filter(differs).zip(self.seen.clone()).map(|((identity, spec), seen)| {
                let identity =
                    (identity::FILE.to_owned(), serde_json::to_vec(identity).unwrap_or_default());
                let spec = spec.map(|spec| (LAST_GOOD.to_owned(), spec.to_string().into_bytes()));
                let data = self.set_aside.clone().into_iter().chain(spec).chain([identity]);
                ((), Arc::new((seen, data.collect())))
            });
        self.writer.set(&entry.into_iter().collect());
    }

    pub fn failure(&self) -> Option<String> {
        self.writer.failure()
    }
}
