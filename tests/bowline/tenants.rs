//! Namespaces that share an HAProxy, and do not trust each other.

use serde_json::{Value, json};

use crate::rig::pod::Pod;
use crate::rig::*;

cases![
    paths_merge_across_namespaces_and_the_older_claim_wins,
    a_reserved_host_cannot_be_had_in_any_way,
    a_costly_pattern_is_cut_short_and_opens_no_guarded_path,
    a_huge_ingress_is_closed_and_told,
    a_path_too_long_to_match_whole_is_refused,
    an_authentication_url_that_leads_back_to_its_route_ends,
];

cases_for_any_source![a_large_ingress_keeps_its_place_among_its_namespaces_changes];

const NGINX: &str = "nginx.ingress.kubernetes.io";

fn start(w: &mut World, flags: &[&str]) {
    w.configure(&config().with("spec/libraries", ["base", "ingress", "ssl", "nginx"]));
    w.start_with(flags);
}

fn of(namespace: &str, year: u32, object: Value) -> Value {
    let created = format!("{year}-01-01T00:00:00Z");
    object.with("metadata/namespace", namespace).with("metadata/creationTimestamp", created)
}

fn annotated(ingress: Value, annotations: &[(&str, &str)]) -> Value {
    let pairs = annotations.iter().map(|(key, value)| (format!("{NGINX}/{key}"), json!(value)));
    ingress.with("metadata/annotations", Value::from_iter(pairs))
}

/// Gives the namespace a Service named `app`.
fn tenant(w: &mut World, namespace: &str) -> Pod {
    let pod = w.pod();
    w.apply([service("app"), slice("app", &[&pod])].map(|one| of(namespace, 2020, one)));
    pod
}

fn paths_merge_across_namespaces_and_the_older_claim_wins(w: &mut World) {
    w.start();
    let (first, second) = (tenant(w, "first"), tenant(w, "second"));
    let (older, newer) = (Certificate::new("shop.test"), Certificate::new("shop.test"));
    let late = [newer.secret("shop"), tls_ingress("shop", "shop.test", "app")];
    w.apply(late.map(|one| of("second", 2022, one)));
    w.apply([of("second", 2022, ingress("cart", "shop.test/cart", "app"))]);
    w.presents("shop.test", &newer);

    let early = [older.secret("shop"), tls_ingress("shop", "shop.test", "app")];
    w.apply(early.map(|one| of("first", 2021, one)));
    w.presents("shop.test", &older);
    w.reaches(https("shop.test"), &first);
    w.reaches(https("shop.test/cart"), &second);
    w.logs("Ingress second/shop: .* taken by the older Ingress first/shop");
    w.logs("Ingress second/shop: .* certificate of an older object");
}

fn a_reserved_host_cannot_be_had_in_any_way(w: &mut World) {
    let reserved = r#"tenants.reservedHosts=json://{"www.bank.test": ["bank"]}"#;
    start(w, &["--set", reserved]);
    let (bank, thief) = (tenant(w, "bank"), tenant(w, "thief"));
    w.apply([of("bank", 2022, ingress("home", "www.bank.test/home", "app"))]);
    let forged = Certificate::new("www.bank.test");
    let own = |name, host, annotations| annotated(ingress(name, host, "app"), annotations);
    let attempts = [
        forged.secret("tls"),
        forged.secret("wild"),
        ingress("same", "www.bank.test/home", "app"),
        ingress("longer", "WWW.bank.test./home/login", "app"),
        ingress("hostless", "/", "app"),
        tls_ingress("wild", "*.bank.test", "app"),
        tls_ingress("tls", "a.test", "app").with("spec/tls/0/hosts", ["www.bank.test"]),
        own("alias", "b.test", &[("server-alias", "www.bank.test")]),
        own("www", "bank.test", &[("from-to-www-redirect", "true")]),
        own("canary", "www.bank.test/home", &[("canary", "true"), ("canary-weight", "100")]),
        own("closing", "www.bank.test/x", &[("auth-tls-secret", "thief/none")]),
    ];
    w.apply(attempts.map(|one| of("thief", 2021, one)));
    w.settle();

    w.reaches(http("b.test"), &thief);
    w.reaches_only(http("www.bank.test/home"), &[&bank]);
    w.reaches_only(http("www.bank.test/home/login"), &[&bank]);
    let elsewhere = w.send(&https("www.bank.test/elsewhere"));
    assert_eq!(elsewhere.status, 404);
    assert!(elsewhere.certificate != forged.der, "the thief's certificate is served");
    w.logs("Ingress thief/same: www.bank.test is reserved to other namespaces");
    w.logs(r"Ingress thief/wild: \*.bank.test covers www.bank.test");
}

