//! What an Ingress asks for.
//!
//! A route's key is a prefix of `HOST|PATH/?`, the string that the frontend builds from a request,
//! so that one longest-prefix lookup gives the precedence of the specification.

mod builder;
mod oversize;

use std::collections::BTreeSet;

use builder::Builder;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::annotations::{self, Effect, Finding, Lookup, Policy};
use super::backend::{Backend, Port};
use super::claims::HostWish;
use super::tenants::Tenants;
use super::{Metadata, is_dns_name, percent_encode};

const LEGACY_CLASS: &str = "kubernetes.io/ingress.class";
const DEFAULT_CLASS: &str = "ingressclass.kubernetes.io/is-default-class";

/// Keeps a map entry well inside what HAProxy's socket takes.
const MAX_PATH: usize = 4096;

#[derive(Debug, Deserialize)]
pub struct Ingress {
    metadata: Metadata,
    #[serde(default)]
    spec: Spec,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Spec {
    default_backend: Option<Target>,
    rules: Vec<Rule>,
    tls: Vec<Tls>,
}

impl Spec {
    fn services(&self) -> BTreeSet<&str> {
        let paths = self.rules.iter().flat_map(|rule| &rule.http.paths);
        let targets = paths.map(|path| &path.backend).chain(&self.default_backend);
        targets.filter_map(|target| Some(target.service.as_ref()?.name.as_str())).collect()
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Rule {
    host: String,
    http: Http,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Http {
    paths: Vec<Path>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Path {
    path: String,
    path_type: String,
    backend: Target,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Target {
    service: Option<ServiceTarget>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct ServiceTarget {
    name: String,
    port: ServicePort,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct ServicePort {
    name: String,
    number: i64,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Tls {
    hosts: Vec<String>,
    secret_name: String,
}

/// An IngressClass, or an Ingress read only for its class.
#[derive(Debug, Deserialize)]
pub struct Classed {
    metadata: Metadata,
    #[serde(default)]
    spec: ClassSpec,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ClassSpec {
    controller: String,
    ingress_class_name: Option<String>,
}

/// Whether the Ingress is `controller`'s. While there is no IngressClass at all, `fallback` is the
/// name of the default class.
pub fn serves(
    ingress: &Classed,
    classes: &[Classed],
    controller: &str,
    fallback: Option<&str>,
) -> bool {
    let legacy = || ingress.metadata.annotation(LEGACY_CLASS);
    let named = ingress.spec.ingress_class_name.clone().or_else(legacy);
    if let ([], Some(fallback)) = (classes, fallback) {
        return named.is_none_or(|name| name == fallback);
    }
    classes.iter().filter(|class| class.spec.controller == controller).any(|class| match &named {
        Some(name) => class.metadata.name == *name,
        None => class.metadata.annotation(DEFAULT_CLASS).is_some_and(|value| value == "true"),
    })
}

#[derive(Debug, Default, Serialize)]
pub struct Routes {
    /// `namespace/name`, for logs.
    pub name: String,
    pub routes: Vec<Route>,
    /// What it asks of whole hosts, by `HOST|`.
    pub hosts: Vec<(String, HostWish)>,
    pub tls: Vec<TlsHost>,
    /// Hosts whose TLS connections go to a backend unopened.
    pub passthrough: Vec<(String, Backend)>,
    /// Hosts whose connections it needs opened. Only found where passthrough is allowed.
    pub opened: BTreeSet<String>,
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub findings: Vec<Finding>,
}

#[derive(Debug, Serialize)]
pub struct Route {
    pub key: String,
    /// None when the Ingress names nothing that can serve it.
    pub backend: Option<Backend>,
    pub canary: bool,
    /// A `Claim` as JSON, which is far smaller to keep than a tree.
    pub claim: String,
}

#[derive(Debug, Serialize)]
pub struct TlsHost {
    pub host: String,
    pub namespace: String,
    /// Empty for the default certificate.
    pub secret: String,
}

/// `closed` gives every route 503.
pub fn read(
    Ingress { metadata, spec }: &Ingress,
    policy: &Policy,
    lookup: &mut Lookup,
    closed: bool,
) -> Routes {
    let (mut intent, mut findings) = annotations::read(metadata, policy, lookup);
    let excess = policy.tenants.excess(oversize::route_count(spec, intent.aliases.len()));
    for name in spec.services().into_iter().filter(|_| excess.is_none()) {
        if let Some(service) = lookup("services", &metadata.namespace, name) {
            findings.extend(annotations::on_service(metadata, name, &service));
        }
    }
    intent.closed |= closed || findings.iter().any(|finding| finding.effect == Effect::Closes);
    let name = format!("{}/{}", metadata.namespace, metadata.name);
    let warnings = findings.iter().filter_map(Finding::warning).collect();
    let mut builder = Builder {
        found: Routes { name, warnings, findings, ..Routes::default() },
        metadata,
        intent,
        weight: 0,
    };
    let most = policy.tenants.max_routes;
    match excess {
        None => add_routes(&mut builder, spec, most),
        Some(cause) => {
            builder.found.warnings.push(format!("its paths answer 503: {cause}"));
            oversize::close(&mut builder, spec, most);
        }
    }
    builder.found.drop_reserved(&policy.tenants, &metadata.namespace);
    if policy.allow_passthrough {
        builder.found.opened = builder.found.opened();
    }
    builder.found
}

fn add_routes(builder: &mut Builder, spec: &Spec, most: usize) {
    let mut hosts = BTreeSet::new();
    for rule in &spec.rules {
        let Some(own) = builder.or_warn(host(&rule.host)) else { continue };
        let aliases = builder
            .intent
            .aliases
            .iter()
            .filter(|alias| spec.rules.iter().all(|rule| rule.host != **alias));
        for host in aliases.cloned().chain([own]).collect::<Vec<_>>() {
            if hosts.insert(host.clone()) {
                builder.add_host(&host, &spec.rules);
            }
            rule.http.paths.iter().for_each(|path| builder.add_path(&host, path));
        }
    }
    if let Some(target) = &spec.default_backend {
        // Beside rules it serves only their hosts, so that it cannot catch other tenants' requests.
        let everything = spec.rules.is_empty().then(String::new);
        for host in hosts.iter().chain(&everything) {
            let rule = builder.rule(host, target, "/");
            builder.claim(format!("{host}|"), None, rule);
        }
    }
    add_tls(builder, spec, &hosts, most);
}

/// An entry that lists no hosts covers `hosts`.
fn add_tls(builder: &mut Builder, spec: &Spec, hosts: &BTreeSet<String>, most: usize) {
    if builder.intent.canary.is_some() {
        return;
    }
    for tls in &spec.tls {
        let listed = tls.hosts.iter().filter_map(|name| builder.or_warn(host(name))).collect();
        let covered = if tls.hosts.is_empty() { hosts } else { &listed };
        let room = most.saturating_sub(builder.found.tls.len());
        let entries = covered.iter().filter(|host| !host.is_empty()).map(|host| TlsHost {
            host: host.clone(),
            namespace: builder.metadata.namespace.clone(),
            secret: tls.secret_name.clone(),
        });
        builder.found.tls.extend(entries.take(room));
    }
}

impl Routes {
    /// Those whose certificate, client check or `/` a passthrough would take from it.
    fn opened(&self) -> BTreeSet<String> {
        let roots = self.routes.iter().filter(|route| !route.canary);
        let checked = self.hosts.iter().filter(|(_, wish)| wish.ca.is_some() || wish.closed);
        let hosts = (roots.filter_map(|route| route.key.strip_suffix("|/")))
            .chain(checked.filter_map(|(key, _)| key.strip_suffix('|')))
            .chain(self.tls.iter().map(|tls| &*tls.host));
        let passed: BTreeSet<_> = self.passthrough.iter().map(|(host, _)| &**host).collect();
        hosts.filter(|host| !host.is_empty() && !passed.contains(host)).map(Into::into).collect()
    }

    /// Comes last, so that no way of naming a host gets past it.
    fn drop_reserved(&mut self, tenants: &Tenants, namespace: &str) {
        let mut refusals = BTreeSet::new();
        let mut is_free = |key: &str| {
            let host = key.split('|').next().unwrap_or_default();
            tenants.refusal(namespace, host).map(|cause| refusals.insert(cause)).is_none()
        };
        self.routes.retain(|route| is_free(&route.key));
        self.hosts.retain(|(key, _)| is_free(key));
        self.tls.retain(|tls| is_free(&tls.host));
        self.passthrough.retain(|(host, _)| is_free(host));
        self.warnings.extend(refusals.into_iter().map(|cause| cause + ", so it is left out"));
    }
}

fn host(given: &str) -> Result<String, String> {
    let host = given.trim_end_matches('.').to_ascii_lowercase();
    match given.is_empty() || is_dns_name(host.strip_prefix("*.").unwrap_or(&host)) {
        true => Ok(host),
        false => Err(format!("the host {given:?} is left out: it is not a DNS name")),
    }
}

pub(super) fn path_key(path: &str, path_type: &str) -> Result<String, String> {
    let mut key = percent_encode(&percent_decode_str(path).collect::<Vec<_>>());
    if key.len() > MAX_PATH {
        return Err(format!("a path is left out: it is over the limit of {MAX_PATH} characters"));
    }
    if !path.is_empty() && !path.starts_with('/') {
        return Err(format!("the path {path:?} is left out: it must start with a slash"));
    }
    while key.contains("//") {
        key = key.replace("//", "/");
    }
    let key = if key.is_empty() { "/" } else { &key };
    match path_type {
        "Exact" => Ok(format!("{key}/?")),
        "Prefix" => Ok(format!("{}/", key.trim_end_matches('/'))),
        "ImplementationSpecific" | "" => Ok(key.to_owned()),
        other => Err(format!(
            "the path {path:?} is left out: its pathType is {other:?}, and must be Exact, Prefix \
             or ImplementationSpecific"
        )),
    }
}

fn backend(target: &Target, namespace: &str) -> Result<Backend, &'static str> {
    let service = target.service.as_ref().ok_or("only a Service can be a backend")?;
    let port = match (u16::try_from(service.port.number), &service.port.name) {
        (Ok(number @ 1..), _) => Port::Number(number),
        (_, name) if is_dns_name(name) && name.parse::<u16>().is_err() => Port::Name(name.clone()),
        _ => return Err("the backend needs a valid port.number or port.name"),
    };
    if !is_dns_name(namespace) || !is_dns_name(&service.name) {
        return Err("the Service's namespace and name must be DNS names");
    }
    Ok(Backend::new(namespace, &service.name, port))
}

#[cfg(test)]
mod tests {
    use super::super::object;
    use super::*;

    fn keys(spec: &str) -> Vec<String> {
        let ingress = format!("metadata: {{namespace: ns, name: a}}\nspec: {spec}");
        read(&object(&ingress), &Policy::default(), &mut |_, _, _| None, false)
            .routes
            .into_iter()
            .map(|route| route.key)
            .collect()
    }

    #[test]
    fn each_path_type_has_its_own_key() {
        let cases = [
            ("/a/", "Exact", Some("h|/a//?")),
            ("/a/", "Prefix", Some("h|/a/")),
            ("/", "Prefix", Some("h|/")),
            ("/a", "ImplementationSpecific", Some("h|/a")),
            ("", "ImplementationSpecific", Some("h|/")),
            ("/%61 b//?|", "ImplementationSpecific", Some("h|/a%20b/%3F%7C")),
            ("a", "Prefix", None),
            ("/a", "Regex", None),
        ];
        for (path, kind, key) in cases {
            let rules = format!(
                "{{rules: [{{host: H., http: {{paths: [{{path: '{path}', pathType: {kind}}}]}}}}]}}"
            );
            assert_eq!(keys(&rules).first().map(String::as_str), key, "{path} {kind}");
        }
    }

    #[test]
    fn a_default_backend_catches_everything_only_without_rules() {
        assert_eq!(keys("{defaultBackend: {}}"), ["|"]);
        assert_eq!(keys("{defaultBackend: {}, rules: [{host: '*.h'}]}"), ["*.h|"]);
        assert!(keys("{defaultBackend: {}, rules: [{host: 'a|/b'}]}").is_empty());
    }

    #[test]
    fn the_class_is_named_annotated_or_default() {
        let classes = [
            "{metadata: {name: ours}, spec: {controller: us}}",
            "{metadata: {name: theirs, annotations: {ingressclass.kubernetes.io/is-default-class: 'true'}}, spec: {controller: them}}",
        ]
        .map(object);
        let cases = [
            ("{metadata: {}, spec: {ingressClassName: ours}}", Some("us")),
            ("{metadata: {annotations: {kubernetes.io/ingress.class: ours}}}", Some("us")),
            ("{metadata: {}}", Some("them")),
            ("{metadata: {}, spec: {ingressClassName: absent}}", None),
        ];
        for (ingress, owner) in cases {
            let serves = |name: &&str| serves(&object(ingress), &classes, name, Some("absent"));
            assert_eq!(["us", "them"].into_iter().find(serves), owner, "{ingress}");
        }
        assert!(serves(&object("{metadata: {}}"), &[], "us", Some("bowline")));
        assert!(!serves(&object("{metadata: {}}"), &[], "us", None));
    }
}
