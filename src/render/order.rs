//! The order of units: each after all that emit to its collection.

use std::collections::{BTreeMap, BTreeSet};

use wildmatch::WildMatch;

use super::scan::Scanned;
use crate::config::Spec;
use crate::diagnostic::Diagnostic;

pub struct Order<'a> {
    /// The names of the `forEach` snippets.
    pub units: Vec<&'a str>,
    /// Every collection that some template names in an `emit`.
    pub emitted: BTreeSet<String>,
}

pub fn body_name(snippet: &str) -> String {
    format!("{snippet} (forEach)")
}

pub fn on_error_name(snippet: &str) -> String {
    format!("{snippet} (onError)")
}

/// `scanned` holds every template by the name that the engine knows it by.
pub fn order<'a>(
    spec: &'a Spec,
    scanned: &BTreeMap<String, Scanned>,
) -> Result<Order<'a>, Diagnostic> {
    let all_emits = || scanned.values().flat_map(|template| &template.emits);
    let emitted: BTreeSet<String> = all_emits().flatten().cloned().collect();
    let mut waiting = Vec::new();
    for (name, snippet) in &spec.template_snippets {
        let Some(over) = snippet.for_each.as_deref() else {
            if snippet.on_error.is_some() {
                return Err(Diagnostic::new("`onError` needs `forEach`")
                    .at(snippet.template.sibling("onError")));
            }
            continue;
        };
        let is_store = spec.watched_resources.contains_key(over);
        let may_be_fed = snippet.template.in_library || all_emits().any(Option::is_none);
        if !is_store && !emitted.contains(over) && !may_be_fed {
            let known = spec.watched_resources.keys().chain(&emitted).map(String::as_str);
            return Err(Diagnostic::new(format!("`{over}` is neither watched nor emitted to"))
                .at(snippet.template.sibling("forEach"))
                .suggest(over, known));
        }
        let reached = reached(scanned, vec![body_name(name), on_error_name(name)]);
        let emits: BTreeSet<_> =
            reached.iter().flat_map(|one| one.emits.iter().flatten()).collect();
        let reads = reached.iter().flat_map(|one| &one.reads).map(String::as_str);
        let needs: BTreeSet<_> = reads.chain((!is_store).then_some(over)).collect();
        waiting.push((name.as_str(), needs, emits));
    }
    // Those that wait for nothing come first, and so may emit to computed names.
    waiting.sort_by_key(|(_, needs, _)| !needs.is_empty());

    let mut units = Vec::new();
    while !waiting.is_empty() {
        let feeder = |needs: &BTreeSet<&str>| {
            waiting
                .iter()
                .position(|(.., emits)| emits.iter().any(|name| needs.contains(name.as_str())))
        };
        if let Some(ready) = waiting.iter().position(|(_, needs, _)| feeder(needs).is_none()) {
            units.push(waiting.remove(ready).0);
            continue;
        }
        // Walking back this far from anywhere ends inside a cycle.
        let walk = std::iter::successors(Some(0), |index| feeder(&waiting[*index].1));
        let inside: BTreeSet<_> = walk.skip(waiting.len()).take(waiting.len()).collect();
        let names: Vec<_> = inside.iter().map(|index| waiting[*index].0).collect();
        let message = format!("these snippets feed each other in a cycle: {}", names.join(", "));
        return Err(Diagnostic::new(message)
            .at(spec.template_snippets[names[0]].template.sibling("forEach"))
            .hint("a unit cannot emit to its own collection, directly or through other units"));
    }
    Ok(Order { units, emitted })
}

/// These templates, with all that they include.
fn reached(scanned: &BTreeMap<String, Scanned>, mut open: Vec<String>) -> Vec<&Scanned> {
    let (mut seen, mut found) = (BTreeSet::new(), Vec::new());
    while let Some(name) = open.pop() {
        let Some(template) = scanned.get(&name).filter(|_| seen.insert(name)) else { continue };
        found.push(template);
        for pattern in template.includes.iter().map(|pattern| WildMatch::new(pattern)) {
            let snippets = scanned.keys().filter(|name| !name.ends_with(')'));
            open.extend(snippets.filter(|name| pattern.matches(name)).cloned());
        }
    }
    found
}
