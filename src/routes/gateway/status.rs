//! The status of classes, Gateways and ListenerSets, and what all statuses share.

use serde::Deserialize;
use serde_json::{Value, json};

use super::listeners::{Listener, Parent};
use super::places::Place;
use super::plan::{Class, Summary};
use super::{Fault, GROUP, Meta, World, fault};
use crate::routes::endpoints;

/// In the order that the API asks for. Each passes its tests in the conformance suite.
const FEATURES: &[&str] = &[
    "BackendTLSPolicy",
    "GRPCRoute",
    "GRPCRouteNamedRouteRule",
    "Gateway",
    "GatewayAddressEmpty",
    "GatewayBackendClientCertificate",
    "GatewayFrontendClientCertificateValidation",
    "GatewayFrontendClientCertificateValidationInsecureFallback",
    "GatewayHTTPListenerIsolation",
    "GatewayHTTPSListenerDetectMisdirectedRequests",
    "GatewayPort8080",
    "GatewayStaticAddresses",
    "HTTPRoute",
    "HTTPRoute303RedirectStatusCode",
    "HTTPRoute307RedirectStatusCode",
    "HTTPRoute308RedirectStatusCode",
    "HTTPRouteBackendProtocolH2C",
    "HTTPRouteBackendProtocolWebSocket",
    "HTTPRouteBackendRequestHeaderModification",
    "HTTPRouteBackendTimeout",
    "HTTPRouteCORS",
    "HTTPRouteDestinationPortMatching",
    "HTTPRouteHostRewrite",
    "HTTPRouteMethodMatching",
    "HTTPRouteNamedRouteRule",
    "HTTPRouteParentRefPort",
    "HTTPRoutePathRedirect",
    "HTTPRoutePathRewrite",
    "HTTPRoutePortRedirect",
    "HTTPRouteQueryParamMatching",
    "HTTPRouteRequestMirror",
    "HTTPRouteRequestMultipleMirrors",
    "HTTPRouteRequestPercentageMirror",
    "HTTPRouteRequestTimeout",
    "HTTPRouteResponseHeaderModification",
    "HTTPRouteRetry",
    "HTTPRouteSchemeRedirect",
    "ListenerSet",
    "ReferenceGrant",
    "TCPRoute",
    "TLSRoute",
    "TLSRouteModeMixed",
    "TLSRouteModeTerminate",
];

pub(super) struct Conditions {
    generation: Option<i64>,
    pub list: Vec<Value>,
}

impl Conditions {
    pub fn of(object: &Meta) -> Self {
        Self { generation: object.generation, list: Vec::new() }
    }

    fn add(mut self, kind: &str, holds: bool, reason: &str, message: &str) -> Self {
        let status = if holds { "True" } else { "False" };
        let message: String = message.chars().take(1000).collect();
        let mut one = json!({"type": kind, "status": status, "reason": reason, "message": message});
        if let Some(generation) = self.generation {
            one["observedGeneration"] = generation.into();
        }
        self.list.push(one);
        self
    }

    /// A condition that is true unless there is a fault.
    pub fn with(self, kind: &str, fault: Option<&Fault>) -> Self {
        match fault {
            Some(Fault { reason, message }) => self.add(kind, false, reason, message),
            None => self.add(kind, true, kind, ""),
        }
    }

    /// A condition that is there, and true, only if there is something to say.
    pub fn noting(self, kind: &str, note: Option<&Fault>) -> Self {
        match note {
            Some(Fault { reason, message }) => self.add(kind, true, reason, message),
            None => self,
        }
    }

    /// Keeps the conditions of other controllers, whose types have a domain, where they are.
    fn beside(self, old: &Value) -> Vec<Value> {
        let is_foreign = |one: &Value| one["type"].as_str().is_some_and(|kind| kind.contains('/'));
        replace(old, self.list, |one| !is_foreign(one))
    }
}

