//! BackendTLSPolicy: how a Service's Pods are reached over TLS.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::references::Referrer;
use super::status::{Conditions, with_ours};
use super::{Fault, GROUP, Meta, Reference, World, fault, object_key};
use crate::routes::backend::{Backend, Port, Tls};
use crate::routes::is_dns_name;

const KIND: &str = "BackendTLSPolicy";

/// The most ancestors that the API takes in a status.
const MAX_ANCESTORS: usize = 16;

#[derive(Deserialize)]
pub struct Object {
    metadata: Meta,
    spec: Spec,
    #[serde(default)]
    status: Value,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Spec {
    target_refs: Vec<Reference>,
    /// Read apart, so that a policy with a malformed one still closes its targets.
    validation: Value,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Validation {
    ca_certificate_refs: Vec<Reference>,
    #[serde(rename = "wellKnownCACertificates")]
    well_known: Option<String>,
    hostname: String,
    subject_alt_names: Vec<AltName>,
}

#[derive(Deserialize)]
struct AltName {
    hostname: Option<String>,
}

/// A policy, for one of its targets.
#[derive(Serialize, Deserialize)]
pub struct Policy {
    pub(super) key: String,
    /// The key of the Service.
    service: String,
    /// The name of one of its ports.
    section: Option<String>,
    /// None closes the Service: plain text is no substitute.
    pub(super) tls: Option<Tls>,
    refused: Option<Fault>,
    unresolved: Option<Fault>,
}

pub fn read(world: &impl World, Object { metadata, spec, .. }: &Object) -> Vec<Policy> {
    let validation = Validation::deserialize(&spec.validation).unwrap_or_default();
    let Validation { ca_certificate_refs, well_known, hostname, subject_alt_names } = validation;
    let owner = Referrer { kind: KIND, namespace: &metadata.namespace };
    let (mut ca, unresolved) = owner.authorities(world, &ca_certificate_refs, "InvalidKind");
    if ca_certificate_refs.is_empty() && well_known.as_deref() == Some("System") {
        ca = "system".into();
    }
    let lists_hostname =
        subject_alt_names.iter().any(|one| one.hostname.as_ref() == Some(&hostname));
    let refused = if !is_dns_name(&hostname) {
        Some(fault("Invalid", "validation is malformed, or its hostname is not a DNS name"))
    } else if ca.is_empty() {
        Some(fault("NoValidCACertificate", "there is no usable CA certificate"))
    } else if !subject_alt_names.is_empty() && !lists_hostname {
        let message = "HAProxy verifies only the name that it sends as the SNI, so \
                       subjectAltNames must include the hostname";
        Some(fault("Invalid", message))
    } else {
        None
    };
    let tls = Tls { sni: Some(hostname), ca: Some(ca), ..Tls::default() };
    let policy = |target: &Reference| Policy {
        key: object_key(KIND, &metadata.namespace, &metadata.name),
        service: object_key("Service", &metadata.namespace, &target.name),
        section: target.section_name.clone(),
        tls: (refused.is_none() && unresolved.is_none()).then(|| tls.clone()),
        refused: refused.clone(),
        unresolved: unresolved.clone(),
    };
    spec.target_refs.iter().filter(|target| target.is_core("Service")).map(policy).collect()
}

/// The policies on this Service port, starting with the one in force. `all` start with the oldest.
pub(super) fn relevant<'a>(world: &impl World, all: &'a [Policy], to: &Backend) -> Vec<&'a Policy> {
    let key = object_key("Service", &to.namespace, &to.service);
    let mut found: Vec<_> = all.iter().filter(|policy| policy.service == key).collect();
    if found.iter().any(|policy| policy.section.is_some()) {
        let service: Value =
            world.get("services", &[&to.namespace, &to.service]).unwrap_or_default();
        let is_it = |port: &&Value| {
            matches!(to.port, Port::Number(number) if port["port"] == number)
                && port["protocol"].as_str().is_none_or(|protocol| protocol == "TCP")
        };
        let port = service["spec"]["ports"].as_array().into_iter().flatten().find(is_it);
        let name = port.and_then(|port| port["name"].as_str());
        found.retain(|policy| policy.section.is_none() || policy.section.as_deref() == name);
        found.sort_by_key(|policy| policy.section.is_none());
    }
    found
}

/// `rivals` are all policies on its Services, from the oldest, and `gateways` those that use it.
pub fn status(
    object: &Object,
    rivals: &[Policy],
    gateways: &[String],
    controller: &str,
) -> Option<Value> {
    let key = object_key(KIND, &object.metadata.namespace, &object.metadata.name);
    let mut own = rivals.iter().filter(|policy| policy.key == key);
    let first = own.clone().next();
    let wins = |policy: &Policy| {
        let same =
            |other: &&Policy| other.service == policy.service && other.section == policy.section;
        rivals.iter().find(same).is_some_and(|winner| winner.key == key)
    };
    let conflict = fault("Conflicted", "an older policy has the same target");
    let refused =
        if own.any(wins) { first.and_then(|one| one.refused.as_ref()) } else { Some(&conflict) };
    let conditions = Conditions::of(&object.metadata)
        .with("Accepted", refused)
        .with("ResolvedRefs", first.and_then(|one| one.unresolved.as_ref()))
        .list;
    let ours = gateways.iter().filter_map(|id| id.split_once('/')).map(|(namespace, name)| {
        json!({
            "ancestorRef": {"group": GROUP, "kind": "Gateway", "namespace": namespace, "name": name},
            "controllerName": controller,
            "conditions": conditions,
        })
    });
    let mut ancestors = with_ours(&object.status["ancestors"], ours.collect(), controller)?;
    while let Some(last) = (ancestors.iter().rposition(|one| one["controllerName"] == controller))
        .filter(|_| ancestors.len() > MAX_ANCESTORS)
    {
        ancestors.remove(last);
    }
    Some(json!({"ancestors": ancestors}))
}
