//! An Ingress with more routes than a tenant may have.

use std::collections::BTreeMap;

use super::{Spec, host, path_key};

/// An upper bound, found without making the routes.
pub(super) fn route_count(spec: &Spec, aliases: usize) -> usize {
    let paths: usize = spec.rules.iter().map(|rule| rule.http.paths.len().max(1)).sum();
    let hosts = |listed: usize| if listed == 0 { spec.rules.len() + aliases } else { listed };
    let certificates: usize = spec.tls.iter().map(|tls| hosts(tls.hosts.len())).sum();
    certificates.max(paths.saturating_mul(1 + aliases))
}

/// For each host, the one key that all its paths start with. Closing that keeps them from
/// falling to a shorter path with weaker rules.
pub(super) fn common_keys(spec: &Spec) -> impl Iterator<Item = String> {
    let mut common = BTreeMap::<String, String>::new();
    for rule in &spec.rules {
        let Ok(host) = host(&rule.host) else { continue };
        let keys =
            rule.http.paths.iter().filter_map(|one| path_key(&one.path, &one.path_type).ok());
        for key in keys {
            let held = common.entry(host.clone()).or_insert_with(|| key.clone());
            held.truncate(held.bytes().zip(key.bytes()).take_while(|(a, b)| a == b).count());
        }
    }
    common.into_iter().map(|(host, path)| format!("{host}|{path}"))
}
