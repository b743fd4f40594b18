//! Keeping each HAProxy in step with the latest bundle.

mod breaker;
mod driver;
pub mod local;
mod worker;

pub use driver::{Driver, Error, Outcome, Permit, Report};
pub use worker::{Release, Releases, Rules, TargetState, Targets, Worker, when};
