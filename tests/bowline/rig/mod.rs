//! What the tests share. A case is a function of a [`World`]; [`cases!`] turns it into tests.

pub mod client;
pub mod cluster;
pub mod controller;
pub mod dataplane;
pub mod network;
pub mod objects;
pub mod pod;
pub mod world;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

pub use client::{Reply, Request, http, https};
pub use objects::*;
pub use world::{BYSTANDER, World};

pub const BOWLINE: &str = env!("CARGO_BIN_EXE_bowline");

/// Long enough for a loaded machine. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub type Case = (&'static str, fn(&mut World));

/// Makes one test of each case for each HAProxy series, with a manifest folder as the source.
macro_rules! cases {
    ($($case:ident),+ $(,)?) => {
        $(mod $case {
            use crate::rig::World;

            #[test]
            fn haproxy_3_0() {
                super::$case(&mut World::with_folder("3.0"));
            }

            #[test]
            fn haproxy_3_2() {
                super::$case(&mut World::with_folder("3.2"));
            }

            #[test]
            fn haproxy_3_4() {
                super::$case(&mut World::with_folder("3.4"));
            }
        })+
    };
}

/// Like [`cases!`], and also lists the cases as `CASES`, which the cluster test runs.
macro_rules! cases_for_any_source {
    ($($case:ident),+ $(,)?) => {
        cases![$($case),+];
        pub const CASES: &[crate::rig::Case] = named![$($case),+];
    };
}

macro_rules! named {
    ($($case:ident),+ $(,)?) => {
        &[$((stringify!($case), $case)),+]
    };
}

/// A program that `scripts/install` put in the cache.
pub fn installed(program: &str) -> PathBuf {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let cache = variable("BOWLINE_CACHE")
        .or_else(|| Some(variable("XDG_CACHE_HOME")?.join("bowline")))
        .or_else(|| Some(variable("HOME")?.join(".cache/bowline")))
        .expect("set BOWLINE_CACHE or HOME");
    let path = cache.join(program);
    assert!(path.exists(), "{} is missing: run scripts/install", path.display());
    path
}

pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Polls until `holds` does, and says whether it did in time.
pub fn within(limit: Duration, mut holds: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + limit;
    while !holds() {
        if Instant::now() > deadline {
            return false;
        }
        thread::sleep(Duration::from_millis(15));
    }
    true
}

/// A file's text, or nothing if it has not been written yet.
pub fn text_of(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

pub fn append_to(path: &Path) -> fs::File {
    fs::File::options().create(true).append(true).open(path).unwrap()
}

pub fn print_tail(path: &Path, count: usize) {
    let text = text_of(path);
    let lines: Vec<_> = text.lines().collect();
    eprintln!(
        "--- {} ---\n{}",
        path.display(),
        lines[lines.len().saturating_sub(count)..].join("\n")
    );
}
