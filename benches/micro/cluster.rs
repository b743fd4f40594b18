//! Ingress routes, each with a host, a Service and an endpoint of its own.

use std::net::Ipv4Addr;
use std::ops::Range;

use bowline::internals::{Bundle, Renderer, put};
use serde_json::{Value, json};

const NAMESPACES: u32 = 50;

/// An object, and the name of its store.
pub type Object = (&'static str, Value);

pub fn routes(numbers: Range<u32>) -> Vec<Object> {
    numbers
        .flat_map(|n| [service(n), endpoints(n, Ipv4Addr::from(0x0a00_0001 + n)), ingress(n)])
        .collect()
}

pub fn endpoints(number: u32, address: Ipv4Addr) -> Object {
    let mut metadata = metadata(number);
    metadata["labels"] = json!({"kubernetes.io/service-name": name(number)});
    let slice = json!({
        "kind": "EndpointSlice",
        "metadata": metadata,
        "addressType": "IPv4",
        "endpoints": [{"addresses": [address], "conditions": {"ready": true}}],
        "ports": [{"name": "http", "port": 8081}],
    });
    ("endpoints", slice)
}

/// Stores the objects and renders what depends on them.
pub fn apply(renderer: &mut Renderer, objects: Vec<Object>) -> Bundle {
    for (store, object) in objects {
        renderer.update(store, put(renderer, store, object).expect("the store selects it"));
    }
    renderer.render().expect("the routes render").clone()
}

fn service(number: u32) -> Object {
    let spec = json!({"ports": [{"name": "http", "port": 80, "targetPort": 8081}]});
    ("services", json!({"kind": "Service", "metadata": metadata(number), "spec": spec}))
}

fn ingress(number: u32) -> Object {
    let backend = json!({"service": {"name": name(number), "port": {"number": 80}}});
    let paths = json!([{"path": "/", "pathType": "Prefix", "backend": backend}]);
    let rules = json!([{"host": format!("{}.test", name(number)), "http": {"paths": paths}}]);
    let spec = json!({"ingressClassName": "bowline", "rules": rules});
    ("ingresses", json!({"kind": "Ingress", "metadata": metadata(number), "spec": spec}))
}

fn metadata(number: u32) -> Value {
    json!({
        "namespace": format!("team-{}", number % NAMESPACES),
        "name": name(number),
        "creationTimestamp": "2026-01-01T00:00:00Z",
    })
}

fn name(number: u32) -> String {
    format!("app-{number}")
}
