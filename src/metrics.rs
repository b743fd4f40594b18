//! Every metric. No label takes a value that a tenant chooses, apart from the few certificates
//! that expire next.

use std::sync::LazyLock;

use prometheus::core::{Collector, MetricVec, MetricVecBuilder};
use prometheus::{
    Gauge, GaugeVec, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec,
    Opts, Registry, TextEncoder,
};

use crate::sync::Report;

const SECONDS: &[f64] =
    &[0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];

const LANES: &[&str] = &["runtime", "transaction", "raw"];

/// A first start, a failure of the runtime lane, and then every kind of operation.
const RELOAD_CAUSES: &[&str] = &[
    "start",
    "fallback",
    "section",
    "directive",
    "backend",
    "server",
    "map",
    "certificate",
    "file",
];
const KINDS: &[&str] = RELOAD_CAUSES.split_at(2).1;

/// A label, and those of its values that are known beforehand. These start at zero, or
/// `increase` would miss the first event.
type Label = (&'static str, &'static [&'static str]);

macro_rules! metrics {
    ($list:ident: $($name:ident: $kind:ty = $made:expr;)+) => {
        $(pub static $name: LazyLock<$kind> = LazyLock::new(|| $made.expect("a tested constant"));)+

        fn $list() -> Vec<Box<dyn Collector>> {
            vec![$(Box::new($name.clone())),+]
        }
    };
}

metrics! { shared:
    BUILD: IntGaugeVec = gauges("build_info", "Always 1, with the version as a label.", &[("version", &[])]);
    STAGES: HistogramVec = timers("stage_duration_seconds", "The time that each stage takes.", &[("stage", &["plan", "apply", "reload"])]);
    OPERATIONS: IntCounterVec = counters("operations_total", "Operations applied to an HAProxy.", &[("kind", KINDS), ("lane", LANES)]);
    RELOADS: IntCounterVec = counters("reloads_total", "Reloads of an HAProxy, by the kind of operation that forced each.", &[("cause", RELOAD_CAUSES)]);
    REPAIRS: IntCounter = IntCounter::new("drift_repairs_total", "Repairs that audits have made to the HAProxy beside this process.");
}

metrics! { controller:
    LATENCY: HistogramVec = timers("change_latency_seconds", "From the event of a change until it is live, for each Pod.", &[("lane", LANES)]);
    CHECKS: IntCounterVec = counters("checks_total", "Checks of a configuration.", &[("result", &["passed", "cached", "refused", "unavailable"])]);
    PODS: IntGaugeVec = gauges("pods", "The HAProxy Pods that this replica updates.", &[("state", &[])]);
    LAG: Gauge = Gauge::new("lag_seconds", "The age of the oldest change that some Pod lacks.");
    VALID: IntGauge = IntGauge::new("config_valid", "1 while the newest configuration has no known fault.");
    QUARANTINED: IntGauge = IntGauge::new("quarantined_objects", "Objects whose output is held back.");
    WARNINGS: IntGauge = IntGauge::new("warnings", "Current warnings, such as a missing Service.");
    OBJECTS: IntGaugeVec = gauges("objects", "The objects in each store.", &[("store", &[])]);
    WATCH_ERRORS: IntCounterVec = counters("watch_errors_total", "Failed attempts to list or watch.", &[("resource", &[])]);
    FAILING_WATCHES: IntGauge = IntGauge::new("watches_failing", "Watches that are being retried.");
    LEADER: IntGauge = IntGauge::new("leader", "1 while this replica leads.");
    TERMS: IntCounter = IntCounter::new("leader_terms_total", "Times that this replica became the leader.");
    ADMISSIONS: HistogramVec = timers("admission_duration_seconds", "The time to answer an admission request.", &[("result", &["allowed", "denied", "untried"])]);
    FETCHES: IntCounterVec = counters("fetches_total", "Answers to http.Fetch.", &[("result", &["accepted", "unchanged", "failed"])]);
    FAILING_FETCHES: IntGauge = IntGauge::new("fetches_failing", "URLs whose last answer failed or was refused.");
    CERTIFICATES: IntGaugeVec = gauges("certificates", "The certificates that HAProxy holds.", &[("state", &[])]);
    EXPIRY: GaugeVec = GaugeVec::new(Opts::new("certificate_expiry_timestamp_seconds", "When each of the certificates that expire next does."), &["certificate"]);
}

metrics! { agent:
    APPLIES: IntCounterVec = counters("applies_total", "Changes that a controller has sent.", &[("result", &["live", "reload_needed", "failed"])]);
    IN_STEP: IntGauge = IntGauge::new("in_step", "1 while HAProxy serves the last bundle received.");
}

pub fn of_controller() -> prometheus::Result<String> {
    text("bowline", controller())
}

pub fn of_agent() -> prometheus::Result<String> {
    text("bowline_agent", agent())
}

fn text(prefix: &str, own: Vec<Box<dyn Collector>>) -> prometheus::Result<String> {
    BUILD.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
    let registry = Registry::new_custom(Some(prefix.to_owned()), None)?;
    shared().into_iter().chain(own).try_for_each(|metric| registry.register(metric))?;
    TextEncoder::new().encode_to_string(&registry.gather())
}

pub fn time_stage(stage: &str, seconds: f64) {
    STAGES.with_label_values(&[stage]).observe(seconds);
}

/// Counts what one HAProxy was given, in `seconds`.
pub fn count_applied(Report { reload, summary, .. }: &Report, lane: &str, seconds: f64) {
    // An agent of a later release may know more kinds.
    let known = |given: &str, all: &[&'static str]| all.iter().copied().find(|one| *one == given);
    for (kind, count) in &summary.kinds {
        if let Some(kind) = known(kind, KINDS) {
            OPERATIONS.with_label_values(&[kind, lane]).inc_by(*count);
        }
    }
    if reload.is_some() {
        let cause = summary.cause.as_deref().and_then(|cause| known(cause, RELOAD_CAUSES));
        RELOADS.with_label_values(&[cause.unwrap_or("fallback")]).inc();
    }
    summary.plan_seconds.into_iter().for_each(|seconds| time_stage("plan", seconds));
    time_stage(if reload.is_some() { "reload" } else { "apply" }, seconds);
}

fn counters(name: &str, help: &str, labels: &[Label]) -> prometheus::Result<IntCounterVec> {
    labelled(labels, |names| IntCounterVec::new(Opts::new(name, help), names))
}

fn gauges(name: &str, help: &str, labels: &[Label]) -> prometheus::Result<IntGaugeVec> {
    labelled(labels, |names| IntGaugeVec::new(Opts::new(name, help), names))
}

fn timers(name: &str, help: &str, labels: &[Label]) -> prometheus::Result<HistogramVec> {
    let options = HistogramOpts::new(name, help).buckets(SECONDS.into());
    labelled(labels, |names| HistogramVec::new(options, names))
}

fn labelled<T: MetricVecBuilder>(
    labels: &[Label],
    make: impl FnOnce(&[&str]) -> prometheus::Result<MetricVec<T>>,
) -> prometheus::Result<MetricVec<T>> {
    let family = make(&labels.iter().map(|(name, _)| *name).collect::<Vec<_>>())?;
    let combinations = labels.iter().fold(vec![Vec::new()], |starts, (_, values)| {
        let ends = |start: Vec<_>| values.iter().map(move |value| [&start[..], &[*value]].concat());
        starts.into_iter().flat_map(ends).collect()
    });
    for values in combinations {
        family.get_metric_with_label_values(&values)?;
    }
    Ok(family)
}
