//! The driver against real HAProxy, on every supported version.

mod audits;
mod changes;
mod faults;
mod rig;
