//! Objects and a configuration that are full of secrets, in good order and in bad.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::search::{FIND_EXPOSED, MARK, Search};
use crate::rig::network::free_port;
use crate::rig::*;

/// What an operator's template may do with a Secret's value. The start of a ConfigMap's name chooses.
const USES: &str = r#"
{% set data = resources.secrets.GetSingle("default", "upstream").data %}
{% set value, use = data.value | b64decode, item.metadata.name.split(".")[0] %}
{% if use == "header" %}http-request set-header x-upstream {{ value }}{% endif %}
{% if use == "encoded" %}http-request set-header x-encoded {{ data.value }}{% endif %}
{% if use == "refused" %}http-request {{ value }}{% endif %}
{% if use == "generated" %}http-request {{ controller.secret_key }}{% endif %}
{% if use == "key" %}http-request {{ data.key | b64decode }}{% endif %}
{% if use == "failed" %}{{ fail("cannot use " ~ value ~ data.key) }}{% endif %}
{% if use == "pattern" %}{{ "" | regex_match("(" ~ value) }}{% endif %}
{% if use == "yaml" %}{{ (value ~ ": 1\n" ~ value ~ ": 2") | fromyaml }}{% endif %}
{% if use == "bearer" %}{{ http.Fetch("http://127.0.0.1:PORT/?key=MARK", {"retries": 0}, {"type": "bearer", "token": value}) }}{% endif %}
{% if use == "userinfo" %}{{ http.Fetch("http://me:MARK@127.0.0.1:PORT/", {"retries": 0, "critical": true}) }}{% endif %}
{% if use == "malformed" %}{{ http.Fetch("http://me:MARK#1@127.0.0.1:PORT/", {"retries": 0}) }}{% endif %}
{% if use == "auth" %}{{ http.Fetch("http://127.0.0.1:PORT/", {}, {"token": "MARK"}) }}{% endif %}
"#;

pub const GOOD_USES: [&str; 2] = ["header", "encoded"];
pub const BAD_USES: [&str; 10] = [
    "refused",
    "generated",
    "key",
    "failed",
    "pattern",
    "yaml",
    "bearer",
    "userinfo",
    "malformed",
    "auth",
];

pub fn config_with_uses() -> Value {
    let watch = json!({
        "apiVersion": "v1", "resources": "configmaps", "labelSelector": "use",
        "enableValidationWebhook": true,
    });
    // Nothing listens there.
    let template = USES.replace("MARK", MARK).replace("PORT", &free_port().to_string());
    config()
        .with(
            "spec/libraries",
            ["base", "ingress", "ssl", "nginx", "haproxytech", "haproxy-ingress"],
        )
        .with("spec/logging/level", "TRACE")
        .with("spec/watchedResources/uses", watch)
        .with(
            "spec/templateSnippets/frontend-uses",
            json!({"forEach": "uses", "template": template}),
        )
}

pub fn use_of(name: &str) -> Value {
    object("v1", "ConfigMap", name).with("metadata/labels/use", "yes")
}

pub fn secret(name: &str, data: &[(&str, &str)]) -> Value {
    let encoded = data.iter().map(|(key, text)| (*key, BASE64_STANDARD.encode(text)));
    object("v1", "Secret", name).with("data", Value::from_iter(encoded))
}

/// Secrets, with an Ingress `NAME` for each. `site` and `members` are in good order.
pub fn objects(search: &mut Search) -> Vec<Value> {
    let (site, other) = (Certificate::new("site.test"), Certificate::new("other.test"));
    search.plant_keys_in(&(site.key.clone() + &other.key));
    let mut all =
        vec![secret("upstream", &[("value", &format!("{MARK}Value")), ("key", &other.key)])];
    for (name, certificate, key) in [
        ("site", &*site.pem, &*site.key),
        ("mismatched", &site.pem, &other.key),
        ("swapped", &site.key, &site.pem),
        ("cut", &site.pem, &site.key[..150]),
        ("joined", &site.pem, &site.key.replace('\n', " ")),
        ("garbage", MARK, MARK),
    ] {
        let data = [("tls.crt", certificate), ("tls.key", key)];
        all.extend([secret(name, &data), tls_ingress(name, &format!("{name}.test"), "app")]);
    }

    let hashes = format!(
        "a:$apr1$salt${MARK:x<22}\nb:{{SHA}}{MARK:x<27}=\nc:$2y$05${MARK:.<53}\nd:{MARK}DE\n"
    );
    let guarded = |name: &str, annotations: Value| {
        ingress(name, &format!("{name}.test"), "app").with("metadata/annotations", annotations)
    };
    let nginx = |key: &str| format!("nginx.ingress.kubernetes.io/{key}");
    for (name, file) in [
        ("members", hashes),
        ("plain", format!("a:{MARK}-in-the-clear\nb::{MARK}")),
        ("nameless", MARK.to_owned()),
        ("costly", format!("a:$2y$31${MARK:.<53}")),
    ] {
        let basic = json!({nginx("auth-type"): "basic", nginx("auth-secret"): name});
        let tech = json!({"haproxy.org/auth-type": "basic-auth", "haproxy.org/auth-secret": name});
        all.extend([
            secret(name, &[("auth", &file)]),
            guarded(name, basic),
            guarded(&format!("{name}-tech"), tech),
            guarded(
                &format!("{name}-other"),
                json!({"haproxy-ingress.github.io/auth-secret": name}),
            ),
        ]);
    }
    all.extend([
        secret("authority", &[("ca.crt", &other.key), ("tls.crt", MARK), ("tls.key", &other.key)]),
        guarded("clients", json!({nginx("auth-tls-secret"): "default/authority"})),
        guarded("onward", json!({nginx("proxy-ssl-secret"): "default/authority"})),
        guarded("sso", json!({nginx("auth-url"): format!("http://me:{MARK}@127.0.0.1/")})),
    ]);
    all
}

/// Manifests that no API server would take.
pub fn malformed_manifests() -> Vec<String> {
    let head = "apiVersion: v1\nkind: Secret\nmetadata: {name: site}\n";
    let bodies = [
        "stringData: {password: \"MARK}",
        "stringData: {password: *MARK}",
        "stringData: {password: !MARK a}",
        "stringData: {password: !!int MARK}",
        "stringData: {password: [MARK]}",
        "stringData:\n  password: a\n MARK: b",
        "stringData:\n  password: @MARK",
        "---\n{password: MARK}",
    ];
    bodies.map(|body| format!("{head}{}\n", body.replace("MARK", MARK))).into()
}

/// An HAProxy that first lists, in `exposed`, what others could read of the files that it checks.
pub fn watchful_haproxy(folder: &Path) -> PathBuf {
    let (script, real) = (folder.join("watchful-haproxy"), installed("haproxy-3.4/haproxy"));
    let (list, real) = (folder.join("exposed"), real.display());
    // A sandbox's files are one level below its folder.
    let text = format!(
        "#!/bin/sh\nPATH=/usr/bin:/bin\nif [ -f haproxy.cfg ]; then (\n\
         case \"$*\" in *../*) cd ..;; esac\n{FIND_EXPOSED} >>'{}'\n) fi\nexec '{real}' \"$@\"\n",
        list.display()
    );
    fs::write(&script, text).unwrap();
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    script
}
