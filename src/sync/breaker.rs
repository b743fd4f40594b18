//! When to try a failing target again: backoff at first, then a circuit breaker.

use std::time::Duration;

use tokio::time::Instant;

use super::Error;
use crate::backoff::Backoff;

/// This many passing failures in a row open the circuit.
const THRESHOLD: u32 = 5;

/// How long an open circuit waits before it lets one attempt through.
const COOLDOWN: Duration = Duration::from_secs(3);

pub struct Breaker {
    failures: u32,
    backoff: Backoff,
    /// No attempt is made before this, however many changes arrive.
    pub retry_at: Option<Instant>,
}

impl Breaker {
    pub fn closed() -> Self {
        Self { failures: 0, backoff: Backoff::new(), retry_at: None }
    }

    pub fn allows(&self) -> bool {
        self.retry_at.is_none_or(|at| at <= Instant::now())
    }

    /// A quick retry cannot mend a permanent error, so that opens the circuit at once.
    pub fn fail(&mut self, error: &Error) {
        self.failures = match error {
            Error::Passing(_) => self.failures.saturating_add(1),
            Error::Permanent(_) => THRESHOLD,
        };
        let delay = if self.failures < THRESHOLD { self.backoff.delay() } else { COOLDOWN };
        self.retry_at = Some(Instant::now() + delay);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delay(breaker: &mut Breaker, error: &Error) -> Duration {
        breaker.fail(error);
        breaker.retry_at.unwrap() - Instant::now()
    }

    #[tokio::test(start_paused = true)]
    async fn passing_errors_back_off_until_the_circuit_opens_and_half_opens() {
        let (mut breaker, error) = (Breaker::closed(), Error::Passing(String::new()));
        let delays: Vec<_> = (0..THRESHOLD).map(|_| delay(&mut breaker, &error)).collect();
        assert!(delays.is_sorted() && delays[0] < COOLDOWN / 10, "{delays:?}");
        assert_eq!(delays.last(), Some(&COOLDOWN));
        assert!(!breaker.allows());
        tokio::time::advance(COOLDOWN).await;
        assert!(breaker.allows());
        assert_eq!(delay(&mut breaker, &error), COOLDOWN);
    }

    #[tokio::test(start_paused = true)]
    async fn a_permanent_error_opens_the_circuit_at_once() {
        assert_eq!(delay(&mut Breaker::closed(), &Error::Permanent(String::new())), COOLDOWN);
    }
}
