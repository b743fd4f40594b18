//! The commands that need no HAProxy.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::controller::bowline;
use crate::rig::*;

/// A folder to run commands in, with one route to the quickstart's Services in `manifests/`.
struct Shell(TempDir);

#[derive(Debug)]
struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Shell {
    fn new() -> Self {
        let shell = Self(TempDir::new().unwrap());
        fs::create_dir(shell.path("manifests")).unwrap();
        fs::copy(
            in_checkout("examples/quickstart/services.yaml"),
            shell.path("manifests/services.yaml"),
        )
        .unwrap();
        shell.write("manifests/ingress.yaml", ingress("hello", "hello.test", "blue").to_string());
        shell
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.path(name), text).unwrap();
    }

    #[track_caller]
    fn run(&self, arguments: &str, status: i32) -> Outcome {
        let output =
            bowline().args(arguments.split(' ')).current_dir(self.0.path()).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let outcome = Outcome {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        };
        assert_eq!(outcome.status, Some(status), "bowline {arguments}: {outcome:#?}");
        outcome
    }
}

const BACKEND: &str = "backend web\n  server one 127.0.0.1:8001\n";

#[test]
fn render_writes_the_configuration_with_its_maps_and_certificates() {
    let shell = Shell::new();
    shell.run("render --manifests manifests --out out", 0);
    assert!(text_of(&shell.path("out/haproxy.cfg")).contains("127.0.0.1:18081"));
    for (folder, text) in [("out/maps", "hello.test"), ("out/ssl", "BEGIN CERTIFICATE")] {
        let mut files = fs::read_dir(shell.path(folder)).unwrap();
        assert!(
            files.any(|file| text_of(&file.unwrap().path()).contains(text)),
            "nothing in {folder} has {text}"
        );
    }
}

#[test]
fn render_explains_a_line_by_its_template_and_object() {
    let shell = Shell::new();
    shell.write("config.yaml", config_with_reply_rules().to_string());
    shell.write("manifests/rule.yaml", reply_rule("brew", "418").to_string());
    let text = shell.run("render -f config.yaml --manifests manifests --explain", 0).stdout;
    let line = text.lines().find(|line| line.contains("return status 418")).expect(&text);
    assert!(line.contains("frontend-replies") && line.contains("default/brew"), "{line}");
}

#[test]
fn render_keeps_private_keys_off_standard_output() {
    let (shell, certificate) = (Shell::new(), Certificate::new("shop.test"));
    shell.write("manifests/secret.yaml", certificate.secret("shop").to_string());
    shell.write("manifests/shop.yaml", tls_ingress("shop", "shop.test", "blue").to_string());
    for command in ["render --manifests manifests", "render --manifests manifests --explain"] {
        let text = shell.run(command, 0).stdout;
        assert!(
            text.contains("frontend") && !text.contains(certificate.key.lines().nth(1).unwrap()),
            "{text}"
        );
    }
}

#[test]
fn an_unknown_field_is_placed_and_the_nearest_name_suggested() {
    let shell = Shell::new();
    let head = "apiVersion: haproxy-haptic.org/v1alpha1\nkind: HAProxyTemplateConfig\nmetadata: {name: main}\n";
    shell.write(
        "config.yaml",
        format!("{head}spec:\n  libraries: [base]\n  watchedResourses: {{}}\n"),
    );
    let message = shell.run("render -f config.yaml --manifests manifests", 1).stderr;
    for part in ["config.yaml:6", "did you mean", "watchedResources"] {
        assert!(message.contains(part), "no {part:?} in: {message}");
    }
}

#[test]
fn diff_exits_0_when_only_comments_and_spacing_differ() {
    let shell = Shell::new();
    shell.write("old.cfg", BACKEND);
    shell.write(
        "new.cfg",
        "# The shop.\nbackend   web\n\n\tserver one 127.0.0.1:8001 # Its only Pod.\n",
    );
    shell.run("diff old.cfg new.cfg", 0);
}

#[test]
fn diff_exits_1_and_names_the_change_in_text_and_json() {
    let shell = Shell::new();
    shell.write("old.cfg", BACKEND);
    shell.write("new.cfg", format!("{BACKEND}  server newcomer 127.0.0.1:8002\n"));
    assert!(shell.run("diff old.cfg new.cfg", 1).stdout.contains("newcomer"));
    let report: Value =
        serde_json::from_str(&shell.run("diff old.cfg new.cfg --output json", 1).stdout).unwrap();
    assert!(report.to_string().contains("newcomer"), "{report}");
}

#[test]
fn diff_exits_2_and_names_a_file_that_it_cannot_read() {
    let shell = Shell::new();
    shell.write("old.cfg", BACKEND);
    assert!(shell.run("diff old.cfg absent.cfg", 2).stderr.contains("absent.cfg"));
}

#[test]
fn diff_compares_rendered_folders() {
    let shell = Shell::new();
    let render =
        |out| shell.run(&format!("render --manifests manifests --state-dir state --out {out}"), 0);
    render("first");
    render("again");
    shell.run("diff first again", 0);

    shell.write("manifests/extra.yaml", ingress("extra", "extra.test", "green").to_string());
    render("changed");
    assert!(shell.run("diff first changed", 1).stdout.contains("extra.test"));
}

#[test]
fn the_committed_crd_is_current() {
    let file = "crds/haproxytemplateconfigs.yaml";
    let printed = Shell::new().run("crd", 0).stdout;
    assert!(
        printed == fs::read_to_string(in_checkout(file)).unwrap(),
        "run: cargo run -- crd >{file}"
    );
}
