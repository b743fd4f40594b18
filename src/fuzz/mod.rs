//! What each fuzz target does with its input. A panic is a finding.
//!
//! The bodies are here, and not in `fuzz/`, so that ordinary builds lint them and run their seeds.
//! Each returns whether its parser took the input, which shows that a seed gets past the door.

mod annotations;
mod plans;

pub use annotations::annotations;
pub use plans::{agent, haproxy};
use serde_json::json;

use crate::config::Overrides;
use crate::render::dialect::{beyond, translate};
use crate::render::scan::{pieces, scan};
use crate::store::Path;
use crate::testing::jsonpath::Query;

/// Errors and origins name lines, so no rewrite may move one.
pub fn dialect(template: &str) -> bool {
    let lines = |text: &str| text.matches('\n').count() + 1;
    assert_eq!(pieces(template).iter().map(|(_, piece)| *piece).collect::<String>(), template);
    let translated = translate(template);
    for (line, _) in beyond(template).iter().chain(translated.as_ref().err()) {
        assert!((1..=lines(template)).contains(line));
    }
    let Ok(jinja) = translated else { return false };
    assert_eq!(lines(&jinja), lines(template));
    assert_eq!(lines(&scan(&jinja).text), lines(template));
    true
}

/// A store's path, and the `jsonpath` assertion's.
pub fn paths(text: &str) -> bool {
    let is_query = text.parse::<Query>().is_ok();
    let Ok(path) = text.parse::<Path>() else { return is_query };
    let before = json!({
        "metadata": {"name": "a", "labels": {"a.b/c": "d"}},
        "spec": {"rules": [{"host": "h"}, {"host": null}, [1]]},
    });
    let mut after = before.clone();
    path.remove(&mut after);
    assert!(!path.texts(&before).is_empty());
    assert_eq!(path.select(&before).is_empty(), before == after, "it removes what it selects");
    true
}

/// One `--set` argument a line.
pub fn set(arguments: &str) -> bool {
    let mut overrides = Overrides::default();
    // These read a file, which could be any file.
    let harmless = |line: &&str| !line.starts_with('@') && !line.contains("file://");
    if arguments.lines().filter(harmless).any(|line| overrides.parse(line).is_err()) {
        return false;
    }
    let declared =
        json!({"s": {"type": "string"}, "l": {"type": "list"}, "a.i": {"type": "integer"}});
    let declared = serde_json::from_value(declared).expect("these are settings");
    let tree = overrides.tree(&declared);
    assert!(tree.is_empty() || arguments.contains('='));

    // In quotes, any text arrives as it is.
    let mut quoted = Overrides::default();
    quoted.parse(&format!("s={}", json!(arguments))).expect("a quoted value is always valid");
    assert_eq!(quoted.tree(&declared)["s"], arguments);
    true
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    type Body = fn(&str) -> bool;

    const TARGETS: [(&str, Body); 6] = [
        ("agent", agent),
        ("annotations", annotations),
        ("dialect", dialect),
        ("haproxy", haproxy),
        ("paths", paths),
        ("set", set),
    ];

    #[test]
    fn every_target_is_declared_and_takes_its_seeds() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz");
        let read = |path: &str| fs::read_to_string(root.join(path)).unwrap();
        assert_eq!(read("Cargo.toml").matches("[[bin]]").count(), TARGETS.len());
        for (name, body) in TARGETS {
            assert!(read(&format!("fuzz_targets/{name}.rs")).contains(&format!("fuzz::{name}(")));
            for seed in fs::read_dir(root.join("seeds").join(name)).unwrap() {
                let path = seed.unwrap().path();
                let is_taken = body(&fs::read_to_string(&path).unwrap());
                assert_eq!(is_taken, !path.ends_with("refused"), "{}", path.display());
            }
        }
    }
}
