//! Keeps the disk off the path of a change: the latest snapshot is written a moment later.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep_until};

use super::disk::{Disk, Snapshot};
use crate::sync::Error;

const DELAY: Duration = Duration::from_millis(50);
const MAX_DELAY: Duration = Duration::from_secs(2);
/// A file is written whole, so the larger the files, the more changes share one write.
const REST_PER_WORK: u32 = 200;

pub struct Writer {
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

struct Shared {
    disk: Mutex<Disk>,
    pending: Mutex<Option<Job>>,
    wake: Notify,
}

struct Job {
    snapshot: Snapshot,
    verify: bool,
}

impl Writer {
    pub fn new(disk: Disk) -> Self {
        let (disk, pending) = (Mutex::new(disk), Mutex::new(None));
        let shared = Arc::new(Shared { disk, pending, wake: Notify::new() });
        Self { task: tokio::spawn(write_behind(shared.clone())), shared }
    }

    pub fn write_soon(&self, snapshot: Snapshot) {
        self.submit(snapshot, false);
    }

    /// Also repairs the files that someone has changed.
    pub fn verify_soon(&self, snapshot: Snapshot) {
        self.submit(snapshot, true);
    }

    /// Writes and repairs. After a failure it is retried, until another snapshot replaces it.
    pub async fn write_now(&self, snapshot: Snapshot) -> Result<(), Error> {
        self.submit(snapshot, true);
        self.flush().await
    }

    pub async fn flush(&self) -> Result<(), Error> {
        flush(&self.shared).await.map_err(|error| {
            Error::Passing(format!("{error}; the folder must be writable and have free space"))
        })
    }

    fn submit(&self, snapshot: Snapshot, verify: bool) {
        let mut pending = self.shared.pending.lock();
        let verify = verify || pending.as_ref().is_some_and(|job| job.verify);
        if pending.replace(Job { snapshot, verify }).is_none() {
            self.shared.wake.notify_one();
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn write_behind(shared: Arc<Shared>) {
    let (mut delay, mut rested) = (DELAY, Instant::now());
    let mut is_failing = false;
    loop {
        shared.wake.notified().await;
        // Later changes do not restart this wait, so they cannot starve the write.
        sleep_until(rested.max(Instant::now() + DELAY)).await;
        let start = Instant::now();
        let result = flush(&shared).await;
        match &result {
            Ok(()) if is_failing => tracing::info!("HAProxy's files are up to date again"),
            Err(error) if !is_failing => {
                tracing::error!("{error}; HAProxy keeps serving, and the write is being retried");
            }
            _ => {}
        }
        is_failing = result.is_err();
        delay = if is_failing { delay * 2 } else { start.elapsed() * REST_PER_WORK };
        delay = delay.clamp(DELAY, MAX_DELAY);
        rested = Instant::now() + delay;
    }
}

async fn flush(shared: &Arc<Shared>) -> io::Result<()> {
    let shared = shared.clone();
    let write = move || {
        // Taking the job under this lock keeps an older snapshot from overtaking a newer one.
        let mut disk = shared.disk.lock();
        let Some(job) = shared.pending.lock().take() else { return Ok(()) };
        disk.write(&job.snapshot, job.verify).inspect_err(|_| {
            shared.pending.lock().get_or_insert(job).verify = true;
            shared.wake.notify_one();
        })
    };
    spawn_blocking(write).await?
}
