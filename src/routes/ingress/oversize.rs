//! An Ingress with more routes than a tenant may have.

use std::collections::{BTreeMap, BTreeSet};

use super::builder::{Builder, stem};
use super::{Spec, add_tls, host, path_key};
use crate::routes::policy::Rule;

/// An upper bound, found without making the routes.
pub(super) fn route_count(spec: &Spec, aliases: usize) -> usize {
    let paths: usize = spec.rules.iter().map(|rule| rule.http.paths.len().max(1)).sum();
    let hosts = |listed: usize| if listed == 0 { spec.rules.len() + aliases } else { listed };
    let certificates: usize = spec.tls.iter().map(|tls| hosts(tls.hosts.len())).sum();
    certificates.max(paths.saturating_mul(1 + aliases))
}

/// Closes, on each of the first `most` hosts, the one key that all its paths start with, so that
/// none falls to a shorter path with weaker rules. The hosts keep their certificates and their
/// checks of clients, which other Ingresses may rely on.
pub(super) fn close(builder: &mut Builder, spec: &Spec, most: usize) {
    let (mut by_host, mut of_all) = (BTreeMap::new(), None);
    for rule in &spec.rules {
        let Ok(host) = host(&rule.host) else { continue };
        let common = by_host.entry(host).or_default();
        for one in &rule.http.paths {
            let key = match builder.is_regex() {
                true => path_key(stem(&one.path), ""),
                false => path_key(&one.path, &one.path_type),
            };
            let Ok(key) = key else { continue };
            narrow(common, &key);
            narrow(&mut of_all, &key);
        }
    }
    for alias in &builder.intent.aliases {
        by_host.entry(alias.clone()).or_insert_with(|| of_all.clone());
    }
    let paths = spec.rules.iter().flat_map(|rule| &rule.http.paths);
    let longest = paths.map(|one| one.path.len()).max().unwrap_or_default();
    let mut hosts = BTreeSet::new();
    for (host, common) in by_host.into_iter().take(most) {
        builder.add_wish(&host);
        if let Some(key) = common {
            let plain = key.split(['%', '?']).next().unwrap_or_default();
            let pattern = builder.closing(plain, longest);
            builder.claim(format!("{host}|{key}"), Some(pattern), Rule::default());
        }
        hosts.insert(host);
    }
    add_tls(builder, spec, &hosts, most);
}

/// Keys are ASCII.
fn narrow(common: &mut Option<String>, key: &str) {
    let held = common.get_or_insert_with(|| key.to_owned());
    held.truncate(held.bytes().zip(key.bytes()).take_while(|(a, b)| a == b).count());
}
