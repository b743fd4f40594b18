//! How long to wait before trying again.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

const SHORTEST: Duration = Duration::from_millis(50);

/// Short, because a change is late for as long as the wait outlasts the fault.
const LONGEST: Duration = Duration::from_secs(2);

/// Doubling delays, each with up to as much again of jitter.
pub struct Backoff(ExponentialBackoff);

impl Backoff {
    pub fn new() -> Self {
        let delays = ExponentialBuilder::new().with_min_delay(SHORTEST).with_max_delay(LONGEST);
        Self(delays.with_jitter().without_max_times().build())
    }

    pub fn delay(&mut self) -> Duration {
        self.0.next().unwrap_or(LONGEST)
    }

    pub async fn wait(&mut self) {
        tokio::time::sleep(self.delay()).await;
    }
}
