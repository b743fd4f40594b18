//! Gateway API routes change under traffic. The upstream suite, `make conformance`, tests what they mean.

use std::net::Ipv4Addr;
use std::process::{self, Command};

use serde_json::{Value, json};

use crate::rig::network::free_port;
use crate::rig::*;

cases![a_route_flips_in_one_step_without_a_reload, routes_come_and_go_without_a_reload];

const API: &str = "gateway.networking.k8s.io/v1";

/// Where the Gateway `edge` listens.
#[derive(Clone, Copy)]
struct Listener(Ipv4Addr, u16);

impl Listener {
    /// Starts the controller with that Gateway, which sends `steady.test` to the bystander.
    fn start(w: &mut World) -> Self {
        let (port, subnet) = (free_port(), (process::id() % 250) as u8);
        let class = object(API, "GatewayClass", "bowline")
            .with("metadata/namespace", Value::Null)
            .with("spec/controllerName", "haproxy-haptic.org/bowline");
        let gateway = object(API, "Gateway", "edge")
            .with("spec/gatewayClassName", "bowline")
            .with("spec/listeners", json!([{"name": "http", "protocol": "HTTP", "port": port}]));
        w.apply([class, gateway, route("HTTPRoute", "steady", "bystander")]);
        w.configure(&config().with("spec/libraries", ["base", "ingress", "ssl", "gateway"]));
        w.start_with(&["--set", &format!("gateway.addressPool=127.254.{subnet}.0/24")]);

        // A folder has no status to read the address from.
        let pool = (1..255).map(|host| Self(Ipv4Addr::new(127, 254, subnet, host), port));
        let mut found = None;
        w.until("the Gateway answer in its pool", || {
            found = pool.clone().find(|each| w.send(&each.get("steady.test")).status == 200);
            found.is_some()
        });
        found.unwrap()
    }

    fn get(self, url: &str) -> Request {
        http(url).at((self.0, self.1))
    }

    /// The head of the answer to a gRPC call, made over HTTP/2 in the clear.
    fn call(self, host: &str) -> String {
        let output = Command::new("curl")
            .args(["--disable", "--silent", "--include", "--noproxy", "*", "--max-time", "30"])
            .args(["--http2-prior-knowledge", "--request", "POST"])
            .args(["--header", "content-type: application/grpc"])
            .args(["--header", &format!("host: {host}")])
            .arg(format!("http://{}:{}/shop.Cart/Add", self.0, self.1))
            .output()
            .expect("curl should be installed");
        String::from_utf8_lossy(&output.stdout).into_owned()
    }
}

/// Sends the host `NAME.test` to a Service.
fn route(kind: &str, name: &str, service: &str) -> Value {
    let rule = json!({"backendRefs": [{"name": service, "port": 80}]});
    object(API, kind, name)
        .with("spec/parentRefs", json!([{"name": "edge"}]))
        .with("spec/hostnames", json!([format!("{name}.test")]))
        .with("spec/rules", json!([rule]))
}

/// Requests with the header `x-COLOUR` go to the Service of that name, stamped with it both ways.
fn coloured_route(colour: &str) -> Value {
    let stamp = json!({"set": [{"name": "x-stamp", "value": colour}]});
    let rule = json!({
        "matches": [{"headers": [{"name": format!("x-{colour}"), "value": "yes"}]}],
        "filters": [
            {"type": "RequestHeaderModifier", "requestHeaderModifier": stamp},
            {"type": "ResponseHeaderModifier", "responseHeaderModifier": stamp},
        ],
        "backendRefs": [{"name": colour, "port": 80}],
    });
    let others = json!({"backendRefs": [{"name": "other", "port": 80}]});
    route("HTTPRoute", "web", colour).with("spec/rules", json!([rule, others]))
}

