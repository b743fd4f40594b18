//! Private temporary folders that outlast neither their owner nor, if it is killed, the next start.
//!
//! The owner holds a lock on each one, so a folder that can be locked has been abandoned.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::{env, io};

use parking_lot::Mutex;
use rustix::fs::{FlockOperation, flock};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

const PREFIX: &str = "bowline-";
const SUFFIX: &str = ".scratch";
const MARK: &str = "BOWLINE_SCRATCH";

static OWN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub struct Scratch {
    // Dropped in this order, so that no sweep meets a folder that is being removed.
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    pub fn new() -> io::Result<Self> {
        sweep();
        Self::under(&env::temp_dir())
    }

    fn under(parent: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(PREFIX).suffix(SUFFIX).permissions(Permissions::from_mode(0o700));
        // Another process's sweep may take a folder that is not locked yet.
        loop {
            let folder = builder.tempdir_in(parent)?;
            let lock = match File::open(folder.path()) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                opened => opened?,
            };
            // Where locks do not work, a sweep gets none either.
            let _ = flock(&lock, FlockOperation::LockExclusive);
            if folder.path().exists() {
                OWN.lock().push(folder.path().to_owned());
                return Ok(Self { folder, _lock: lock });
            }
        }
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The variable that has a process killed if the folder is abandoned. Unlike a record of the
    /// process's id, it is there from the first moment.
    pub fn mark(&self) -> [(&str, &OsStr); 1] {
        [(MARK, self.path().file_name().unwrap_or_default())]
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        OWN.lock().retain(|path| path != self.folder.path());
    }
}

/// Removes what killed processes have left. Only the first call does anything.
pub fn sweep() {
    static DONE: Once = Once::new();
    DONE.call_once(|| sweep_under(&env::temp_dir()));
}

/// For a process that is about to exit without waiting for its checks.
pub fn remove_own() {
    OWN.lock().drain(..).for_each(|folder| remove(&folder));
}

fn sweep_under(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_named = |name: &str| name.starts_with(PREFIX) && name.ends_with(SUFFIX);
        let is_own = |facts: fs::Metadata| facts.is_dir() && facts.uid() == geteuid().as_raw();
        if entry.file_name().to_str().is_some_and(is_named)
            && entry.metadata().is_ok_and(is_own)
            && let Ok(lock) = File::open(entry.path())
            && flock(&lock, FlockOperation::NonBlockingLockExclusive).is_ok()
        {
            remove(&entry.path());
        }
    }
}

fn remove(folder: &Path) {
    let mark = format!("{MARK}={}", folder.file_name().unwrap_or_default().display());
    for process in fs::read_dir("/proc").into_iter().flatten().flatten() {
        if let Some(pid) =
            process.file_name().to_str().and_then(|id| Pid::from_raw(id.parse().ok()?))
            && let Ok(variables) = fs::read(process.path().join("environ"))
            && variables.split(|byte| *byte == 0).any(|variable| variable == mark.as_bytes())
        {
            let _ = kill_process(pid, Signal::KILL);
        }
    }
    let _ = fs::remove_dir_all(folder);
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Read;
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn a_sweep_takes_abandoned_folders_with_their_processes_and_nothing_else() {
        let parent = TempDir::new().unwrap();
        let [held, abandoned] = [(); 2].map(|()| Scratch::under(parent.path()).unwrap());
        let marks = [&held.mark()[..], &abandoned.mark()[..], &[]].map(<[_]>::to_vec);
        let mut children = marks.map(|mark| {
            let mut shell = Command::new("sh");
            shell.args(["-c", "echo; read line"]).envs(mark).current_dir(abandoned.path());
            let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
            child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
            child
        });
        let other = parent.path().join("bowline-notes");
        fs::create_dir(&other).unwrap();
        flock(&abandoned._lock, FlockOperation::Unlock).unwrap();

        sweep_under(parent.path());
        let remain = [held.path(), abandoned.path(), &other].map(Path::exists);
        assert_eq!(remain, [true, false, true]);
        let signals = children.each_mut().map(|child| {
            kill_process(Pid::from_child(child), Signal::TERM).unwrap();
            child.wait().unwrap().signal()
        });
        assert_eq!(signals, [Signal::TERM, Signal::KILL, Signal::TERM].map(|s| Some(s.as_raw())));
    }
}
