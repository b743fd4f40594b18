//! A Gateway may ask for a port that HAProxy cannot have.

use std::net::TcpListener;

use serde_json::{Value, json};

use crate::rig::network::free_port;
use crate::rig::*;

cases![a_port_that_is_taken_holds_up_nothing_else_and_is_served_once_free];

fn gateway(name: &str, port: u16) -> Value {
    object("gateway.networking.k8s.io/v1", "Gateway", name)
        .with("spec/gatewayClassName", "bowline")
        .with("spec/listeners", json!([{"name": "http", "protocol": "HTTP", "port": port}]))
}

fn a_port_that_is_taken_holds_up_nothing_else_and_is_served_once_free(w: &mut World) {
    let config = config().with("spec/libraries", ["base", "ingress", "ssl", "gateway"]);
    w.configure(&config.with("spec/dataplane/driftPreventionInterval", "1s"));
    w.start_with(&["--set", "gateway.addressPool=127.0.0.1"]);
    let (taken, free) = (free_port(), free_port());
    let squatter = TcpListener::bind(("127.0.0.1", taken)).unwrap();
    w.without_errors(http(BYSTANDER), |w| {
        w.apply([gateway("unlucky", taken), gateway("other", free)]);
        w.logs(r"quarantined Gateway \S+/unlucky.*cannot bind socket");
        w.until("the other Gateway answer", || http("any.test").send(free).status == 404);
        drop(squatter);
        w.until("the first one answer", || http("any.test").send(taken).status == 404);
    });
}
