//! The command line: one file for each command.

mod admission;
mod agent;
mod catalog;
mod completions;
mod crd;
mod diff;
mod init;
mod migrate;
mod registry;
mod render;
mod run;
mod status;
mod sync;
mod table;
mod validate;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::catalog::xdg_folder;
use crate::config::{Config, Layer, Overrides};
use crate::diagnostic::Diagnostic;
use crate::source::Manifests;

/// Runs HAProxy from templates and Kubernetes objects.
#[derive(Parser)]
#[command(name = "bowline", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a small configuration with a passing test
    Init(init::Init),
    /// Watch a cluster or a folder of manifests, and keep HAProxy serving what is there
    Run(Box<run::Run>),
    /// Apply a controller's changes to the HAProxy in the same Pod
    Agent(agent::Agent),
    /// Ask a running controller about its Pods, routes, problems, changes and reloads
    Status(status::Status),
    /// Render the templates once, over manifests
    Render(render::Render),
    /// Run the validationTests of a configuration
    Validate(validate::Validate),
    /// List the operations that turn one configuration into another
    Diff(diff::Diff),
    /// Bring a configuration to an HAProxy through its Data Plane API
    Sync(sync::Sync),
    /// Report what would differ for each Ingress written for another controller
    Migrate(migrate::Migrate),
    /// Build, keep and share libraries as OCI artifacts
    Catalog(catalog::Catalog),
    /// Print the CustomResourceDefinition of HAProxyTemplateConfig
    Crd(crd::Crd),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Completions),
}

/// Why a command did not succeed.
enum Failure {
    /// The thing checked is wrong, and the output has said how.
    Reported,
    /// The thing checked is wrong.
    Wrong(Diagnostic),
    /// It could not be checked.
    Unable(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Unable(error.into())
    }
}

impl From<crate::catalog::Error> for Failure {
    fn from(error: crate::catalog::Error) -> Self {
        match error {
            crate::catalog::Error::Wrong(error) => Self::Wrong(error),
            crate::catalog::Error::Unable(error) => Self::Unable(error.into()),
        }
    }
}

type Outcome = Result<(), Failure>;

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    #[expect(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but it is the provider that kube uses"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let outcome = match Cli::parse().command {
        Command::Run(command) => command.run(),
        Command::Agent(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Render(command) => command.run(),
        Command::Validate(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Sync(command) => command.run(),
        Command::Migrate(command) => command.run(),
        Command::Catalog(command) => command.run(),
        Command::Crd(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Completions(command) => command.run(),
    };
    let (status, message) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Reported) => return ExitCode::from(1),
        Err(Failure::Wrong(error)) => (1, error.to_string()),
        Err(Failure::Unable(error)) => (2, format!("{error:#}")),
    };
    complain("error", message);
    ExitCode::from(status)
}

/// Writes a result. A reader that has had enough, such as `head`, is no error.
fn print(text: &str) -> Outcome {
    match io::stdout().lock().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum TextOrJson {
    #[default]
    Text,
    Json,
}

/// Reports every file that cannot be read, and not only the first.
fn read_manifests(path: &std::path::Path) -> Result<Manifests, Failure> {
    readable(path)?;
    Manifests::read(path).map_err(|errors| {
        errors.iter().for_each(|error| complain("error", error));
        Failure::Reported
    })
}

fn complain(level: &str, message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{level}: {message}");
}

#[derive(Args)]
struct Configuration {
    /// A HAProxyTemplateConfig [default: all the bundled libraries]
    #[arg(short, long, env = "BOWLINE_FILE")]
    file: Option<PathBuf>,
    /// Set a value of extraContext: KEY=VALUE, KEY=A,B or @FILE
    #[arg(long, env = "BOWLINE_SET", hide_env_values = true, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    registry: registry::Registry,
}

impl Configuration {
    /// Also makes sure that the file can be read: if not, nothing was checked.
    fn overrides(&self) -> Result<Overrides, Failure> {
        self.file.iter().try_for_each(|file| readable(file))?;
        let mut overrides = Overrides::default();
        self.set.iter().try_for_each(|argument| overrides.parse(argument))?;
        Ok(overrides)
    }

    /// Also prints its warnings.
    fn load(&self) -> Result<Config, Failure> {
        let overrides = self.overrides()?;
        let mut layer = Layer::load(self.file.as_deref()).map_err(Failure::Wrong)?;
        block_on(self.registry.access()?.supply(&mut layer, &Default::default()))?;
        let config = Config::new(layer, &overrides).map_err(Failure::Wrong)?;
        config.warnings.iter().for_each(|warning| complain("warning", warning));
        Ok(config)
    }
}

fn block_on<T>(work: impl Future<Output = crate::catalog::Result<T>>) -> crate::catalog::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let unable =
        |cause| crate::catalog::Error::unable(format!("cannot start: {cause}"), "try again");
    runtime.map_err(unable)?.block_on(work)
}

fn readable(path: &std::path::Path) -> anyhow::Result<()> {
    anyhow::Context::with_context(path.metadata().map(drop), || {
        format!("cannot read {}", path.display())
    })
}

#[derive(Args)]
struct State {
    /// Where HAProxy's files and the generated keys are kept [default: $XDG_STATE_HOME/bowline]
    #[arg(long, env = "BOWLINE_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

impl State {
    fn folder(&self) -> anyhow::Result<PathBuf> {
        let default = || Some(xdg_folder("XDG_STATE_HOME", ".local/state")?.join("bowline"));
        let folder = self.state_dir.clone().or_else(default);
        folder.ok_or_else(|| anyhow::anyhow!("there is no home folder; pass --state-dir"))
    }
}
