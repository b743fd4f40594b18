//! The files that the commands are run on.

use std::fs;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::planted::{self, BAD_USES, GOOD_USES, config_with_uses, use_of};
use super::search::{MARK, Search};
use crate::rig::*;

const OLD: &str = "\
global
  maxconn 100
  setenv A MARK1
userlist people
  user a insecure-password MARK1
  user b password $6$salt$MARK1MARK1
defaults
  mode http
  timeout client 5s
backend app
  dynamic-cookie-key MARK1
  stats auth admin:MARK1
  http-request set-header Authorization 'Bearer MARK1'
  http-request redirect location https://me:MARK1@a.test/
frontend web
  bind unix@web.sock
";

pub fn write(folder: &Path, search: &mut Search) {
    let write = |name: &str, text: &str| {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), text.replace("MARK", MARK)).unwrap();
    };
    let list = |items: &[Value]| json!({"kind": "List", "items": items}).to_string();
    let mut objects = planted::objects(search);
    objects.extend([ingress_class(), service("app")]);
    // `diff` cannot tell that a plain word came from a Secret, so it gets only a key.
    write("keyed/all.json", &list(&[&objects[..], &[use_of("key")]].concat()));
    objects.extend(GOOD_USES.map(use_of));
    write("good/all.json", &list(&objects));
    write("bad/all.json", &list(&[&objects[..], &BAD_USES.map(use_of)].concat()));
    write("bad/z.json", &object("v1", "Secret", "cut").with("data", MARK).to_string());
    for (index, text) in planted::malformed_manifests().iter().enumerate() {
        write(&format!("malformed/{index}.yaml"), text);
    }

    let yaml = |config: Value| serde_saphyr::to_string(&config).unwrap();
    let tests = validation_tests(&objects);
    write("config.yaml", &yaml(config_with_uses()));
    write("tested.yaml", &yaml(config_with_uses().with("spec/validationTests", tests)));
    let line = "stats auth admin:MARK {{ broken";
    write("broken.yaml", &yaml(config().with("spec/haproxyConfig/template", line)));
    for number in [1, 2] {
        let line = format!("# {number}\nstats auth admin:MARK{number}\n");
        let library = config().with("spec/templateSnippets/stats/template", line);
        write(&format!("library-{number}/library.yaml"), &yaml(library));
    }
    write("misplaced.yaml", &yaml(config().with("spec/dataplane/password", MARK)));

    let (one, other) = (Certificate::new("one.test"), Certificate::new("other.test"));
    search.plant_keys_in(&(one.key.clone() + &other.key));
    for (name, text, pem) in [
        ("old", OLD.to_owned(), one.pem.clone() + &one.key),
        ("new", OLD.replace("MARK1", "MARK2"), other.pem.clone() + &other.key),
        ("unparsed", OLD.replace("a insecure-password ", "a insecure-password '"), String::new()),
        (
            "refused",
            OLD.to_owned() + "  http-request $6$salt$MARK1MARK1\n",
            one.pem.clone() + &one.key,
        ),
        ("mismatched", OLD.replace("web.sock", "web.sock ssl crt ssl/a.pem"), one.pem + &other.key),
    ] {
        write(&format!("{name}/haproxy.cfg"), &text);
        write(&format!("{name}/ssl/a.pem"), &pem);
        write(&format!("{name}/maps/a.map"), &format!("key MARK{name}\n"));
    }

    let plugin = |script: &str| {
        json!({"exec": {
            "apiVersion": "client.authentication.k8s.io/v1", "interactiveMode": "Never",
            "command": "sh", "args": ["-c", script], "env": [{"name": "KEY", "value": MARK}],
        }})
    };
    let pair = |key: &str| {
        let [pem, key] = [&*other.pem, key].map(|text| BASE64_STANDARD.encode(text));
        json!({"client-certificate-data": pem, "client-key-data": key})
    };
    let kubeconfig = |user: Value| {
        let server = format!("https://127.0.0.1:{}", network::free_port());
        json!({
            "current-context": "c",
            "contexts": [{"name": "c", "context": {"cluster": "c", "user": "u"}}],
            "clusters": [{"name": "c", "cluster": {"server": server, "insecure-skip-tls-verify": true}}],
            "users": [{"name": "u", "user": user}],
        })
    };
    let token = kubeconfig(json!({"token": MARK}));
    let proxy = format!("ftp://me:{MARK}@127.0.0.1:1");
    write("kube/malformed", &(yaml(token.clone()) + "  - ]\n"));
    write("kube/proxy", &yaml(token.clone().with("clusters/0/cluster/proxy-url", proxy)));
    write("kube/unreachable", &yaml(token));
    write("kube/mistyped", &yaml(kubeconfig(MARK.into())));
    write("kube/failing-plugin", &yaml(kubeconfig(plugin("echo $KEY; false"))));
    write("kube/babbling-plugin", &yaml(kubeconfig(plugin("echo status: $KEY"))));
    write("kube/joined-key", &yaml(kubeconfig(pair(&other.key.replace('\n', "")[..150]))));
}

/// Each assertion fails on a text that holds a secret.
fn validation_tests(objects: &[Value]) -> Value {
    let of_kind =
        |kind: &str| Value::from_iter(objects.iter().filter(|one| one["kind"] == kind).cloned());
    let fixtures = json!({
        "ingressclasses": of_kind("IngressClass"), "ingresses": of_kind("Ingress"),
        "services": of_kind("Service"), "secrets": of_kind("Secret"), "uses": of_kind("ConfigMap"),
    });
    let test = |uses: &[&str], assertions: Value| {
        let uses = Value::from_iter(uses.iter().map(|name| use_of(name)));
        json!({"fixtures": {"uses": uses}, "assertions": assertions})
    };
    let quoting = json!([
        {"type": "not_contains", "pattern": "x-upstream"},
        {"type": "not_contains", "pattern": " password "},
        {"type": "not_contains", "target": "map:policies.map", "pattern": "users"},
        {"type": "equals", "target": "cert:default/site.pem", "expected": ""},
        {"type": "jsonpath", "jsonpath": "{.resources.secrets[*].data}", "expected": ""},
        {"type": "request", "request": {"host": "site.test"}, "expect": {"status": 418}},
    ]);
    json!({
        "_global": {"fixtures": fixtures},
        "quoting": test(&[], quoting),
        "failing": test(&BAD_USES, json!([{"type": "haproxy_valid"}])),
    })
}
