//! Changes to `haproxy.cfg`, section by section.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Bound;
use std::slice;

use super::outline::{Node, outline, same_words};
use super::server::is_plain;
use super::{Action, Change, Lane, Planner, Words};
use crate::bundle::{Document, Position};
use crate::haproxy::{self, Config, Line, SectionKind, SyntaxError, Version};

const DYNAMIC_BACKENDS: Version = Version::new(3, 4);

impl Planner<'_> {
    pub(super) fn config(
        &mut self,
        old: Option<&Document>,
        new: Option<&Document>,
    ) -> Result<(), SyntaxError> {
        if self.facts.is_known
            && !self.facts.has_conditional_sections
            && let Some((old, new)) = old.zip(new).and_then(|(old, new)| changed_backends(old, new))
        {
            self.sections(&outline(&old), &outline(&new));
            return Ok(());
        }
        let (old, new) = (whole_text(old), whole_text(new));
        let (old, new) = (haproxy::parse(&old)?, haproxy::parse(&new)?);
        if !same_words(&old.preamble, &new.preamble) {
            self.push(Change::Preamble, Lane::Reload("they are read only at start".into()));
        }
        self.sections(&outline(slice::from_ref(&old)), &outline(slice::from_ref(&new)));
        Ok(())
    }

    fn sections(&mut self, old: &[Node], new: &[Node]) {
        let mut unmatched: HashMap<_, _> = old.iter().map(|node| (node.key(), node)).collect();
        for new in new {
            match unmatched.remove(&new.key()) {
                Some(old) => self.update_section(old, new),
                None => self.create_section(new),
            }
        }
        for old in old.iter().filter(|node| unmatched.contains_key(&node.key())) {
            self.delete_section(old);
        }
    }

    pub(super) fn update_section(&mut self, old: &Node, new: &Node) {
        if old.is_same(new) {
            return;
        }
        let reason = if !old.has_same_context(new) {
            "its header, its defaults or its condition changed"
        } else if old.is_indivisible() || new.is_indivisible() {
            "an .if, or a default-server after a server, makes it change as a whole"
        } else if self.is_reordered(old, new) {
            "the order of its lines changed"
        } else {
            return self.children(Some(old), Some(new), None);
        };
        self.push(whole(Action::Update, new), Lane::Reload(reason.into()));
    }

    fn create_section(&mut self, node: &Node) {
        let obstacle = self.obstacle_to_creating(node);
        let lane = Lane::unless(obstacle.clone());
        if node.is_indivisible() {
            return self.push(whole(Action::Create, node), lane);
        }
        let section = node.section;
        let change = match section.profile().filter(|_| is_bare_backend(node)) {
            Some(from) => Change::CreateBackend {
                name: node.id().name,
                from: from.to_owned(),
                mode: self.facts.profile(node).mode.unwrap_or_else(|| "tcp".to_owned()),
                guid: (section.lines.iter().rfind(|line| line.keyword() == "guid"))
                    .map(|line| line.word(1).to_owned()),
            },
            None => header_only(Action::Create, node),
        };
        let is_bare = matches!(change, Change::CreateBackend { .. });
        self.push(change, lane);
        match is_bare {
            true => self.servers(None, Some(node), obstacle.as_deref()),
            false => self.children(None, Some(node), obstacle.as_deref()),
        }
    }

    fn delete_section(&mut self, node: &Node) {
        let obstacle = self.obstacle_to_deleting(node);
        if node.section.kind != SectionKind::Backend || node.occurrence > 0 {
            return self.push(header_only(Action::Delete, node), Lane::unless(obstacle));
        }
        if !node.is_indivisible() {
            self.servers(Some(node), None, obstacle.as_deref());
        }
        self.push(Change::DeleteBackend { name: node.id().name }, Lane::unless(obstacle));
    }

    /// Why this section can neither come nor go at run time.
    fn obstacle_to_either(&self, node: &Node) -> Option<String> {
        let (kind, version) = (node.section.kind, self.facts.version);
        Some(if kind != SectionKind::Backend {
            format!("{kind} sections are read only at start")
        } else if version < DYNAMIC_BACKENDS {
            format!("HAProxy {version} cannot add or delete backends; {DYNAMIC_BACKENDS} can")
        } else if node.is_indivisible() {
            "it depends on an .if, or has a default-server after a server".to_owned()
        } else if !is_plain(node.section.name()) {
            "its name is not a plain word".to_owned()
        } else {
            return None;
        })
    }

    fn obstacle_to_creating(&self, node: &Node) -> Option<String> {
        let running = node.section.profile().and_then(|name| self.facts.named_profile(name));
        let reason = if node.occurrence > 0 || self.facts.proxies.contains(node.section.name()) {
            Some("another section has this name")
        } else if !is_bare_backend(node) {
            Some("only a backend of `from PROFILE`, mode, guid and servers is added at run time")
        } else if running.is_none() {
            Some("its defaults section is not in the running configuration")
        } else if self.facts.purges_defaults {
            Some("tune.defaults.purge has dropped its defaults section")
        } else {
            let profile = self.facts.profile(node);
            let is_addable = matches!(profile.mode.as_deref(), None | Some("http" | "tcp"));
            (profile.is_uncertain || !is_addable).then_some("its mode is not plainly http or tcp")
        };
        self.obstacle_to_either(node).or(reason.map(str::to_owned))
    }

    fn obstacle_to_deleting(&self, node: &Node) -> Option<String> {
        let reason = if node.occurrence > 0 || self.facts.named.contains(node.section.name()) {
            Some("the running configuration names it")
        } else if node.section.statements().any(|line| line.keyword() == "stick-table") {
            Some("it holds a stick-table")
        } else {
            let has_template = node.section.statements().any(|l| l.keyword() == "server-template");
            has_template.then_some("it holds a server-template")
        };
        self.obstacle_to_either(node).or(reason.map(str::to_owned))
    }
}

