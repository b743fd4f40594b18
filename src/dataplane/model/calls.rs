//! A plan as structured calls.

use std::collections::{BTreeMap, HashMap, HashSet};

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::Call;
use super::field::set;
use super::kinds::{Child, Kind};
use super::matcher::express;
use super::meaning::{Meaning, quote};
use super::outline::{Outline, Part};
use crate::haproxy::{Config, Line, SectionKind, Version};
use crate::plan::{self, Change, Plan, Server};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// The fields of a server that the runtime route lacks.
#[rustfmt::skip]
pub const NOT_AT_RUNTIME: &[&str] = &[
    "check-pool-conn-name", "check-reuse-pool", "check_sni_auto", "client_sigalgs", "cookie",
    "curves", "guid", "hash_key", "idle_ping", "init-addr", "init-state", "log-bufsize",
    "log_proto", "max_reuse", "namespace", "pool_conn_name", "redir", "resolve-net",
    "resolve-prefer", "resolve_opts", "resolvers", "shard", "sigalgs", "sni_auto", "socks4",
    "stick", "strict-maxconn", "tcp_ut",
];

/// The calls that make the plan's changes to `haproxy.cfg`, or why only a raw push can. Batches
/// go in order, and the calls of one batch are independent.
pub fn calls(
    old: &Config,
    new: &Config,
    plan: &Plan,
    api: Version,
) -> Result<Vec<Vec<Call>>, String> {
    let mut touched = HashSet::new();
    for operation in &plan.operations {
        touched.insert(match &operation.change {
            Change::Preamble => return Err("no route sets the lines before a section".to_owned()),
            Change::Section { section, .. } | Change::Child { section, .. } => &*section.name,
            Change::CreateBackend { name, .. } | Change::DeleteBackend { name } => name,
            Change::Server { backend, .. } => backend,
            _ => continue,
        });
    }
    // The plan's lines have lost their quotes, so it only says where to look.
    let is_touched = |part: &&Part| touched.contains(&*part.section.name().replace('\0', ""));
    let (old, new) = (Outline::of(old), Outline::of(new));
    let mut schedule = Schedule { api, batches: BTreeMap::new() };
    for part in old.parts.iter().filter(is_touched).filter(|part| new.get(&part.key).is_none()) {
        schedule.delete_section(part)?;
    }
    for part in new.parts.iter().filter(is_touched) {
        schedule.write_section(old.get(&part.key), part)?;
    }
    Ok(schedule.batches.into_values().collect())
}

/// The body that adds a server to a running backend.
pub fn runtime_server(name: &str, server: &Server) -> Result<Value, String> {
    let options = server.options.iter().map(String::as_str);
    let words: Vec<_> = ["server", name, &server.address].into_iter().chain(options).collect();
    let fields = express("server", &words, Version::LATEST);
    let mut body = json!({});
    for (path, value) in fields.map_err(|why| format!("server {name}: {why}"))? {
        if NOT_AT_RUNTIME.contains(&&*path) {
            return Err(format!("server {name}: the API cannot set `{path}` at run time"));
        }
        // The server's own options come last, and override those of `default-server`.
        set(&mut body, &path, value);
    }
    Ok(body)
}

/// Deletions from the highest priority down, then the rest from the lowest up. The second number
/// keeps the calls of one list in order.
type Turn = (i16, usize);

struct Schedule {
    api: Version,
    batches: BTreeMap<Turn, Vec<Call>>,
}

impl Schedule {
    fn push(&mut self, (priority, step): (u8, usize), method: Method, path: &str, body: Value) {
        let priority = i16::from(priority) * if method == Method::DELETE { -1 } else { 1 };
        let body = Some(body).filter(|body| !body.is_null());
        let call = Call { method, path: format!("configuration/{path}"), body };
        self.batches.entry((priority, step)).or_default().push(call);
    }

