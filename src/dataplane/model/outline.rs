//! Sections under the names that the API gives them.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use crate::haproxy::{Config, Line, Section, SectionKind};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key<'a> {
    pub kind: SectionKind,
    pub name: Cow<'a, str>,
    /// How many earlier sections have the same kind and name.
    pub occurrence: usize,
}

pub struct Part<'a> {
    pub key: Key<'a>,
    pub section: &'a Section<'a>,
    /// Those of every `global` section are gathered in the first.
    pub statements: Vec<&'a Line<'a>>,
    /// The name of the `defaults` that it inherits from, with or without `from`.
    pub defaults: Option<Cow<'a, str>>,
    /// For a section inside an `.if`: the number of directives before it.
    pub branch: Option<usize>,
    /// Whether its algorithm, or its choice of a backup, follows the order of its servers.
    pub has_ordered_servers: bool,
}

pub struct Outline<'a> {
    pub parts: Vec<Part<'a>>,
    places: HashMap<Key<'a>, usize>,
}

impl<'a> Outline<'a> {
    pub fn of(config: &'a Config<'a>) -> Self {
        let mut outline = Self { parts: Vec::new(), places: HashMap::new() };
        let mut algorithms: HashMap<Cow<str>, Algorithm> = HashMap::new();
        let (mut last_defaults, mut unnamed) = (None, 0);
        let (mut depth, mut directives) = (0, 0);
        let mut previous = &config.preamble;
        for section in &config.sections {
            for line in previous.iter().filter(|line| line.is_conditional()) {
                depth += i32::from(line.keyword() == ".if") - i32::from(line.keyword() == ".endif");
                directives += 1;
            }
            previous = &section.lines;
            let mut key = Key { kind: section.kind, name: section.name().into(), occurrence: 0 };
            if key.kind == SectionKind::Defaults && key.name.is_empty() {
                unnamed += 1;
                key.name = format!("unnamed_defaults_{unnamed}").into();
            }
            if key.kind == SectionKind::Global
                && let Some(first) = outline.places.get(&key)
                && let Some(first) = outline.parts.get_mut(*first)
            {
                first.statements.extend(section.statements());
                continue;
            }
            while outline.places.contains_key(&key) {
                key.occurrence += 1;
            }
            let implied = last_defaults.clone().filter(|_| section.kind.is_proxy());
            let defaults = section.profile().map(Cow::from).or(implied);
            let inherited = defaults.as_ref().and_then(|name| algorithms.get(name));
            let algorithm = inherited.copied().unwrap_or_default().with(section);
            if key.kind == SectionKind::Defaults {
                algorithms.insert(key.name.clone(), algorithm);
                last_defaults = Some(key.name.clone());
            }
            let is_backup = |line: &&Line| line.words.iter().any(|word| &**word == "backup");
            let has_backups = section.statements().filter(is_backup).count() > 1;
            outline.places.insert(key.clone(), outline.parts.len());
            outline.parts.push(Part {
                key,
                section,
                statements: section.statements().collect(),
                defaults,
                branch: (depth > 0).then_some(directives),
                has_ordered_servers: algorithm.is_ordered() || has_backups,
            });
        }
        outline
    }

    pub fn get(&self, key: &Key<'a>) -> Option<&Part<'a>> {
        self.parts.get(*self.places.get(key)?)
    }
}

impl Part<'_> {
    pub fn is_conditional(&self) -> bool {
        self.branch.is_some() || self.statements.iter().any(|line| line.is_conditional())
    }

    /// The API has a `global` section whether or not the text has one.
    pub fn is_empty_global(&self) -> bool {
        self.key.kind == SectionKind::Global && self.statements.is_empty()
    }

    pub fn has_same_words(&self, other: &Part) -> bool {
        let words = other.statements.iter().map(|line| &line.words);
        self.statements.iter().map(|line| &line.words).eq(words)
    }
}

impl fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name.replace(char::is_control, "");
        write!(f, "{}{}{name}", self.kind, if name.is_empty() { "" } else { " " })
    }
}

#[derive(Clone, Copy, Default)]
struct Algorithm<'a> {
    balance: Option<&'a str>,
    is_consistent: bool,
}

impl<'a> Algorithm<'a> {
    fn with(mut self, section: &'a Section<'a>) -> Self {
        for line in section.statements() {
            match line.keyword() {
                "balance" => self.balance = line.word(1).split('(').next(),
                "hash-type" => self.is_consistent = line.word(1) == "consistent",
                _ => {}
            }
        }
        self
    }

    fn is_ordered(self) -> bool {
        match self.balance {
            None | Some("roundrobin" | "leastconn" | "random") => false,
            Some("first" | "static-rr" | "sticky") => true,
            Some(_) => !self.is_consistent,
        }
    }
}
