//! Keeping each HAProxy in step with the latest bundle.

mod breaker;
mod driver;
mod history;
pub mod local;
mod release;
mod worker;

pub use driver::{Driver, Error, Outcome, Permit, Report};
pub use history::{Cause, Deployment, History};
pub use release::{Release, Rules};
pub use worker::{Releases, TargetState, Targets, Worker, when};
