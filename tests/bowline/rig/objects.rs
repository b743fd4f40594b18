//! Kubernetes objects, as JSON. All that have a namespace are in `default`.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::pod::Pod;

pub const POD_PORT: u16 = 7300;

pub trait Edit {
    /// Sets the field at a path such as `spec/ports/0/name`. Null removes it.
    fn with(self, path: &str, value: impl Into<Value>) -> Value;
}

impl Edit for Value {
    fn with(mut self, path: &str, value: impl Into<Value>) -> Value {
        let mut steps = path.split('/');
        let field = steps.next_back().unwrap();
        let parent = steps.fold(&mut self, |node, step| match step.parse::<usize>() {
            Ok(index) => &mut node[index],
            Err(_) => &mut node[step],
        });
        match value.into() {
            Value::Null => drop(parent.as_object_mut().unwrap().remove(field)),
            value => parent[field] = value,
        }
        self
    }
}

pub fn object(api_version: &str, kind: &str, name: &str) -> Value {
    json!({"apiVersion": api_version, "kind": kind, "metadata": {"name": name, "namespace": "default"}})
}

/// A configuration named `main` with the Ingress libraries, and reloads paced for a test.
pub fn config() -> Value {
    object("haproxy-haptic.org/v1alpha1", "HAProxyTemplateConfig", "main")
        .with("spec/libraries", ["base", "ingress", "ssl"])
        .with("spec/dataplane/minDeploymentInterval", "50ms")
}

/// A configuration with a unit for each [`reply_rule`].
pub fn config_with_reply_rules() -> Value {
    let rule =
        "http-request return status {{ item.data.status }} if { path /{{ item.metadata.name }} }\n";
    let watch = json!({"apiVersion": "v1", "resources": "configmaps", "namespaces": ["default"]});
    config().with("spec/watchedResources/replies", watch).with(
        "spec/templateSnippets/frontend-replies",
        json!({"forEach": "replies", "template": rule}),
    )
}

/// Asks that `/name` be answered with `status`.
pub fn reply_rule(name: &str, status: &str) -> Value {
    object("v1", "ConfigMap", name).with("data/status", status)
}

pub fn ingress_class() -> Value {
    object("networking.k8s.io/v1", "IngressClass", "bowline")
        .with("metadata/namespace", Value::Null)
        .with("spec/controller", "haproxy-haptic.org/bowline")
}

/// Port 80, named `http`.
pub fn service(name: &str) -> Value {
    object("v1", "Service", name)
        .with("spec/ports", json!([{"name": "http", "port": 80, "targetPort": POD_PORT}]))
}

/// The slice of a Service whose Pods are all ready. They must share a port.
pub fn slice(service: &str, pods: &[&Pod]) -> Value {
    let first = pods.first().map(|pod| pod.address);
    object("discovery.k8s.io/v1", "EndpointSlice", &format!("{service}-pods"))
        .with("metadata/labels", json!({"kubernetes.io/service-name": service}))
        .with(
            "addressType",
            if first.is_some_and(|address| address.is_ipv6()) { "IPv6" } else { "IPv4" },
        )
        .with(
            "ports",
            json!([{"name": "http", "port": first.map_or(POD_PORT, |address| address.port())}]),
        )
        .with("endpoints", Value::from_iter(pods.iter().map(|pod| endpoint(pod))))
}

fn endpoint(pod: &Pod) -> Value {
    json!({"addresses": [pod.address.ip()], "conditions": {"ready": true}})
}

/// The conditions of a Pod that is shutting down and still answers.
pub fn terminating() -> Value {
    json!({"ready": false, "serving": true, "terminating": true})
}

pub fn backend(service: &str) -> Value {
    json!({"service": {"name": service, "port": {"number": 80}}})
}

/// Sends the prefix `host/path` to a Service. The host may be empty.
pub fn ingress(name: &str, url: &str, service: &str) -> Value {
    typed_ingress(name, "Prefix", url, service)
}

pub fn typed_ingress(name: &str, path_type: &str, url: &str, service: &str) -> Value {
    let (host, path) = url.split_once('/').unwrap_or((url, ""));
    let path =
        json!({"path": format!("/{path}"), "pathType": path_type, "backend": backend(service)});
    let rule =
        json!({"http": {"paths": [path]}}).with("host", Some(host).filter(|host| !host.is_empty()));
    object("networking.k8s.io/v1", "Ingress", name)
        .with("spec", json!({"ingressClassName": "bowline", "rules": [rule]}))
}

/// An Ingress for a whole host, with its certificate in the Secret of the same name.
pub fn tls_ingress(name: &str, host: &str, service: &str) -> Value {
    ingress(name, host, service).with("spec/tls", json!([{"hosts": [host], "secretName": name}]))
}

pub fn tls_secret(name: &str, certificate: &str, key: &str) -> Value {
    object("v1", "Secret", name)
        .with("type", "kubernetes.io/tls")
        .with("data/tls.crt", BASE64_STANDARD.encode(certificate))
        .with("data/tls.key", BASE64_STANDARD.encode(key))
}

pub struct Certificate {
    pub der: Vec<u8>,
    pub pem: String,
    pub key: String,
}

impl Certificate {
    pub fn new(host: &str) -> Self {
        let made = rcgen::generate_simple_self_signed([host.to_owned()]).unwrap();
        Self {
            der: made.cert.der().to_vec(),
            pem: made.cert.pem(),
            key: made.signing_key.serialize_pem(),
        }
    }

    pub fn secret(&self, name: &str) -> Value {
        tls_secret(name, &self.pem, &self.key)
    }
}
