//! Synchronising through the HAProxy Data Plane API. See `docs/dataplane-api.md`.

mod client;
mod driver;
mod error;
mod inventory;
mod known;
mod model;
mod preflight;
mod runtime;
mod storage;
mod syncer;
mod transaction;
mod writer;

pub use client::{Client, Endpoint};
pub use driver::Sidecar;
pub use error::{Error, Stage};
pub use preflight::{enterprise_feature, parse};
pub use syncer::{Applied, Mode, Settings, Syncer};
