//! The metrics that describe a state, which are set when they are scraped.

use k8s_openapi::jiff::{SignedDuration, Timestamp};

use super::certificates::Certificates;
use super::{View, summary};
use crate::metrics;

/// How many certificates get a series of their own.
const NAMED: usize = 20;
const SOON: SignedDuration = SignedDuration::from_hours(14 * 24);

pub fn set(view: &View, certificates: &Certificates) {
    let summary = summary::of(view);
    let obstacles = |reason| view.obstacles.iter().filter(|(other, _)| *other == reason).count();
    for (gauge, value) in [
        (&metrics::LEADER, summary.leads.into()),
        (&metrics::VALID, summary.config_valid.into()),
        (&metrics::QUARANTINED, summary.quarantined),
        (&metrics::WARNINGS, summary.warnings),
        (&metrics::FAILING_WATCHES, obstacles("WatchFailing")),
        (&metrics::FAILING_FETCHES, obstacles("FetchFailing")),
    ] {
        gauge.set(value as i64);
    }
    for state in ["in_step", "behind", "failing"] {
        let count = summary.pods.iter().filter(|pod| pod.state == state).count();
        metrics::PODS.with_label_values(&[state]).set(count as i64);
    }
    metrics::LAG.set(summary.pods.iter().map(|pod| pod.lag_seconds).fold(0.0, f64::max));
    metrics::OBJECTS.reset();
    for (store, count) in &summary.objects {
        metrics::OBJECTS.with_label_values(&[store]).set(*count as i64);
    }

    let (all, now) = (certificates.by_expiry(), Timestamp::now());
    let [expired, due] = [SignedDuration::ZERO, SOON]
        .map(|margin| all.partition_point(|one| one.expires < now + margin));
    for (state, count) in
        [("expired", expired), ("expiring", due - expired), ("valid", all.len() - due)]
    {
        metrics::CERTIFICATES.with_label_values(&[state]).set(count as i64);
    }
    // Certificates that expired long ago must not crowd out those that can still be saved.
    let named = all[..expired].iter().rev().take(NAMED).chain(all[expired..].iter().take(NAMED));
    metrics::EXPIRY.reset();
    for one in named {
        metrics::EXPIRY.with_label_values(&[&one.file]).set(one.expires.as_second() as f64);
    }
}
