//! A Kubernetes controller that runs HAProxy from templates.

mod bundle;
mod haproxy;
mod hash;
mod origin;
mod plan;
mod sync;
