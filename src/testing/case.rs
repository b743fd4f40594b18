//! Running one test.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::assertion::{Assertion, Check};
use super::request::{self, Sandbox};
use super::results::{AssertionResult, Elapsed, TestResult};
use super::suite::Test;
use super::target::{Target, file_text};
use super::{Error, Runner, text};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::diagnostic::Diagnostic;
use crate::haproxy::check::{self, Dns, Failure};
use crate::quarantine::locate;
use crate::render::{Problem, Program, Renderer, Severity, Stop, Trace};
use crate::secret::{hide, hide_in_source};
use crate::store::{Store, Update};

const PREVIEW_CHARS: usize = 200;

/// What an assertion found wrong, if anything.
type Verdict = Result<(), String>;

/// A test whose templates have been rendered.
struct Case<'a> {
    runner: &'a Runner<'a>,
    test: &'a Test,
    renderer: Renderer,
    /// The error of a whole file, after which there is no output.
    stopped: Option<Diagnostic>,
    sandbox: OnceCell<Result<Sandbox, request::Error>>,
}

pub(super) fn run(runner: &Runner, test: &Test) -> Result<TestResult, Error> {
    let (started, options, shared) = (Instant::now(), runner.options, &runner.program);
    let mut result = TestResult {
        test_name: test.name.clone(),
        description: test.description.clone(),
        field: test.field.clone(),
        ..TestResult::default()
    };
    let version = shared.host.version;
    if let Some(needed) = test.min_version.filter(|needed| *needed > version) {
        result.skip_reason = Some(format!("needs HAProxy {needed}, and this is {version}"));
        return Ok(result);
    }

    let traced = options.trace_templates || options.profile_includes || options.debug_filters;
    let trace = traced.then(Arc::<Trace>::default);
    let config = || test.config.as_ref().unwrap_or(&shared.config).clone();
    let program = match &trace {
        Some(trace) => Program::compile_traced(config(), shared.host.clone(), trace.clone())?,
        None if test.config.is_some() => Program::compile(config(), shared.host.clone())?,
        None => shared.clone(),
    };
    let case = Case::render(runner, test, &program);
    // Before the assertions, some of which render again.
    if let Some(trace) = &trace {
        result.record_trace(trace, options);
    }
    if options.dump_rendered && case.stopped.is_none() {
        result.record_output(case.renderer.bundle());
    }

    let errors = case.errors();
    let expected = test.assertions.iter().any(|one| one.target() == Some(&Target::RenderingError));
    if !expected && !errors.is_empty() {
        result.render_error = Some(lines(errors.iter().map(Diagnostic::to_string)));
    }
    if expected || case.stopped.is_none() {
        let checked = test.assertions.iter().map(|assertion| case.assert(assertion));
        result.assertions = checked.collect::<Result<_, _>>()?;
    }
    result.passed = result.render_error.is_none() && result.assertions.iter().all(|one| one.passed);
    result.duration = Elapsed(started.elapsed());
    Ok(result)
}

/// A renderer with all of the test's inputs but its fixtures.
pub(super) fn renderer(program: &Arc<Program>, test: &Test) -> Renderer {
    let mut renderer = Renderer::new(program.clone());
    renderer.mock_http(test.http.clone());
    if let Some(text) = &test.current_config {
        let mut deployed = Bundle::default();
        deployed.files.insert(CONFIG.into(), Document::new(Kind::Config, text.as_str()));
        renderer.set_current(&deployed);
    }
    renderer
}

pub(super) fn cause(stop: Stop) -> Diagnostic {
    match stop {
        Stop::Failed(error) => error,
        Stop::Pending => Diagnostic::new("a template waits for something that the test lacks"),
    }
}

impl<'a> Case<'a> {
    fn render(runner: &'a Runner<'a>, test: &'a Test, program: &Arc<Program>) -> Self {
        let (mut renderer, mut stores) = (renderer(program, test), BTreeMap::<_, Store>::new());
        for (name, object) in test.fixtures.admitted(program) {
            stores.entry(name).or_default().apply(Update::Put(object));
        }
        stores.iter().for_each(|(name, store)| renderer.set_store(name, store));
        let stopped = renderer.render().err().map(cause);
        Self { runner, test, renderer, stopped, sandbox: OnceCell::new() }
    }

    /// The error that stopped the render, and that of each quarantined unit.
    fn errors(&self) -> Vec<Diagnostic> {
        let quarantined = self.problems(|severity| severity != Severity::Warning);
        self.stopped.iter().cloned().chain(quarantined).collect()
    }

    fn problems(&self, wanted: fn(Severity) -> bool) -> impl Iterator<Item = Diagnostic> {
        let problems = self.renderer.problems().values().filter(move |one| wanted(one.severity));
        problems.map(|problem| {
            let Problem { object, mut diagnostic, .. } = Problem::clone(problem);
            if let Some(object) = object {
                diagnostic.message = format!("{object}: {}", diagnostic.message);
            }
            diagnostic
        })
    }