fn a_route_flips_in_one_step_without_a_reload(w: &mut World) {
    let (blue, green, other) = (w.app("blue"), w.app("green"), w.app("other"));
    w.apply([coloured_route("blue")]);
    let edge = Listener::start(w);
    let asking = |colour: &str| edge.get("web.test").header(&format!("x-{colour}"), "yes");
    w.reaches(asking("blue"), &blue);

    // With both headers a request matches either version, so it never falls through.
    let requests = [asking("blue"), asking("green"), asking("blue").header("x-green", "yes")];
    let [for_blue, for_green, for_both] = w.under_traffic(requests, |w| {
        w.without_reload_on_3_4(|w| {
            for (colour, pod) in [("green", &green), ("blue", &blue)].repeat(10) {
                w.apply([coloured_route(colour)]);
                w.reaches(asking(colour), pod);
            }
        });
    });

    let as_blue = (blue.name(), Some("blue"));
    let as_green = (green.name(), Some("green"));
    let unmatched = (other.name(), None);
    for (replies, allowed) in [
        (for_blue, [&as_blue, &unmatched]),
        (for_green, [&as_green, &unmatched]),
        (for_both, [&as_blue, &as_green]),
    ] {
        for reply in replies {
            let (echo, stamp) = (reply.echo(), reply.header("x-stamp"));
            assert_eq!(reply.status, 200, "{reply:?}");
            assert_eq!(echo.headers.get("x-stamp").map(String::as_str), stamp, "{reply:?}");
            assert!(allowed.contains(&&(echo.pod, stamp)), "a mix of two versions: {reply:?}");
        }
    }
}

fn routes_come_and_go_without_a_reload(w: &mut World) {
    let edge = Listener::start(w);
    w.without_errors(edge.get("steady.test"), |w| {
        w.without_reload_on_3_4(|w| {
            let (pod, web) = (w.app("web"), route("HTTPRoute", "web", "web"));
            w.apply([web.clone()]);
            w.reaches(edge.get("web.test"), &pod);
            w.delete(&web);
            w.answers(edge.get("web.test"), 404);
        });
    });
}

/// The name makes `scripts/test` skip it where curl has no HTTP/2.
mod over_http2 {
    use super::*;

    cases![a_grpc_route_comes_and_goes_without_a_reload];

    fn a_grpc_route_comes_and_goes_without_a_reload(w: &mut World) {
        let edge = Listener::start(w);
        let is_served = || edge.call("cart.test").contains("x-pod: cart");
        w.without_errors(edge.get("steady.test"), |w| {
            w.without_reload_on_3_4(|w| {
                let method = json!({"service": "shop.Cart", "method": "Add"});
                let cart = route("GRPCRoute", "cart", "cart")
                    .with("spec/rules/0/matches", json!([{"method": method}]));
                let _backend = Http2Backend::start(w, "cart");
                w.apply([cart.clone()]);
                w.until("the call reach its backend", is_served);
                w.delete(&cart);
                w.until("the call refused", || {
                    edge.call("cart.test").starts_with("HTTP/2") && !is_served()
                });
            });
        });
    }

    /// A Service whose Pod is an HAProxy, since the usual Pods speak only HTTP/1.1.
    struct Http2Backend(process::Child);

    impl Http2Backend {
        fn start(w: &mut World, name: &str) -> Self {
            let (address, port) = (network::next_ipv4(), free_port());
            w.write(
                "http2.cfg",
                &format!(
                    "frontend pod\n mode http\n timeout client 30s\n bind {address}:{port} proto h2\n \
                     http-request return status 200 hdr x-pod {name} hdr grpc-status 0\n"
                ),
            );
            let endpoints = slice(name, &[])
                .with("ports/0/port", port)
                .with("endpoints", json!([{"addresses": [address]}]));
            w.apply([service(name), endpoints]);
            let mut haproxy = Command::new(&w.controller.haproxy);
            Self(haproxy.args(["-q", "-db", "-f"]).arg(w.path("http2.cfg")).spawn().unwrap())
        }
    }

    impl Drop for Http2Backend {
        fn drop(&mut self) {
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }
}
