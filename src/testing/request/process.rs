//! The sandbox's HAProxy process, which ends when it is dropped.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use super::isolate::{OVERRIDES, READY_SOCKET};
use super::{BUNDLE_FOLDER, Error, PATIENCE};
use crate::bundle::CONFIG;
use crate::scratch::Scratch;

const START_LIMIT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(binary: &Path, scratch: &Scratch) -> Result<Self, Error> {
        let folder = scratch.path();
        let unavailable = |what| Error::Unavailable(format!("`{}` {what}", binary.display()));
        let mut process = Self::spawn(binary, scratch).map_err(|error| {
            unavailable(format!("cannot run: {error}; is HAProxy installed there?"))
        })?;
        let started = Instant::now();
        while answers(&folder.join(READY_SOCKET)).is_err() {
            if let Ok(Some(status)) = process.child.try_wait() {
                return Err(match (status.code(), process.alerts()) {
                    (Some(1 | 2), Some(alerts)) => Error::Refused(alerts),
                    _ => unavailable(format!("ended with {status}")),
                });
            }
            if started.elapsed() > START_LIMIT {
                return Err(unavailable(format!("did not start within {START_LIMIT:?}")));
            }
            thread::sleep(POLL_INTERVAL);
        }
        Ok(process)
    }

    fn spawn(binary: &Path, scratch: &Scratch) -> io::Result<Self> {
        let folder = scratch.path();
        // The child has neither our `PATH` nor our working directory.
        let search = env::var_os("PATH").filter(|_| binary.components().count() == 1);
        let mut candidates = search.iter().flat_map(env::split_paths).map(|dir| dir.join(binary));
        let binary = candidates.find(|path| path.is_file()).unwrap_or(binary.to_owned());
        let log = folder.join("log");
        let output = File::create(&log)?;
        let child = Command::new(std::path::absolute(binary)?)
            .args(["-db", "-f", &format!("../{OVERRIDES}"), "-f", CONFIG])
            .current_dir(folder.join(BUNDLE_FOLDER))
            .env_clear()
            .envs(scratch.mark())
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output)
            .spawn()?;
        Ok(Self { child, log })
    }

    /// Why it ended, if it has.
    pub fn last_words(&mut self) -> Option<String> {
        let status = self.child.try_wait().ok()??;
        Some(self.alerts().unwrap_or_else(|| status.to_string()))
    }

    fn alerts(&self) -> Option<String> {
        let output = fs::read(&self.log).ok()?;
        let output = String::from_utf8_lossy(&output);
        let alerts = output.lines().filter_map(|line| line.strip_prefix("[ALERT]"));
        let texts: Vec<_> =
            alerts.map(|alert| alert.split_once(" : ").map_or(alert, |(_, text)| text)).collect();
        (!texts.is_empty()).then(|| texts.join("\n"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The socket answers only once every listener is bound.
fn answers(socket: &Path) -> io::Result<()> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"show version\n")?;
    stream.read_exact(&mut [0])
}
