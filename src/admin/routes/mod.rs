//! The routes that the bundle serves, with their backends, endpoints and certificates.

mod index;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::index::{Entry, Index};
use super::certificates::{Certificate, Certificates};
use super::paging::{Ask, Page};
use super::{Trouble, View, problems};

const LISTED: usize = 20;
const PROBLEMS: usize = 5;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Route {
    /// `NAMESPACE/NAME:PORT`.
    pub gateway: Option<String>,
    /// `*` for any.
    pub host: String,
    pub path: String,
    /// `exact` or `prefix`.
    pub path_type: String,
    /// The first few regular expressions that its rules hold a path against.
    pub patterns: Vec<String>,
    /// Those whose rules it holds.
    pub objects: Vec<String>,
    /// `serving`, `degraded` if some backend has no endpoint, `no endpoints`, `redirect`, `closed`
    /// or `not deployed`.
    pub state: String,
    /// What its rules do beyond naming a backend.
    pub features: BTreeSet<String>,
    pub backends: Vec<Backend>,
    pub certificate: Option<Certificate>,
    pub problems: Vec<Trouble>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Backend {
    pub name: String,
    /// The first few, out of `endpoint_count`.
    pub endpoints: Vec<String>,
    pub endpoint_count: usize,
}

pub fn page(view: &View, certificates: &Certificates, ask: &Ask) -> Page<Route> {
    let (bundle, search) = (view.bundle(), ask.search());
    let index = Index::of(&bundle);
    let url = search.as_url();
    let serves_url = |entry: &Entry| {
        url.as_ref().is_some_and(|(host, path)| {
            let is_under =
                entry.host.strip_prefix('*').is_some_and(|domain| host.ends_with(domain));
            (is_under || entry.host == host) && path.starts_with(entry.path)
        })
    };
    let is_found = |entry: &&Entry| {
        search.is_empty() || serves_url(entry) || {
            let (url, policy) = (format!("{}{}", entry.host, entry.path), index.policy(entry));
            let mut texts = vec![&*url, entry.scope, entry.name];
            texts.extend(entry.owner.map(|owner| owner.kind.kind.as_str()));
            texts.extend(index::values(&policy, "name"));
            for backend in entry.backends(&policy) {
                texts.extend(index.endpoints(backend).iter().copied().chain([backend]));
            }
            search.finds(texts.iter().copied())
        }
    };
    ask.page(index.entries.iter().filter(is_found), |entry| show(entry, &index, view, certificates))
}

fn show(entry: &Entry, index: &Index, view: &View, certificates: &Certificates) -> Route {
    let policy = index.policy(entry);
    let backend = |name: &str| Backend {
        name: name.to_owned(),
        endpoints: index.endpoints(name).iter().take(LISTED).map(|one| (*one).into()).collect(),
        endpoint_count: index.endpoints(name).len(),
    };
    let backends: Vec<_> = entry.backends(&policy).into_iter().map(backend).collect();
    let rules: Vec<Value> = serde_json::from_str(&policy).unwrap_or_default();
    let features = features(&rules);
    let redirects = |rule: &Value| rule["settings"]["redirect"].is_object();
    let state = match backends.iter().filter(|backend| backend.endpoint_count > 0).count() {
        _ if view.targets.values().all(|target| target.live.is_none()) => "not deployed",
        _ if !rules.is_empty() && rules.iter().all(redirects) => "redirect",
        _ if backends.is_empty() => "closed",
        0 => "no endpoints",
        ready if ready < backends.len() => "degraded",
        _ => "serving",
    };
    let patterns = rules.iter().filter_map(|rule| rule["when"]["path"].as_str());
    let names = parts(&rules).filter_map(|part| part["name"].as_str()).chain([entry.name]);
    let mut objects: BTreeSet<_> = names.filter_map(object).collect();
    if objects.is_empty() {
        objects.extend(entry.owner.map(ToString::to_string));
    }
    let is_its = |owner: &crate::store::ObjectRef| {
        objects.iter().any(|one| one.ends_with(owner.name()) && *one == owner.to_string())
    };
    let problems = view.problems().filter(|problem| problem.object.as_deref().is_some_and(is_its));
    let (path, path_type) = match entry.path.strip_suffix("/?") {
        Some(path) => (path, "exact"),
        None => (entry.path, "prefix"),
    };
    Route {
        gateway: entry.scope.strip_prefix('@').map(str::to_owned),
        host: if entry.host.is_empty() { "*" } else { entry.host }.to_owned(),
        path: if path.is_empty() { "/" } else { path }.to_owned(),
        path_type: path_type.to_owned(),
        patterns: patterns.take(LISTED).map(str::to_owned).collect(),
        state: state.to_owned(),
        certificate: index.certificate(entry).and_then(|path| certificates.find(path)).cloned(),
        problems: problems.take(PROBLEMS).map(problems::of_object).collect(),
        objects: objects.into_iter().collect(),
        features,
        backends,
    }
}

/// From a rule's name: `NAMESPACE/NAME` for an Ingress, and otherwise `KIND/NAMESPACE/NAME`.
fn object(name: &str) -> Option<String> {
    match name.split('/').collect::<Vec<_>>()[..] {
        [namespace, name] => Some(format!("Ingress {namespace}/{name}")),
        [kind, namespace, name] => Some(format!("{kind} {namespace}/{name}")),
        _ => None,
    }
}

/// The rules and their targets.
fn parts(rules: &[Value]) -> impl Iterator<Item = &Value> {
    rules.iter().flat_map(|rule| rule["targets"].as_array().into_iter().flatten().chain([rule]))
}

/// Only the settings' names, since their values may be secret.
fn features(rules: &[Value]) -> BTreeSet<String> {
    let names = parts(rules).flat_map(|part| {
        let keys = |field| part[field].as_object().into_iter().flatten().map(|(key, _)| key);
        let matches = keys("when").map(|key| format!("match {key}"));
        matches.chain(keys("settings").map(|key| key.replace('_', " ")))
    });
    names.collect()
}
