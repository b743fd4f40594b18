//! Whether the API's re-serialisation of a configuration still means what was sent.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::field::set;
use super::kinds::Kind;
use super::matcher::{Fields, understand};
use super::outline::{Outline, Part};
use crate::haproxy::{Config, Line, SectionKind};
use crate::plan::{Group, Words};

/// Succeeds if both mean the same to HAProxy, and otherwise names the first damage.
pub fn equivalent(wanted: &Config, read_back: &Config) -> Result<(), String> {
    let [before, after] = [wanted, read_back].map(|config| {
        let statements = config.preamble.iter().filter(|line| !line.words.is_empty());
        statements.map(|line| &line.words).collect::<Vec<_>>()
    });
    if before != after {
        return Err("the lines before the first section changed".to_owned());
    }
    let (wanted, found) = (Outline::of(wanted), Outline::of(read_back));
    for part in &wanted.parts {
        match found.get(&part.key) {
            Some(other) => compare(part, other).map_err(|why| format!("{}: {why}", part.key))?,
            None if part.is_empty_global() => {}
            None if part.key.occurrence > 0 => {
                return Err(format!("{} appears twice, and only one was kept", part.key));
            }
            None => return Err(format!("{} is missing", part.key)),
        }
    }
    let mut others = found.parts.iter().filter(|part| !part.is_empty_global());
    match others.find(|part| wanted.get(&part.key).is_none()) {
        Some(part) => Err(format!("{} was not asked for", part.key)),
        None => Ok(()),
    }
}

fn compare(wanted: &Part, found: &Part) -> Result<(), String> {
    if wanted.defaults != found.defaults {
        let [wanted, found] = [wanted, found].map(|part| match &part.defaults {
            Some(name) => format!("defaults {}", name.replace(char::is_control, "")),
            None => "no defaults".to_owned(),
        });
        return Err(format!(
            "it now inherits {found}, not {wanted}; name its defaults with `from`"
        ));
    }
    if wanted.branch != found.branch {
        return Err("the `.if` around it moved".to_owned());
    }
    if !has_same_header(wanted, found) {
        return Err("its header changed".to_owned());
    }
    if wanted.has_same_words(found) {
        return Ok(());
    }
    Meaning::of(wanted, &wanted.statements).compare(&Meaning::of(wanted, &found.statements))
}

/// But for its name and its `from`.
pub fn has_same_header(one: &Part, other: &Part) -> bool {
    let [one, other] = [one, other].map(|Part { section, .. }| {
        let words = &section.header.words;
        let end = words.len() - if section.profile().is_some() { 2 } else { 0 };
        words.get(2..end).unwrap_or_default()
    });
    one == other
}

/// A value that is equal for two spellings of one line.
pub fn essence(section: SectionKind, line: &Line) -> Value {
    let mut body = Value::Null;
    let is_known = fields(section, line).is_some_and(|fields| {
        fields.into_iter().all(|(path, value)| !set(&mut body, &path, value))
    });
    if !is_known {
        return line.words.iter().map(|word| &**word).collect();
    }
    // The API names a listener after its address.
    if let ("bind" | "dgram-bind", Some(fields)) = (line.keyword(), body.as_object_mut())
        && fields.get("name").and_then(Value::as_str).map(bare) == Some(bare(line.word(1)))
    {
        fields.remove("name");
    }
    json!([line.keyword(), body])
}

/// An IPv6 address may be written with or without brackets.
fn bare(address: &str) -> String {
    address.replace(['[', ']'], "")
}

