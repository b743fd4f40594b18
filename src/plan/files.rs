//! Changes to the files beside `haproxy.cfg`, by what the worker uses each one for.

use std::sync::Arc;

use super::sections::whole_text;
use super::{Action, Change, Lane, Planner, tls};
use crate::bundle::Document;
use crate::haproxy::references::Role;

impl Planner<'_> {
    pub(super) fn file(&mut self, path: &Arc<str>, old: Option<&Document>, new: Option<&Document>) {
        let action = Action::between(&old, &new);
        let uses = self.facts.uses(path);
        let is_tls = |role| matches!(role, Role::Tls(_));
        let is_read_whole = uses.iter().any(|used| used.role == Role::Other || is_tls(used.role));
        // The same text may come in other chunks.
        if action == Action::Update
            && (uses.is_empty() || is_read_whole)
            && whole_text(old) == whole_text(new)
        {
            return;
        }
        let obstacle = self.obstacle_for_file(path, action);
        if obstacle.is_some() || uses.is_empty() {
            self.push(Change::File { action, path: path.clone() }, Lane::unless(obstacle));
        }
        if obstacle.is_some() {
            return;
        }
        if action != Action::Update {
            self.folder_entry(path, action);
        }
        for used in uses {
            match (used.role, old.zip(new)) {
                (Role::Tls(store), _) => {
                    let (path, reference) = (path.clone(), used.reference.clone());
                    let content = new.cloned();
                    let change = Change::Certificate { action, store, path, reference, content };
                    self.push(change, Lane::Runtime);
                }
                (Role::CrtList, Some((old, new))) => self.crt_list(path, used, old, new),
                (_, Some((old, new))) => self.map(path, used, old, new),
                (_, None) => {}
            }
        }
    }

    fn obstacle_for_file(&self, path: &str, action: Action) -> Option<&'static str> {
        let uses = self.facts.uses(path);
        let is_certificate = |path| self.facts.uses(path).iter().any(tls::is_certificate);
        let folder = path.rsplit_once('/').and_then(|(folder, _)| self.facts.folders.get(folder));
        Some(if !self.facts.is_known {
            "the running configuration cannot be parsed"
        } else if uses.iter().chain(folder).any(|used| used.role == Role::Other) {
            "HAProxy reads this file only at start"
        } else if self.facts.awaited.contains(path) {
            "HAProxy looks for this optional file only at start"
        } else if action != Action::Update && uses.iter().any(|used| used.is_pinned) {
            "the running configuration names it"
        } else if tls::companion_of(path).is_some_and(is_certificate)
            || (is_certificate(path) && tls::has_companions(self.new, path))
        {
            "a certificate in several files is loaded only at start"
        } else {
            return None;
        })
    }
}

/// The lines of the changed chunks only: those of `old`, then those of `new`.
pub(super) fn changed_lines<'a>(old: &'a Document, new: &'a Document) -> [Vec<&'a str>; 2] {
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for change in old.changes(new) {
        before.extend(change.old.into_iter().flat_map(|chunk| chunk.text.lines()));
        after.extend(change.new.into_iter().flat_map(|chunk| chunk.text.lines()));
    }
    [before, after]
}
