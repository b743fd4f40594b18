//! The model's objects as Kubernetes has them.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::props::Props;
use super::step::*;
use crate::rig::{Edit, config_with_reply_rules, object, terminating, tls_secret};

pub const HEADER: &str = "x-model";
/// In HAProxy's folder. An HAProxy with no master has it too.
pub const SOCKET: &str = "model.sock";

const GATEWAY_API: &str = "gateway.networking.k8s.io/v1";
const CONTROLLER: &str = "haproxy-haptic.org/bowline";

pub fn configuration(edition: Edition) -> Value {
    let Edition { number, redirects, audits, has_default_secret } = edition;
    let Id(_, namespace, name) = DEFAULT_SECRET;
    let settings = json!({"accessLog": false, "httpsRedirect": redirects})
        .with("defaultCertificate", has_default_secret.then(|| format!("{namespace}/{name}")));
    let announcement = format!(
        "http-request return content-type text/plain string {number} if {{ path /edition }}\n"
    );
    let policies = json!({"retain": "2s", "template": "{{ collect(\"policies\") }}\n"});
    config_with_reply_rules()
        .with("spec/libraries", ["base", "ingress", "ssl", "gateway", "nginx"])
        .with("spec/templatingSettings/extraContext", settings)
        .with("spec/dataplane/driftPreventionInterval", if audits { "2s" } else { "1h" })
        .with("spec/maps/policies.map", policies)
        .with("spec/templateSnippets/frontend-edition/template", announcement)
        .with(
            "spec/templateSnippets/global-socket/template",
            format!("stats socket unix@{SOCKET} level admin\n"),
        )
}

pub fn broken_configuration(breakage: Breakage) -> Value {
    let sound = configuration(Edition { number: usize::MAX, ..Edition::default() });
    let snippet = "spec/templateSnippets/frontend-broken/template";
    match breakage {
        Breakage::UnknownLibrary => sound.with("spec/libraries", ["base", "no-such-library"]),
        Breakage::TemplateSyntax => sound.with(snippet, "{% if %}\n"),
        Breakage::RefusedLine => sound.with(snippet, "no-such-keyword\n"),
        Breakage::RefusedSetting => {
            sound.with("spec/templatingSettings/extraContext/balance", "no-such-algorithm")
        }
    }
}

pub fn gateway_class() -> Value {
    object(GATEWAY_API, "GatewayClass", "bowline")
        .with("metadata/namespace", Value::Null)
        .with("spec/controllerName", CONTROLLER)
}

/// Only what names the object.
pub fn stub(Id(kind, namespace, name): Id) -> Value {
    let (version, kind) = match kind {
        Kind::IngressClass => ("networking.k8s.io/v1", "IngressClass"),
        Kind::Ingress => ("networking.k8s.io/v1", "Ingress"),
        Kind::Gateway => (GATEWAY_API, "Gateway"),
        Kind::HttpRoute => (GATEWAY_API, "HTTPRoute"),
        Kind::ReferenceGrant => (GATEWAY_API, "ReferenceGrant"),
        Kind::Service => ("v1", "Service"),
        Kind::EndpointSlice => ("discovery.k8s.io/v1", "EndpointSlice"),
        Kind::Secret => ("v1", "Secret"),
        Kind::ConfigMap => ("v1", "ConfigMap"),
    };
    object(version, kind, name).with("metadata/namespace", unless_empty(namespace))
}

pub fn manifest(id: Id, spec: &Spec, props: &Props) -> Value {
    let stub = stub(id);
    match spec {
        Spec::Class { is_default } => stub.with("spec/controller", CONTROLLER).with(
            "metadata/annotations",
            json!({"ingressclass.kubernetes.io/is-default-class": is_default.to_string()}),
        ),
        Spec::Ingress(one) => {
            stub.with("metadata/annotations", one.guard.map(guard)).with("spec", ingress(one))
        }
        Spec::Gateway(listeners) => stub
            .with("spec/gatewayClassName", "bowline")
            .with("spec/listeners", list(listeners, |one| listener(one, props.gateway_port))),
        Spec::Route(one) => stub.with("spec", route(one)),
        Spec::Grant => {
            let group = "gateway.networking.k8s.io";
            let from =
                |name: &Name| json!({"group": group, "kind": "HTTPRoute", "namespace": name});
            stub.with("spec/from", list(&NAMESPACES, from))
                .with("spec/to", json!([{"group": "", "kind": "Service"}]))
        }
        Spec::Service(own) => stub.with("spec", json!({"clusterIP": "None", "ports": ports(own)})),
        Spec::Slice(slice) => stub
            .with("metadata/labels", json!({"kubernetes.io/service-name": slice.service}))
            .with("addressType", "IPv4")
            .with("ports", ports(slice.ports))
            .with("endpoints", endpoints(id.1, slice, props)),
        Spec::Certificate(key) => secret(id, *key, props).with("metadata/namespace", id.1),
        Spec::Users => {
            let line = format!("user:{{SHA}}{}\n", BASE64_STANDARD.encode([0; 20]));
            stub.with("data/auth", BASE64_STANDARD.encode(line))
        }
        Spec::Reply(status) => {
            stub.with("data/status", status.map_or("teapot".into(), |code| code.to_string()))
        }
    }
}