fn fields(section: SectionKind, line: &Line) -> Option<Fields> {
    let kind = Kind::of(section)?;
    understand(kind.child(line).map_or(kind.settings, |child| child.keyword), line)
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Topic<'a> {
    Conditions,
    Field(String),
    Lines(Group<'a>),
    Listener(&'a str, String),
    /// A consequence of the order of lines of different keywords, and how to report its change.
    Order(&'static str),
}

/// What a section says about each topic. The order of topics means nothing.
#[derive(Default)]
pub struct Meaning<'a>(BTreeMap<Topic<'a>, Vec<(Value, &'a Line<'a>)>>);

impl<'a> Meaning<'a> {
    pub fn of(part: &Part, lines: &[&'a Line<'a>]) -> Self {
        let section = part.key.kind;
        let is_conditional = lines.iter().any(|line| line.is_conditional());
        let mut meaning = Self::default();
        let (mut servers, mut directives, mut has_lua) = (0, 0, false);
        for line in lines {
            let is_setting = Kind::of(section).is_some_and(|kind| kind.child(line).is_none());
            let is_merged = is_setting && !is_conditional;
            match is_merged.then(|| fields(section, line)).flatten() {
                Some(fields) => meaning.add_setting(fields, line),
                None if line.is_conditional() => {
                    directives += 1;
                    meaning.add(Topic::Conditions, essence(section, line), line);
                }
                None => {
                    let value = json!([directives, essence(section, line)]);
                    let topic = match line.keyword() {
                        keyword @ ("bind" | "dgram-bind") => {
                            Topic::Listener(keyword, bare(line.word(1)))
                        }
                        _ => Topic::Lines(Group::of(section, line)),
                    };
                    meaning.add(topic, value, line);
                }
            }
            match (line.keyword(), line.word(1)) {
                ("server" | "server-template", name) => {
                    servers += 1;
                    if part.has_ordered_servers {
                        let topic = Topic::Order("the order of its servers changed");
                        meaning.add(topic, name.into(), line);
                    }
                }
                ("default-server", _) if servers > 0 => {
                    let topic = Topic::Order("a `default-server` moved past a server");
                    meaning.add(topic, servers.into(), line);
                }
                ("lua-load" | "lua-load-per-thread", _) => has_lua = true,
                (keyword @ ("tune.lua.bool-sample-conversion" | "lua-prepend-path"), _)
                    if has_lua =>
                {
                    let topic =
                        Topic::Order("a setting for Lua moved past the loading of a script");
                    meaning.add(topic, keyword.into(), line);
                }
                ("log-format", _) | ("option", "httplog" | "httpslog" | "tcplog") => {
                    let topic = Topic::Order("another of its log formats now comes last");
                    meaning.0.insert(topic, vec![(essence(section, line), line)]);
                }
                _ => {}
            }
        }
        meaning
    }

    fn add(&mut self, topic: Topic<'a>, value: Value, line: &'a Line<'a>) {
        self.0.entry(topic).or_default().push((value, line));
    }

    fn add_setting(&mut self, fields: Fields, line: &'a Line<'a>) {
        let accumulates = |path: &str| {
            path.contains(['+', '$'])
                || matches!(line.keyword(), "stats" | "monitor" | "lua-load-per-thread")
        };
        // A repeated setting replaces the whole of the earlier line.
        if let Some((first, _)) = fields.first().filter(|(path, _)| !accumulates(path))
            && line.keyword() != "default-server"
            && let Some([(_, earlier)]) =
                self.0.get(&Topic::Field(first.to_string())).map(Vec::as_slice)
        {
            let earlier = earlier.number;
            self.0.retain(|topic, values| {
                !matches!(topic, Topic::Field(_)) || values.iter().any(|(_, l)| l.number != earlier)
            });
        }
        for (path, value) in fields {
            let values = self.0.entry(Topic::Field(path.to_string())).or_default();
            if !accumulates(&path) {
                values.clear();
            }
            values.push((value, line));
        }
    }

    pub fn compare(&self, found: &Self) -> Result<(), String> {
        for topic in self.0.keys().chain(found.0.keys()) {
            let [wanted, found] =
                [self, found].map(|side| side.0.get(topic).map_or(&[][..], Vec::as_slice));
            if wanted.iter().map(|(value, _)| value).eq(found.iter().map(|(value, _)| value)) {
                continue;
            }
            let only_in = |one: &[(Value, &'a Line<'a>)], other: &[(Value, &Line)]| {
                let mut lines = one.iter().filter(|(a, _)| other.iter().all(|(b, _)| a != b));
                lines.next().map(|(_, line)| *line)
            };
            return Err(match (topic, only_in(wanted, found), only_in(found, wanted)) {
                (Topic::Conditions, ..) => "an `.if` or its `.endif` moved".to_owned(),
                (Topic::Order(damage), ..) => (*damage).to_owned(),
                (_, Some(old), Some(new)) if old.words == new.words => {
                    format!("an `.if` moved, which changes the condition of {}", quote(old))
                }
                (_, Some(old), Some(new)) => format!("{} became {}", quote(old), quote(new)),
                (_, Some(old), None) => format!("{} was dropped, or a part of it", quote(old)),
                (_, None, Some(new)) => format!("{} was not asked for", quote(new)),
                (_, None, None) => {
                    let keyword = wanted.first().map_or("", |(_, line)| line.keyword());
                    let what = if wanted.len() == found.len() { "order" } else { "number" };
                    format!("the {what} of its `{keyword}` lines changed")
                }
            });
        }
        Ok(())
    }
}

/// Without its secrets, and short enough for a message.
pub fn quote(line: &Line) -> String {
    const LONGEST: usize = 160;
    let text = Words::from(line).to_string().replace(char::is_control, "\u{fffd}");
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("`{}…`", text.split_at(end).0),
        None => format!("`{text}`"),
    }
}
