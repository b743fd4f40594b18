//! A Kubernetes controller that runs HAProxy from templates.
//!
//! As a library, it brings any HAProxy configuration to a Data Plane API with as few reloads as
//! it can: see [`sync()`] and [`dry_run`]. [`diff`] needs no server:
//!
//! ```
//! use bowline::Configuration;
//!
//! let old = Configuration::new("backend app\n  server a 10.0.0.1:80\n");
//! let new = Configuration::new("backend app\n  server a 10.0.0.2:80\n");
//! assert_eq!(bowline::diff(&old, &new)?, ["update server app/a: 10.0.0.1:80 -> 10.0.0.2:80"]);
//! # Ok::<(), bowline::Error>(())
//! ```

mod admin;
mod agent;
mod backoff;
mod bundle;
mod catalog;
mod cli;
mod config;
mod controller;
mod dataplane;
mod diagnostic;
#[cfg(any(test, feature = "internals"))]
mod fuzz;
mod haproxy;
mod hash;
mod identity;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod library;
mod logging;
mod metrics;
mod migrate;
mod origin;
mod plan;
mod quarantine;
mod render;
mod routes;
mod scratch;
mod secret;
mod source;
mod store;
mod sync;
mod testing;
mod tls;
mod webhook;
mod yaml;

#[doc(hidden)]
pub use cli::main;
pub use dataplane::{Error, Mode, Stage};
pub use library::{Configuration, Report, Target, diff, dry_run, sync};
