//! `bowline migrate`

use std::fs;
use std::process::Output;

use serde_json::{Value, json};

use crate::rig::controller::bowline;
use crate::rig::*;

fn annotated(name: &str, key: &str, value: &str) -> Value {
    let annotations = json!({format!("nginx.ingress.kubernetes.io/{key}"): value});
    ingress(name, &format!("{name}.test"), "web").with("metadata/annotations", annotations)
}

fn with_basic_auth(name: &str, secret: &str) -> Value {
    let mut ingress = annotated(name, "auth-type", "basic");
    ingress["metadata"]["annotations"]["nginx.ingress.kubernetes.io/auth-secret"] = secret.into();
    ingress
}

fn users() -> Value {
    object("v1", "Secret", "users")
        .with("stringData", json!({"auth": "ada:$apr1$salt$hunter2hunter2hunter2"}))
}

fn migrate(objects: &[Value], flags: &[&str]) -> Output {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, json!({"apiVersion": "v1", "kind": "List", "items": objects}).to_string())
        .unwrap();
    bowline().arg("migrate").arg("--manifests").arg(file.path()).args(flags).output().unwrap()
}

fn statuses(output: &Output) -> Value {
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let all = report["ingresses"].as_array().unwrap().iter();
    all.map(|one| (one["name"].as_str().unwrap(), one["status"].clone())).collect()
}

#[test]
fn each_ingress_is_ready_differs_or_is_blocked() {
    let objects = [
        annotated("cors", "enable-cors", "true"),
        annotated("buffered", "proxy-buffering", "on"),
        annotated("typo", "proxy-read-timeout", "soon"),
        annotated("headers", "configuration-snippet", "more_set_headers 'a: b';"),
        annotated("denying", "server-snippet", "location /admin { deny all; }"),
        annotated("misspelt", "whitelist-source-ranges", "10.0.0.0/8"),
        with_basic_auth("locked", "users"),
        with_basic_auth("lost", "absent"),
        users(),
    ];
    let output = migrate(&objects, &["--output", "json"]);
    let expected = json!({
        "cors": "ready", "buffered": "ready", "typo": "differs", "headers": "differs", "locked": "differs",
        "denying": "blocked", "misspelt": "blocked", "lost": "blocked",
    });
    assert_eq!((statuses(&output), output.status.code()), (expected, Some(1)));

    let text = String::from_utf8(migrate(&objects, &[]).stdout).unwrap();
    for part in [
        "Secret default/absent does not exist",
        "did you mean",
        "to do: ",
        "2 ready, 3 will differ, 3 blocked",
    ] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
    assert!(!text.contains("hunter2"));
}

#[test]
fn the_exit_status_follows_the_flags_and_the_operators_settings() {
    let (differs, passthrough) =
        (annotated("a", "limit-rate", "1"), annotated("b", "ssl-passthrough", "true"));
    let cases: [(&Value, &[&str], i32); 6] = [
        (&differs, &[], 0),
        (&differs, &["--strict"], 1),
        (&passthrough, &[], 1),
        (&passthrough, &["--class", "other"], 0),
        (&passthrough, &["--set", "annotations.allowPassthrough=true"], 0),
        (&json!({"kind": "Ingress"}), &[], 2),
    ];
    for (object, flags, status) in cases {
        assert_eq!(
            migrate(std::slice::from_ref(object), flags).status.code(),
            Some(status),
            "{flags:?}"
        );
    }
}

pub fn a_cluster_is_assessed_with_its_secrets(w: &mut World) {
    w.apply([users(), with_basic_auth("locked", "users"), with_basic_auth("lost", "absent")]);
    let mut command = bowline();
    let output = command
        .args(["migrate", "-o", "json", "--kubeconfig"])
        .arg(w.cluster().kubeconfig())
        .output()
        .unwrap();
    assert_eq!(statuses(&output), json!({"locked": "differs", "lost": "blocked"}));
}

#[test]
fn an_annotation_on_a_service_is_reported_until_the_ingress_has_it() {
    let (guard, plain) = (
        json!({"haproxy.org/allow-list": "10.0.0.0/8"}),
        json!({"haproxy.org/timeout-server": "5s"}),
    );
    let service = |name, annotations: &Value| {
        object("v1", "Service", name).with("metadata/annotations", annotations.clone())
    };
    let objects = [
        service("guarded", &guard),
        service("slow", &plain),
        ingress("guarded", "a.test", "guarded"),
        ingress("slow", "b.test", "slow"),
        ingress("copied", "c.test", "guarded").with("metadata/annotations", guard.clone()),
    ];
    let found = statuses(&migrate(&objects, &["--output", "json"]));
    assert_eq!((&found["guarded"], &found["slow"]), (&json!("blocked"), &json!("differs")));
    assert_ne!(found["copied"], "blocked");
}
