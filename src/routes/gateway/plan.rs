//! A Gateway and its ListenerSets, merged into a frontend for each port.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::listeners::{self, Listener, Mode, Namespaces, Parent, Taken};
use super::places::Claim;
use super::references::{Certificate, Referrer};
use super::{Fault, Meta, Reference, World, fault, object_key, scope};
use crate::routes::is_dns_name;
use crate::routes::tenants::Tenants;
use crate::routes::tls::is_rsa;

/// In characters. A crt-list's line has to fit HAProxy's socket.
const MAX_EXCLUDED: usize = 10_000;

#[derive(Deserialize)]
pub struct Gateway {
    metadata: Meta,
    #[serde(default)]
    spec: Spec,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Spec {
    listeners: Vec<listeners::Spec>,
    addresses: Vec<Address>,
    infrastructure: Infrastructure,
    allowed_listeners: AllowedListeners,
    tls: Tls,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Address {
    #[serde(rename = "type")]
    kind: Option<String>,
    value: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Infrastructure {
    labels: BTreeMap<String, String>,
    annotations: BTreeMap<String, String>,
    parameters_ref: Option<IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct AllowedListeners {
    namespaces: Namespaces,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Tls {
    backend: BackendTls,
    frontend: FrontendTls,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct BackendTls {
    client_certificate_ref: Option<Reference>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FrontendTls {
    default: ClientTls,
    per_port: Vec<PortTls>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PortTls {
    port: u16,
    tls: ClientTls,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ClientTls {
    validation: Option<Validation>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Validation {
    ca_certificate_refs: Vec<Reference>,
    mode: String,
}

#[derive(Deserialize)]
pub struct ListenerSet {
    metadata: Meta,
    spec: SetSpec,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct SetSpec {
    parent_ref: Reference,
    listeners: Vec<listeners::Spec>,
}

#[derive(Deserialize)]
pub struct Class {
    pub(super) metadata: Meta,
    #[serde(default)]
    pub(super) spec: ClassSpec,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct ClassSpec {
    controller_name: String,
    parameters_ref: Option<IgnoredAny>,
}

impl Class {
    pub(super) fn refused(&self) -> Option<Fault> {
        let message = "bowline takes no parameters; remove the GatewayClass's parametersRef";
        self.spec.parameters_ref.map(|_| fault("InvalidParameters", message))
    }
}

/// Whether this class is `controller`'s. While there is no class at all, `fallback` names one.
pub fn serves(world: &impl World, class: &str, controller: &str, fallback: Option<&str>) -> bool {
    match world.get::<Class>("gatewayclasses", &[class]) {
        Some(class) => class.spec.controller_name == controller,
        None => fallback == Some(class) && world.fetch::<Class>("gatewayclasses", &[]).is_empty(),
    }
}

#[derive(Serialize)]
pub struct Plan {
    /// The Gateway, then its ListenerSets from the oldest.
    pub(super) parents: Vec<Parent>,
    pub(super) frontends: Vec<Frontend>,
    /// None when it has nothing to listen on.
    pub(super) claim: Option<Claim>,
    pub(super) summary: Summary,
}

/// What only the Gateway's own status says.
#[derive(Default, Serialize, Deserialize)]
pub struct Summary {
    pub(super) unresolved: Option<Fault>,
    /// Some port lets in clients without a valid certificate.
    pub(super) insecure: bool,
    pub(super) attached_sets: usize,
}

#[derive(Default, Serialize)]
pub(super) struct Frontend {
    /// The key of the Gateway.
    gateway: String,
    name: String,
    scope: String,
    port: u16,
    /// The accepted listeners. One that cannot serve still keeps its hosts from the others.
    pub hosts: Vec<Host>,
    /// Those of the listeners that can serve.
    pub modes: Vec<Mode>,
    clients: Option<Clients>,
}

#[derive(Serialize)]
pub(super) struct Host {
    name: String,
    mode: Mode,
    certificates: Vec<Certificate>,
    /// The hosts that must not get its certificates.
    excluded: Vec<String>,
    /// It is from another namespace than its Gateway.
    #[serde(skip)]
    is_guest: bool,
}

impl Host {
    /// Those of `hosts` that would get its certificates in place of their own.
    fn outshone(&self, hosts: &[Self]) -> Vec<String> {
        // With no hostname, the names in its certificates would count, whatever they are.
        if self.is_guest && self.name.is_empty() && self.certificates.len() > 1 && hosts.len() > 1 {
            return vec!["*".to_owned()];
        }
        // HAProxy prefers a wildcard's ECDSA certificate to a host's own RSA one.
        let has_only_rsa = |host: &Self| host.certificates.iter().all(|one| is_rsa(&one.pem));
        let Some(domain) = self.name.strip_prefix("*.").filter(|_| !has_only_rsa(self)) else {
            return Vec::new();
        };
        let is_below = |name: &str| {
            name.split_once('.').is_some_and(|(one, rest)| one != "*" && rest == domain)
        };
        let mut length = 0;
        (hosts.iter().filter(|host| host.mode == self.mode && is_below(&host.name)))
            .filter(|host| !host.certificates.is_empty() && has_only_rsa(host))
            .map(|host| host.name.clone())
            .take_while(|name| {
                length += name.len() + 2;
                length <= MAX_EXCLUDED
            })
            .collect()
    }
}

/// How HTTPS clients are checked.
#[derive(Serialize)]
struct Clients {
    ca: String,
    required: bool,
}

struct Planner<'a, W> {
    world: &'a W,
    gateway: &'a Gateway,
    tenants: &'a Tenants,
    client: Option<String>,
    parents: Vec<Parent>,
    frontends: BTreeMap<u16, Frontend>,
    taken: Taken,
}

/// Of `sets`, only those that name this Gateway count.
pub fn plan(
    world: &impl World,
    gateway: &Gateway,
    class: &str,
    mut sets: Vec<ListenerSet>,
    tenants: &Tenants,
) -> Result<Plan, String> {
    let Gateway { metadata, spec } = gateway;
    if !is_dns_name(&metadata.name) || !is_dns_name(&metadata.namespace) {
        return Err("a Gateway's name and namespace must be DNS names".into());
    }
    let owner = Referrer { kind: "Gateway", namespace: &metadata.namespace };
    let client = spec.tls.backend.client_certificate_ref.as_ref();
    let client = client.map(|to| owner.certificate(world, to, "InvalidClientCertificateRef"));
    let (client, unresolved) = match client.transpose() {
        Ok(client) => (client.map(|certificate| certificate.pem), None),
        Err(fault) => (None, Some(fault)),
    };
    let addresses = addresses(&spec.addresses);
    let parameters = spec.infrastructure.parameters_ref.map(|_| {
        fault("InvalidParameters", "bowline takes no parameters; remove the parametersRef")
    });
    let refused = (world.get::<Class>("gatewayclasses", &[class]))
        .and_then(|class| class.refused())
        .or(parameters)
        .or(addresses.clone().err());
    let orphaned =
        refused.as_ref().map(|_| fault("ParentNotAccepted", "the Gateway is not accepted"));

    let mut planner = Planner {
        world,
        gateway,
        tenants,
        client,
        parents: Vec::new(),
        frontends: BTreeMap::new(),
        taken: Taken::default(),
    };
    planner.add("Gateway", metadata, &spec.listeners, refused);
    let allowed = &spec.allowed_listeners.namespaces;
    let key = Some(object_key("Gateway", &metadata.namespace, &metadata.name));
    sets.retain(|set| set.spec.parent_ref.parent_key(&set.metadata.namespace) == key);
    sets.sort_by_cached_key(|set| (set.metadata.creation_timestamp.clone(), set.metadata.id()));
    for set in sets {
        let is_allowed = allowed.from.is_some()
            && allowed.admit(world, &metadata.namespace, &set.metadata.namespace);
        let message = "the Gateway's allowedListeners does not admit this namespace";
        let refused = (!is_allowed).then(|| fault("NotAllowed", message)).or(orphaned.clone());
        planner.add("ListenerSet", &set.metadata, &set.spec.listeners, refused);
    }

    let Planner { parents, frontends, .. } = planner;
    let mut frontends: Vec<_> =
        frontends.into_values().filter(|one| !one.modes.is_empty()).collect();
    // The widest name comes first, since its certificate is the default.
    let is_exact = |name: &str| !name.is_empty() && !name.starts_with('*');
    for frontend in &mut frontends {
        frontend.hosts.sort_by_key(|host| (is_exact(&host.name), host.name.len()));
        for index in 0..frontend.hosts.len() {
            frontend.hosts[index].excluded = frontend.hosts[index].outshone(&frontend.hosts);
        }
    }
    let is_attached = |set: &&Parent| set.listeners.iter().any(Listener::can_serve);
    let summary = Summary {
        unresolved,
        insecure: frontends.iter().flat_map(|one| &one.clients).any(|clients| !clients.required),
        attached_sets: parents.iter().skip(1).filter(is_attached).count(),
    };
    // A listener that waits for its certificate keeps the address, which may be in DNS by now.
    let ports_of = |parents: &[Parent]| -> BTreeSet<u16> {
        let accepted = parents.iter().filter(|parent| parent.refused.is_none());
        let listeners = accepted.flat_map(|parent| &parent.listeners);
        listeners.filter(|one| one.mode.is_some() && one.port > 0).map(|one| one.port).collect()
    };
    let ports = ports_of(&parents);
    let claim = Claim {
        namespace: metadata.namespace.clone(),
        name: metadata.name.clone(),
        guest_ports: &ports - &ports_of(parents.get(..1).unwrap_or_default()),
        ports,
        addresses: addresses.unwrap_or_default(),
        labels: spec.infrastructure.labels.clone(),
        annotations: spec.infrastructure.annotations.clone(),
    };
    Ok(Plan { claim: (!claim.ports.is_empty()).then_some(claim), parents, frontends, summary })
}

fn addresses(given: &[Address]) -> Result<Vec<IpAddr>, Fault> {
    let read = |Address { kind, value }: &Address| match kind.as_deref() {
        None | Some("IPAddress") if value.is_empty() => None,
        None | Some("IPAddress") => {
            Some(value.parse().map_err(|_| {
                fault("UnsupportedAddress", format!("{value:?} is not an IP address"))
            }))
        }
        Some(_) => Some(Err(fault("UnsupportedAddress", "an address's type must be IPAddress"))),
    };
    given.iter().filter_map(read).collect()
}

pub fn listener_sets(world: &impl World, gateway: &Gateway) -> Vec<ListenerSet> {
    world.fetch("listenersets", &[&gateway.metadata.name])
}

impl<W: World> Planner<'_, W> {
    fn add(&mut self, kind: &str, of: &Meta, specs: &[listeners::Spec], refused: Option<Fault>) {
        let owner = Referrer { kind, namespace: &of.namespace };
        // A ListenerSet that is not let in has no listeners, and so no Secret is read for it.
        let specs = if refused.is_some() && kind == "ListenerSet" { &[] } else { specs };
        let (mut listeners, certificates): (Vec<_>, Vec<_>) =
            specs.iter().map(|spec| Listener::read(self.world, owner, spec)).unzip();
        let is_guest = of.namespace != self.gateway.metadata.namespace;
        for one in listeners.iter_mut().filter(|one| is_guest && one.mode != Some(Mode::Tcp)) {
            let reserved = self.tenants.listener_refusal(&of.namespace, &one.hostname);
            one.refused = one.refused.take().or(reserved.map(|cause| fault("NotAllowed", cause)));
        }
        // An older object wins a conflict. Within one object, nobody does.
        let earlier: Vec<_> = listeners.iter().map(|one| self.taken.conflict(one)).collect();
        let conflict = |(index, one): (usize, &Listener)| {
            let is_contender = |other: &usize| *other != index && earlier[*other].is_none();
            let mut siblings = (0..listeners.len()).filter(is_contender);
            earlier[index]
                .clone()
                .or_else(|| siblings.find_map(|other| one.conflict_with(&listeners[other])))
        };
        let conflicts: Vec<_> = listeners.iter().enumerate().map(conflict).collect();
        for ((one, conflict), certificates) in listeners.iter_mut().zip(conflicts).zip(certificates)
        {
            one.refused = one.refused.take().or(conflict);
            let clients = self.clients(one);
            self.taken.add(one);
            if refused.is_none() {
                self.listen(one, certificates, clients, is_guest);
            }
        }
        self.parents.push(Parent {
            key: object_key(kind, &of.namespace, &of.name),
            namespace: of.namespace.clone(),
            gateway: self.gateway.metadata.id(),
            refused,
            listeners,
            client: self.client.clone(),
        });
    }

    /// Refuses the listener if it should check clients and has nothing to check them against.
    fn clients(&self, listener: &mut Listener) -> Option<Clients> {
        let FrontendTls { default, per_port } = &self.gateway.spec.tls.frontend;
        let own = per_port.iter().find(|one| one.port == listener.port);
        let validation = own.map_or(default, |one| &one.tls).validation.as_ref();
        let validation = validation.filter(|_| listener.mode == Some(Mode::Https))?;
        let owner = Referrer { kind: "Gateway", namespace: &self.gateway.metadata.namespace };
        let references = &validation.ca_certificate_refs;
        let (ca, unresolved) =
            owner.authorities(self.world, references, "InvalidCACertificateKind");
        listener.unresolved = listener.unresolved.take().or(unresolved);
        if ca.is_empty() {
            let message = "none of the caCertificateRefs is usable";
            listener.refused.get_or_insert(fault("NoValidCACertificate", message));
        }
        Some(Clients { ca, required: validation.mode != "AllowInsecureFallback" })
    }

    fn listen(
        &mut self,
        one: &Listener,
        certificates: Vec<Certificate>,
        clients: Option<Clients>,
        is_guest: bool,
    ) {
        let (Some(mode), None) = (one.mode, &one.refused) else { return };
        let (gateway, port) = (&self.gateway.metadata, one.port);
        let frontend = self.frontends.entry(port).or_insert_with(|| Frontend {
            gateway: object_key("Gateway", &gateway.namespace, &gateway.name),
            name: format!("gateway:{}:{}:{port}", gateway.namespace, gateway.name),
            scope: scope(&gateway.id(), port),
            port,
            ..Frontend::default()
        });
        if one.can_serve() && !frontend.modes.contains(&mode) {
            frontend.modes.push(mode);
        }
        frontend.clients = frontend.clients.take().or(clients);
        let name = one.hostname.clone();
        frontend.hosts.push(Host { name, mode, certificates, excluded: Vec::new(), is_guest });
    }
}
