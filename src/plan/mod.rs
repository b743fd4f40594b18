//! The ordered operations that turn one bundle into another.
