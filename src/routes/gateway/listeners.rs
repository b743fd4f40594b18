//! One listener: what it speaks, whom it admits, and whom it conflicts with.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::references::{Certificate, Referrer};
use super::{Fault, GROUP, Reference, World, fault, is_hostname};
use crate::store::selector;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Spec {
    name: String,
    hostname: String,
    port: u16,
    protocol: String,
    tls: Tls,
    allowed_routes: AllowedRoutes,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Tls {
    mode: Option<String>,
    certificate_refs: Vec<Reference>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct AllowedRoutes {
    namespaces: Namespaces,
    kinds: Vec<Reference>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Namespaces {
    pub from: Option<String>,
    selector: Value,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Namespace {
    metadata: Labelled,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Labelled {
    labels: BTreeMap<String, String>,
}

impl Namespaces {
    /// Whether an object in `namespace` may attach to one in `own`.
    pub fn admit(&self, world: &impl World, own: &str, namespace: &str) -> bool {
        match self.from.as_deref().unwrap_or("Same") {
            "All" => true,
            "Same" => own == namespace,
            "Selector" if self.selector.is_object() => {
                let found: Namespace = world.get("namespaces", &[namespace]).unwrap_or_default();
                let mut labels = found.metadata.labels;
                // The API server adds this label, and a manifest folder does not.
                labels.insert("kubernetes.io/metadata.name".into(), namespace.into());
                let object = serde_json::json!({"metadata": {"labels": labels}});
                selector::labels(&self.selector)
                    .is_ok_and(|one| selector::matches_labels(&one, &object))
            }
            _ => false,
        }
    }
}

/// What HAProxy does with a listener's connections.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Http,
    Https,
    Passthrough,
    Terminate,
    Tcp,
}

impl Mode {
    fn kinds(self) -> &'static [&'static str] {
        match self {
            Self::Http | Self::Https => &["HTTPRoute", "GRPCRoute"],
            Self::Passthrough | Self::Terminate => &["TLSRoute"],
            Self::Tcp => &["TCPRoute"],
        }
    }

    /// Whatever starts with a TLS handshake can be told apart by its SNI.
    fn shares_a_port_with(self, other: Self) -> bool {
        let is_tls = |mode| !matches!(mode, Self::Http | Self::Tcp);
        self == other || is_tls(self) && is_tls(other)
    }
}

/// A Gateway or a ListenerSet, as routes see it.
#[derive(Serialize, Deserialize)]
pub struct Parent {
    pub(super) key: String,
    pub(super) namespace: String,
    /// The Gateway's `namespace/name`.
    pub(super) gateway: String,
    /// Why it is not accepted, whatever its listeners are like.
    pub(super) refused: Option<Fault>,
    pub(super) listeners: Vec<Listener>,
    /// The PEM certificate and key that the Gateway shows to backends.
    pub(super) client: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Listener {
    pub name: String,
    pub hostname: String,
    pub port: u16,
    /// None for a protocol that is not supported.
    pub mode: Option<Mode>,
    pub kinds: Vec<String>,
    pub namespaces: Namespaces,
    pub refused: Option<Fault>,
    pub unresolved: Option<Fault>,
    /// It ends TLS, and lacks a certificate for that.
    pub keyless: bool,
}

impl Listener {
    pub fn read(world: &impl World, owner: Referrer, spec: &Spec) -> (Self, Vec<Certificate>) {
        let mode = match (spec.protocol.as_str(), spec.tls.mode.as_deref().unwrap_or("Terminate")) {
            ("HTTP", _) => Some(Mode::Http),
            ("HTTPS", "Terminate") => Some(Mode::Https),
            ("TLS", "Terminate") => Some(Mode::Terminate),
            ("TLS", "Passthrough") => Some(Mode::Passthrough),
            ("TCP", _) => Some(Mode::Tcp),
            _ => None,
        };
        let hostname = if mode == Some(Mode::Tcp) { "" } else { &spec.hostname };
        let refused = if mode.is_none() {
            let message = "the protocol must be HTTP, TLS, TCP, or HTTPS with the mode Terminate";
            Some(fault("UnsupportedProtocol", message))
        } else if spec.port == 0 {
            Some(fault("PortUnavailable", "the port must be from 1 to 65535"))
        } else if !hostname.is_empty() && !is_hostname(hostname) {
            Some(fault("UnsupportedValue", "the hostname must be a DNS name in lower case"))
        } else {
            None
        };
        let (kinds, wrong_kind) = kinds(mode, &spec.allowed_routes.kinds);
        let certificates = match mode {
            Some(Mode::Https | Mode::Terminate) => certificates(world, owner, &spec.tls),
            _ => Ok(Vec::new()),
        };
        let listener = Self {
            name: spec.name.clone(),
            hostname: hostname.to_owned(),
            port: spec.port,
            mode,
            kinds,
            namespaces: spec.allowed_routes.namespaces.clone(),
            refused,
            unresolved: certificates.as_ref().err().cloned().or(wrong_kind),
            keyless: certificates.is_err(),
        };
        (listener, certificates.unwrap_or_default())
    }

    pub fn can_serve(&self) -> bool {
        self.refused.is_none() && !self.keyless
    }

    pub fn conflict_with(&self, other: &Self) -> Option<Fault> {
        let mut taken = Taken::default();
        (self.port == other.port).then(|| taken.add(other))?;
        taken.conflict(self)
    }
}

/// The modes and hostnames of the accepted listeners, by port.
#[derive(Default)]
pub(super) struct Taken(BTreeMap<u16, (Vec<Mode>, BTreeSet<String>)>);

impl Taken {
    pub fn add(&mut self, one: &Listener) {
        let (Some(mode), None) = (one.mode, &one.refused) else { return };
        let (modes, hostnames) = self.0.entry(one.port).or_default();
        modes.extend((!modes.contains(&mode)).then_some(mode));
        hostnames.insert(one.hostname.clone());
    }

    pub fn conflict(&self, one: &Listener) -> Option<Fault> {
        let (mode, (modes, hostnames)) =
            (one.mode.filter(|_| one.refused.is_none())?, self.0.get(&one.port)?);
        let taken = |what| format!("another listener has port {} with {what}", one.port);
        if !modes.iter().all(|other| mode.shares_a_port_with(*other)) {
            return Some(fault("ProtocolConflict", taken("another protocol")));
        }
        hostnames
            .contains(&one.hostname)
            .then(|| fault("HostnameConflict", taken("the same hostname")))
    }
}

fn kinds(mode: Option<Mode>, wanted: &[Reference]) -> (Vec<String>, Option<Fault>) {
    let possible = mode.map_or(&[][..], Mode::kinds);
    let names = |one: &Reference, kind: &str| {
        one.group.as_deref().is_none_or(|group| group == GROUP) && one.kind.as_deref() == Some(kind)
    };
    let is_wanted = |kind: &&&str| wanted.is_empty() || wanted.iter().any(|one| names(one, kind));
    let wrong = wanted.iter().find(|one| !possible.iter().any(|kind| names(one, kind)));
    let wrong = wrong.map(|one| {
        let kind = one.kind.as_deref().unwrap_or_default();
        fault("InvalidRouteKinds", format!("this listener cannot carry the kind {kind:?}"))
    });
    (possible.iter().filter(is_wanted).map(|kind| (*kind).to_owned()).collect(), wrong)
}

fn certificates(world: &impl World, owner: Referrer, tls: &Tls) -> Result<Vec<Certificate>, Fault> {
    const INVALID: &str = "InvalidCertificateRef";
    if tls.certificate_refs.is_empty() {
        return Err(fault(INVALID, "a listener that ends TLS needs certificateRefs"));
    }
    tls.certificate_refs.iter().map(|to| owner.certificate(world, to, INVALID)).collect()
}
