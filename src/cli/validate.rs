//! `bowline validate`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::{Configuration, Failure, Outcome, complain, print};
use crate::haproxy::Version;
use crate::identity::Identity;
use crate::logging;
use crate::render::Host;
use crate::testing::{self, Error, Format, Options};

#[derive(Args)]
#[command(mut_arg("file", |file| file.required(true).help("A HAProxyTemplateConfig")))]
pub struct Validate {
    #[command(flatten)]
    configuration: Configuration,
    /// Run only this test
    #[arg(long, value_name = "NAME")]
    test: Option<String>,
    /// How to print the results
    #[arg(short, long, value_enum, default_value = "summary")]
    output: Format,
    /// How many tests run at once [default: one for each CPU]
    #[arg(long, value_name = "COUNT")]
    workers: Option<NonZeroUsize>,
    /// The HAProxy for `haproxy_valid` and `request` assertions
    #[arg(long, env = "BOWLINE_HAPROXY_BINARY", value_name = "PATH", default_value = "haproxy")]
    haproxy_binary: PathBuf,
    /// Show the start of each target that an assertion fails on
    #[arg(short, long)]
    verbose: bool,
    /// Show all that each test rendered, without private keys
    #[arg(long)]
    dump_rendered: bool,
    /// Show the order and duration of top-level templates
    #[arg(long)]
    trace_templates: bool,
    /// Show the time spent in each snippet; with --trace-templates, the whole call tree
    #[arg(long)]
    profile_includes: bool,
    /// Show what the filters did
    #[arg(long)]
    debug_filters: bool,
}

impl Validate {
    pub fn run(self) -> Outcome {
        logging::start(logging::Format::Text);
        let config = self.configuration.load()?;
        let identity = Identity::generate()?;
        let host = Host { version: Version::LATEST, local: false, from_manifests: true, identity };
        let options = Options {
            test: self.test,
            workers: self.workers,
            dump_rendered: self.dump_rendered,
            trace_templates: self.trace_templates,
            profile_includes: self.profile_includes,
            debug_filters: self.debug_filters,
        };
        let results = match testing::run(&config, &host, &self.haproxy_binary, &options) {
            Err(Error::Wrong(error)) => return Err(Failure::Wrong(error)),
            outcome => outcome?,
        };
        if results.total_tests == 0 {
            complain("warning", "the file has no validationTests; rendering it with empty stores");
            testing::render_empty(&config, &host).map_err(Failure::Wrong)?;
        }
        print(&results.report(self.output, self.verbose)?)?;
        results.first_failure().map_or(Ok(()), |_| Err(Failure::Reported))
    }
}
