//! Which of the catalog's entries a reference means.

use std::collections::{BTreeMap, BTreeSet};

use super::{Entry, Error, Reference, Result, version_of};
use crate::diagnostic::nearest;

/// The registry by which a library that was built here can be told from its namesakes.
pub const HERE: &str = "localhost";

/// The repository that `reference` names in a registry, itself or through an alias.
pub fn remote(
    reference: &Reference,
    aliases: &BTreeMap<String, String>,
) -> Result<Option<Reference>> {
    let (registry, path) = match (&reference.registry, aliases.get(&reference.path)) {
        (Some(registry), _) => return Ok((registry != HERE).then(|| reference.clone())),
        (None, None) => return Ok(None),
        (None, Some(alias)) => match alias.parse()? {
            Reference { registry: registry @ Some(_), path, tag: None, digest: None } => {
                (registry, path)
            }
            _ => {
                let cause = format!("the alias `{}` stands for {alias:?}", reference.path);
                return Err(Error::wrong(cause, "make it REGISTRY/PATH, with no tag or digest"));
            }
        },
    };
    Ok(Some(Reference { registry, path, ..reference.clone() }))
}

/// All that a reference could mean, before any tag or digest is looked at.
pub fn is_meant(reference: &Reference, remote: Option<&Reference>, entry: &Entry) -> bool {
    let held = &entry.reference;
    let is_same =
        |other: &Reference| (&held.registry, &held.path) == (&other.registry, &other.path);
    match reference.registry.as_deref() {
        Some(HERE) => held.registry.is_none() && held.path == reference.path,
        Some(_) => is_same(reference),
        None => {
            let start = held.path.strip_suffix(&reference.path);
            remote.is_some_and(is_same)
                || start.is_some_and(|start| start.is_empty() || start.ends_with('/'))
        }
    }
}

/// With no tag, the highest version. If `may_pull`, an alias counts even before it has been pulled.
pub fn find<'a>(
    reference: &Reference,
    aliases: &BTreeMap<String, String>,
    entries: &'a [Entry],
    may_pull: bool,
) -> Result<Option<&'a Entry>> {
    let remote = remote(reference, aliases)?;
    let is_meant = |entry: &Entry| is_meant(reference, remote.as_ref(), entry);
    if let Some(digest) = &reference.digest {
        // Content is the same under any name.
        let same = entries.iter().filter(|entry| entry.digest == *digest);
        return Ok(same.max_by_key(|entry| (is_meant(entry), rank(entry))));
    }
    let mut best = BTreeMap::<String, &Entry>::new();
    for entry in entries.iter().filter(|entry| is_meant(entry)) {
        if reference.tag.is_none() || reference.tag == entry.reference.tag {
            let held = best.entry(entry.reference.repository()).or_insert(entry);
            *held = std::cmp::max_by_key(*held, entry, |one| rank(one));
        }
    }
    let unpulled = remote.filter(|remote| may_pull && !best.contains_key(&remote.repository()));
    let digests: BTreeSet<_> = best.values().map(|entry| &entry.digest).collect();
    if digests.len() + unpulled.iter().count() <= 1 {
        return Ok(best.into_values().min_by_key(|entry| entry.reference.registry.is_some()));
    }
    let held = best.values().map(|entry| entry.reference.clone());
    Err(ambiguous(reference, held.chain(unpulled)))
}

pub fn ambiguous(reference: &Reference, candidates: impl Iterator<Item = Reference>) -> Error {
    let in_full = |one: Reference| {
        Reference { registry: one.registry.or(Some(HERE.into())), ..one }.to_string()
    };
    let candidates = Vec::from_iter(candidates.map(in_full).collect::<BTreeSet<_>>());
    Error::wrong(
        format!("`{reference}` is ambiguous"),
        format!("name one of: {}", candidates.join(", ")),
    )
}

pub fn absent(reference: &Reference, entries: &[Entry]) -> Error {
    let namesakes = entries.iter().filter(|entry| entry.reference.name() == reference.name());
    let namesakes: Vec<_> =
        namesakes.rev().take(10).map(|entry| entry.reference.to_string()).collect();
    let bundled = crate::config::bundled::BUNDLED.iter().map(|bundled| bundled.name);
    let names = entries.iter().map(|entry| entry.reference.name()).chain(bundled);
    let cure = match nearest(reference.name(), names) {
        _ if !namesakes.is_empty() => format!("the catalog has {}", namesakes.join(", ")),
        Some(name) if name != reference.name() => format!("did you mean `{name}`?"),
        Some(name) => format!("a bundled library is named alone, as `{name}`"),
        _ => "`bowline catalog list` shows them all; a folder starts with `./`".to_owned(),
    };
    Error::wrong(format!("there is no library `{reference}`"), cure)
}

/// By version, and a tag that is the version before one that only points at it.
pub fn rank(entry: &Entry) -> impl Ord + use<> {
    let tagged = entry.reference.tag.as_deref().and_then(version_of);
    (tagged.clone().or_else(|| version_of(entry.version.as_ref()?)), tagged.is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(reference: &str, may_pull: bool) -> String {
        let held = [
            ("waf:1.9.0", "a"),
            ("waf:1.10.0", "b"),
            ("waf:1.10.0-rc.1", "c"),
            ("waf:stable", "a"),
            ("a.test/team/cors:1.0.0", "d"),
            ("b.test/cors:1.0.0", "d"),
            ("b.test/cors:2.0.0", "e"),
            ("a.test/my-waf:3.0.0", "f"),
            ("geo:1.0.0", "g"),
        ];
        let entry = |(name, digest): (&str, &str)| Entry {
            reference: name.parse().unwrap(),
            digest: digest.into(),
            version: None,
        };
        let aliases = [("geo", "a.test/geo"), ("firewall", "a.test/my-waf")]
            .map(|(a, b)| (a.into(), b.into()));
        match find(&reference.parse().unwrap(), &aliases.into(), &held.map(entry), may_pull) {
            Ok(entry) => entry.map_or("none".into(), |entry| entry.reference.to_string()),
            Err(error) => error.into_diagnostic().hint.unwrap().into(),
        }
    }

    #[test]
    fn a_short_name_means_one_thing_or_lists_the_candidates() {
        for (reference, expected) in [
            ("waf", "waf:1.10.0"),
            ("waf:stable", "waf:stable"),
            ("waf:2.0.0", "none"),
            ("firewall", "a.test/my-waf:3.0.0"),
            ("cors:1.0.0", "a.test/team/cors:1.0.0"),
            ("cors", "name one of: a.test/team/cors:1.0.0, b.test/cors:2.0.0"),
            ("team/cors", "a.test/team/cors:1.0.0"),
            ("geo", "name one of: a.test/geo, localhost/geo:1.0.0"),
            ("localhost/geo", "geo:1.0.0"),
        ] {
            assert_eq!(found(reference, true), expected, "{reference}");
        }
        assert_eq!(found("geo", false), "geo:1.0.0");
    }
}
