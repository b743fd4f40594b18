//! The target's text in the wanted spelling, so that the planner sees only real differences.

use std::collections::{BTreeMap, HashMap};

use super::meaning::{Meaning, equivalent, essence, has_same_header};
use super::outline::{Outline, Part};
use crate::haproxy::{self, Config, Line};
use crate::plan::Group;

/// The result always means what `read_back` means.
pub fn align(read_back: &str, wanted: &str) -> String {
    let (Ok(found), Ok(goal)) = (haproxy::parse(read_back), haproxy::parse(wanted)) else {
        return read_back.to_owned();
    };
    if equivalent(&goal, &found).is_ok() {
        return wanted.to_owned();
    }
    let text = rewrite(&found, &goal);
    let is_faithful = haproxy::parse(&text).is_ok_and(|new| equivalent(&found, &new).is_ok());
    if is_faithful { text } else { read_back.to_owned() }
}

fn rewrite(read_back: &Config, wanted: &Config) -> String {
    let (found, goal) = (Outline::of(read_back), Outline::of(wanted));
    let mut text = String::new();
    write(&mut text, read_back.preamble.iter().filter(|line| !line.words.is_empty()));
    let unwanted = found.parts.iter().filter(|part| goal.get(&part.key).is_none());
    // Unwanted `defaults` go first, where no proxy can inherit them by accident.
    let (proxies, others): (Vec<_>, Vec<_>) =
        unwanted.filter(|part| !part.is_empty_global()).partition(|part| part.key.kind.is_proxy());
    others.into_iter().for_each(|part| write_as_found(&mut text, part));
    for wanted in &goal.parts {
        match found.get(&wanted.key) {
            Some(part) => {
                match part.defaults == wanted.defaults && has_same_header(part, wanted) {
                    true => write(&mut text, [&wanted.section.header]),
                    false => write_header(&mut text, part),
                }
                write(&mut text, statements(part, wanted));
            }
            None if wanted.is_empty_global() => write(&mut text, [&wanted.section.header]),
            None => {}
        }
    }
    proxies.into_iter().for_each(|part| write_as_found(&mut text, part));
    text
}

fn statements<'a>(found: &Part<'a>, wanted: &Part<'a>) -> Vec<&'a Line<'a>> {
    if found.has_same_words(wanted) {
        return wanted.statements.clone();
    }
    let meaning = Meaning::of(found, &found.statements);
    let is_faithful = |lines: &[&Line]| meaning.compare(&Meaning::of(found, lines)).is_ok();
    if is_faithful(&wanted.statements) {
        return wanted.statements.clone();
    }
    let kind = found.key.kind;
    let spellings: HashMap<_, _> =
        wanted.statements.iter().map(|line| (essence(kind, line), *line)).collect();
    let respell = |line: &&'a Line<'a>| *spellings.get(&essence(kind, line)).unwrap_or(line);
    let respelt: Vec<_> = found.statements.iter().map(respell).collect();

    let places: BTreeMap<_, _> =
        wanted.statements.iter().map(|line| (Group::of(kind, line), line.number)).collect();
    let mut sorted = respelt.clone();
    sorted.sort_by_cached_key(|line| {
        let is_server = matches!(line.keyword(), "server" | "server-template");
        (is_server, places.get(&Group::of(kind, line)).copied())
    });
    if is_faithful(&sorted) { sorted } else { respelt }
}

fn write_as_found(text: &mut String, part: &Part) {
    write_header(text, part);
    write(text, part.statements.iter().copied());
}

/// With `from`, since the section may have moved.
fn write_header(text: &mut String, part: &Part) {
    let header = &part.section.header;
    match part.defaults.as_ref().filter(|_| part.section.profile().is_none()) {
        Some(name) => text.push_str(&format!("{} from {name}\n", header.spellings().join(" "))),
        None => write(text, [header]),
    }
}

fn write<'a>(text: &mut String, lines: impl IntoIterator<Item = &'a Line<'a>>) {
    for line in lines {
        text.push_str(line.raw);
        if !line.raw.ends_with('\n') {
            text.push('\n');
        }
    }
}