fn a_costly_pattern_is_cut_short_and_opens_no_guarded_path(w: &mut World) {
    start(w, &[]);
    let pod = w.served_app("web");
    let guard = [("use-regex", "true"), ("whitelist-source-range", "192.0.2.0/24")];
    for (name, pattern) in [("nested", "n/(a|aa)+b"), ("wide", "w/.*a.*a.*a.*a.*b[0-9]")] {
        let url = format!("web.test/{pattern}");
        w.apply([annotated(typed_ingress(name, "ImplementationSpecific", &url, "web"), &guard)]);
    }
    w.answers(http("web.test/n/aab"), 403);
    w.answers(http("web.test/w/aaaab1"), 403);
    w.reaches(http("web.test/n/aac"), &pod);
    w.reaches(http(&format!("web.test/{}", "long".repeat(1000))), &pod);
    // Without the bound these would finish, and reach the Pod.
    assert_eq!(w.send(&http(&format!("web.test/n/{}cb", "a".repeat(27)))).status, 503);
    assert_eq!(w.send(&http(&format!("web.test/w/{}bx", "a".repeat(80)))).status, 503);
}

fn a_huge_ingress_is_closed_and_told(w: &mut World) {
    start(w, &["--set", "tenants.maxRoutes=50"]);
    let pod = w.served_app("web");
    let sized = |count: usize| {
        let path = |n| json!({"path": format!("/big/{n}"), "pathType": "Prefix", "backend": backend("web")});
        ingress("big", "web.test", "web")
            .with("spec/rules/0/http/paths", Value::from_iter((0..count).map(path)))
    };
    w.apply([sized(51)]);
    w.answers(http("web.test/big/7"), 503);
    w.logs("Ingress default/big: .* 51 routes, over the limit of 50");
    w.reaches(http("web.test/other"), &pod);

    w.apply([sized(50)]);
    w.reaches(http("web.test/big/7"), &pod);
    w.apply([annotated(sized(50), &[("server-alias", "alias.test")])]);
    w.answers(http("web.test/big/7"), 503);
}

fn a_path_too_long_to_match_whole_is_refused(w: &mut World) {
    start(w, &[]);
    let pod = w.served_app("web");
    let guard = [("whitelist-source-range", "192.0.2.0/24")];
    w.apply([annotated(ingress("admin", "web.test/admin", "web"), &guard)]);
    let slashes = |count| http(&format!("web.test/{}admin", "/".repeat(count)));
    w.answers(slashes(5000), 403);
    assert_eq!(w.send(&slashes(6000)).status, 400);
    w.reaches(http(&format!("web.test/{}", "a+%20".repeat(1500))), &pod);
}

fn an_authentication_url_that_leads_back_to_its_route_ends(w: &mut World) {
    start(w, &[]);
    w.app("web");
    let url = format!("http://127.0.0.1:{}/loop", w.controller.http_port);
    w.apply([annotated(ingress("loop", "/loop", "web"), &[("auth-url", &url)])]);
    w.settle();
    assert_eq!(w.send(&http("any.test/loop")).status, 500);
    w.until("the log", || w.controller.access_log().contains("any.test"));
    assert_eq!(w.controller.access_log().matches(r#"127.0.0.1 "GET /loop"#).count(), 4);
}

/// In a cluster such an object is rendered off the loop.
fn a_large_ingress_keeps_its_place_among_its_namespaces_changes(w: &mut World) {
    w.start();
    let (old, new) = (w.served_app("old"), w.app("new"));
    let large = |service: &str| {
        let path =
            |n| json!({"path": format!("/{n}"), "pathType": "Prefix", "backend": backend(service)});
        ingress("large", "old.test", service)
            .with("spec/rules/0/http/paths", Value::from_iter((0..400).map(path)))
    };
    w.without_errors(http("old.test/399"), |w| {
        w.apply([large("old"), large("new")]);
        w.delete(&ingress("old", "old.test", "old"));
        w.delete(&service("old"));
        w.reaches(http("old.test/399"), &new);
        w.answers(http("old.test/other"), 404);
    });
    w.apply([service("old"), large("old")]);
    w.reaches(http("old.test/0"), &old);
    w.delete(&large("old"));
    w.answers(http("old.test/0"), 404);
}