fn unless_empty(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

/// An empty list is left out.
fn list<T>(items: &[T], each: impl Fn(&T) -> Value) -> Value {
    if items.is_empty() { Value::Null } else { items.iter().map(each).collect() }
}

fn guard(guard: Guard) -> Value {
    let ranges = |text| json!({"nginx.ingress.kubernetes.io/allowlist-source-range": text});
    match guard {
        Guard::AdmitsLoopback => ranges("127.0.0.0/8"),
        Guard::RefusesLoopback => ranges("192.0.2.0/24"),
        Guard::Garbled => ranges("127.0.0.0/99"),
        Guard::Password => json!({
            "nginx.ingress.kubernetes.io/auth-type": "basic",
            "nginx.ingress.kubernetes.io/auth-secret": "users",
        }),
    }
}

fn ingress(ingress: &Ingress) -> Value {
    let rule = |Path { host, path, kind, backend: to }: &Path| {
        let path = json!({"path": path, "pathType": format!("{kind:?}"), "backend": backend(*to)});
        json!({"http": {"paths": [path]}}).with("host", unless_empty(host))
    };
    let tls = |tls: &Tls| {
        json!({"secretName": tls.secret}).with("hosts", list(&tls.hosts, |host| json!(host)))
    };
    json!({})
        .with("ingressClassName", ingress.class)
        .with("rules", list(&ingress.paths, rule))
        .with("defaultBackend", ingress.default_backend.map(backend))
        .with("tls", list(ingress.tls.as_slice(), tls))
}

fn backend(backend: Backend) -> Value {
    match backend {
        Backend::Numbered(name, port) => {
            json!({"service": {"name": name, "port": {"number": port}}})
        }
        Backend::Named(name, port) => json!({"service": {"name": name, "port": {"name": port}}}),
        Backend::NotAService => {
            json!({"resource": {"apiGroup": "example.test", "kind": "Bucket", "name": "files"}})
        }
    }
}

fn listener(listener: &Listener, port: u16) -> Value {
    json!({"name": listener.name, "protocol": "HTTP", "port": port})
        .with("hostname", unless_empty(listener.host))
        .with("allowedRoutes/namespaces/from", if listener.admits_all { "All" } else { "Same" })
}

fn route(route: &Route) -> Value {
    let share = |Share { namespace, service, port, weight }: &Share| {
        json!({"namespace": namespace, "name": service}).with("port", *port).with("weight", *weight)
    };
    let rule = |rule: &Rule| {
        let kind = if rule.kind == PathType::Exact { "Exact" } else { "PathPrefix" };
        let when = json!({"path": {"type": kind, "value": rule.path}})
            .with("headers", rule.needs_header.then(|| json!([{"name": HEADER, "value": "yes"}])));
        json!({"matches": [when]}).with("backendRefs", list(&rule.shares, share))
    };
    let parent =
        json!({"namespace": GATEWAY.1, "name": GATEWAY.2}).with("sectionName", route.listener);
    json!({"parentRefs": [parent], "rules": list(&route.rules, rule)})
        .with("hostnames", list(&route.hosts, |host| json!(host)))
}

fn ports(ports: Ports) -> Value {
    list(ports, |(name, port)| json!({"name": name, "port": port}))
}

fn endpoints(namespace: Name, slice: &Slice, props: &Props) -> Value {
    let endpoint = |&(number, condition): &(usize, Condition)| {
        let conditions = match condition {
            Condition::Ready => json!({"ready": true}),
            Condition::NotReady => json!({"ready": false}),
            Condition::Terminating => terminating(),
        };
        let address = props.address(namespace, slice.service, number);
        json!({"addresses": [address], "conditions": conditions})
    };
    slice.pods.iter().map(endpoint).collect()
}

fn secret(id: Id, key: Key, props: &Props) -> Value {
    let first = props.certificate(id, 0);
    match key {
        Key::Sound(number) => props.certificate(id, number).secret(id.2),
        Key::Junk => tls_secret(id.2, "junk", "junk"),
        Key::Mismatched => tls_secret(id.2, &first.pem, &props.certificate(id, 1).key),
        // The first letter of the body holds the tag of the outermost value.
        Key::Corrupt => tls_secret(id.2, &first.pem, &first.key.replacen("-\nM", "-\nA", 1)),
    }
}