    fn kind(&self, part: &Part) -> Result<&'static Kind, String> {
        let exists = |kind: &&Kind| kind.until.is_none_or(|last| self.api <= last);
        let why = match Kind::of(part.key.kind).filter(exists) {
            None => "no route is known for this kind of section".to_owned(),
            Some(kind) if self.api < kind.since => needs(kind.since),
            Some(_) if part.is_conditional() => "the API has no place for an `.if`".to_owned(),
            Some(_) if part.key.occurrence > 0 => "an earlier section has its name".to_owned(),
            Some(kind) => return Ok(kind),
        };
        Err(blame(&part.section.header, &why))
    }

    fn delete_section(&mut self, part: &Part) -> Result<(), String> {
        let kind = self.kind(part)?;
        if kind.section == SectionKind::Global {
            return Err(blame(&part.section.header, "no route deletes this section"));
        }
        let turn = (plan::section_priority(kind.section), 0);
        self.push(turn, Method::DELETE, &section_path(kind, part), Value::Null);
        Ok(())
    }

    fn write_section(&mut self, old: Option<&Part>, new: &Part) -> Result<(), String> {
        let is_same_header = old.is_some_and(|old| old.section.profile() == new.section.profile());
        if is_same_header && old.is_some_and(|old| old.has_same_words(new)) {
            return Ok(());
        }
        let kind = self.kind(new)?;
        old.map(|old| self.kind(old)).transpose()?;
        let mut after_servers = new.statements.iter().skip_while(|l| l.keyword() != "server");
        if let Some(line) = after_servers.find(|line| line.keyword() == "default-server") {
            return Err(blame(line, "the API would move it above the servers"));
        }
        let priority = plan::section_priority(kind.section);
        let [before, after] = [old, Some(new)].map(|part| lines_of(kind, part, None));
        if !is_same_header || Meaning::of(new, &after).compare(&Meaning::of(new, &before)).is_err()
        {
            let body = self.section_body(kind, new, &after)?;
            if old.is_none() && kind.section != SectionKind::Global {
                // One `defaults` may inherit from an earlier one.
                let is_chained = kind.section == SectionKind::Defaults;
                let step = if is_chained { new.section.header.number } else { 0 };
                self.push((priority, step), Method::POST, kind.route, body);
            } else if kind.is_editable {
                // The API would keep an old line that it has no field for.
                for line in before.iter().filter(|old| after.iter().all(|l| l.words != old.words)) {
                    self.fill(&mut json!({}), kind.settings, line)?;
                }
                let step = if kind.section == SectionKind::Defaults { usize::MAX } else { 0 };
                self.push((priority, step), Method::PUT, &section_path(kind, new), body);
            } else {
                return Err(blame(&new.section.header, "no route changes its settings"));
            }
        }
        for child in kind.children {
            let [before, after] = [old, Some(new)].map(|part| lines_of(kind, part, Some(child)));
            let priority = plan::child_priority(kind.section, child.keyword);
            let route = child.route.replace("{}", &encode(&new.key.name));
            let list = List { child, route, priority, is_ordered: new.has_ordered_servers };
            match child.key {
                Some(key) => self.named_children(&list, key, &before, &after)?,
                None => self.indexed_children(&list, &before, &after)?,
            }
        }
        Ok(())
    }

    fn section_body(&self, kind: &Kind, part: &Part, settings: &[&Line]) -> Result<Value, String> {
        let header = &part.section.header;
        let mut words = header.spellings().split_off(1);
        if part.section.name.is_none() && !part.key.name.is_empty() {
            words.insert(0, &part.key.name);
        }
        let mut body = json!({});
        let fields = express(kind.header, &words, self.api).map_err(|why| blame(header, &why))?;
        for (path, value) in fields {
            set(&mut body, &path, value);
        }
        settings.iter().try_for_each(|line| self.fill(&mut body, kind.settings, line))?;
        Ok(body)
    }

    fn fill(&self, body: &mut Value, rule: &str, line: &Line) -> Result<(), String> {
        let fields = express(rule, &line.spellings(), self.api).map_err(|why| blame(line, &why))?;
        for (path, value) in fields {
            if set(body, &path, value) {
                return Err(blame(line, &format!("the API holds only one `{path}`")));
            }
        }
        Ok(())
    }

    fn child_body(&self, child: &Child, line: &Line) -> Result<Value, String> {
        if self.api < child.since {
            return Err(blame(line, &needs(child.since)));
        }
        let mut body = json!({});
        self.fill(&mut body, child.keyword, line)?;
        // The API knows a listener without a name by its address.
        if let (Some(key), Some(fields)) = (child.key, body.as_object_mut()) {
            fields.entry(key).or_insert_with(|| line.spellings().get(1).copied().into());
        }
        Ok(body)
    }

    fn indexed_children(
        &mut self,
        list: &List,
        old: &[&Line],
        new: &[&Line],
    ) -> Result<(), String> {
        for (step, (index, old, new)) in plan::edits(old, new).into_iter().enumerate() {
            // An old line that the API does not know has no index.
            old.map(|line| self.child_body(list.child, line)).transpose()?;
            let body = new.map(|line| self.child_body(list.child, line)).transpose()?;
            let method = match (old, new) {
                (None, _) => Method::POST,
                (_, None) => Method::DELETE,
                _ => Method::PUT,
            };
            let path = list.path(&index.to_string());
            self.push((list.priority, step), method, &path, body.unwrap_or_default());
        }
        Ok(())
    }

    fn named_children(
        &mut self,
        list: &List,
        key: &str,
        old: &[&Line],
        new: &[&Line],
    ) -> Result<(), String> {
        let changed = |lines: &[&Line], others: &[&Line]| {
            let others: HashSet<_> = others.iter().map(|line| &line.words).collect();
            let mut names = HashSet::new();
            let mut bodies = Vec::new();
            for line in lines.iter().filter(|line| !others.contains(&line.words)) {
                let body = self.child_body(list.child, line)?;
                let name = body.get(key).and_then(Value::as_str).unwrap_or_default().to_owned();
                if matches!(&*name, "." | "..") || !names.insert(name.clone()) {
                    return Err(blame(line, "the API cannot tell it from others by its name"));
                }
                bodies.push((name, body));
            }
            Ok(bodies)
        };
        let (old, new) = (changed(old, new)?, changed(new, old)?);
        let mut unmatched: HashMap<_, _> = old.iter().map(|(name, body)| (name, body)).collect();
        for (index, (name, body)) in new.into_iter().enumerate() {
            let turn = (list.priority, if list.is_ordered { index } else { 0 });
            match unmatched.remove(&name) {
                None => self.push(turn, Method::POST, &list.route, body),
                Some(old) if *old != body => self.push(turn, Method::PUT, &list.path(&name), body),
                Some(_) => {}
            }
        }
        for (name, _) in old.iter().filter(|(name, _)| unmatched.contains_key(name)) {
            self.push((list.priority, 0), Method::DELETE, &list.path(name), Value::Null);
        }
        Ok(())
    }
}

