//! From a Service's port to the addresses that serve it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::backend::{Backend, Port};
use super::is_dns_name;

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub struct Service {
    spec: ServiceSpec,
    status: ServiceStatus,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ServiceSpec {
    #[serde(rename = "type")]
    kind: String,
    external_name: String,
    ports: Vec<NamedPort>,
    #[serde(rename = "clusterIPs")]
    cluster_ips: Vec<String>,
    #[serde(rename = "externalIPs")]
    external_ips: Vec<String>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ServiceStatus {
    load_balancer: LoadBalancer,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct LoadBalancer {
    ingress: Vec<Address>,
}

/// A port of a Service or of an EndpointSlice. The two are matched by name.
#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct NamedPort {
    name: Option<String>,
    port: Option<i64>,
    protocol: Option<String>,
    app_protocol: Option<String>,
}

impl NamedPort {
    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    fn tcp_port(&self) -> Option<u16> {
        let is_tcp = self.protocol.as_deref().is_none_or(|protocol| protocol == "TCP");
        u16::try_from(self.port?).ok().filter(|port| is_tcp && *port > 0)
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub struct Slice {
    ports: Option<Vec<NamedPort>>,
    endpoints: Option<Vec<Endpoint>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Endpoint {
    addresses: Vec<String>,
    conditions: Conditions,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Conditions {
    ready: Option<bool>,
    serving: Option<bool>,
    terminating: Option<bool>,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Server {
    /// Made from all the other fields, so that a change is a new server beside a draining one.
    name: String,
    address: String,
    h2c: bool,
    /// The address is a name, which HAProxy has to resolve.
    external: bool,
}

enum Upstream<'a> {
    Pods(&'a NamedPort),
    External(&'a str, u16),
}

fn upstream<'a>(
    backend: &'a Backend,
    service: Option<&'a Service>,
    external: bool,
) -> Result<Upstream<'a>, String> {
    let Backend { namespace, service: name, port, .. } = backend;
    let problem =
        |what: &str| format!("Service {namespace}/{name} {what}, so its routes answer 503");
    if let (Some(options), Port::Number(port)) = (&backend.options, port)
        && options.direct
    {
        return Ok(Upstream::External(name, *port));
    }
    let spec = &service.ok_or_else(|| problem("does not exist"))?.spec;
    let found = spec.ports.iter().find(|one| match port {
        Port::Number(number) => one.tcp_port() == Some(*number),
        Port::Name(name) => one.tcp_port().is_some() && one.name() == name,
        Port::First => one.tcp_port().is_some(),
    });
    let no_port = || problem(&format!("has no TCP port {port}"));
    if spec.kind != "ExternalName" {
        return found.map(Upstream::Pods).ok_or_else(no_port);
    }
    let host = spec.external_name.trim_end_matches('.');
    match port {
        _ if !external => Err(problem("is an ExternalName and `allowExternalNames` is off")),
        _ if !is_dns_name(host) => Err(problem("has an externalName that is not a DNS name")),
        Port::Number(number) => Ok(Upstream::External(host, *number)),
        Port::Name(_) | Port::First => {
            Ok(Upstream::External(host, found.and_then(NamedPort::tcp_port).ok_or_else(no_port)?))
        }
    }
}

/// Why the backend can have no servers, whatever its Pods do.
pub fn problem(backend: &Backend, service: Option<&Service>, external: bool) -> Option<String> {
    upstream(backend, service, external).err()
}

/// The ready endpoints; when there are none, those that still serve while they terminate.
pub fn servers(
    backend: &Backend,
    service: Option<&Service>,
    slices: &[Slice],
    external: bool,
) -> Vec<Server> {
    let port = match upstream(backend, service, external) {
        Ok(Upstream::Pods(port)) => port,
        Ok(Upstream::External(host, port)) => {
            let literal = host.parse::<IpAddr>().ok().map(|ip| SocketAddr::new(ip, port));
            let address = literal.map_or_else(|| format!("{host}:{port}"), |at| at.to_string());
            let name = format!("{host}_{port}").replace(':', "-");
            return vec![Server { name, address, h2c: false, external: literal.is_none() }];
        }
        Err(_) => return Vec::new(),
    };
    let mut by_readiness: BTreeMap<bool, BTreeSet<SocketAddr>> = BTreeMap::new();
    for slice in slices {
        let same_name = slice.ports.iter().flatten().filter(|one| one.name() == port.name());
        let Some(number) = same_name.filter_map(NamedPort::tcp_port).next() else { continue };
        for Endpoint { addresses, conditions } in slice.endpoints.iter().flatten() {
            let ready = conditions.ready != Some(false);
            let draining = conditions.terminating == Some(true) && conditions.serving == Some(true);
            let ip = addresses.first().and_then(|address| address.parse::<IpAddr>().ok());
            if let Some(ip) = ip.filter(|ip| (ready || draining) && !ip.is_unspecified()) {
                by_readiness.entry(ready).or_default().insert(SocketAddr::new(ip, number));
            }
        }
    }
    let h2c = matches!(port.app_protocol.as_deref(), Some("kubernetes.io/h2c" | "h2c" | "grpc"));
    let server = |at: SocketAddr| Server {
        name: format!("{}_{}{}", at.ip(), at.port(), if h2c { "_h2c" } else { "" })
            .replace(':', "-"),
        address: at.to_string(),
        h2c,
        external: false,
    };
    by_readiness.pop_last().into_iter().flat_map(|(_, best)| best).map(server).collect()
}

/// One entry of an Ingress's `status.loadBalancer.ingress`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Address {
    #[serde(skip_serializing_if = "Option::is_none")]
    ip: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hostname: Option<String>,
}

/// The addresses to publish: the fixed ones, or else those by which the Service is reached.
pub fn published(fixed: &[String], service: Option<&Service>) -> Vec<Address> {
    let address = |text: &String| match text.parse::<IpAddr>() {
        Ok(_) => Address { ip: Some(text.clone()), hostname: None },
        Err(_) => Address { ip: None, hostname: Some(text.clone()) },
    };
    let Some(Service { spec, status }) = service.filter(|_| fixed.is_empty()) else {
        return fixed.iter().map(address).collect();
    };
    let internal = spec.kind != "LoadBalancer" && spec.external_ips.is_empty();
    let own = spec.cluster_ips.iter().filter(|ip| internal && *ip != "None");
    let own = own.chain(&spec.external_ips).map(address);
    status.load_balancer.ingress.iter().cloned().chain(own).collect()
}

#[cfg(test)]
mod tests {
    use super::super::object;
    use super::*;

    fn addresses(service: &str, endpoints: &str, external: bool) -> Vec<String> {
        let slice = format!(
            "{{ports: [{{name: dns, port: 53}}, {{name: web, port: 8000}}], endpoints: {endpoints}}}"
        );
        let backend = Backend::new("ns", "s", Port::Number(80));
        let found = servers(&backend, Some(&object(service)), &[object(&slice)], external);
        found.into_iter().map(|server| server.address).collect()
    }

    const WEB: &str =
        "spec: {ports: [{name: dns, port: 80, protocol: UDP}, {name: web, port: 80}]}";
    const LEAVING: &str =
        "{addresses: [10.0.0.2], conditions: {ready: false, serving: true, terminating: true}}";

    #[test]
    fn terminating_pods_serve_only_when_no_other_does() {
        assert_eq!(
            addresses(WEB, &format!("[{{addresses: ['fd00::1']}}, {LEAVING}]"), false),
            ["[fd00::1]:8000"]
        );
        assert_eq!(addresses(WEB, &format!("[{LEAVING}]"), false), ["10.0.0.2:8000"]);
    }

    #[test]
    fn only_real_addresses_become_servers() {
        assert!(
            addresses(WEB, "[{addresses: [a.test]}, {addresses: [0.0.0.0]}, {}]", false).is_empty()
        );
    }

    #[test]
    fn an_external_name_needs_the_operators_consent() {
        let service = "spec: {type: ExternalName, externalName: a.test.}";
        assert!(addresses(service, "[]", false).is_empty());
        assert_eq!(addresses(service, "[]", true), ["a.test:80"]);
    }

    #[test]
    fn a_load_balancer_without_an_address_publishes_none() {
        let service = |kind| object(&format!("spec: {{type: {kind}, clusterIPs: [10.96.0.1]}}"));
        assert!(published(&[], Some(&service("LoadBalancer"))).is_empty());
        assert_eq!(published(&[], Some(&service("NodePort")))[0].ip.as_deref(), Some("10.96.0.1"));
        assert_eq!(published(&["a.test".into()], None)[0].hostname.as_deref(), Some("a.test"));
    }
}
