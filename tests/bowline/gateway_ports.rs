//! A Gateway may ask for a port that HAProxy cannot have.

use std::net::TcpListener;

use serde_json::{Value, json};

use crate::rig::network::free_port;
use crate::rig::*;

cases![a_port_that_is_taken_holds_up_no_other_gateway];

fn gateway(name: &str, port: u16) -> Value {
    object("gateway.networking.k8s.io/v1", "Gateway", name)
        .with("spec/gatewayClassName", "bowline")
        .with("spec/listeners", json!([{"name": "http", "protocol": "HTTP", "port": port}]))
}

fn a_port_that_is_taken_holds_up_no_other_gateway(w: &mut World) {
    w.configure(&config().with("spec/libraries", ["base", "ingress", "ssl", "gateway"]));
    w.start_with(&["--set", "gateway.addressPool=127.0.0.1"]);
    let (taken, free) = (TcpListener::bind("127.0.0.1:0").unwrap(), free_port());
    w.apply([gateway("unlucky", taken.local_addr().unwrap().port()), gateway("other", free)]);
    w.logs(r"quarantined Gateway \S+/unlucky.*cannot bind socket");
    w.until("the other Gateway answer", || http("any.test").send(free).status == 404);
}
