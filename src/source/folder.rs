//! A folder of manifests, followed as it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind, RenameMode};
use notify::{EventKind, RecursiveMode, Watcher};
use parking_lot::Mutex;

use super::manifests::{self, Key, Manifests};
use super::{Event, Sink};
use crate::diagnostic::{Diagnostic, Place};
use crate::store::{Update, Watch};

/// An editor may remove or empty a file on its way to saving it, so only a finished write is read
/// at once. Anything else waits this long.
const SETTLE: Duration = Duration::from_millis(100);

/// Catches what gives no notification: network file systems, and the targets of links.
const RESCAN: Duration = Duration::from_secs(10);

/// The folder is followed until this is dropped.
pub struct Folder {
    commands: mpsc::Sender<Command>,
    errors: Errors,
    _watcher: notify::RecommendedWatcher,
}

/// Why each file that cannot be read cannot.
type Errors = Arc<Mutex<BTreeMap<PathBuf, Diagnostic>>>;

enum Command {
    Subscribe(Arc<Watch>, Sink),
    Notice(notify::Result<notify::Event>),
}

/// Tells whether a file has changed without reading it.
type Stamp = (u64, u64, i64, i64);

struct Follower {
    root: PathBuf,
    manifests: Manifests,
    errors: Errors,
    stamps: BTreeMap<PathBuf, Stamp>,
    unsettled: BTreeMap<PathBuf, Instant>,
    next_scan: Instant,
    subscribers: Vec<(Arc<Watch>, Sink)>,
}

impl Folder {
    pub fn open(root: &Path) -> Result<Self, Diagnostic> {
        let error = |cause: &dyn std::fmt::Display| {
            Diagnostic::new(format!("cannot watch the folder: {cause}"))
                .at(Place::file(root.display().to_string()))
                .hint("--manifests takes a folder that exists")
        };
        let root = root.canonicalize().map_err(|cause| error(&cause))?;
        std::fs::read_dir(&root).map_err(|cause| error(&cause))?;
        let (commands, inbox) = mpsc::channel();
        let notices = commands.clone();
        let mut watcher = notify::recommended_watcher(move |notice: notify::Result<_>| {
            if !notice.as_ref().is_ok_and(is_only_a_read) {
                let _ = notices.send(Command::Notice(notice));
            }
        })
        .map_err(|cause| error(&cause))?;
        watcher.watch(&root, RecursiveMode::Recursive).map_err(|cause| error(&cause))?;
        let errors = Errors::default();
        let follower = Follower {
            root,
            errors: errors.clone(),
            manifests: Manifests::default(),
            stamps: BTreeMap::new(),
            unsettled: BTreeMap::new(),
            next_scan: Instant::now(),
            subscribers: Vec::new(),
        };
        std::thread::spawn(move || follower.run(&inbox));
        Ok(Self { commands, errors, _watcher: watcher })
    }

    pub fn errors(&self) -> Vec<Diagnostic> {
        self.errors.lock().values().cloned().collect()
    }

    pub fn subscribe(&self, watch: Arc<Watch>, sink: Sink) {
        let _ = self.commands.send(Command::Subscribe(watch, sink));
    }
}

fn is_only_a_read(notice: &notify::Event) -> bool {
    matches!(notice.kind, EventKind::Access(kind) if kind != AccessKind::Close(AccessMode::Write))
}