    fn assert(&self, assertion: &Assertion) -> Result<AssertionResult, Error> {
        let mut result = AssertionResult {
            kind: assertion.kind,
            description: assertion.description.clone(),
            target: assertion.target().map(Target::to_string),
            field: assertion.field.clone(),
            ..AssertionResult::default()
        };
        let needs_output =
            !matches!(assertion.target(), Some(Target::RenderingError | Target::Warnings));
        let verdict = match (&*assertion.check, &self.stopped) {
            (_, Some(error)) if needs_output => Err(format!("nothing was rendered: {error}")),
            (Check::HaproxyValid, _) => self.haproxy_accepts()?,
            (Check::Request(request), _) => self.send(request)?,
            (Check::Deterministic, _) => self.renders_the_same_again(),
            (Check::JsonPath(query, expected), _) => query.check(&self.renderer, expected.as_ref()),
            (Check::Text(target, expectation), _) => self.text(target).and_then(|text| {
                result.target_size = Some(text.len());
                expectation.check(&text, target).inspect_err(|_| {
                    result.target_preview =
                        Some(hide_in_source(&text).chars().take(PREVIEW_CHARS).collect());
                })
            }),
        };
        let error = verdict.err().as_deref().map(hide);
        Ok(AssertionResult { passed: error.is_none(), error, ..result })
    }

    fn text(&self, target: &Target) -> Result<String, String> {
        let message = |diagnostic: Diagnostic| diagnostic.message;
        Ok(match target {
            Target::Config => self.renderer.bundle().text(CONFIG).unwrap_or_default(),
            Target::File(kind, name) => file_text(&self.renderer, *kind, name)?,
            Target::RenderingError => lines(self.errors().into_iter().map(message)),
            Target::Warnings => lines(self.problems(|one| one == Severity::Warning).map(message)),
        })
    }

    fn base_dir(&self) -> &str {
        self.renderer.program.config.spec.dataplane.base_dir()
    }

    fn haproxy_accepts(&self) -> Result<Verdict, Error> {
        let base_dir = self.base_dir().to_owned();
        let options = check::Options { dns: Dns::Lenient, background: false, base_dir };
        match self.runner.checker.check(self.renderer.bundle(), options) {
            Ok(()) => Ok(Ok(())),
            Err(Failure::Unavailable(cause)) => Err(Error::Unable(cause)),
            Err(Failure::Refused(complaints)) => {
                let located = complaints.iter().map(|one| locate(&self.renderer, one).1);
                Ok(Err(lines(located.map(|error| error.to_string()))))
            }
        }
    }

    fn send(&self, request: &request::Assertion) -> Result<Verdict, Error> {
        let start = || Sandbox::start(self.renderer.bundle(), self.runner.haproxy, self.base_dir());
        match self.sandbox.get_or_init(start) {
            Ok(sandbox) => Ok(sandbox.check(request)),
            Err(request::Error::Unavailable(cause)) => Err(Error::Unable(cause.clone())),
            // The check can point at the template's line, and the sandbox cannot.
            Err(request::Error::Refused(cause)) => {
                Ok(self.haproxy_accepts()?.and(Err(cause.clone())))
            }
        }
    }

    /// Renders as a controller might: after each object, with the last arriving first.
    fn renders_the_same_again(&self) -> Verdict {
        let program = &self.renderer.program;
        let (mut again, mut stores) = (renderer(program, self.test), BTreeMap::<_, Store>::new());
        for (name, object) in self.test.fixtures.admitted(program).into_iter().rev() {
            // Until all objects are there, a template may well fail.
            let _ = again.render();
            let store = stores.entry(name).or_default();
            store.apply(Update::Put(object));
            again.set_store(name, store);
        }
        again.render().map_err(|stop| format!("the second render failed: {}", cause(stop)))?;
        same_text(self.renderer.bundle(), again.bundle())?;
        same_text(self.renderer.resources(), again.resources())
    }
}

fn same_text(first: &Bundle, second: &Bundle) -> Verdict {
    first.changes(second).try_for_each(|file| {
        let [old, new] = [file.old, file.new].map(|one| one.map(Document::text));
        if old == new {
            return Ok(());
        }
        let (old, new) = (old.unwrap_or_default(), new.unwrap_or_default());
        let diff = text::diff(["all at once", "one by one"], &old, &new);
        Err(format!("{} depends on the order in which objects arrive\n{diff}", file.key))
    })
}

fn lines(texts: impl Iterator<Item = String>) -> String {
    texts.collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_renders_that_differ_are_shown_as_a_diff() {
        let [first, second] = ["a\n", "b\n"].map(|text| {
            let mut bundle = Bundle::default();
            bundle.files.insert(CONFIG.into(), Document::new(Kind::Config, text));
            bundle
        });
        assert!(same_text(&first, &second).unwrap_err().contains("-a\n+b"));
    }
}
