//! What every driver is asked, and how it answers.

use serde::{Deserialize, Serialize};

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
