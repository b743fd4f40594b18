//! HAProxy's folder, and the record of what bowline wrote there.
//!
//! A write stages its files, renames the state file, then moves the files into place. That rename
//! is the commit: [`Disk::open`] discards what was staged before it, and finishes what came after.
//! Nothing is synced, since what a power cut damages fails its digest and is written again.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::socket::WorkerId;
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::hash::sha256;
use crate::sync::Error;

const FORMAT: u32 = 1;
const PRIVATE: &str = ".bowline";
const STATE: &str = ".bowline/state.json";
const SET_ASIDE: &str = ".bowline/state.json.unreadable";
const STAGED: &str = ".bowline/staged";
const MAX_NAME: usize = 255;

/// What the folder should hold, and the worker that is known to run exactly that.
#[derive(Clone, Default)]
pub struct Snapshot {
    pub bundle: Bundle,
    pub worker: Option<WorkerId>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct State {
    format: u32,
    worker: Option<WorkerId>,
    files: BTreeMap<Arc<str>, Record>,
    /// What the latest write deletes.
    removed: BTreeMap<Arc<str>, Record>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Record {
    sha256: String,
    kind: Kind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    retain_ms: Option<u64>,
}

pub struct Disk {
    folder: PathBuf,
    state: State,
    /// The files that are known to be as `state` describes them.
    written: Bundle,
    is_unfinished: bool,
    _lock: File,
}

impl Disk {
    /// Also returns what the folder holds, if every file is as it was written.
    pub fn open(folder: PathBuf) -> Result<(Self, Option<Snapshot>), Error> {
        let passing = |error: io::Error| Error::Passing(error.to_string());
        create_folder(&folder).map_err(passing)?;
        let _lock = lock(&folder)?;
        let state = read_state(&folder);
        let mut disk =
            Self { folder, state, written: Bundle::default(), is_unfinished: true, _lock };
        if let Err(error) = disk.recover() {
            tracing::warn!("{error}; the next write will try again");
        }
        for (path, record) in &disk.state.files {
            if let Some(text) = disk.read_intact(path, record) {
                let retain = record.retain_ms.map(Duration::from_millis);
                let document = Document { retain, ..Document::new(record.kind, text) };
                disk.written.files.insert(path.clone(), document);
            }
        }
        let is_whole = disk.written.files.len() == disk.state.files.len();
        let stored = (is_whole && !disk.state.files.is_empty())
            .then(|| Snapshot { bundle: disk.written.clone(), worker: disk.state.worker.clone() });
        Ok((disk, stored))
    }

    /// With `verify`, also reads every file and rewrites those that someone has changed.
    pub fn write(&mut self, snapshot: &Snapshot, verify: bool) -> io::Result<()> {
        if self.is_unfinished {
            self.recover()?;
        }
        let staged = self.stage(snapshot, verify).inspect_err(|_| {
            // On a full disk, the space is wanted back.
            let _ = fs::remove_dir_all(self.folder.join(STAGED));
        });
        if let Some((state, paths)) = staged? {
            self.state = state;
            self.written = snapshot.bundle.clone();
            self.is_unfinished = true;
            self.install(&paths, &self.state.removed.keys().collect::<Vec<_>>())?;
            self.is_unfinished = false;
        } else {
            self.written = snapshot.bundle.clone();
        }
        Ok(())
    }

    /// Stages and commits. Returns the new state and the staged paths, unless nothing differs.
    fn stage(&self, new: &Snapshot, verify: bool) -> io::Result<Option<(State, Vec<Arc<str>>)>> {
        let mut state = State { format: FORMAT, worker: new.worker.clone(), ..State::default() };
        let mut staged = Vec::new();
        create_folder(&self.folder.join(STAGED))?;
        for (path, document) in &new.bundle.files {
            let (old, written) = (self.state.files.get(path), self.written.files.get(path));
            let is_same = |written: &Document| {
                (written.kind, written.retain) == (document.kind, document.retain)
                    && written.changes(document).next().is_none()
            };
            let record = match old {
                Some(old) if written.is_some_and(is_same) => old.clone(),
                _ => Record::of(document),
            };
            let is_written = written.and(old).is_some_and(|old| old.sha256 == record.sha256);
            let has_drifted = is_written && verify && self.read_intact(path, &record).is_none();
            if has_drifted {
                tracing::warn!(%path, "the file was changed or removed; writing it again");
            }
            if !is_written || has_drifted {
                write_private(&self.staged(path, &record), document.text().as_bytes())?;
                staged.push(path.clone());
            }
            state.files.insert(path.clone(), record);
        }
        let is_recorded = (&state.worker, &state.files) == (&self.state.worker, &self.state.files)
            && (!verify || self.folder.join(STATE).exists());
        if staged.is_empty() && is_recorded {
            return Ok(None);
        }
        let removed = self.state.files.iter().filter(|(path, _)| !state.files.contains_key(*path));
        state.removed = removed.map(|(path, record)| (path.clone(), record.clone())).collect();
        let draft = self.folder.join(STAGED).join("state.json");
        write_private(&draft, &serde_json::to_vec(&state)?)?;
        rename(&draft, &self.folder.join(STATE))?;
        Ok(Some((state, staged)))
    }

    fn recover(&mut self) -> io::Result<()> {
        let State { files, removed, .. } = &self.state;
        let staged = files.iter().filter(|(path, record)| self.staged(path, record).exists());
        // A write that was never committed can have staged a part of the same content.
        let staged = staged.filter(|(path, record)| {
            fs::read(self.staged(path, record)).is_ok_and(|bytes| sha256([bytes]) == record.sha256)
        });
        let staged: Vec<_> = staged.map(|(path, _)| path.clone()).collect();
        // Someone else may have used the name since.
        let removed = removed.iter().filter(|(path, old)| self.read_intact(path, old).is_some());
        self.install(&staged, &removed.map(|(path, _)| path).collect::<Vec<_>>())?;
        let leftovers = self.folder.join(STAGED);
        ignore_absence(fs::remove_dir_all(&leftovers)).map_err(at("remove", &leftovers))?;
        self.is_unfinished = false;
        Ok(())
    }

    /// Files arrive before the configuration that names them, and leave after it.
    fn install(&self, staged: &[Arc<str>], removed: &[&Arc<str>]) -> io::Result<()> {
        let mut removed = removed.iter();
        let (config, others): (Vec<_>, Vec<_>) = staged.iter().partition(|p| &***p == CONFIG);
        for path in others.into_iter().chain(config) {
            if self.move_into_place(path).is_err() {
                // A file may stand where a folder is now wanted, or the reverse.
                removed.try_for_each(|path| self.remove(path))?;
                self.move_into_place(path)?;
            }
        }
        removed.try_for_each(|path| self.remove(path))
    }

    fn move_into_place(&self, path: &str) -> io::Result<()> {
        let target = self.folder.join(path);
        target.parent().map_or(Ok(()), create_folder)?;
        let record = self.state.files.get(path);
        record.map_or(Ok(()), |record| rename(&self.staged(path, record), &target))
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        let file = self.folder.join(path);
        ignore_absence(fs::remove_file(&file)).map_err(at("remove", &file))?;
        for parent in Path::new(path).ancestors().skip(1).filter(|p| *p != Path::new("")) {
            // Only an empty folder goes.
            let _ = fs::remove_dir(self.folder.join(parent));
        }
        Ok(())
    }

    fn staged(&self, path: &str, record: &Record) -> PathBuf {
        self.folder.join(STAGED).join(sha256([path, &record.sha256]))
    }

    fn read_intact(&self, path: &str, record: &Record) -> Option<String> {
        let text = fs::read_to_string(self.folder.join(path)).ok();
        text.filter(|text| sha256([text]) == record.sha256)
    }
}

impl Record {
    fn of(document: &Document) -> Self {
        let milliseconds = |retain: Duration| retain.as_millis().try_into().unwrap_or(u64::MAX);
        Self {
            sha256: sha256(document.chunks.values().map(|chunk| chunk.text.as_bytes())),
            kind: document.kind,
            retain_ms: document.retain.map(milliseconds),
        }
    }
}

/// Whether a path stays inside the folder, and clear of the driver's own records.
pub fn is_allowed(path: &str) -> bool {
    let is_name = |part: &str| !matches!(part, "" | "." | "..") && part.len() <= MAX_NAME;
    path.split('/').all(is_name)
        && !path.contains(char::is_control)
        && path.split('/').next() != Some(PRIVATE)
}

fn read_state(folder: &Path) -> State {
    let path = folder.join(STATE);
    let state = fs::read(&path).and_then(|bytes| Ok(serde_json::from_slice::<State>(&bytes)?));
    let cause = match state {
        Ok(state) if state.format != FORMAT => format!("its format is {}", state.format),
        Ok(state) if state.files.keys().chain(state.removed.keys()).all(|p| is_allowed(p)) => {
            return state;
        }
        Ok(_) => "it names a path outside the folder".to_owned(),
        Err(error) if error.kind() == ErrorKind::NotFound => return State::default(),
        Err(error) => error.to_string(),
    };
    tracing::warn!("cannot read {}: {cause}; setting it aside and rebuilding it", path.display());
    if let Err(error) = rename(&path, &folder.join(SET_ASIDE)) {
        tracing::warn!("{error}");
    }
    State::default()
}

fn lock(folder: &Path) -> Result<File, Error> {
    let cannot_lock = |error| Error::Passing(at("lock", folder)(error).to_string());
    let file = File::open(folder).map_err(cannot_lock)?;
    // A driver that was just killed may take a moment to let go.
    for _ in 0..50 {
        match flock(&file, FlockOperation::NonBlockingLockExclusive) {
            Ok(()) => return Ok(file),
            Err(Errno::WOULDBLOCK) => std::thread::sleep(Duration::from_millis(20)),
            Err(error) => return Err(cannot_lock(error.into())),
        }
    }
    Err(Error::Permanent(format!(
        "another bowline is using {}; stop it, or give this one a folder of its own",
        folder.display()
    )))
}

fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(at("create", path))
}

fn write_private(path: &Path, content: &[u8]) -> io::Result<()> {
    let file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(content)).map_err(at("write", path))
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).map_err(at("replace", to))
}

fn ignore_absence(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

fn at(verb: &str, path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("cannot {verb} {}: {error}", path.display()))
}
