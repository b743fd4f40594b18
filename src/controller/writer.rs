//! Writing to the API server only on change, a few requests at a time, with retries.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use imbl::OrdMap;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::backoff::Backoff;
use crate::bundle::changes;
use crate::sync::when;

/// Few enough to leave the API server room for everyone else.
const AT_ONCE: usize = 4;

type Entries<K, V> = OrdMap<K, Arc<V>>;

/// Writes each entry when it appears or changes, and retries for as long as it is there. Stops when
/// it is dropped.
pub struct Writer<K, V> {
    entries: watch::Sender<Entries<K, V>>,
    failure: watch::Receiver<Option<String>>,
    _task: JoinSet<()>,
}

impl<K, V> Writer<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: PartialEq + Send + Sync + 'static,
{
    /// With `repeat`, every entry is written again that often.
    pub fn start<F: Future<Output = Result<(), String>> + Send>(
        repeat: Option<Duration>,
        write: impl Fn(Arc<V>) -> F + Send + Sync + 'static,
    ) -> Self {
        let ((entries, latest), (report, failure)) =
            (watch::channel(OrdMap::new()), watch::channel(None));
        let mut task = JoinSet::new();
        task.spawn(async move { run(latest, repeat, write, report).await });
        Self { entries, failure, _task: task }
    }

    pub fn set(&self, entries: &Entries<K, V>) {
        self.entries.send_if_modified(|held| std::mem::replace(held, entries.clone()) != *entries);
    }

    /// Why an entry is still unwritten.
    pub fn failure(&self) -> Option<String> {
        self.failure.borrow().clone()
    }
}

async fn run<K: Ord + Clone, V: PartialEq, F: Future<Output = Result<(), String>>>(
    mut latest: watch::Receiver<Entries<K, V>>,
    repeat: Option<Duration>,
    write: impl Fn(Arc<V>) -> F,
    failure: watch::Sender<Option<String>>,
) {
    let (mut seen, mut queue, mut failed) = (OrdMap::new(), BTreeMap::new(), BTreeMap::new());
    let (mut backoff, mut retry_at) = (Backoff::new(), None);
    let next_repeat = || repeat.map(|interval| Instant::now() + interval);
    let mut repeat_at = next_repeat();
    loop {
        let now = latest.borrow_and_update().clone();
        for change in changes(&seen, &now) {
            failed.remove(change.key);
            match change.new {
                Some(value) => queue.insert(change.key.clone(), value.clone()),
                None => queue.remove(change.key),
            };
        }
        seen = now;
        let batch: Vec<_> = std::iter::from_fn(|| queue.pop_first()).take(AT_ONCE).collect();
        let results = join_all(batch.iter().map(|(_, value)| write(value.clone()))).await;
        let all_failed = results.len() == AT_ONCE && results.iter().all(Result::is_err);
        for ((key, value), result) in batch.into_iter().zip(results) {
            let Err(error) = result else { continue };
            if failure.send_replace(Some(error.clone())).is_none() {
                tracing::warn!("{error}; trying again");
            }
            failed.insert(key, value);
            retry_at.get_or_insert_with(|| Instant::now() + backoff.delay());
        }
        if all_failed {
            backoff.wait().await;
        }
        if !queue.is_empty() {
            continue;
        }
        if failed.is_empty() {
            (backoff, retry_at) = (Backoff::new(), None);
            failure.send_replace(None);
        }
        tokio::select! {
            changed = latest.changed() => if changed.is_err() { return },
            () = when(retry_at.map(sleep_until)) => (queue, retry_at) = (std::mem::take(&mut failed), None),
            () = when(repeat_at.map(sleep_until)) => (seen, repeat_at) = (OrdMap::new(), next_repeat()),
        }
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_entry_is_written_once_and_retried_only_while_it_fails() {
        let written = Arc::new(Mutex::new(Vec::new()));
        let log = written.clone();
        let writer = Writer::start(None, move |value: Arc<&'static str>| {
            log.lock().push(*value);
            std::future::ready(if *value == "bad" { Err("refused".to_owned()) } else { Ok(()) })
        });
        let count = |value| written.lock().iter().filter(|one| **one == value).count();
        let pause = || tokio::time::sleep(Duration::from_secs(10));
        writer.set(&[(1, Arc::new("good")), (2, Arc::new("bad"))].into_iter().collect());
        pause().await;
        assert_eq!((count("good"), writer.failure().as_deref()), (1, Some("refused")));
        let attempts = count("bad");
        assert!((2..20).contains(&attempts), "{attempts}");

        writer.set(&OrdMap::unit(1, Arc::new("good")));
        pause().await;
        assert_eq!((count("good"), count("bad"), writer.failure()), (1, attempts, None));
    }
}
