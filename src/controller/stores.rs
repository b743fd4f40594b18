//! The running watches and their stores, shared by the configurations that want the same watch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::mpsc::UnboundedSender;

use super::fetcher::Fetcher;
use crate::config::StoreKind;
use crate::diagnostic::Diagnostic;
use crate::metrics;
use crate::source::{Batch, Event, Notice, Source, Subscription};
use crate::store::{Object, ObjectRef, Store, Update, Watch};

/// An Ingress of this many bytes has some 200 paths.
const LARGE: usize = 16 << 10;

pub struct Stores {
    source: Source,
    pub fetcher: Fetcher,
    batches: UnboundedSender<Batch>,
    running: BTreeMap<u64, Running>,
    next_id: u64,
}

struct Running {
    subscription: Subscription,
    store: Store,
    synced: bool,
    failing: Option<String>,
    /// The objects whose bodies were asked for and have not come yet.
    loading: BTreeSet<Arc<str>>,
}

impl Stores {
    pub fn new(source: Source, batches: UnboundedSender<Batch>) -> Self {
        Self { source, fetcher: Fetcher::new(), batches, running: BTreeMap::new(), next_id: 0 }
    }

    /// Starts and stops watches, so that exactly these run.
    pub fn keep(&mut self, wanted: &[Arc<Watch>]) {
        self.running.retain(|_, running| wanted.contains(&running.subscription.watch));
        for watch in wanted {
            if self.find(watch).is_none() {
                metrics::WATCH_ERRORS.with_label_values(&[&watch.resource.resources]);
                self.next_id += 1;
                let subscription =
                    self.source.subscribe(self.next_id, watch.clone(), self.batches.clone());
                let (store, loading) = Default::default();
                let running =
                    Running { subscription, store, synced: false, failing: None, loading };
                self.running.insert(self.next_id, running);
            }
        }
    }

    fn find(&self, watch: &Arc<Watch>) -> Option<&Running> {
        self.running.values().find(|running| running.subscription.watch == *watch)
    }

    /// The store of a watch, once its first list is in.
    pub fn synced(&self, watch: &Arc<Watch>) -> Option<&Store> {
        self.find(watch).filter(|running| running.synced).map(|running| &running.store)
    }

    pub fn watch(&self, subscription: u64) -> Option<&Arc<Watch>> {
        Some(&self.running.get(&subscription)?.subscription.watch)
    }

    /// The watch of an object that is large before or after this change.
    pub fn if_large(&self, subscription: u64, update: &Update) -> Option<&Arc<Watch>> {
        let Running { subscription: Subscription { watch, .. }, store, .. } =
            self.running.get(&subscription)?;
        let before = store.get(update.id()?).map_or(0, |object| object.size());
        (before.max(update.size()) > LARGE).then_some(watch)
    }

    pub fn unreadable_files(&self) -> Vec<Diagnostic> {
        if let Source::Folder(folder) = &self.source { folder.errors() } else { Vec::new() }
    }

    /// Why watches are failing.
    pub fn failures(&self) -> impl Iterator<Item = &str> {
        self.running.values().filter_map(|running| running.failing.as_deref())
    }

    /// `wanted` says whether an on-demand store should hold an object's body.
    pub fn apply(&mut self, batch: Batch, wanted: impl Fn(&Arc<Watch>, &Object) -> bool) {
        let can_load = self.source.client().is_some();
        for Notice { subscription, event, .. } in batch {
            let Some(running) = self.running.get_mut(&subscription) else { continue };
            let watch = &running.subscription.watch;
            match event {
                Event::Synced => running.synced = true,
                Event::Failing(cause) => {
                    metrics::WATCH_ERRORS.with_label_values(&[&watch.resource.resources]).inc();
                    if running.failing.as_ref() != Some(&cause) {
                        tracing::warn!("{cause}; trying again");
                    }
                    running.failing = Some(cause);
                }
                Event::Update(mut update) => {
                    if running.failing.take().is_some() {
                        tracing::info!("watching {} again", watch.resource.resources);
                    }
                    match &mut update {
                        Update::Put(object)
                            if can_load && is_lean(watch) && !wanted(watch, object) =>
                        {
                            running.loading.remove(&object.reference.id);
                            object.json = None;
                        }
                        Update::Put(Object { reference, .. })
                        | Update::Loaded(Object { reference, .. }) => {
                            running.loading.remove(&reference.id);
                        }
                        Update::Remove(id) => drop(running.loading.remove(id)),
                        Update::Replace { .. } => running.loading.clear(),
                    }
                    running.store.apply(update);
                }
            }
        }
    }

    pub fn load<'a>(
        &mut self,
        watch: &Arc<Watch>,
        objects: impl Iterator<Item = &'a Arc<ObjectRef>>,
    ) {
        let running = self.running.values_mut().find(|one| one.subscription.watch == *watch);
        let Some(Running { subscription, store, loading, .. }) = running else { return };
        let new: Vec<_> = objects.filter(|one| loading.insert(one.id.clone())).cloned().collect();
        if !new.is_empty() {
            self.source.load(subscription, new, store.count());
        }
    }

    /// Drops the bodies that no template reads any more.
    pub fn evict(&mut self, wanted: impl Fn(&Arc<Watch>, &Object) -> bool) {
        for Running { subscription: Subscription { watch, .. }, store, .. } in
            self.running.values_mut()
        {
            if self.source.client().is_some() && is_lean(watch) {
                store.evict(|object| wanted(watch, object));
            }
        }
    }
}

fn is_lean(watch: &Watch) -> bool {
    watch.resource.store == StoreKind::OnDemand
}
