//! Changes inside one section.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use similar::{Algorithm, capture_diff_slices_deadline};

use super::kinds::{Group, Shape};
use super::outline::{Node, Profile, outline, same_words};
use super::server::is_plain;
use super::{Change, Facts, Lane, Planner, Server, Words};
use crate::bundle::Bundle;
use crate::haproxy::{Config, Line, Version};

/// After this long, a list's diff is still correct, but no longer the shortest.
const DIFF_DEADLINE: Duration = Duration::from_millis(200);

impl Planner<'_> {
    /// `parent` is why the section itself needs a reload, if it does.
    pub(super) fn children(
        &mut self,
        old: Option<&Node>,
        new: Option<&Node>,
        parent: Option<&str>,
    ) {
        let Some(node) = new.or(old) else { return };
        let mut groups: BTreeMap<Group, [Vec<&Line>; 2]> = BTreeMap::new();
        for (side, node) in [old, new].into_iter().enumerate() {
            for (group, line) in node.into_iter().flat_map(grouped) {
                groups.entry(group).or_default()[side].push(line);
            }
        }
        let mut changes = Vec::new();
        for (group, [old, new]) in &groups {
            changes.extend(edits(old, new).into_iter().map(|edit| (group, edit)));
        }
        // Settings are created in the order written, since a later one may override an earlier.
        changes.sort_by_key(|(_, (_, _, new))| new.map(|line| line.number));
        for (group, (index, old, new)) in changes {
            let change = Change::Child {
                section: node.id(),
                kind: group.kind.to_owned(),
                name: group.name.map(|name| name.replace('\0', "")),
                index,
                old: old.map(Words::from),
                new: new.map(Words::from),
            };
            self.push(change, Lane::Reload(format!("{} is read only at start", group.kind)));
        }
        self.servers(old, new, parent);
    }

    pub(super) fn servers(&mut self, old: Option<&Node>, new: Option<&Node>, parent: Option<&str>) {
        let Some(node) = new.or(old) else { return };
        let profile = self.facts.profile(node);
        let [before, after] = [old, new].map(|node| self.servers_of(node));
        let is_ordered = depends_on_order(&profile, &after);
        let mut unmatched: HashMap<_, _> = before.iter().map(|(name, old)| (*name, old)).collect();
        let kept = after.iter().rposition(|(name, _)| unmatched.contains_key(name));
        let mut changes = Vec::new();
        for (index, (name, new)) in after.iter().enumerate() {
            let old = unmatched.remove(name);
            let is_misplaced = is_ordered && old.is_none() && kept.is_some_and(|last| index < last);
            if old != Some(new) {
                changes.push((*name, old, Some(new), is_misplaced));
            }
        }
        let gone = before.iter().filter(|(name, _)| unmatched.contains_key(name));
        changes.extend(gone.map(|(name, old)| (*name, Some(old), None, false)));

        let backend = node.id().name;
        for (name, old, new, is_misplaced) in changes {
            let obstacle = if is_misplaced {
                Some("the order of servers matters here, and a new one would go last".to_owned())
            } else {
                self.obstacle_for_server((node.section.name(), name), &profile, old, new)
            };
            let (backend, name) = (backend.clone(), name.replace('\0', ""));
            let change = Change::Server { backend, name, old: old.cloned(), new: new.cloned() };
            self.push(change, Lane::unless(parent.map(str::to_owned).or(obstacle)));
        }
    }

    /// Whether lines moved in a way that no operation on a child would carry.
    pub(super) fn is_reordered(&self, old: &Node, new: &Node) -> bool {
        let [before, after] = [old, new].map(|node| self.servers_of(Some(node)));
        let names = |servers: &'_ [(&str, Server)]| -> HashSet<String> {
            servers.iter().map(|(name, _)| (*name).to_owned()).collect()
        };
        let (old_names, new_names) = (names(&before), names(&after));
        if old_names.len() < before.len() || new_names.len() < after.len() {
            return true;
        }
        let old_kept = before.iter().map(|(name, _)| *name).filter(|n| new_names.contains(*n));
        let new_kept = after.iter().map(|(name, _)| *name).filter(|n| old_names.contains(*n));
        if depends_on_order(&self.facts.profile(new), &after) && old_kept.ne(new_kept) {
            return true;
        }
        // Of two settings that overlap, such as `option httplog` and `log-format`, the last wins.
        let [mut before, mut after] = [old, new].map(|node| {
            grouped(node).filter(|(group, _)| group.shape == Shape::Setting).collect::<Vec<_>>()
        });
        let is_same = |old: &[(Group, &Line)], new: &[(Group, &Line)]| {
            same_words(old.iter().map(|(_, line)| *line), new.iter().map(|(_, line)| *line))
        };
        let has_changed = !is_same(&before, &after);
        before.sort_by_key(|(group, _)| *group);
        after.sort_by_key(|(group, _)| *group);
        has_changed && is_same(&before, &after)
    }

    fn servers_of<'n>(&self, node: Option<&Node<'n>>) -> Vec<(&'n str, Server)> {
        let Some(node) = node else { return Vec::new() };
        let inherited = self.facts.profile(node).default_server;
        let lines = node.section.statements().filter(|line| is_server(node, line));
        lines.map(|line| (line.word(1), Server::new(line, &inherited))).collect()
    }

    fn obstacle_for_server(
        &self,
        (backend, name): (&str, &str),
        profile: &Profile,
        old: Option<&Server>,
        new: Option<&Server>,
    ) -> Option<String> {
        let keeps_weight = old.zip(new).is_some_and(|(old, new)| old.weight() == new.weight());
        let reason = if profile.is_uncertain {
            "the backend's defaults are new, conditional or hold a variable"
        } else if !is_plain(backend) || !is_plain(name) {
            "its name is not a plain word"
        } else if !profile.is_dynamic() && !keeps_weight {
            "the balance algorithm is static; use another, or `hash-type consistent`"
        } else if new.is_none() && self.facts.named.contains(&format!("{backend}/{name}")) {
            "the running configuration names it"
        } else {
            return match (old, new) {
                (Some(old), Some(new)) => old.obstacle_to_becoming(new),
                (Some(old), None) => old.obstacle(),
                (None, new) => new?.obstacle_to_adding(),
            };
        };
        Some(reason.to_owned())
    }
}

