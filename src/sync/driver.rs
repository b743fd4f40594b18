//! What every driver is asked, and how it answers.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::local::Local;
use crate::bundle::Bundle;
use crate::haproxy::Version;
use crate::plan::{Lane, Operation, Plan};

/// A way to one HAProxy.
pub trait Driver: Send + Sync + 'static {
    fn apply(
        &mut self,
        wanted: &Bundle,
        permit: Permit,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send;

    fn version(&self) -> Option<Version>;

    /// How the last reload's changes travelled, for the status.
    fn reload_lane(&self) -> &'static str {
        "raw"
    }

    /// For a target that checks each bundle before it reloads: its version, and whether it is
    /// HAProxy Enterprise.
    fn own_check(&self) -> Option<(Version, bool)> {
        None
    }

    /// Whether the next reload would start the local HAProxy, with no traffic to put at risk.
    fn is_unstarted(&self) -> bool {
        false
    }

    /// Whether some controller has given the target a bundle.
    fn is_filled(&mut self) -> impl Future<Output = Result<bool, Error>> + Send {
        std::future::ready(Ok(false))
    }

    /// Changes when a port that has held up a reload may have become free.
    fn ports_epoch(&self) -> u32 {
        0
    }

    /// Resolves when [`Driver::chores`] has something to do. Cancel-safe.
    fn chore_due(&self) -> impl Future<Output = ()> + Send;

    /// Returns whether to apply again.
    fn chores(&mut self) -> impl Future<Output = bool> + Send;

    /// Looks for drift, and returns whether to apply again. The search may go on in the
    /// background, and end in a chore.
    fn audit(&mut self) -> impl Future<Output = bool> + Send;
}

impl Driver for Local {
    async fn apply(&mut self, wanted: &Bundle, permit: Permit) -> Result<Outcome, Error> {
        Local::apply(self, wanted, permit).await
    }

    fn version(&self) -> Option<Version> {
        Local::version(self)
    }

    fn is_unstarted(&self) -> bool {
        Local::is_unstarted(self)
    }

    fn ports_epoch(&self) -> u32 {
        Local::ports_epoch(self)
    }

    async fn chore_due(&self) {
        Local::chore_due(self).await;
    }

    async fn chores(&mut self) -> bool {
        Local::chores(self).await
    }

    async fn audit(&mut self) -> bool {
        Local::audit(self).await
    }
}

/// How far a driver may go to apply a bundle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Permit {
    Runtime,
    /// The bundle has passed the check, and the last reload is long enough ago.
    Reload,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Outcome {
    /// HAProxy serves the whole bundle.
    Live(Report),
    /// Endpoint and certificate changes are live; the rest waits for [`Permit::Reload`].
    ReloadNeeded { reason: String },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    /// How many operations were applied.
    pub operations: usize,
    /// What forced a reload, if there was one.
    pub reload: Option<String>,
    #[serde(default)]
    pub summary: Summary,
}

/// A plan in brief, for metrics and the status page. An older agent sends none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Summary {
    /// How many operations there were of each kind.
    pub kinds: BTreeMap<String, u64>,
    /// The first few.
    pub operations: Vec<String>,
    /// `start`, or the kind of the operation that forced the reload.
    pub cause: Option<String>,
    pub plan_seconds: Option<f64>,
}

impl Report {
    /// For a plan that needed no reload.
    pub fn of(plan: &Plan, planning: Duration) -> Self {
        const LISTED: usize = 20;
        let mut kinds = BTreeMap::new();
        for operation in &plan.operations {
            *kinds.entry(operation.change.kind()).or_default() += 1;
        }
        let forcing = plan.operations.iter().find(|operation| operation.lane != Lane::Runtime);
        let summary = Summary {
            kinds: kinds.into_iter().map(|(kind, count)| (kind.to_owned(), count)).collect(),
            operations: plan.operations.iter().take(LISTED).map(Operation::to_string).collect(),
            cause: forcing.map(|operation| operation.change.kind().to_owned()),
            plan_seconds: Some(planning.as_secs_f64()).filter(|seconds| *seconds > 0.0),
        };
        Self { operations: plan.operations.len(), reload: None, summary }
    }

    pub fn reloading(mut self, reload: Option<String>, is_start: bool) -> Self {
        if is_start {
            self.summary.cause = Some("start".to_owned());
        }
        Self { reload, ..self }
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Error {
    /// Trying again may work: a time-out, a lost connection, a full disk.
    #[error("{0}")]
    Passing(String),
    /// Something has to change first: the bundle, the credentials, a port that is taken.
    #[error("{0}")]
    Permanent(String),
}
