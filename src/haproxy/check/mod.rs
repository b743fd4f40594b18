//! Whether HAProxy would load a bundle: its syntax, then its references, then `haproxy -c`.

mod alerts;
mod excerpt;
mod missing;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::{BTreeSet, VecDeque};
use std::io::{self, Read, Seek};
use std::path::{Component, Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{env, fmt, fs, thread};

pub use excerpt::excerpt;
use parking_lot::Mutex;
use rustix::process::{Pid, setpriority_process};

use super::{Version, parse, relocate_folders};
use crate::bundle::{Bundle, CONFIG, Kind};
use crate::dataplane::enterprise_feature;
use crate::scratch::Scratch;
use crate::{hash, metrics};

const REMEMBERED_SUCCESSES: usize = 16;
const BACKGROUND_NICENESS: i32 = 19;
const POLL_INTERVAL: Duration = Duration::from_millis(2);
const MAX_OUTPUT_BYTES: u64 = 8 << 20;

pub struct Checker {
    binary: PathBuf,
    timeout: Duration,
    successes: Mutex<VecDeque<String>>,
    version: OnceLock<Option<Version>>,
    /// Skips `haproxy -c` for a bundle that only HAProxy Enterprise can load.
    pub leaves_enterprise_to_targets: bool,
    /// Skips it for every bundle.
    leaves_all_to_targets: bool,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub dns: Dns,
    /// Yields the CPU to everything else.
    pub background: bool,
    /// The folder that the configuration was written for, such as `/etc/haproxy`.
    pub base_dir: String,
}

/// Whether a server's name has to resolve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dns {
    Lenient,
    Strict,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    /// The bundle is at fault. There is at least one complaint.
    #[error("{}", .0.iter().map(Complaint::to_string).collect::<Vec<_>>().join("\n"))]
    Refused(Vec<Complaint>),
    /// Nothing is known about the bundle: no binary, a time-out, a full disk.
    #[error("{0}")]
    Unavailable(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Complaint {
    /// A path in the bundle.
    pub file: Option<Arc<str>>,
    /// Counted from 1.
    pub line: Option<usize>,
    pub message: String,
}

impl Checker {
    pub fn new(binary: PathBuf, timeout: Duration) -> Self {
        Self {
            binary,
            timeout,
            successes: Mutex::default(),
            version: OnceLock::new(),
            leaves_enterprise_to_targets: false,
            leaves_all_to_targets: false,
        }
    }

    /// Runs only the phases that need no HAProxy.
    pub fn without_haproxy() -> Self {
        Self { leaves_all_to_targets: true, ..Self::new(PathBuf::new(), Duration::ZERO) }
    }

    /// Blocks the first time.
    pub fn version(&self) -> Option<Version> {
        *self.version.get_or_init(|| Version::of_binary(&self.binary).ok())
    }

    /// Blocks for up to the time limit.
    pub fn check(&self, bundle: &Bundle, options: Options) -> Result<(), Failure> {
        let digest = digest(bundle, &options);
        let count = |result| metrics::CHECKS.with_label_values(&[result]).inc();
        if self.successes.lock().contains(&digest) {
            count("cached");
            return Ok(());
        }
        let began = Instant::now();
        let result = self.check_anew(bundle, options, digest);
        metrics::time_stage("check", began.elapsed().as_secs_f64());
        count(match result {
            Ok(()) => "passed",
            Err(Failure::Refused(_)) => "refused",
            Err(Failure::Unavailable(_)) => "unavailable",
        });
        result
    }

    fn check_anew(&self, bundle: &Bundle, options: Options, digest: String) -> Result<(), Failure> {
        let folders: BTreeSet<_> =
            bundle.files.keys().filter_map(|path| Some(path.split_once('/')?.0)).collect();
        let folders: Vec<_> = folders.into_iter().collect();
        let relocate = |text: String| match relocate_folders(&text, &options.base_dir, &folders) {
            Cow::Owned(relocated) => relocated,
            Cow::Borrowed(_) => text,
        };
        let text = relocate(bundle.text(CONFIG).unwrap_or_default());
        inspect(bundle, &text)?;
        if self.leaves_all_to_targets
            || self.leaves_enterprise_to_targets
                && parse(&text).is_ok_and(|config| enterprise_feature(&config).is_some())
        {
            return Ok(());
        }

        let folder = write(bundle, relocate).map_err(|error| {
            let place = env::temp_dir();
            Failure::Unavailable(format!(
                "cannot write the files to check under {}: {error}; set TMPDIR to a writable folder",
                place.display()
            ))
        })?;
        let (status, output) = self.run(&folder, &options)?;
        if !status.success() {
            let output = output.replace(&format!("{}/", folder.path().display()), "");
            let complaints = alerts::complaints(&output, bundle);
            return Err(match status.code() {
                Some(1 | 2) if !complaints.is_empty() => Failure::Refused(complaints),
                _ => self.unavailable(format_args!("ended with {status}: {}", output.trim())),
            });
        }
        self.remember(digest);
        Ok(())
    }

    /// Records that this HAProxy has started on the bundle, which says all that a check would.
    pub fn vouch_for(&self, bundle: &Bundle, options: &Options) {
        self.remember(digest(bundle, options));
    }

    fn remember(&self, digest: String) {
        let mut successes = self.successes.lock();
        successes.push_front(digest);
        successes.truncate(REMEMBERED_SUCCESSES);
    }

    fn run(&self, folder: &Scratch, options: &Options) -> Result<(ExitStatus, String), Failure> {
        let attempt = || {
            // A file, unlike a pipe, needs no reader while the process runs.
            let mut log = tempfile::tempfile()?;
            let mut child = Command::new(locate(&self.binary)?)
                .args(["-W", "-c", "-f", CONFIG])
                .args((options.dns == Dns::Lenient).then_some("-dr"))
                .current_dir(folder.path())
                .env_clear()
                .envs(folder.mark())
                .stdin(Stdio::null())
                .stdout(log.try_clone()?)
                .stderr(log.try_clone()?)
                .spawn()?;
            if options.background {
                // At the usual priority the answer is the same.
                let _ = setpriority_process(Some(Pid::from_child(&child)), BACKGROUND_NICENESS);
            }
            let Some(status) = wait(&mut child, self.timeout)? else { return Ok(None) };
            let mut output = Vec::new();
            log.rewind()?;
            log.take(MAX_OUTPUT_BYTES).read_to_end(&mut output)?;
            io::Result::Ok(Some((status, String::from_utf8_lossy(&output).into_owned())))
        };
        attempt()
            .map_err(|error| {
                self.unavailable(format_args!("cannot run: {error}; is HAProxy installed there?"))
            })?
            .ok_or_else(|| self.unavailable(format_args!("did not end within {:?}", self.timeout)))
    }

    fn unavailable(&self, what: fmt::Arguments) -> Failure {
        Failure::Unavailable(format!("`{} -c` {what}", self.binary.display()))
    }
}

/// The phases that need no HAProxy.
fn inspect(bundle: &Bundle, text: &str) -> Result<(), Failure> {
    let leaves_folder = |path: &&Arc<str>| {
        path.is_empty()
            || Path::new(&***path).components().any(|c| !matches!(c, Component::Normal(_)))
    };
    let complaints = match (bundle.files.keys().find(leaves_folder), parse(text)) {
        (Some(path), _) => {
            let message = "a file's path must be relative, and hold no `..`".to_owned();
            vec![Complaint { file: Some(path.clone()), line: None, message }]
        }
        (None, Err(error)) => vec![Complaint::in_config(error.line, error.message)],
        (None, Ok(config)) => missing::complaints(&config, bundle),
    };
    if complaints.is_empty() { Ok(()) } else { Err(Failure::Refused(complaints)) }
}

fn write(bundle: &Bundle, relocate: impl Fn(String) -> String) -> io::Result<Scratch> {
    let folder = Scratch::new()?;
    for (path, document) in &bundle.files {
        let path = folder.path().join(&**path);
        path.parent().map(fs::create_dir_all).transpose()?;
        match document.kind {
            Kind::Config | Kind::CrtList => fs::write(path, relocate(document.text()))?,
            _ => fs::write(path, document.text())?,
        }
    }
    Ok(folder)
}

/// The child has neither our `PATH` nor our working directory.
fn locate(binary: &Path) -> io::Result<PathBuf> {
    let search = env::var_os("PATH").filter(|_| binary.components().count() == 1);
    let mut candidates = search.iter().flat_map(env::split_paths).map(|folder| folder.join(binary));
    std::path::absolute(candidates.find(|path| path.is_file()).as_deref().unwrap_or(binary))
}

/// The status, or nothing if the child had to be killed. Either way it is reaped.
fn wait(child: &mut Child, timeout: Duration) -> io::Result<Option<ExitStatus>> {
    let started = Instant::now();
    while started.elapsed() < timeout {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        thread::sleep(POLL_INTERVAL);
    }
    child.kill()?;
    child.wait().map(|_| None)
}

fn digest(bundle: &Bundle, options: &Options) -> String {
    let files = bundle.files.iter().map(|(path, document)| {
        let content = hash::sha256(document.chunks.values().map(|chunk| &*chunk.text));
        format!("{path:?} {:?} {content}", document.kind)
    });
    hash::sha256(files.chain([format!("{:?} {}", options.dns, options.base_dir)]))
}

impl Complaint {
    fn in_config(line: usize, message: String) -> Self {
        Self { file: Some(CONFIG.into()), line: Some(line), message }
    }
}

impl fmt::Display for Complaint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: {}", self.message),
            (Some(file), None) => write!(f, "{file}: {}", self.message),
            (None, _) => f.write_str(&self.message),
        }
    }
}