/// Calls `found` with a backend's name, a server's name, the server with its effective options,
/// and whether `add server` could create it. Sections that change only as a whole are left out.
pub fn each_server<'a>(
    config: &'a Config<'a>,
    version: Version,
    mut found: impl FnMut(&'a str, &'a str, Server, bool),
) {
    let nodes = outline(std::slice::from_ref(config));
    let (facts, none) = (&Facts::of_defaults(config, &nodes, version), &Bundle::default());
    let planner = Planner { old: none, new: none, facts, operations: Vec::new() };
    for node in nodes.iter().filter(|node| !node.is_indivisible()) {
        let (backend, profile) = (node.section.name(), facts.profile(node));
        for (name, server) in planner.servers_of(Some(node)) {
            let obstacle =
                planner.obstacle_for_server((backend, name), &profile, None, Some(&server));
            found(backend, name, server, obstacle.is_none());
        }
    }
}

fn depends_on_order(profile: &Profile, servers: &[(&str, Server)]) -> bool {
    !profile.is_dynamic()
        || profile.balance.as_deref() == Some("first")
        || servers.iter().filter(|(_, server)| server.is_backup()).count() > 1
}

fn is_server(node: &Node, line: &Line) -> bool {
    node.section.kind.is_backend() && line.keyword() == "server"
}

/// Every statement but a backend's servers.
fn grouped<'n>(node: &Node<'n>) -> impl Iterator<Item = (Group<'n>, &'n Line<'n>)> + use<'n> {
    let node = *node;
    let lines = node.section.statements().filter(move |line| !is_server(&node, line));
    lines.map(move |line| (Group::of(node.section.kind, line), line))
}

type Edit<'a> = (usize, Option<&'a Line<'a>>, Option<&'a Line<'a>>);

/// Deletions from the last to the first, then insertions and updates from the first to the last,
/// so that each index is right when its turn comes.
pub fn edits<'a>(old: &[&'a Line<'a>], new: &[&'a Line<'a>]) -> Vec<Edit<'a>> {
    if same_words(old.iter().copied(), new.iter().copied()) {
        return Vec::new();
    }
    let words = |lines: &[&'a Line<'a>]| lines.iter().map(|line| &line.words).collect::<Vec<_>>();
    let deadline = Some(Instant::now() + DIFF_DEADLINE);
    let runs = capture_diff_slices_deadline(Algorithm::Myers, &words(old), &words(new), deadline);
    let (mut deletions, mut others) = (Vec::new(), Vec::new());
    let (mut from, mut to) = (0, 0);
    for run in runs {
        let (removed, added) = (run.old_range().len(), run.new_range().len());
        for offset in 0..removed.max(added) {
            let old = old.get(from + offset).copied().filter(|_| offset < removed);
            match new.get(to + offset).copied().filter(|_| offset < added) {
                None => deletions.push((from + offset, old, None)),
                Some(new) if old.is_some_and(|old| old.words == new.words) => {}
                new => others.push((to + offset, old, new)),
            }
        }
        (from, to) = (from + removed, to + added);
    }
    deletions.into_iter().rev().chain(others).collect()
}
