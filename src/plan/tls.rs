//! Changes to crt-lists and `crt` folders, and the files that new entries and servers need.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::facts::Use;
use super::files::changed_lines;
use super::{Action, Change, Lane, Planner};
use crate::bundle::{Bundle, Document};
use crate::haproxy::references::{self, Role, Store};

/// HAProxy loads `NAME.key` and its kin together with the certificate `NAME`.
const COMPANIONS: [&str; 4] = [".key", ".ocsp", ".issuer", ".sctl"];

const DEFAULT_CHANGES: &str = "the default certificate changes";

/// A line of a crt-list: `CERTIFICATE [OPTIONS] FILTERS`.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    certificate: &'a str,
    options: &'a str,
    filters: &'a str,
}

impl<'a> Entry<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let line = Some(line.trim()).filter(|line| !line.is_empty() && !line.starts_with('#'))?;
        let end = line.find([' ', '\t', '[']).unwrap_or(line.len());
        let (certificate, rest) = line.split_at(end);
        let bracketed = rest.trim_start().strip_prefix('[').and_then(|rest| rest.split_once(']'));
        let (options, filters) = bracketed.unwrap_or(("", rest));
        Some(Self { certificate, options, filters })
    }

    /// The server names that it claims.
    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.filters.split_whitespace().filter(|filter| !filter.starts_with('!'))
    }

    pub fn files(&self) -> impl Iterator<Item = (Store, &'a str)> + use<'a> {
        let words = self.options.split_whitespace();
        let pairs = words.clone().zip(words.skip(1));
        let named = pairs.filter_map(|(option, name)| Some((Store::of_option(option)?, name)));
        std::iter::once((Store::Cert, self.certificate)).chain(named)
    }

    /// The line with single spaces.
    fn text(&self) -> String {
        let options = self.options.split_whitespace().collect::<Vec<_>>().join(" ");
        let options = (!options.is_empty()).then(|| format!("[{options}]"));
        let words = [self.certificate].into_iter().chain(options.as_deref());
        words.chain(self.filters.split_whitespace()).collect::<Vec<_>>().join(" ")
    }
}

impl Planner<'_> {
    pub(super) fn crt_list(&mut self, path: &Arc<str>, used: &Use, old: &Document, new: &Document) {
        let first = |list: &Document| {
            list.lines().find_map(|(line, ..)| Entry::parse(line)).map(|e| e.text())
        };
        if first(old) != first(new) {
            let change = Change::File { action: Action::Update, path: path.clone() };
            return self.push(change, Lane::Reload(DEFAULT_CHANGES.into()));
        }
        let mut lines: BTreeMap<String, (Entry, isize)> = BTreeMap::new();
        let mut claims: HashMap<&str, isize> = HashMap::new();
        for (side, step) in changed_lines(old, new).into_iter().zip([-1, 1]) {
            for entry in side.into_iter().filter_map(Entry::parse) {
                lines.entry(entry.text()).or_insert((entry, 0)).1 += step;
                entry.names().for_each(|name| *claims.entry(name).or_default() += step);
            }
        }
        let is_contested = |name: &str| {
            let running = self.facts.occurrences(&used.reference, name);
            running.saturating_add_signed(claims.get(name).copied().unwrap_or(0)) > 1
        };
        for (line, (entry, gained)) in &lines {
            let action = if *gained > 0 { Action::Create } else { Action::Delete };
            let obstacle = if entry.names().any(|name| name == "*") {
                Some(DEFAULT_CHANGES)
            } else {
                (action == Action::Create && entry.names().any(is_contested))
                    .then_some("another line has the same server name, so their order matters")
            };
            for _ in 0..gained.unsigned_abs() {
                let change = Change::CrtListEntry {
                    action,
                    path: path.clone(),
                    reference: used.reference.clone(),
                    certificate: self.facts.bases.name(Store::Cert, entry.certificate),
                    line: line.clone(),
                };
                self.push(change, Lane::unless(obstacle));
            }
        }
    }

    /// A folder given to `crt` is a crt-list of its files, of which the first is the default.
    pub(super) fn folder_entry(&mut self, path: &str, action: Action) {
        let Some((folder, file)) = path.rsplit_once('/').filter(|_| is_loadable(path)) else {
            return;
        };
        let Some(used) = self.facts.folders.get(folder) else { return };
        let first = |bundle| references::files_in(bundle, folder).find(|path| is_loadable(path));
        let lane = Lane::unless((first(self.old) != first(self.new)).then_some(DEFAULT_CHANGES));
        let (reference, line) = (used.reference.clone(), format!("{}/{file}", used.reference));
        let certificate = line.clone();
        self.push(
            Change::CrtListEntry { action, path: folder.into(), reference, certificate, line },
            lane,
        );
    }

    /// The socket never reads the disk, so whatever a new entry or server names is sent first.
    pub(super) fn load_tls_files(&mut self) {
        let facts = self.facts;
        let mut missing = BTreeMap::new();
        for operation in self.operations.iter_mut().filter(|op| op.lane == Lane::Runtime) {
            let named = |(store, written)| (store, facts.bases.name(store, written));
            let needs: Vec<_> = match &operation.change {
                Change::Server { old: None, new: Some(new), .. } => {
                    new.tls_files().map(named).collect()
                }
                Change::CrtListEntry { action: Action::Create, certificate, line, .. } => {
                    let options = Entry::parse(line).into_iter().flat_map(|e| e.files().skip(1));
                    options.map(named).chain([(Store::Cert, certificate.clone())]).collect()
                }
                _ => continue,
            };
            for need in needs.into_iter().filter(|need| !facts.loaded.contains(need)) {
                match references::resolve(self.new, &need.1) {
                    Some(path) if !has_companions(self.new, path) => _ = missing.insert(need, path),
                    _ => {
                        let reason =
                            format!("{} is not loaded, nor one file of the output", need.1);
                        operation.lane = Lane::Reload(reason);
                    }
                }
            }
        }
        let paths: HashSet<_> = missing.values().copied().collect();
        self.operations.retain(|operation| match &operation.change {
            Change::File { path, .. } => operation.lane != Lane::Runtime || !paths.contains(path),
            _ => true,
        });
        for ((store, reference), path) in missing {
            let (action, content) = (Action::Create, self.new.files.get(path).cloned());
            let change =
                Change::Certificate { action, store, path: path.clone(), reference, content };
            self.push(change, Lane::Runtime);
        }
    }
}

pub(super) fn is_certificate(used: &Use) -> bool {
    used.role == Role::Tls(Store::Cert)
}

/// The certificate that this file would be a part of.
pub(super) fn companion_of(path: &str) -> Option<&str> {
    COMPANIONS.iter().find_map(|suffix| path.strip_suffix(suffix))
}

pub(super) fn has_companions(bundle: &Bundle, path: &str) -> bool {
    COMPANIONS.iter().any(|suffix| bundle.files.contains_key(&*format!("{path}{suffix}")))
}

/// Whether HAProxy takes this file of a folder for a certificate.
pub(super) fn is_loadable(path: &str) -> bool {
    companion_of(path).is_none() && !path.contains("/.")
}
