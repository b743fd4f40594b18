//! Listeners and Gateways that share an HAProxy.

use serde_json::{Value, json};

use crate::rig::network::free_port;
use crate::rig::*;

cases![
    a_certificate_that_haproxy_refuses_takes_no_other_listener_with_it,
    a_guest_with_no_hostname_supplies_no_other_listeners_certificate,
    a_listener_sets_port_costs_its_gateway_nothing,
    a_session_from_another_port_skips_no_check_of_clients,
];

const API: &str = "gateway.networking.k8s.io/v1";

fn start(w: &mut World) {
    w.configure(&config().with("spec/libraries", ["base", "ingress", "ssl", "gateway"]));
    w.start_with(&["--set", "gateway.addressPool=127.0.0.1"]);
}

fn listener(port: u16, host: &str, secrets: &[&str]) -> Value {
    let references = Value::from_iter(secrets.iter().map(|name| json!({"name": name})));
    json!({"name": secrets[0], "protocol": "HTTPS", "port": port, "hostname": host})
        .with("tls/certificateRefs", references)
}

fn gateway(listener: Value) -> Value {
    object(API, "Gateway", "edge")
        .with("spec/gatewayClassName", "bowline")
        .with("spec/allowedListeners/namespaces/from", "All")
        .with("spec/listeners", [listener])
}

fn guests<const N: usize>(listeners: Value, secrets: [Value; N]) -> impl Iterator<Item = Value> {
    let set = object(API, "ListenerSet", "more")
        .with("spec/parentRef", json!({"namespace": "default", "name": "edge"}))
        .with("spec/listeners", listeners);
    secrets.into_iter().chain([set]).map(|one| one.with("metadata/namespace", "guest"))
}

fn shows(w: &World, port: u16, host: &str, certificate: &Certificate) {
    w.until(host, || https(host).send(port).certificate == certificate.der);
}

fn a_certificate_that_haproxy_refuses_takes_no_other_listener_with_it(w: &mut World) {
    start(w);
    let (port, shop, good) = (free_port(), Certificate::new("shop"), Certificate::new("good"));
    w.apply([shop.secret("shop"), gateway(listener(port, "shop.test", &["shop"]))]);
    shows(w, port, "shop.test", &shop);

    let bad = Certificate::new("bad");
    let corrupt = tls_secret("bad", &bad.pem, &bad.key.replacen("-\nM", "-\nA", 1));
    let more =
        json!([listener(port, "wrong.test", &["bad"]), listener(port, "right.test", &["good"])]);
    w.apply(guests(more, [corrupt, good.secret("good")]));
    w.logs("quarantined .*guest_bad");
    shows(w, port, "right.test", &good);
    shows(w, port, "shop.test", &shop);
}

fn a_guest_with_no_hostname_supplies_no_other_listeners_certificate(w: &mut World) {
    start(w);
    let (port, [own, forged]) = (free_port(), ["shop.test"; 2].map(Certificate::new));
    let first = Certificate::new("first.test");
    w.apply([own.secret("shop"), gateway(listener(port, "shop.test", &["shop"]))]);
    let hostless = json!([listener(port, "", &["first", "forged"])]);
    w.apply(guests(hostless, [first.secret("first"), forged.secret("forged")]));
    shows(w, port, "any.test", &first);
    assert!(https("shop.test").send(port).certificate == own.der, "the guest's is served");
}

fn a_listener_sets_port_costs_its_gateway_nothing(w: &mut World) {
    start(w);
    let (own, free, taken) = (free_port(), free_port(), w.controller.http_port);
    let plain = |port: u16| json!({"name": format!("p{port}"), "protocol": "HTTP", "port": port});
    w.apply(guests(json!([plain(taken), plain(free)]), []).chain([gateway(plain(own))]));
    for port in [own, free] {
        w.until("the Gateway answer", || http("any.test").send(port).status == 404);
    }
    w.answers(http(BYSTANDER), 200);
}

fn a_session_from_another_port_skips_no_check_of_clients(w: &mut World) {
    start(w);
    let (port, shop) = (free_port(), Certificate::new("shop.test"));
    let ca = object("v1", "ConfigMap", "ca").with("data", json!({"ca.crt": shop.pem}));
    let check = json!({"caCertificateRefs": [{"kind": "ConfigMap", "name": "ca"}]});
    let edge = gateway(listener(port, "shop.test", &["shop"]));
    w.apply([shop.secret("shop"), ca, edge.with("spec/tls/frontend/default/validation", check)]);
    w.until("the port open", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    w.settle();

    let client = https("shop.test").resuming();
    assert_eq!(w.send(&client).status, 404);
    let reply = client.send(port);
    assert!(reply.status == 0 && reply.body.contains("alert"), "{reply:?}");
}
