//! HAProxy itself: its language, its versions and its check.

pub mod check;
mod config;
mod lexer;
pub mod references;
mod relocate;
#[cfg(test)]
pub mod testing;
mod version;

pub use config::{Config, Line, Section, SectionKind, SyntaxError, parse};
pub use lexer::Word;
pub use relocate::{relocate, relocate_folders};
pub use version::Version;
