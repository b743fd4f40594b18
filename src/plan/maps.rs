//! Changes to maps and to the pattern files of ACLs.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::facts::Use;
use super::files::changed_lines;
use super::{Change, Hidden, Lane, Planner};
use crate::bundle::Document;
use crate::haproxy::references::Role;

/// A line's key and value, as HAProxy reads them. A pattern is all key.
pub(super) fn entry(line: &str, role: Role) -> Option<(&str, &str)> {
    const BLANKS: [char; 2] = [' ', '\t'];
    let text = line.split('\r').next()?.trim_start_matches(BLANKS);
    if text.is_empty() || line.starts_with('#') {
        return None;
    }
    let split = text.split_once(BLANKS).filter(|_| role != Role::Patterns);
    Some(split.map_or((text, ""), |(key, value)| (key, value.trim_matches(BLANKS))))
}

impl Planner<'_> {
    pub(super) fn map(&mut self, path: &Arc<str>, used: &Use, old: &Document, new: &Document) {
        if used.role == Role::FirstMatchMap {
            return self.replace_map(path, used, old, new);
        }
        let mut values: BTreeMap<&str, [Vec<&str>; 2]> = BTreeMap::new();
        for (side, lines) in changed_lines(old, new).into_iter().enumerate() {
            for (key, value) in lines.into_iter().filter_map(|line| entry(line, used.role)) {
                values.entry(key).or_default()[side].push(value);
            }
        }
        // The socket addresses an entry by its key, so it cannot tell duplicates apart.
        let is_ambiguous = values.iter().any(|(key, [before, after])| {
            let elsewhere =
                self.facts.occurrences(&used.reference, key).saturating_sub(before.len());
            let is_untouched = elsewhere == 0 && before == after;
            !is_untouched && elsewhere + before.len().max(after.len()) > 1
        });
        if is_ambiguous {
            return self.replace_map(path, used, old, new);
        }
        let first = |values: &[&str]| values.first().map(|value| Hidden((*value).to_owned()));
        for (key, [before, after]) in values.iter().filter(|(_, [before, after])| before != after) {
            let change = Change::Entry {
                path: path.clone(),
                reference: used.reference.clone(),
                acl: used.role == Role::Patterns,
                key: (*key).to_owned(),
                old: first(before),
                new: first(after),
                retain: new.retain,
            };
            self.push(change, Lane::Runtime);
        }
    }

    fn replace_map(&mut self, path: &Arc<str>, used: &Use, old: &Document, new: &Document) {
        if entries(old, used.role).eq(entries(new, used.role)) {
            return;
        }
        let entries = entries(new, used.role);
        let change = Change::ReplaceMap {
            path: path.clone(),
            reference: used.reference.clone(),
            acl: used.role == Role::Patterns,
            entries: entries.map(|(key, value)| (key.into(), Hidden(value.into()))).collect(),
        };
        self.push(change, Lane::Runtime);
    }
}

fn entries(document: &Document, role: Role) -> impl Iterator<Item = (&str, &str)> {
    document.lines().filter_map(move |(line, ..)| entry(line, role))
}
