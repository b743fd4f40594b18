//! The bundled libraries' own `validationTests`, on each HAProxy series.

use std::fs;
use std::path::{Path, PathBuf};

use crate::rig::controller::bowline;
use crate::rig::{in_checkout, installed};

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn is_suite(path: &Path) -> bool {
    let name = path.file_name().unwrap().to_string_lossy();
    name.starts_with("tests") && name.ends_with(".yaml")
}

fn every_suite_passes(series: &str) {
    let haproxy = installed(&format!("haproxy-{series}/haproxy"));
    let libraries = entries(&in_checkout("libraries")).filter(|path| path.is_dir());
    let suites: Vec<_> =
        libraries.flat_map(|library| entries(&library)).filter(|path| is_suite(path)).collect();
    assert!(!suites.is_empty());
    let mut failures = String::new();
    for suite in suites {
        let mut command = bowline();
        command.args(["validate", "-f"]).arg(&suite).arg("--haproxy-binary").arg(&haproxy);
        let output = command.output().unwrap();
        if !output.status.success() {
            let printed = [output.stdout, output.stderr].concat();
            failures += &format!("{}:\n{}\n", suite.display(), String::from_utf8_lossy(&printed));
        }
    }
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn haproxy_3_0() {
    every_suite_passes("3.0");
}

#[test]
fn haproxy_3_2() {
    every_suite_passes("3.2");
}

#[test]
fn haproxy_3_4() {
    every_suite_passes("3.4");
}
