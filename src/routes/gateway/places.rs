//! Where each Gateway listens: on an address of its own, or on ports behind a Service of its own.
//!
//! Both are found by hashing the Gateway's name and probing from there, oldest Gateway first. So
//! they follow from the objects alone, and one moves only if an older one that it met goes away.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Fault, fault, object_key};
use crate::hash;

/// Below the ports that Linux gives to outgoing connections.
const CONTAINER_PORTS: std::ops::Range<u16> = 20000..30000;

/// The most addresses that are taken from one range of the pool.
const MAX_RANGE: usize = 65536;

#[derive(Default, Serialize, Deserialize)]
pub struct Claim {
    pub(super) namespace: String,
    pub(super) name: String,
    pub(super) ports: BTreeSet<u16>,
    /// Those of `ports` that only ListenerSets ask for.
    #[serde(default)]
    pub(super) guest_ports: BTreeSet<u16>,
    /// Those of `spec.addresses`.
    pub(super) addresses: Vec<IpAddr>,
    pub(super) labels: BTreeMap<String, String>,
    pub(super) annotations: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Settings {
    /// Gateways get addresses of this machine, and no Services.
    pub(super) local: bool,
    pub(super) address_pool: Vec<String>,
    pub(super) bind_address: String,
    /// What other frontends have on `bind_address`.
    pub(super) taken_ports: BTreeSet<u16>,
    pub(super) namespace: String,
    pub(super) pod_labels: Value,
    pub(super) service_type: String,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Place {
    /// The key of the Gateway.
    pub(super) gateway: String,
    pub(super) binds: Vec<Bind>,
    /// With a Service, those that it has to get.
    pub(super) addresses: Vec<IpAddr>,
    pub(super) service: Option<Value>,
    pub(super) fault: Option<Fault>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Bind {
    /// The listeners' port.
    pub port: u16,
    pub socket: String,
}

/// `claims` start with the oldest.
pub fn allocate(claims: &[Claim], settings: &Settings) -> Result<Vec<Place>, String> {
    let shared = settings.bind_address.parse().unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    let mut pool = if settings.local { pool(&settings.address_pool)? } else { Vec::new() };
    if pool.is_empty() {
        pool.push(shared);
    }
    let mut taken = Taken(BTreeMap::from([(shared, settings.taken_ports.clone())]));
    let place = |claim: &Claim| {
        let gateway = object_key("Gateway", &claim.namespace, &claim.name);
        let found = match settings.local {
            true => taken.addresses(claim, &gateway, &pool),
            false => taken.ports(claim, &gateway, shared, settings),
        };
        let place = found.unwrap_or_else(|fault| Place { fault: Some(fault), ..Place::default() });
        Place { gateway, ..place }
    };
    let mut places: Vec<_> = claims.iter().map(place).collect();
    // Last, so that a ListenerSet's port can cost no Gateway its address.
    for (claim, place) in claims.iter().zip(&mut places).filter(|_| settings.local) {
        for ip in std::mem::take(&mut place.addresses) {
            let ports = taken.0.entry(ip).or_default();
            let free = claim.guest_ports.iter().filter(|port| ports.insert(**port));
            place.binds.extend(free.map(|port| bind(*port, (ip, *port).into())));
            place.addresses.push(match ip {
                IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
                IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
                _ => ip,
            });
        }
    }
    Ok(places)
}

fn pool(ranges: &[String]) -> Result<Vec<IpAddr>, String> {
    let mut pool = Vec::new();
    for text in ranges {
        let range = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        let range = range.map_err(|_| {
            format!("`gateway.addressPool` has {text:?}, which is neither an address nor a range")
        })?;
        pool.extend(range.hosts().take(MAX_RANGE));
    }
    Ok(pool)
}

/// Every index below `count`, starting where `name` hashes to.
fn probe(name: &str, count: usize) -> impl Iterator<Item = usize> + Clone + use<> {
    let start = hash::number([name]).checked_rem(count as u64).unwrap_or_default() as usize;
    (start..count).chain(0..start)
}

fn bind(port: u16, socket: SocketAddr) -> Bind {
    Bind { port, socket: format!("{}:{}", socket.ip(), socket.port()) }
}

/// The ports in use on each address.
struct Taken(BTreeMap<IpAddr, BTreeSet<u16>>);

impl Taken {
    fn addresses(&mut self, claim: &Claim, key: &str, pool: &[IpAddr]) -> Result<Place, Fault> {
        let own = &claim.ports - &claim.guest_ports;
        let fits = |ip: &IpAddr| self.0.get(ip).is_none_or(|ports| ports.is_disjoint(&own));
        let mut chosen: BTreeSet<_> = claim.addresses.iter().copied().collect();
        if let Some(ip) = chosen.iter().find(|ip| !pool.contains(ip) || !fits(ip)) {
            let message = format!("{ip} is not in `gateway.addressPool`, or a port is taken there");
            return Err(fault("AddressNotUsable", message));
        }
        if chosen.is_empty() {
            let mut candidates =
                probe(key, pool.len()).filter_map(|index| pool.get(index).copied());
            let unused = candidates.clone().find(|ip| !self.0.contains_key(ip));
            let message = "no address has these ports free; add some to `gateway.addressPool`";
            let found = unused.or_else(|| candidates.find(fits));
            chosen.insert(found.ok_or_else(|| fault("AddressNotAssigned", message))?);
        }
        let mut place = Place::default();
        for ip in chosen {
            self.0.entry(ip).or_default().extend(&own);
            place.binds.extend(own.iter().map(|port| bind(*port, (ip, *port).into())));
            place.addresses.push(ip);
        }
        Ok(place)
    }

    fn ports(
        &mut self,
        claim: &Claim,
        key: &str,
        ip: IpAddr,
        settings: &Settings,
    ) -> Result<Place, Fault> {
        if claim.addresses.len() > 1 {
            return Err(fault("AddressNotUsable", "a Service can ask for only one address"));
        }
        let (taken, mut binds, mut ports) = (self.0.entry(ip).or_default(), Vec::new(), Vec::new());
        for &port in &claim.ports {
            let candidates = probe(&format!("{key}{port}"), CONTAINER_PORTS.len());
            let mut candidates = candidates.filter_map(|index| CONTAINER_PORTS.clone().nth(index));
            let target = (candidates.find(|target| taken.insert(*target)))
                .ok_or_else(|| fault("NoResources", "HAProxy's Pods have no port left"))?;
            binds.push(bind(port, (ip, target).into()));
            ports.push(json!({"name": format!("port-{port}"), "port": port, "targetPort": target}));
        }
        let has_pods = settings.pod_labels.as_object().is_some_and(|labels| !labels.is_empty());
        let service =
            (has_pods && !settings.namespace.is_empty()).then(|| service(claim, ports, settings));
        let message = "a Service needs the settings `gateway.namespace` and `gateway.podLabels`";
        let fault = service.is_none().then(|| fault("AddressNotAssigned", message));
        Ok(Place { binds, addresses: claim.addresses.clone(), service, fault, ..Place::default() })
    }
}

fn service(claim: &Claim, ports: Vec<Value>, settings: &Settings) -> Value {
    let cut = |length| {
        claim.name.chars().take(length).collect::<String>().trim_end_matches(['-', '.']).to_owned()
    };
    let digest = hash::short(format!("{}/{}", claim.namespace, claim.name));
    let mut labels = claim.labels.clone();
    labels.insert("gateway.networking.k8s.io/gateway-name".into(), cut(63));
    labels.insert("haproxy-haptic.org/gateway-namespace".into(), claim.namespace.clone());
    let mut service = json!({
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": {
            "name": format!("gateway-{}-{digest}", cut(38).replace('.', "-")),
            "namespace": settings.namespace,
            "labels": labels,
            "annotations": claim.annotations,
        },
        "spec": {"type": settings.service_type, "selector": settings.pod_labels, "ports": ports},
    });
    if let (Some(ip), "LoadBalancer") = (claim.addresses.first(), settings.service_type.as_str()) {
        service["spec"]["loadBalancerIP"] = ip.to_string().into();
    }
    service
}
