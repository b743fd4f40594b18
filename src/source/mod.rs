//! Where objects come from: the API server, or a folder of manifests.

pub mod cluster;
mod folder;
pub mod http;
mod manifests;

use std::sync::{Arc, Weak};

pub use folder::Folder;
pub use manifests::{Manifests, apply_defaults};
use tokio::sync::mpsc::UnboundedSender;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::store::{ObjectRef, Update, Watch};

pub enum Source {
    Folder(Folder),
    Cluster(kube::Client),
}

#[derive(Debug)]
pub enum Event {
    Update(Update),
    /// The first list is complete.
    Synced,
    /// The watch is being retried, for this reason.
    Failing(String),
}

pub struct Notice {
    pub subscription: u64,
    pub event: Event,
    /// When it reached bowline.
    pub at: Instant,
}

/// Events that belong in one render.
pub type Batch = Vec<Notice>;

/// One subscription's way into the controller.
#[derive(Clone)]
pub struct Sink {
    id: u64,
    batches: UnboundedSender<Batch>,
    subscription: Weak<()>,
}

impl Sink {
    fn send(&self, event: Event) {
        Self::send_all(vec![(self, event)]);
    }

    fn send_all(events: Vec<(&Sink, Event)>) {
        if let Some(batches) = events.first().map(|(sink, _)| &sink.batches) {
            let at = Instant::now();
            let notice = |(sink, event): (&Sink, _)| Notice { subscription: sink.id, event, at };
            let _ = batches.send(events.into_iter().map(notice).collect());
        }
    }

    fn is_open(&self) -> bool {
        self.subscription.strong_count() > 0
    }
}

/// A running watch, which stops when this is dropped.
pub struct Subscription {
    pub watch: Arc<Watch>,
    sink: Sink,
    tasks: JoinSet<()>,
    _alive: Arc<()>,
}

impl Source {
    pub fn subscribe(
        &self,
        id: u64,
        watch: Arc<Watch>,
        to: UnboundedSender<Batch>,
    ) -> Subscription {
        let (alive, mut tasks) = (Arc::new(()), JoinSet::new());
        let sink = Sink { id, batches: to, subscription: Arc::downgrade(&alive) };
        match self {
            Self::Folder(folder) => folder.subscribe(watch.clone(), sink.clone()),
            Self::Cluster(client) => {
                tasks.spawn(cluster::follow(client.clone(), watch.clone(), sink.clone()));
            }
        }
        Subscription { watch, sink, tasks, _alive: alive }
    }

    /// Asks for the bodies of objects that an on-demand store, of size `stored`, holds only by name.
    pub fn load(
        &self,
        subscription: &mut Subscription,
        objects: Vec<Arc<ObjectRef>>,
        stored: usize,
    ) {
        let Subscription { watch, sink, tasks, .. } = subscription;
        while tasks.try_join_next().is_some() {}
        if let Some(client) = self.client() {
            tasks.spawn(cluster::load(
                client.clone(),
                watch.clone(),
                objects,
                stored,
                sink.clone(),
            ));
        }
    }

    pub fn client(&self) -> Option<&kube::Client> {
        match self {
            Self::Folder(_) => None,
            Self::Cluster(client) => Some(client),
        }
    }
}