/// Puts `ours` in the places of our old entries. Moving the others could start a tug of war.
fn replace(old: &Value, ours: Vec<Value>, is_ours: impl Fn(&Value) -> bool) -> Vec<Value> {
    let (old, mut ours) = (old.as_array().into_iter().flatten(), ours.into_iter());
    let kept = old.filter_map(|one| if is_ours(one) { ours.next() } else { Some(one.clone()) });
    let mut all: Vec<_> = kept.collect();
    all.extend(ours);
    all
}

/// A list that several controllers write to; none if we have and had no entry in it.
pub(super) fn with_ours(old: &Value, ours: Vec<Value>, controller: &str) -> Option<Vec<Value>> {
    let is_ours = |one: &Value| one["controllerName"] == controller;
    let had_some = old.as_array().into_iter().flatten().any(is_ours);
    (had_some || !ours.is_empty()).then(|| replace(old, ours, is_ours))
}

/// What the conditions of a Gateway, a listener or a route's parent find fault with.
pub fn complaints(status: &Value) -> Vec<String> {
    let conditions = status["conditions"].as_array().into_iter().flatten();
    let own = conditions.filter_map(|condition| {
        let field = |name: &str| condition[name].as_str().unwrap_or_default();
        let verdict = match (field("type"), field("status"), field("reason")) {
            // These only point at the listeners.
            (.., "ListenersNotValid" | "ListenersNotResolved") => return None,
            ("Accepted", "False", _) => "not accepted",
            ("ResolvedRefs", "False", _) => "a reference fails",
            ("PartiallyInvalid", "True", _) => "partly invalid",
            _ => return None,
        };
        Some(format!("{verdict} ({}): {}", field("reason"), field("message")))
    });
    let listeners = status["listeners"].as_array().into_iter().flatten().flat_map(|listener| {
        let name = listener["name"].as_str().unwrap_or_default();
        complaints(listener)
            .into_iter()
            .map(move |complaint| format!("listener {name}: {complaint}"))
    });
    own.chain(listeners).collect()
}

/// An object, read for what it takes to write its status.
#[derive(Deserialize)]
pub struct Subject {
    metadata: Meta,
    #[serde(default)]
    status: Value,
}

pub fn class(class: &Class, subject: &Subject) -> Value {
    let conditions = Conditions::of(&class.metadata).with("Accepted", class.refused().as_ref());
    json!({
        "conditions": conditions.beside(&subject.status["conditions"]),
        "supportedFeatures": FEATURES.iter().map(|name| json!({"name": name})).collect::<Value>(),
    })
}

/// What has become of a Gateway or a ListenerSet.
#[derive(Deserialize)]
pub struct Facts {
    pub(super) parent: Parent,
    /// None for a ListenerSet.
    pub(super) summary: Option<Summary>,
    pub(super) place: Option<Place>,
    /// The Gateway's ports that have a frontend.
    pub(super) served: Vec<u16>,
    /// The number of routes on each listener.
    pub(super) attached: Vec<usize>,
}

