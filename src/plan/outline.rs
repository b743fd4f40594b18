//! Sections with their context: what identifies each, and what it inherits.

use std::collections::HashMap;

use super::SectionId;
use crate::haproxy::{Config, Line, Section, SectionKind, Word};

pub type Key<'a> = (SectionKind, &'a str, usize);

#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub section: &'a Section<'a>,
    pub occurrence: usize,
    /// The `defaults` that it inherits from: its name, and how many of that name came before.
    pub defaults: Option<(&'a str, usize)>,
    /// For a section inside an `.if`: the number of directives before it, which names its branch.
    pub branch: Option<usize>,
}

pub fn outline<'a>(configs: &'a [Config<'a>]) -> Vec<Node<'a>> {
    let count = configs.iter().map(|config| config.sections.len()).sum();
    let mut nodes = Vec::with_capacity(count);
    let mut seen = HashMap::with_capacity(count);
    let mut last_defaults = None;
    let mut conditions = Conditions::default();
    for config in configs {
        conditions.pass(&config.preamble);
        for section in &config.sections {
            let inherited = section.profile().or(last_defaults.filter(|_| section.kind.is_proxy()));
            let defaults = inherited
                .map(|name| (name, seen.get(&(SectionKind::Defaults, name)).copied().unwrap_or(0)));
            let count = seen.entry((section.kind, section.name())).or_insert(0);
            let branch = (conditions.depth > 0).then_some(conditions.directives);
            nodes.push(Node { section, occurrence: *count, defaults, branch });
            *count += 1;
            if section.kind == SectionKind::Defaults {
                last_defaults = Some(section.name());
            }
            conditions.pass(&section.lines);
        }
    }
    nodes
}

#[derive(Default)]
struct Conditions {
    depth: usize,
    directives: usize,
}

impl Conditions {
    fn pass(&mut self, lines: &[Line]) {
        for line in lines.iter().filter(|line| line.is_conditional()) {
            self.directives += 1;
            match line.keyword() {
                ".if" => self.depth += 1,
                ".endif" => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
    }
}

impl<'a> Node<'a> {
    pub fn key(&self) -> Key<'a> {
        (self.section.kind, self.section.name(), self.occurrence)
    }

    pub fn id(&self) -> SectionId {
        let name = self.section.name.as_ref().map(Word::to_string).unwrap_or_default();
        SectionId { kind: self.section.kind, name, occurrence: self.occurrence }
    }

    pub fn has_same_context(&self, other: &Node) -> bool {
        self.section.header.words == other.section.header.words
            && (self.defaults, self.branch) == (other.defaults, other.branch)
    }

    pub fn is_same(&self, other: &Node) -> bool {
        self.has_same_context(other) && same_words(&self.section.lines, &other.section.lines)
    }

    /// Whether the meaning of a line may depend on lines of another kind around it.
    pub fn is_indivisible(&self) -> bool {
        let mut after_servers = (self.section.statements().map(Line::keyword))
            .skip_while(|keyword| !matches!(*keyword, "server" | "server-template"));
        self.branch.is_some()
            || self.section.lines.iter().any(Line::is_conditional)
            || after_servers.any(|keyword| keyword == "default-server")
    }
}

/// Whether two runs of lines differ only in comments, spacing and quoting.
pub fn same_words<'a>(
    old: impl IntoIterator<Item = &'a Line<'a>>,
    new: impl IntoIterator<Item = &'a Line<'a>>,
) -> bool {
    let words = |line: &'a Line<'a>| Some(&line.words).filter(|words| !words.is_empty());
    old.into_iter().filter_map(words).eq(new.into_iter().filter_map(words))
}

/// The settings that decide what the socket can do with a backend, after inheritance.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    pub mode: Option<String>,
    pub balance: Option<String>,
    pub has_consistent_hash: bool,
    pub default_server: Vec<String>,
    /// A condition, a variable or a missing parent hides some of these.
    pub is_uncertain: bool,
}

impl Profile {
    pub fn with(mut self, node: &Node) -> Self {
        self.is_uncertain |= node.branch.is_some();
        let mut depth = 0;
        for line in node.section.statements() {
            match line.keyword() {
                "mode" => self.mode = Some(line.word(1).to_owned()),
                "balance" => self.balance = Some(line.word(1).to_owned()),
                "hash-type" => self.has_consistent_hash = line.word(1) == "consistent",
                "default-server" => {
                    self.default_server.extend(line.words.iter().skip(1).map(Word::to_string));
                }
                keyword => {
                    depth += i32::from(keyword == ".if") - i32::from(keyword == ".endif");
                    continue;
                }
            }
            self.is_uncertain |= depth > 0 || !line.words.iter().all(Word::is_literal);
        }
        self
    }

    /// Whether the algorithm can take new servers and weights.
    pub fn is_dynamic(&self) -> bool {
        match self.balance.as_deref().and_then(|balance| balance.split('(').next()) {
            None | Some("roundrobin" | "leastconn" | "first" | "random") => true,
            Some("static-rr" | "sticky") => false,
            Some(_) => self.has_consistent_hash,
        }
    }
}
