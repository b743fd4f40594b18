//! What every driver is asked, and how it answers.

use serde::{Deserialize, Serialize};

use super::local::Local;
use crate::bundle::Bundle;
use crate::haproxy::Version;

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
