//! What the probes go by.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// Far above the slowest cold render, which must never be killed and retried for ever.
const STALLED: Duration = Duration::from_secs(120);

pub struct Health {
    last_turn: Instant,
    /// Why the controller is not ready.
    waiting_for: Option<String>,
}

pub type SharedHealth = Arc<Mutex<Health>>;

impl Health {
    pub fn new() -> SharedHealth {
        Arc::new(Mutex::new(Self {
            last_turn: Instant::now(),
            waiting_for: Some("starting".into()),
        }))
    }

    /// Records one turn of the loop. Once ready, the controller stays ready.
    pub fn turn(&mut self, waiting_for: impl FnOnce() -> Option<String>) {
        self.last_turn = Instant::now();
        if self.waiting_for.is_some() {
            self.waiting_for = waiting_for();
        }
    }

    pub(super) fn unreadiness(&self) -> Option<String> {
        self.waiting_for.clone()
    }

    pub(super) fn stall(&self) -> Option<String> {
        let silence = self.last_turn.elapsed();
        (silence > STALLED).then(|| format!("the loop has not turned for {} s", silence.as_secs()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_that_stops_turning_is_unhealthy_until_it_turns() {
        let Some(long_ago) = Instant::now().checked_sub(STALLED * 2) else { return };
        let mut health = Health { last_turn: long_ago, waiting_for: None };
        assert!(health.stall().is_some());
        health.turn(|| None);
        assert_eq!(health.stall(), None);
    }
}
