//! Names that lead nowhere. Whatever is doubtful is left for HAProxy to judge.

use std::collections::HashSet;

use super::Complaint;
use crate::bundle::Bundle;
use crate::haproxy::references::{self, Bases, Role};
use crate::haproxy::{Config, Line, SectionKind, Word};

pub fn complaints(config: &Config, bundle: &Bundle) -> Vec<Complaint> {
    let has_variable_name = |name: &Word| !name.is_literal();
    if config.lines().any(|line| line.is_conditional() || line.keyword() == "disabled")
        || config.sections.iter().filter_map(|section| section.name.as_ref()).any(has_variable_name)
    {
        return Vec::new();
    }
    let defined: HashSet<_> = (config.sections.iter())
        .map(|s| (if s.kind.is_backend() { SectionKind::Backend } else { s.kind }, s.name()))
        .collect();
    let bases = Bases::of(config);
    let knows_files = config.lines().all(|line| match line.keyword() {
        "default-path" => line.word(1) != "parent" && matches!(line.word(2), "" | "." | "./"),
        keyword => keyword != "crt-store",
    });

    let mut complaints = Vec::new();
    for section in config.sections.iter().filter(|section| section.kind.is_proxy()) {
        let profile = section.profile().map(|name| (&section.header, SectionKind::Defaults, name));
        let named = section.statements().flat_map(|line| {
            sections_named(line, section.kind).map(move |(kind, name)| (line, kind, name))
        });
        for (line, kind, name) in profile.into_iter().chain(named) {
            if is_literal(line) && !defined.contains(&(kind, name)) {
                let message =
                    format!("there is no {kind} '{name}'; define it, or correct the name");
                complaints.push(Complaint::in_config(line.number, message));
            }
        }
        for line in section.statements().filter(|line| knows_files && is_literal(line)) {
            references::files(line, |role, written| {
                let name = match (role, line.keyword()) {
                    (Role::Tls(store), "bind") => bases.name(store, written),
                    (Role::CrtList, "bind") | (Role::Patterns, "acl") => written.to_owned(),
                    (Role::TreeMap | Role::FirstMatchMap, _) if is_lookup(line) => {
                        written.to_owned()
                    }
                    _ => return,
                };
                if is_missing(bundle, &name) {
                    let message =
                        format!("there is no file '{name}'; declare it, or correct the path");
                    complaints.push(Complaint::in_config(line.number, message));
                }
            });
        }
    }
    complaints
}

fn sections_named<'a>(
    line: &'a Line,
    parent: SectionKind,
) -> impl Iterator<Item = (SectionKind, &'a str)> {
    let is_static = matches!(line.keyword(), "use_backend" | "default_backend")
        && parent != SectionKind::Backend
        && !line.word(1).contains('%');
    let fetches = (1..line.words.len())
        .filter(|index| line.word(index - 1) == "{" || (line.keyword() == "acl" && *index == 2));
    let userlists = fetches
        .filter_map(|index| references::calls(line.word(index)).next())
        .filter(|(fetch, _)| matches!(*fetch, "http_auth" | "http_auth_group"))
        .map(|(_, name)| (SectionKind::Userlist, name));
    is_static.then(|| (SectionKind::Backend, line.word(1))).into_iter().chain(userlists)
}

fn is_literal(line: &Line) -> bool {
    line.words.iter().all(Word::is_literal)
}

/// Whether `map(…)` on this line is sure to be a converter rather than text.
fn is_lookup(line: &Line) -> bool {
    matches!(line.keyword(), "acl" | "use_backend") || line.word(1).starts_with("set-var(")
}

/// Only a plain relative path is sure to mean a file of the bundle.
fn is_missing(bundle: &Bundle, name: &str) -> bool {
    let path = name.trim_start_matches("./");
    let is_plain = path.starts_with(char::is_alphanumeric)
        && !["@", "./", "//", "\\"].iter().any(|odd| path.contains(odd));
    // A prefix may be a folder, or the stem of a certificate in several files.
    let next = bundle
        .files
        .range::<_, str>((std::ops::Bound::Included(path), std::ops::Bound::Unbounded))
        .next();
    is_plain && !next.is_some_and(|(found, _)| found.starts_with(path))
}
