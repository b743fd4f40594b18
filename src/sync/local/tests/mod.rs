//! The driver against real HAProxy, on every supported version.

mod changes;
mod faults;
mod rig;
