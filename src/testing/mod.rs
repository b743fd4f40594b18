//! Running a configuration's `validationTests`.

mod assertion;
mod case;
mod fixtures;
#[cfg(test)]
mod hostile;
pub mod jsonpath;
mod report;
mod request;
mod results;
mod suite;
mod target;
mod text;

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

pub use report::Format;
pub use results::Results;
use results::TestResult;
use suite::{Suite, Test};

use crate::config::Config;
use crate::diagnostic::{Diagnostic, suggestion};
use crate::haproxy::Version;
use crate::haproxy::check::Checker;
use crate::quarantine::Verdict;
use crate::render::{Host, Program};

const CHECK_TIMEOUT: Duration = Duration::from_secs(30);
/// As much as a main thread has: templates may nest deeply.
const WORKER_STACK_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The only test to run.
    pub test: Option<String>,
    /// One for each CPU, if unset.
    pub workers: Option<NonZeroUsize>,
    pub dump_rendered: bool,
    pub trace_templates: bool,
    pub profile_includes: bool,
    pub debug_filters: bool,
}

/// Why there are no results.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A template or a test is written wrongly.
    #[error(transparent)]
    Wrong(#[from] Diagnostic),
    /// The tests could not be run.
    #[error("{0}")]
    Unable(String),
}

/// What the tests of one run share.
struct Runner<'a> {
    program: Arc<Program>,
    haproxy: &'a Path,
    checker: Checker,
    options: &'a Options,
}

/// Runs the resource's own tests, and blocks until all have ended.
///
/// If an assertion needs HAProxy, templates are rendered for the version of `haproxy`. If none
/// does, they are rendered for that of `host`, and the binary need not exist.
pub fn run(
    config: &Config,
    host: &Host,
    haproxy: &Path,
    options: &Options,
) -> Result<Results, Error> {
    let started = Instant::now();
    let tests = select(Suite::parse(config)?.tests, options.test.as_deref())?;
    let mut host = Host { from_manifests: true, ..host.clone() };
    if tests.iter().any(Test::needs_haproxy) {
        host.version = Version::of_binary(haproxy).map_err(|error| {
            Error::Unable(format!("{error}; install HAProxy, or name it with --haproxy-binary"))
        })?;
    }
    let program = Program::compile(config.clone(), host)?;
    let checker = Checker::new(haproxy.to_owned(), CHECK_TIMEOUT);
    let results = Runner { program, haproxy, checker, options }.run_all(&tests)?;
    Ok(Results::new(results, started.elapsed()))
}

/// The little that can be checked without tests: that the templates render when stores are empty.
pub fn render_empty(config: &Config, host: &Host) -> Result<(), Diagnostic> {
    let program = Program::compile(config.clone(), host.clone())?;
    case::renderer(&program, &Suite::parse(config)?.global).render().map(drop).map_err(case::cause)
}

fn select(mut tests: Vec<Test>, only: Option<&str>) -> Result<Vec<Test>, Error> {
    let Some(only) = only else { return Ok(tests) };
    match tests.iter().position(|test| test.name == only) {
        Some(index) => Ok(vec![tests.swap_remove(index)]),
        None => {
            let hint = suggestion(only, tests.iter().map(|test| test.name.as_str()));
            Err(Error::Unable(format!("no test is named `{only}`; {hint}")))
        }
    }
}

impl Runner<'_> {
    fn run_all(&self, tests: &[Test]) -> Result<Vec<TestResult>, Error> {
        let workers = self.options.workers.or_else(|| thread::available_parallelism().ok());
        let workers = workers.map_or(1, NonZeroUsize::get).min(tests.len());
        let next = AtomicUsize::new(0);
        let work = || -> Vec<_> {
            let claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            claimed.map_while(|index| Some((index, case::run(self, tests.get(index)?)))).collect()
        };
        let mut done = thread::scope(|scope| {
            let start =
                |_| thread::Builder::new().stack_size(WORKER_STACK_BYTES).spawn_scoped(scope, work);
            let threads: Result<Vec<_>, _> = (0..workers).map(start).collect();
            let mut done = Vec::new();
            for thread in threads.map_err(|cause| format!("cannot start a worker: {cause}"))? {
                done.extend(thread.join().map_err(|_| "a worker crashed".to_owned())?);
            }
            Ok(done)
        })
        .map_err(Error::Unable)?;
        done.sort_by_key(|(index, _)| *index);
        done.into_iter().map(|(_, result)| result).collect()
    }
}

/// Runs the tests of a configuration that is about to be loaded.
pub fn verify(program: &Program, haproxy: &Path) -> Verdict {
    if program.config.spec.validation_tests.is_null() {
        return Verdict::Sound;
    }
    match run(&program.config, &program.host, haproxy, &Options::default()) {
        Ok(results) => results.first_failure().map_or(Verdict::Sound, Verdict::Broken),
        Err(Error::Wrong(mistake)) => Verdict::Broken(mistake),
        Err(Error::Unable(cause)) => Verdict::Unknown(cause),
    }
}
