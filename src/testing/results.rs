//! What a run found. The fields are the keys of the JSON and YAML output.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::Options;
use super::target::file_name;
use crate::bundle::{Bundle, Kind};
use crate::config::Field;
use crate::diagnostic::Diagnostic;
use crate::render::Trace;
use crate::secret::hide_in_source;

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Results {
    pub total_tests: usize,
    pub passed_tests: usize,
    pub failed_tests: usize,
    pub skipped_tests: usize,
    pub duration: Elapsed,
    pub test_results: Vec<TestResult>,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TestResult {
    pub test_name: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub description: String,
    pub passed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skip_reason: Option<String>,
    pub duration: Elapsed,
    pub assertions: Vec<AssertionResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub render_error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rendered_config: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rendered_maps: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rendered_files: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rendered_certs: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub template_trace: Vec<TracedCall>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub include_stats: Vec<IncludeStats>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub filter_trace: Vec<String>,
    #[serde(skip)]
    pub field: Field,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AssertionResult {
    #[serde(rename = "type")]
    pub kind: &'static str,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub description: String,
    pub passed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_size: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_preview: Option<String>,
    #[serde(skip)]
    pub field: Field,
}

#[derive(Debug, Serialize)]
pub struct TracedCall {
    pub name: String,
    pub depth: usize,
    pub duration: Elapsed,
}

#[derive(Debug, Default, Serialize)]
pub struct IncludeStats {
    pub name: String,
    pub count: usize,
    pub total: Elapsed,
    pub max: Elapsed,
}

/// A duration that is written in Go's syntax.
#[derive(Clone, Copy, Debug, Default)]
pub struct Elapsed(pub Duration);

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:.3}ms", self.0.as_secs_f64() * 1000.0))
    }
}

impl Serialize for Elapsed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Results {
    pub(super) fn new(tests: Vec<TestResult>, duration: Duration) -> Self {
        let count = |is: fn(&TestResult) -> bool| tests.iter().filter(|test| is(test)).count();
        Self {
            total_tests: tests.len(),
            passed_tests: count(|test| test.passed),
            failed_tests: count(TestResult::failed),
            skipped_tests: count(|test| test.skip_reason.is_some()),
            duration: Elapsed(duration),
            test_results: tests,
        }
    }

    /// Names the first test that failed, its assertion and the line.
    pub fn first_failure(&self) -> Option<Diagnostic> {
        self.test_results.iter().find_map(|test| test.failures().next())
    }
}

impl TestResult {
    pub(super) fn failed(&self) -> bool {
        !self.passed && self.skip_reason.is_none()
    }

    pub(super) fn failures(&self) -> impl Iterator<Item = Diagnostic> {
        let render = self.render_error.iter().map(|error| ("rendering", error, &self.field));
        let assertions = (self.assertions.iter())
            .filter_map(|one| Some((one.title(), one.error.as_ref()?, &one.field)));
        render.chain(assertions).map(|(title, error, field)| {
            let message = format!("the test `{}` fails at \"{title}\": {error}", self.test_name);
            Diagnostic::new(message).at(field.place())
        })
    }

    pub(super) fn record_output(&mut self, bundle: &Bundle) {
        for (path, document) in &bundle.files {
            let (name, text) = (file_name(path).to_owned(), hide_in_source(&document.text()));
            match document.kind {
                Kind::Config => self.rendered_config.replace(text),
                Kind::Map => self.rendered_maps.insert(name, text),
                Kind::Cert => self.rendered_certs.insert(name, text),
                Kind::File | Kind::CrtList => self.rendered_files.insert(name, text),
            };
        }
    }

    pub(super) fn record_trace(&mut self, trace: &Trace, options: &Options) {
        let mut includes = BTreeMap::<String, IncludeStats>::new();
        for call in trace.calls() {
            let (name, depth, duration) = (call.name, call.depth, call.duration);
            if options.profile_includes && depth > 0 {
                let new = || IncludeStats { name: name.clone(), ..IncludeStats::default() };
                let stats = includes.entry(name.clone()).or_insert_with(new);
                stats.count += 1;
                stats.total.0 += duration;
                stats.max.0 = stats.max.0.max(duration);
            }
            if options.trace_templates && (depth == 0 || options.profile_includes) {
                self.template_trace.push(TracedCall { name, depth, duration: Elapsed(duration) });
            }
        }
        self.include_stats = includes.into_values().collect();
        self.include_stats.sort_by_key(|stats| Reverse(stats.total.0));
        if options.debug_filters {
            self.filter_trace = trace.filters().iter().map(|line| hide_in_source(line)).collect();
        }
    }
}

impl AssertionResult {
    pub(super) fn title(&self) -> &str {
        if self.description.is_empty() { self.kind } else { &self.description }
    }
}
