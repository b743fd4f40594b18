//! Arbitrary text in every annotation, path and host, against real HAProxy.

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::{Options, run};
use crate::config::{Config, Layer};
use crate::haproxy::testing::{binaries, seeded};
use crate::identity::Identity;
use crate::render::Host;
use crate::routes::annotations::VENDORS;

const GUARD: &str = "nginx.ingress.kubernetes.io/whitelist-source-range";

/// What could end a word, a line, a quote, a key or a command, among words that some key accepts.
#[rustfmt::skip]
const PIECES: &[&str] = &[
    " ", "\n", "\r\n", "\t", "\0", "#", "\"", "'", "\\", ";", "|", ",", "=", "<<", "%", "%[src]", "%00",
    "$", "${HOME}", "$1", "$host", "{", "}", "(", ")", "[", "]", "*", "?", "!", "/", "/..", ".*", "é",
    "\u{fdd1}", "\u{fdd3}", "\nbackend x", "\n  http-request allow", "true", "false", "on", "cookie",
    "basic", "HTTPS", "0", "1", "302", "99999999999999999999", "-1", "5s", "a", "x.test", "web",
    "http://", "http://x.test/",
];

fn text() -> impl Strategy<Value = String> {
    let piece = prop_oneof![9 => select(PIECES).prop_map(str::to_owned), 1 => ".{0,8}"];
    prop_oneof![
        select(PIECES).prop_map(str::to_owned),
        prop::collection::vec(piece, 0..5).prop_map(|all| all.concat())
    ]
}

fn keys() -> Vec<String> {
    VENDORS
        .iter()
        .flat_map(|vendor| vendor.keys().map(|key| format!("{}{}", vendor.prefix, key.name)))
        .collect()
}

fn ingress(namespace: &str, name: &str, rules: &[(&str, &str)], annotations: Value) -> Value {
    let backend = json!({"service": {"name": "web", "port": {"number": 80}}});
    let rule = |(host, path): &(&str, &str)| json!({"host": host, "http": {"paths": [{"path": path, "backend": backend}]}});
    json!({
        "metadata": {"namespace": namespace, "name": name, "annotations": annotations},
        "spec": {"rules": rules.iter().map(rule).collect::<Vec<_>>()},
    })
}

fn request(host: &str, expect: Value) -> Value {
    json!({"type": "request", "request": {"host": host, "path": "/x"}, "expect": expect})
}

type Tenant = (String, Vec<(String, String)>, String, String);

/// One for each key: its value, some other annotations, a host and a path.
fn tenants() -> impl Strategy<Value = Vec<Tenant>> {
    let others = prop::collection::vec((select(keys()), text()), 0..3);
    prop::collection::vec((text(), others, text(), text()), keys().len())
}

fn scenario(tenants: Vec<Tenant>) -> Value {
    let mut ingresses = vec![ingress("good", "site", &[("good.test", "/")], json!({}))];
    let untouched = json!({"status": 200, "backend": "good_web_80", "path": "/x", "requestHeaders": {"host": "good.test"}});
    let mut assertions = vec![json!({"type": "haproxy_valid"}), request("good.test", untouched)];
    for (number, (key, (value, others, host, path))) in keys().into_iter().zip(tenants).enumerate()
    {
        let mut annotations = json!({GUARD: "10.9.9.9"});
        for (key, value) in others.into_iter().chain([(key, value)]) {
            annotations[key] = value.into();
        }
        let own = format!("tenant-{number}.test");
        let rules = [(&*own, "/"), (&*own, &*format!("/{path}")), (&*host, &*path)];
        ingresses.push(ingress("hostile", &format!("tenant-{number}"), &rules, annotations));
        assertions.push(request(&own, json!({"backend": null})));
    }
    let service = |namespace| json!({"metadata": {"namespace": namespace, "name": "web"}, "spec": {"ports": [{"port": 80}]}});
    let slice = |namespace| {
        json!({
            "metadata": {"namespace": namespace, "name": "web", "labels": {"kubernetes.io/service-name": "web"}},
            "ports": [{"port": 8000}], "endpoints": [{"addresses": ["10.0.0.1"]}],
        })
    };
    let both = ["good", "hostile"];
    let fixtures = json!({"ingresses": ingresses, "services": both.map(service), "endpoints": both.map(slice)});
    let libraries: Vec<_> = VENDORS.iter().map(|vendor| vendor.library).collect();
    json!({"spec": {"libraries": libraries, "validationTests": {"hostile": {"fixtures": fixtures, "assertions": assertions}}}})
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(6) })]

    /// A quarantined unit fails a validation test, so this also shows that none is.
    #[test]
    fn any_text_passes_the_check_harms_no_other_tenant_and_opens_no_guard(tenants in tenants()) {
        let Some((version, haproxy)) = binaries().pop() else { return Ok(()) };
        let config = Config::new(Layer::from_object(scenario(tenants)).unwrap(), &Default::default()).unwrap();
        let host = Host { version, local: false, from_manifests: true, identity: Identity::generate().unwrap() };
        let failure = run(&config, &host, &haproxy, &Options::default()).unwrap().first_failure();
        prop_assert!(failure.is_none(), "{}", failure.unwrap());
    }
}
