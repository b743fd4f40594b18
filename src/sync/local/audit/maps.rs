//! Compares maps and the pattern files of ACLs.

use std::collections::HashSet;
use std::sync::Arc;

use super::finding::{Finding, Map};
use super::survey::{Survey, listed};
use crate::haproxy::Config;
use crate::haproxy::references::{self, Role, resolve};
use crate::sync::local::commands::map_command;
use crate::sync::local::contents;
use crate::sync::local::socket::Fault;

/// What the configuration does with its maps, by reference.
#[derive(Default)]
pub struct Uses {
    first_match: HashSet<String>,
    /// What the configuration's own rules write is not drift.
    edited: HashSet<String>,
}

impl Uses {
    pub fn of(config: &Config) -> Self {
        let mut uses = Self::default();
        for line in config.lines() {
            references::files(line, |role, name| {
                uses.first_match.extend((role == Role::FirstMatchMap).then(|| name.to_owned()));
            });
            let calls = line.words.iter().flat_map(|word| references::calls(word));
            let edits = calls.filter(|(action, _)| {
                matches!(*action, "set-map" | "del-map" | "add-acl" | "del-acl")
            });
            uses.edited.extend(edits.map(|(_, name)| name.to_owned()));
        }
        uses
    }
}

impl Survey<'_> {
    pub(super) async fn maps(&mut self, uses: Uses) -> Result<(), Fault> {
        let Uses { first_match, edited: mut skipped } = uses;
        for acl in [false, true] {
            for line in listed(&self.session.list(map_command("show", acl)).await?) {
                let name = line.split_once('(').and_then(|(_, rest)| rest.split_once(") "));
                // A map that an ACL also uses is in both listings.
                if let Some((name, _)) = name.filter(|(name, _)| skipped.insert((*name).to_owned()))
                {
                    self.map(name, acl, first_match.contains(name)).await?;
                }
            }
        }
        Ok(())
    }

    async fn map(&mut self, reference: &str, acl: bool, is_ordered: bool) -> Result<(), Fault> {
        let file = resolve(self.bundle, reference).and_then(|p| self.bundle.files.get_key_value(p));
        let Some((path, document)) = file else { return Ok(()) };
        let listing = self.session.list(map_command("show", acl).arg(reference)).await?;
        let running = || contents::shown_entries(&listing, acl);
        let wanted = || contents::entries(document, acl);
        if running().eq(wanted()) {
            return Ok(());
        }
        let map = Arc::new(Map { path: path.clone(), reference: reference.to_owned(), acl });
        let (held, declared) = (by_key(running()), by_key(wanted()));
        for entries in declared.chunk_by(|a, b| a.0 == b.0) {
            let key = entries[0].0;
            if entries != with_key(&held, key) {
                self.found(Finding::WrongEntry { map: map.clone(), key: key.to_owned() });
            }
        }
        let is_wanted = |(key, _): &Entry| !with_key(&declared, key).is_empty();
        for (key, value) in running().filter(|entry| !is_wanted(entry)) {
            let (map, key, value) = (map.clone(), key.to_owned(), value.to_owned());
            self.found(Finding::ExtraEntry { map, key, value });
        }
        if is_ordered && running().filter(is_wanted).ne(wanted()) {
            self.found(Finding::WrongOrder(map));
        }
        Ok(())
    }
}

type Entry<'a> = (&'a str, &'a str);

/// The sort is stable, because the first of two equal keys wins.
fn by_key<'a>(entries: impl Iterator<Item = Entry<'a>>) -> Vec<Entry<'a>> {
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(|(key, _)| *key);
    entries
}

fn with_key<'s, 'a>(sorted: &'s [Entry<'a>], key: &str) -> &'s [Entry<'a>] {
    let rest = &sorted[sorted.partition_point(|(other, _)| *other < key)..];
    &rest[..rest.iter().take_while(|(other, _)| *other == key).count()]
}
