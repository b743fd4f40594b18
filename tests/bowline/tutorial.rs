//! A newcomer's first steps: `docs/tutorial.md`, and the commands that it introduces.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use regex::Regex;
use serde_json::Value;
use tempfile::TempDir;

use crate::rig::controller::bowline;
use crate::rig::{in_checkout, installed};

/// The exit status, and both output streams.
fn shell(folder: &Path, script: &str) -> (Option<i32>, String) {
    let programs = [bowline().get_program().into(), installed("haproxy-3.4/haproxy")];
    let own = programs.iter().map(|program| program.parent().unwrap().to_owned());
    let inherited = env::var_os("PATH").unwrap();
    let output = Command::new("bash")
        .args(["-e", "-o", "pipefail", "-c", &format!("exec 2>&1\n{script}")])
        .env_clear()
        .env("PATH", env::join_paths(own.chain(env::split_paths(&inherited))).unwrap())
        .env("HOME", folder)
        .current_dir(folder)
        .stdin(Stdio::null())
        .output()
        .unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

#[test]
fn each_command_prints_what_the_tutorial_shows() {
    let page = fs::read_to_string(in_checkout("docs/tutorial.md")).unwrap();
    let (folder, mut printed, mut shown) = (TempDir::new().unwrap(), String::new(), 0);
    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sh", script) => {
                let status;
                (status, printed) = shell(folder.path(), script);
                let expected = i32::from(script.contains("# exits with 1"));
                assert_eq!(status, Some(expected), "{script}\n{printed}");
            }
            ("text", lines) => {
                for line in lines.lines() {
                    let parts: Vec<_> = line.split('…').map(str::trim).map(regex::escape).collect();
                    let pattern = Regex::new(&parts.join(".*")).unwrap();
                    assert!(pattern.is_match(&printed), "`{line}` is not in:\n{printed}");
                    shown += 1;
                }
            }
            (language, _) => panic!("a `{language}` block would not be checked"),
        }
    }
    assert!(shown > 0);
}

#[test]
fn init_never_overwrites() {
    let folder = TempDir::new().unwrap();
    let (status, printed) = shell(folder.path(), "echo mine > bowline.yaml; bowline init");
    assert!(status == Some(2) && printed.contains("already exists"), "{printed}");
    assert_eq!(fs::read_to_string(folder.path().join("bowline.yaml")).unwrap(), "mine\n");
    let (status, printed) =
        shell(folder.path(), "bowline init 'a b'; bowline init - | cmp - 'a b'");
    assert!(status == Some(0) && printed.contains("validate -f 'a b'"), "{printed}");
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let output = bowline().args(["completions", shell]).output().unwrap();
        assert!(String::from_utf8(output.stdout).unwrap().contains("json-schema"), "{shell}");
    }
}

#[test]
fn the_json_schema_is_current_and_closed() {
    let file = "crds/haproxytemplateconfig.schema.json";
    let printed = bowline().args(["crd", "--json-schema"]).output().unwrap().stdout;
    assert!(
        printed == fs::read(in_checkout(file)).unwrap(),
        "run: bowline crd --json-schema > {file}"
    );
    let schema: Value = serde_json::from_slice(&printed).unwrap();
    let spec = &schema["properties"]["spec"];
    assert_eq!(spec["additionalProperties"], false);
    assert_eq!(spec["properties"]["maps"]["additionalProperties"]["additionalProperties"], false);
}
