//! Metrics, `/debug/`, `bowline status` and the access log, for a local controller.

use serde_json::{Value, json};

use crate::rig::controller::bowline;
use crate::rig::*;

cases![
    a_reload_is_counted_and_explained,
    a_quarantined_object_is_counted_and_fails_the_status,
    the_exporter_answers_and_the_log_names_the_route_in_json,
    haproxys_warnings_are_logged_without_its_routine,
    a_route_is_listed_with_its_endpoints_and_certificate,
    a_gateways_routes_and_their_faults_are_listed,
];

fn admin(w: &World, path: &str) -> Reply {
    http(&format!("localhost{path}")).send(w.controller.admin_port)
}

#[track_caller]
fn reports(w: &World, sample: &str) {
    w.until(sample, || admin(w, "/metrics").body.lines().any(|line| line == sample));
}

/// Waits for a list's first item to have these fields.
#[track_caller]
fn lists(w: &World, path: &str, fields: Value) {
    let mut first = Value::Null;
    let is_there = within(PATIENCE, || {
        first = serde_json::from_str::<Value>(&admin(w, path).body).unwrap()["items"][0].clone();
        fields.as_object().unwrap().iter().all(|(at, value)| first.pointer(at) == Some(value))
    });
    assert!(is_there, "{path} never had {fields}, but {first:#}");
}

