//! Keeping each HAProxy in step with the latest bundle.

mod driver;
pub mod local;

pub use driver::{Error, Outcome, Permit, Report};