/// Whether `add backend` and `add server` can say all that the section says.
fn is_bare_backend(node: &Node) -> bool {
    let section = node.section;
    let is_bare = |line: &Line| match line.keyword() {
        "mode" | "guid" => line.words.len() == 2 && is_plain(line.word(1)),
        keyword => keyword == "server",
    };
    section.kind == SectionKind::Backend
        && node.occurrence == 0
        && section.header.words.len() == 4
        && section.profile().is_some_and(is_plain)
        && section.statements().all(is_bare)
}

fn whole(action: Action, node: &Node) -> Change {
    let lines = node.section.all_lines().filter(|line| !line.words.is_empty());
    Change::Section { action, section: node.id(), lines: lines.map(Words::from).collect() }
}

fn header_only(action: Action, node: &Node) -> Change {
    Change::Section { action, section: node.id(), lines: vec![(&node.section.header).into()] }
}

pub(super) fn whole_text(document: Option<&Document>) -> Cow<'_, str> {
    match document {
        Some(document) if document.chunks.len() > 1 => document.text().into(),
        _ => document.and_then(|only| only.chunks.get_min()).map_or("", |(_, c)| &c.text).into(),
    }
}

/// The old and new versions of the changed chunks, if each means the same wherever it stands.
fn changed_backends<'a>(
    old: &'a Document,
    new: &'a Document,
) -> Option<(Vec<Config<'a>>, Vec<Config<'a>>)> {
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for change in old.changes(new) {
        for (document, chunk, side) in
            [(old, change.old, &mut before), (new, change.new, &mut after)]
        {
            if !is_section_boundary(document, change.key) {
                return None;
            }
            if let Some(chunk) = chunk {
                side.push(whole_backends(&chunk.text)?);
            }
        }
    }
    Some((before, after))
}

fn whole_backends(text: &str) -> Option<Config<'_>> {
    // Spares a file of one chunk from being parsed twice.
    if first_keyword(text).is_some_and(|keyword| keyword != "backend") {
        return None;
    }
    let config = haproxy::parse(text).ok()?;
    let are_backends = (config.sections.iter())
        .all(|section| section.kind == SectionKind::Backend && section.profile().is_some());
    (are_backends && !config.lines().any(Line::is_conditional)).then_some(config)
}

/// Whether the text after this position begins a section.
fn is_section_boundary(document: &Document, position: &Position) -> bool {
    let mut later =
        document.chunks.range::<_, Position>((Bound::Excluded(position), Bound::Unbounded));
    let keyword = later.find_map(|(_, chunk)| first_keyword(&chunk.text));
    keyword.is_none_or(|keyword| SectionKind::opened_by(keyword).is_some())
}

fn first_keyword(text: &str) -> Option<&str> {
    let mut keywords = text.lines().filter_map(|line| line.split_ascii_whitespace().next());
    keywords.find(|keyword| !keyword.starts_with('#'))
}