fn status(w: &World, arguments: &[&str]) -> (Option<i32>, String) {
    let address = format!("--admin=0.0.0.0:{}", w.controller.admin_port);
    let output = bowline().arg("status").args(arguments).arg(address).output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

fn a_reload_is_counted_and_explained(w: &mut World) {
    w.configure(&config_with_reply_rules());
    w.start();
    reports(w, r#"bowline_reloads_total{cause="start"} 1"#);
    w.apply([reply_rule("teapot", "418")]);
    reports(w, r#"bowline_reloads_total{cause="directive"} 1"#);
    let subjects = json!(["ConfigMap default/teapot"]);
    lists(w, "/debug/changes", json!({"/subjects": subjects, "/lane": "raw", "/waitingFor": []}));
    let (code, text) = status(w, &["reloads", "teapot"]);
    assert!(code == Some(0) && text.contains("teapot  create http-request"), "{text}");
}

fn a_quarantined_object_is_counted_and_fails_the_status(w: &mut World) {
    w.configure(&config_with_reply_rules());
    w.start();
    let refused = reply_rule("odd", "nonsense");
    w.apply([refused.clone()]);
    reports(w, "bowline_quarantined_objects 1");
    let (code, text) = status(w, &[]);
    assert!(
        code == Some(1) && text.contains("quarantined: ConfigMap default/odd: HAProxy refuses"),
        "{text}"
    );
    w.write("manifests/bad\u{1b}[2J.yaml", "[");
    lists(w, "/debug/problems", json!({"/object": "A manifest"}));
    let (_, text) = status(w, &["problems"]);
    assert!(text.contains("bad [2J.yaml") && !text.contains('\u{1b}'), "{text}");
    w.remove("manifests/bad\u{1b}[2J.yaml");
    w.until("one problem", || admin(w, "/debug/problems").body.contains(r#""total":1"#));
    w.delete(&refused);
    reports(w, "bowline_quarantined_objects 0");
    reports(w, r#"bowline_pods{state="in_step"} 1"#);
    let (code, text) = status(w, &["-o", "json"]);
    let data: Value = serde_json::from_str(&text).unwrap();
    assert_eq!((code, &data["problems"]["total"]), (Some(0), &json!(0)));
}

fn the_exporter_answers_and_the_log_names_the_route_in_json(w: &mut World) {
    let port = network::free_port();
    w.configure(&config().with("spec/libraries", ["base", "ingress", "nginx"]));
    w.start_with(&["--set", &format!("metricsPort={port}"), "--set", "accessLogFormat=json"]);
    let pod = w.app("store");
    let cors = json!({"nginx.ingress.kubernetes.io/enable-cors": "true"});
    w.apply([ingress("shop", "shop.test", "store").with("metadata/annotations", cors)]);
    w.reaches(http("shop.test/a?b"), &pod);
    w.answers(http("absent.test"), 404);
    w.until("the log", || w.controller.access_log().contains("absent.test"));
    let log = w.controller.access_log();
    let lines: Vec<Value> = log
        .lines()
        .filter(|line| !line.starts_with("Proxy "))
        .map(|line| serde_json::from_str(line).expect(line))
        .collect();
    let line = lines.iter().rfind(|line| line["host"] == "shop.test").unwrap();
    let fields = json!(["namespace", "route", "service", "uri", "status"].map(|name| &line[name]));
    assert_eq!(fields, json!(["default", "shop", "store", "/a?b", 200]), "{line}");
    assert!(line["time"].as_str().unwrap().parse::<k8s_openapi::jiff::Timestamp>().is_ok());
    assert!(http("localhost/metrics").send(port).body.contains("haproxy_frontend_http_responses"));
}

fn haproxys_warnings_are_logged_without_its_routine(w: &mut World) {
    let misplaced = json!({"template": "option httpchk\n"});
    w.configure(&config_with_reply_rules().with("spec/templateSnippets/frontend-odd", misplaced));
    w.start();
    w.logs(r"HAProxy: \[WARNING\].*'httpchk' ignored");
    w.served_app("web");
    let replacement = w.pod();
    w.apply([slice("web", &[&replacement])]);
    w.reaches_only(http("web.test"), &[&replacement]);
    w.apply([reply_rule("rule", "202")]);
    w.answers(http("web.test/rule"), 202);
    w.settle();
    let log = w.controller.log();
    for routine in ["default_web_80/", "stopped", "Former worker", "[NOTICE]"] {
        assert!(!log.contains(routine), "{routine}: {log}");
    }
}

fn a_route_is_listed_with_its_endpoints_and_certificate(w: &mut World) {
    w.configure(&config().with("spec/libraries", ["base", "ingress", "ssl", "nginx"]));
    w.start();
    w.app("store");
    let guard = |range| json!({"nginx.ingress.kubernetes.io/whitelist-source-range": range});
    let shop = |range| {
        tls_ingress("shop", "shop.test", "store").with("metadata/annotations", guard(range))
    };
    w.apply([Certificate::new("shop.test").secret("shop"), shop("10.0.0.0/8")]);
    let wanted = json!({
        "/host": "shop.test", "/state": "serving", "/objects": ["Ingress default/shop"],
        "/features": ["access", "max body"], "/backends/0/endpointCount": 1, "/certificate/names": ["shop.test"],
    });
    lists(w, "/debug/routes?q=DEFAULT_store+ingress", wanted);
    reports(w, r#"bowline_certificates{state="valid"} 2"#);

    let note =
        |name: &str, value: &str| json!({format!("nginx.ingress.kubernetes.io/{name}"): value});
    let canary = json!({"nginx.ingress.kubernetes.io/canary": "true", "nginx.ingress.kubernetes.io/canary-weight": "10"});
    w.apply([
        ingress("wild", "*.wild.test/docs", "store"),
        ingress("trial", "*.wild.test/docs", "absent").with("metadata/annotations", canary),
        typed_ingress("api", "ImplementationSpecific", "api.test/v[0-9]+", "store")
            .with("metadata/annotations", note("use-regex", "true")),
    ]);
    lists(
        w,
        "/debug/routes?q=a.wild.test/docs/1",
        json!({
            "/host": "*.wild.test", "/state": "degraded", "/problems/0/object": "Ingress default/trial",
            "/objects": ["Ingress default/trial", "Ingress default/wild"],
        }),
    );
    lists(w, "/debug/routes?q=api.test", json!({"/patterns": ["(?is)^(?:/v[0-9]+)"]}));
    w.apply([shop("nonsense")]);
    lists(w, "/debug/routes?q=shop.test/", json!({"/state": "closed", "/backends": []}));
    let (_, text) = status(w, &["routes", "shop"]);
    assert!(text.contains(".pem until") && text.contains("cannot be honoured"), "{text}");
    assert_eq!(
        admin(w, "/debug/config?file=ssl/default.pem").body,
        r#"{"total":0,"offset":0,"items":[]}"#
    );
    assert_eq!(admin(w, "/debug/routes?limit=many").status, 400);
    assert_eq!(http("rebound.test/debug/routes").send(w.controller.admin_port).status, 403);
}

fn a_gateways_routes_and_their_faults_are_listed(w: &mut World) {
    w.configure(&config().with("spec/libraries", ["base", "ingress", "gateway"]));
    w.start();
    w.app("store");
    let (api, port) = ("gateway.networking.k8s.io/v1", network::free_port());
    let tls = json!({"certificateRefs": [{"name": "shop"}]});
    let listener =
        json!({"name": "web", "port": port, "protocol": "HTTPS", "hostname": "*.test", "tls": tls});
    let gateway = json!({"gatewayClassName": "bowline", "listeners": [listener]});
    let route = |section: &str| {
        object(api, "HTTPRoute", "cart").with("spec", json!({
            "parentRefs": [{"name": "edge", "sectionName": section}], "hostnames": ["shop.test"],
            "rules": [{"backendRefs": [{"name": "store", "port": 80}]}],
        }))
    };
    w.apply([object(api, "Gateway", "edge").with("spec", gateway)]);
    lists(
        w,
        "/debug/problems?q=listener+web+InvalidCertificateRef",
        json!({"/object": "Gateway default/edge"}),
    );
    w.apply([Certificate::new("shop.test").secret("shop"), route("absent")]);
    let cure = "Name a listener that the Gateway has, in parentRefs.";
    lists(w, "/debug/problems", json!({"/object": "HTTPRoute default/cart", "/cure": cure}));
    w.apply([route("web")]);
    let wanted = json!({
        "/gateway": format!("default/edge:{port}"), "/host": "shop.test", "/state": "serving",
        "/objects": ["HTTPRoute default/cart"], "/certificate/names": ["shop.test"],
    });
    lists(w, "/debug/routes?q=httproute", wanted);
    reports(w, "bowline_warnings 0");
}
