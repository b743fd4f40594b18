//! A Kubernetes controller that runs HAProxy from templates.

mod agent;
mod backoff;
mod bundle;
mod cli;
mod config;
mod controller;
mod diagnostic;
mod haproxy;
mod hash;
mod identity;
mod logging;
mod origin;
mod plan;
mod quarantine;
mod render;
mod routes;
mod source;
mod store;
mod sync;
mod testing;
mod tls;
mod webhook;
mod yaml;

#[doc(hidden)]
pub use cli::main;
