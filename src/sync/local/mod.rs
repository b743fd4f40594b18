//! The driver for an HAProxy on this machine.
