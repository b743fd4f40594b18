//! Real HAProxy binaries and repeatable randomness, for tests.

use std::env;
use std::path::PathBuf;

use proptest::test_runner::{Config, RngSeed};

use super::Version;

const SUPPORTED: [Version; 3] = [Version::new(3, 0), Version::new(3, 2), Version::new(3, 4)];

/// The installed binaries, oldest first. A missing one is reported, and fatal under `CI=true`.
pub fn binaries() -> Vec<(Version, PathBuf)> {
    let folder = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let cache = folder("BOWLINE_CACHE")
        .or_else(|| Some(folder("XDG_CACHE_HOME")?.join("bowline")))
        .unwrap_or_else(|| folder("HOME").unwrap_or_default().join(".cache/bowline"));
    let all = SUPPORTED.map(|version| (version, cache.join(format!("haproxy-{version}/haproxy"))));
    let (found, missing): (Vec<_>, Vec<_>) = all.into_iter().partition(|(_, path)| path.is_file());
    for (version, path) in missing {
        let message = format!("HAProxy {version} is not at {}", path.display());
        assert!(env::var("CI").as_deref() != Ok("true"), "{message}");
        eprintln!("skipped: {message}");
    }
    found
}

/// Property tests try the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
