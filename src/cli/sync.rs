//! `bowline sync`

use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, anyhow};
use clap::{Args, ValueEnum};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::{Failure, Outcome, complain, print};
use crate::config::GoDuration;
use crate::library::{self, Configuration, Report, Target};

#[derive(Args)]
#[command(after_help = "Credentials come from the URL, or from BOWLINE_DATAPLANE_USERNAME and \
    BOWLINE_DATAPLANE_PASSWORD.\n\nExit status: 0 in step, 1 the configuration was refused, 2 error.")]
pub struct Sync {
    /// A configuration file, or a folder that `render --out` wrote
    path: PathBuf,
    /// The Data Plane API, such as http://127.0.0.1:5555
    #[arg(long, env = "BOWLINE_DATAPLANE_URL", hide_env_values = true)]
    url: String,
    /// The same as --policy dry-run
    #[arg(long, conflicts_with = "policy")]
    dry_run: bool,
    #[arg(long, value_enum, default_value_t)]
    policy: Policy,
    /// PEM certificates to trust in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    #[arg(long, short, value_enum, default_value_t)]
    output: Format,
    /// Push the configuration whole above this many operations; 0 for no limit
    #[arg(long, value_name = "N", default_value_t = 100)]
    raw_push_threshold: usize,
    /// The time limit of each request, a reload included
    #[arg(long, value_name = "DURATION", default_value = "30s")]
    timeout: GoDuration,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum Policy {
    /// Compare and check, and change nothing
    DryRun,
    /// Retry a version conflict three times
    #[default]
    Apply,
    /// Retry a version conflict without limit
    ApplyForce,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
}

impl Sync {
    pub fn run(self) -> Outcome {
        let is_dry = self.dry_run || self.policy == Policy::DryRun;
        let target = self.target()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let error = match runtime.block_on(self.sync(&target, is_dry))? {
            Ok(report) if self.output == Format::Json => return print(&as_json(&report, is_dry)),
            Ok(report) => return print(&as_text(&report, is_dry)),
            Err(error) => error,
        };
        if self.output == Format::Json {
            let (stage, message) = (error.stage().to_string(), error.message());
            let error = json!({"stage": stage, "message": message, "hint": error.hint()});
            print(&format!("{:#}\n", json!({"error": error})))?;
        }
        if !error.is_refusal() {
            return Err(error.into());
        }
        complain("error", error);
        Err(Failure::Reported)
    }

    fn target(&self) -> anyhow::Result<Target> {
        let mut target = Target::new(&self.url)
            .timeout(self.timeout.0)
            .raw_push_threshold(self.raw_push_threshold)
            .force(self.policy == Policy::ApplyForce);
        if let Ok(username) = env::var("BOWLINE_DATAPLANE_USERNAME") {
            let password = env::var("BOWLINE_DATAPLANE_PASSWORD").unwrap_or_default();
            target = target.credentials(&username, &password);
        }
        if let Some(file) = &self.ca {
            let pem = fs::read_to_string(file);
            target = target.ca(&pem.with_context(|| format!("cannot read {}", file.display()))?);
        }
        Ok(target)
    }

    /// The outer error is a signal.
    async fn sync(
        &self,
        target: &Target,
        is_dry: bool,
    ) -> anyhow::Result<Result<Report, crate::Error>> {
        let (wanted, mut syncer) = match (Configuration::read(&self.path), target.syncer()) {
            (Ok(wanted), _) if is_dry => return Ok(library::dry_run(target, &wanted).await),
            (Ok(wanted), Ok(syncer)) => (wanted, syncer),
            (Err(error), _) | (_, Err(error)) => return Ok(Err(error)),
        };
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            result = library::sync_with(&mut syncer, &wanted) => return Ok(result),
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        syncer.client.finish().await;
        Err(anyhow!("interrupted; sync again to finish the change"))
    }
}

fn as_json(report: &Report, is_dry: bool) -> String {
    let Report { mode, fallback, operations, reload, retries, checked } = report;
    let report = json!({
        "mode": mode.to_string(), "fallback": fallback, "operations": operations, "reload": reload,
        "retries": retries, "dryRun": is_dry, "checked": checked,
    });
    format!("{report:#}\n")
}

fn as_text(report: &Report, is_dry: bool) -> String {
    let Report { mode, fallback, operations, reload, retries, checked } = report;
    let mut lines = operations.clone();
    let verb = if is_dry { "would apply" } else { "applied" };
    lines.push(format!("{verb}: {} (mode {mode}, retries {retries})", count(operations.len())));
    lines.extend(fallback.iter().map(|reason| format!("fallback: {reason}")));
    lines.push(format!("reload: {}", reload.as_deref().unwrap_or("none")));
    lines.extend((!checked).then(|| "not checked by HAProxy: files would have to change".into()));
    lines.join("\n") + "\n"
}

fn count(operations: usize) -> String {
    format!("{operations} operation{}", if operations == 1 { "" } else { "s" })
}