pub fn parent(world: &impl World, subject: &Subject, facts: &Facts) -> Value {
    let Facts { parent: Parent { listeners, refused, .. }, summary, .. } = facts;
    // A Gateway stays accepted while it waits for a certificate. A ListenerSet does not.
    let is_valid = |one: &&Listener| one.refused.is_none() && (summary.is_some() || !one.keyless);
    let valid = listeners.iter().filter(is_valid).count();
    let invalid = fault("ListenersNotValid", "see the conditions of the listeners");
    let refused = refused.as_ref().or((valid == 0).then_some(&invalid));
    let addresses = facts.place.as_ref().map(|place| addresses(world, place));
    let is_served = |one: &Listener| one.can_serve() && facts.served.contains(&one.port);
    let unprogrammed = match (refused, &addresses, summary) {
        (Some(refused), _, None) => Some(refused.clone()),
        (Some(refused), _, Some(_)) => Some(fault("Invalid", &refused.message)),
        (_, Some(Err(unplaced)), Some(_)) => Some(unplaced.clone()),
        (_, Some(Err(_)), None) => Some(fault("Pending", "the Gateway has no address")),
        _ if listeners.iter().any(is_served) => None,
        (.., Some(Summary { attached_sets: 1.., .. })) if !facts.served.is_empty() => None,
        _ => Some(fault("Invalid", "no listener can be served")),
    };

    let conditions = Conditions::of(&subject.metadata);
    let mut conditions = match refused {
        None if valid < listeners.len() => conditions.noting("Accepted", Some(&invalid)),
        _ => conditions.with("Accepted", refused),
    }
    .with("Programmed", unprogrammed.as_ref());
    let listeners = listeners.iter().zip(&facts.attached).map(|(one, attached)| {
        let kinds = one.kinds.iter().map(|kind| json!({"group": GROUP, "kind": kind}));
        json!({
            "name": one.name,
            "supportedKinds": kinds.collect::<Value>(),
            "attachedRoutes": attached,
            "conditions": listener(&subject.metadata, one, is_served(one)).list,
        })
    });
    let mut status = json!({"listeners": listeners.collect::<Value>()});
    if let Some(summary) = summary {
        let has_unresolved = facts.parent.listeners.iter().any(|one| one.unresolved.is_some());
        let unresolved = has_unresolved.then(|| fault("ListenersNotResolved", &invalid.message));
        let insecure = fault("ConfigurationChanged", "clients need no valid certificate");
        conditions = conditions
            .with("ResolvedRefs", summary.unresolved.as_ref().or(unresolved.as_ref()))
            .noting("InsecureFrontendValidationMode", summary.insecure.then_some(&insecure));
        status["addresses"] = addresses.and_then(Result::ok).unwrap_or_default().into();
        status["attachedListenerSets"] = summary.attached_sets.into();
    }
    status["conditions"] = conditions.beside(&subject.status["conditions"]).into();
    status
}

fn listener(owner: &Meta, one: &Listener, is_served: bool) -> Conditions {
    let conflict = one.refused.as_ref().filter(|fault| fault.reason.ends_with("Conflict"));
    let unprogrammed = match conflict {
        _ if is_served => None,
        Some(conflict) => Some(conflict.clone()),
        None if one.can_serve() => Some(fault("Pending", "see the Gateway and its Events")),
        None => Some(fault("Invalid", "see the listener's other conditions")),
    };
    let conditions = Conditions::of(owner)
        .with("Accepted", one.refused.as_ref())
        .with("Programmed", unprogrammed.as_ref())
        .with("ResolvedRefs", one.unresolved.as_ref());
    match conflict {
        Some(_) => conditions.noting("Conflicted", conflict),
        None => conditions.add("Conflicted", false, "NoConflicts", ""),
    }
}

fn addresses(world: &impl World, place: &Place) -> Result<Vec<Value>, Fault> {
    if let Some(fault) = &place.fault {
        return Err(fault.clone());
    }
    let entry = |kind: &str, value: &Value| json!({"type": kind, "value": value});
    let own: Vec<_> = place.addresses.iter().map(|ip| entry("IPAddress", &json!(ip))).collect();
    let Some(service) = &place.service else { return Ok(own) };
    let [namespace, name] =
        ["namespace", "name"].map(|field| service["metadata"][field].as_str().unwrap_or_default());
    let published =
        json!(endpoints::published(&[], world.get("services", &[namespace, name]).as_ref()));
    let found = published.as_array().into_iter().flatten().map(|one| match &one["ip"] {
        Value::Null => entry("Hostname", &one["hostname"]),
        ip => entry("IPAddress", ip),
    });
    let found: Vec<_> = found.take(16).collect();
    if !own.iter().all(|wanted| found.contains(wanted)) {
        let message = format!("Service {namespace}/{name} has not been given the address");
        return Err(fault("AddressNotUsable", message));
    }
    let message = format!("Service {namespace}/{name} has no address yet");
    if found.is_empty() { Err(fault("AddressNotAssigned", message)) } else { Ok(found) }
}
