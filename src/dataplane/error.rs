//! Why a sync failed, where, and what to try.

use std::fmt;

use crate::secret::hide;

/// The step at which a sync failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading and parsing the wanted configuration.
    Parse,
    /// Reaching the API and learning its version.
    Connect,
    /// Reading what the target holds.
    Read,
    /// Checking the wanted configuration against the target.
    Validate,
    /// Writing or deleting maps, certificates and other files.
    Files,
    /// Changing the running worker.
    Runtime,
    /// Staging operations in a transaction.
    Transaction,
    /// Writing the whole configuration.
    Push,
    /// Committing the configuration and reloading HAProxy.
    Reload,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The configuration is at fault.
    Refused,
    /// Another writer came first.
    Conflict,
    /// The URL, the credentials or the API's own settings are at fault.
    Setup,
    /// The API is busy, and did nothing.
    Busy,
    /// The request may or may not have taken effect.
    Uncertain,
}

/// Why a sync failed. It never holds the API's credentials.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the {stage} stage failed: {message}; {hint}")]
pub struct Error {
    stage: Stage,
    message: String,
    hint: &'static str,
    pub(crate) cause: Cause,
    pub(crate) status: Option<u16>,
}

impl Error {
    /// The step that failed.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// What to try next.
    pub fn hint(&self) -> &str {
        self.hint
    }

    /// Whether the configuration is at fault, rather than the target or the way to it.
    pub fn is_refusal(&self) -> bool {
        self.cause == Cause::Refused
    }

    pub(crate) fn new(
        stage: Stage,
        cause: Cause,
        message: impl fmt::Display,
        hint: &'static str,
    ) -> Self {
        Self { stage, cause, message: hide(&message.to_string()), hint, status: None }
    }

    pub(crate) fn refused(stage: Stage, message: impl fmt::Display, hint: &'static str) -> Self {
        Self::new(stage, Cause::Refused, message, hint)
    }

    pub(crate) fn setup(stage: Stage, message: impl fmt::Display, hint: &'static str) -> Self {
        Self::new(stage, Cause::Setup, message, hint)
    }

    pub(crate) fn of_status(stage: Stage, status: u16, message: String) -> Self {
        let (cause, hint) = match (status, stage) {
            (401 | 403, _) => (Cause::Setup, "check the user name and the password"),
            (406 | 409, _) => (Cause::Conflict, "something else writes to this target; sync again"),
            (429, _) => (Cause::Busy, "the API is busy; sync again later"),
            (500.., _) => (Cause::Uncertain, "read the API's log, and sync again"),
            (400 | 422, Stage::Reload) => {
                (Cause::Refused, "read HAProxy's log; a port that is taken is a common cause")
            }
            (400 | 422, Stage::Files) => (
                Cause::Refused,
                "a certificate needs its RSA or ECDSA key; CA and CRL files go in general storage",
            ),
            (400 | 422, Stage::Validate | Stage::Push | Stage::Transaction | Stage::Runtime) => {
                (Cause::Refused, "correct the configuration")
            }
            (413, _) => (Cause::Setup, "raise the API's max_body_size"),
            _ => (Cause::Setup, "check that the URL is that of a Data Plane API of version 3"),
        };
        Self { status: Some(status), ..Self::new(stage, cause, message, hint) }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }
}

/// Takes one status, such as 404 for a deletion, as nothing rather than as a failure.
pub fn unless<T>(status: u16, result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.status == Some(status) => Ok(None),
        result => result.map(Some),
    }
}