/// The children of one kind in one section.
struct List {
    child: &'static Child,
    route: String,
    priority: u8,
    /// The API appends a named child, so where order matters they go one at a time.
    is_ordered: bool,
}

impl List {
    fn path(&self, member: &str) -> String {
        match self.route.split_once('?') {
            Some((route, query)) => format!("{route}/{}?{query}", encode(member)),
            None => format!("{}/{}", self.route, encode(member)),
        }
    }
}

/// The lines of one kind of child, or without one, the settings.
fn lines_of<'a>(kind: &Kind, part: Option<&Part<'a>>, child: Option<&Child>) -> Vec<&'a Line<'a>> {
    let keyword = child.map(|child| child.keyword);
    let lines = part.iter().flat_map(|part| part.statements.iter().copied());
    lines.filter(|line| kind.child(line).map(|child| child.keyword) == keyword).collect()
}

fn section_path(kind: &Kind, part: &Part) -> String {
    match kind.is_singleton() {
        true => kind.route.to_owned(),
        false => format!("{}/{}", kind.route, encode(&part.key.name)),
    }
}

fn encode(name: &str) -> String {
    utf8_percent_encode(name, RESERVED).to_string()
}

fn needs(version: Version) -> String {
    format!("it needs version {version} of the API")
}

fn blame(line: &Line, why: &str) -> String {
    format!("line {}, {}: {why}", line.number, quote(line))
}