impl Follower {
    fn run(mut self, inbox: &mpsc::Receiver<Command>) {
        loop {
            let now = Instant::now();
            if self.next_scan <= now {
                self.scan();
            }
            let settled = self.unsettled.extract_if(.., |_, due| *due <= now);
            let settled: Vec<_> = settled.map(|(path, _)| path).collect();
            self.refresh(settled, false);
            let wake = self.unsettled.values().fold(self.next_scan, |a, b| a.min(*b));
            match inbox.recv_timeout(wake.saturating_duration_since(Instant::now())) {
                Ok(Command::Subscribe(watch, sink)) => {
                    sink.send(self.listing(&watch));
                    sink.send(Event::Synced);
                    self.subscribers.push((watch, sink));
                }
                Ok(Command::Notice(Ok(notice))) if !notice.need_rescan() => self.notice(notice),
                Ok(Command::Notice(_)) => self.scan_soon(),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn notice(&mut self, notice: notify::Event) {
        let finished = matches!(
            notice.kind,
            EventKind::Access(_) | EventKind::Modify(ModifyKind::Name(RenameMode::To))
        );
        for path in notice.paths {
            let inside = path.strip_prefix(&self.root).unwrap_or(&path);
            let hidden = inside.iter().any(|part| part.as_encoded_bytes().starts_with(b"."));
            if hidden || !manifests::is_manifest(&path) {
                // A folder came or went, or a ConfigMap mount swapped its `..data` link.
                let held = self.stamps.range(path.clone()..).next();
                if path.is_dir() || held.is_some_and(|(file, _)| file.starts_with(&path)) {
                    self.scan_soon();
                }
            } else if finished {
                self.unsettled.remove(&path);
                self.stamps.entry(path.clone()).and_modify(|stamp| *stamp = Stamp::default());
                self.refresh([path], true);
            } else {
                self.unsettled.entry(path).or_insert_with(|| Instant::now() + SETTLE);
            }
        }
    }

    fn scan_soon(&mut self) {
        self.next_scan = self.next_scan.min(Instant::now() + SETTLE);
    }

    fn scan(&mut self) {
        match manifests::list(&self.root) {
            Ok(files) => {
                let paths: BTreeSet<_> = self.stamps.keys().cloned().chain(files).collect();
                let paths: Vec<_> =
                    paths.into_iter().filter(|path| !self.unsettled.contains_key(path)).collect();
                self.refresh(paths, false);
            }
            Err(error) => tracing::warn!("{error}; the last objects stay"),
        }
        self.next_scan = Instant::now() + RESCAN;
    }

    fn refresh(&mut self, paths: impl IntoIterator<Item = PathBuf>, finished: bool) {
        let mut touched = BTreeSet::new();
        for path in paths {
            match std::fs::metadata(&path).ok().filter(|file| file.is_file()) {
                None if finished => drop(self.unsettled.insert(path, Instant::now() + SETTLE)),
                None => {
                    self.stamps.remove(&path);
                    self.errors.lock().remove(&path);
                    touched.extend(self.manifests.forget(&path));
                }
                // `command > file` empties the file long before it fills it.
                Some(file) if file.len() == 0 && !finished && cfg!(target_os = "linux") => {}
                Some(file) => {
                    let stamp = (file.ino(), file.len(), file.ctime(), file.ctime_nsec());
                    if self.stamps.insert(path.clone(), stamp) != Some(stamp) {
                        match self.manifests.load(&path) {
                            Ok(keys) => {
                                touched.extend(keys);
                                self.errors.lock().remove(&path);
                            }
                            Err(error) => {
                                tracing::error!("{}; its last objects stay", error.brief());
                                self.errors.lock().insert(path, error);
                            }
                        }
                    }
                }
            }
        }
        self.publish(&touched);
    }

    /// Sends one batch to all stores, so that no render sees half of a file.
    fn publish(&mut self, touched: &BTreeSet<Key>) {
        self.subscribers.retain(|(_, sink)| sink.is_open());
        let mut batch = Vec::new();
        for (watch, sink) in &self.subscribers {
            if touched.iter().any(manifests::is_crd) {
                batch.push((sink, self.listing(watch)));
                continue;
            }
            for key in touched {
                if let Some(select) = self.manifests.selector(watch, &key.0) {
                    let (id, object) = select(key);
                    batch.push((
                        sink,
                        Event::Update(object.map_or(Update::Remove(id), Update::Put)),
                    ));
                }
            }
        }
        Sink::send_all(batch);
    }

    fn listing(&self, watch: &Watch) -> Event {
        Event::Update(Update::Replace { namespace: None, objects: self.manifests.select(watch) })
    }
}
