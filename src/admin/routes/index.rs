//! Reads routes back out of a bundle, in the layout that the `base` library gives them. With no
//! `routes.map`, each backend stands for a route.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use crate::admin::certificates::endings;
use crate::bundle::{Bundle, CONFIG, Chunk, Document, Kind};
use crate::haproxy::SectionKind;
use crate::store::ObjectRef;

#[derive(Default)]
pub struct Index<'a> {
    pub entries: Vec<Entry<'a>>,
    /// The entries of `policies.map`.
    parts: HashMap<&'a str, &'a str>,
    endpoints: HashMap<&'a str, Vec<&'a str>>,
    /// By scope and SNI, which is empty for a Gateway's default.
    certificates: HashMap<(&'a str, &'a str), &'a str>,
}

#[derive(Default)]
pub struct Entry<'a> {
    /// `@GATEWAY:PORT`, or empty for an Ingress.
    pub scope: &'a str,
    listener: &'a str,
    pub host: &'a str,
    pub path: &'a str,
    /// The name of its first rule.
    pub name: &'a str,
    pub owner: Option<&'a ObjectRef>,
    backend: Option<&'a str>,
    /// Its id, and its number of parts.
    policy: Option<(&'a str, usize)>,
}

impl<'a> Index<'a> {
    pub fn of(bundle: &'a Bundle) -> Self {
        let map = |name: &str| {
            let is_named = |path: &str| path.rsplit('/').next() == Some(name);
            bundle.files.iter().find(|(path, file)| file.kind == Kind::Map && is_named(path))
        };
        let pairs = |(_, map): (_, &'a Document)| {
            map.lines().filter_map(|(line, chunk, _)| Some((line.trim().split_once(' ')?, chunk)))
        };
        let (mut index, routes) = (Self::default(), map("routes.map"));
        index.entries.extend(routes.into_iter().flat_map(pairs).filter_map(Entry::parse));
        index.parts.extend(map("policies.map").into_iter().flat_map(pairs).map(|(pair, _)| pair));
        index.read_config(bundle, routes.is_none());
        index
    }

    fn read_config(&mut self, bundle: &'a Bundle, lists_backends: bool) {
        let (mut backend, mut list) = (None, None);
        for (line, chunk, _) in bundle.files.get(CONFIG).into_iter().flat_map(Document::lines) {
            let mut words = line.split_ascii_whitespace();
            match (words.next().unwrap_or_default(), words.next().unwrap_or_default()) {
                ("backend" | "listen", name) => {
                    backend = Some(name);
                    let entry =
                        || Entry { host: name, backend, owner: owner(chunk), ..Entry::default() };
                    self.entries.extend(lists_backends.then(entry));
                }
                (keyword @ ("server" | "server-template"), _) => {
                    let address = words
                        .nth(usize::from(keyword != "server"))
                        .filter(|_| words.all(|word| word != "disabled"));
                    if let Some((backend, address)) = backend.zip(address) {
                        self.endpoints.entry(backend).or_default().push(address);
                    }
                }
                ("bind", _) => {
                    let named = words.skip_while(|word| *word != "crt-list").nth(1);
                    let found =
                        named.into_iter().flat_map(endings).find_map(|path| bundle.files.get(path));
                    list = found.or(list);
                    if let Some(list) =
                        found.filter(|_| !named.is_some_and(|path| path.contains("gateway-")))
                    {
                        self.read_list("", list);
                    }
                }
                (_, "lua.gateway_request") | (_, "content") => {
                    let scope = words.find(|word| word.starts_with('@'));
                    scope
                        .zip(list)
                        .into_iter()
                        .for_each(|(scope, list)| self.read_list(scope, list));
                }
                (keyword, _) if SectionKind::opened_by(keyword).is_some() => {
                    (backend, list) = (None, None)
                }
                _ => {}
            }
        }
    }

    fn read_list(&mut self, scope: &'a str, list: &'a Document) {
        for (line, ..) in list.lines() {
            let mut words = line.split_ascii_whitespace();
            let Some(path) = words.next() else { continue };
            let names =
                line.rsplit_once(']').map_or(words, |(_, rest)| rest.split_ascii_whitespace());
            let mut names = names.filter(|name| !name.starts_with('!')).peekable();
            let default = (names.peek().is_none() && !scope.is_empty()).then_some("");
            for name in names.chain(default) {
                self.certificates.entry((scope, name)).or_insert(path);
            }
        }
    }

    pub fn endpoints(&self, backend: &str) -> &[&'a str] {
        self.endpoints.get(backend).map_or(&[], Vec::as_slice)
    }

    /// Its JSON, or nothing.
    pub fn policy(&self, entry: &Entry) -> Cow<'a, str> {
        let Some((id, count)) = entry.policy else { return Cow::default() };
        let mut parts = (1..=count).map_while(|n| self.parts.get(&*format!("{id}.{n}")).copied());
        if count == 1 { parts.next().unwrap_or_default().into() } else { parts.collect() }
    }

    pub fn certificate(&self, entry: &Entry) -> Option<&'a str> {
        let wildcard = entry.host.split_once('.').map(|(_, domain)| format!("*.{domain}"));
        let names = match entry.scope {
            "" => [Some(entry.host), wildcard.as_deref()],
            _ => [Some(entry.listener), None],
        };
        names
            .into_iter()
            .flatten()
            .find_map(|name| self.certificates.get(&(entry.scope, name)).copied())
    }
}

impl<'a> Entry<'a> {
    /// The key is `[@GATEWAY:PORT:LISTENER:]HOST|PATH`. The value is `BACKEND|NAME`, or
    /// `policy|NAME|ID|PARTS|…`. The map's other entries only lead to these.
    fn parse(((key, value), chunk): ((&'a str, &'a str), &'a Chunk)) -> Option<Self> {
        let ((place, path), mut fields) = (key.split_once('|')?, value.split('|'));
        let (target, name) = (fields.next()?, fields.next()?);
        let (scope, listener, host) = match place.starts_with('@') {
            true => {
                let (rest, host) = place.rsplit_once(':')?;
                let (scope, listener) = rest.rsplit_once(':')?;
                (scope, listener, if host.is_empty() { listener } else { host })
            }
            false => ("", "", place),
        };
        let policy = fields.next().zip(fields.next().and_then(|count| count.parse().ok()));
        let backend = Some(target).filter(|name| !["policy", "unavailable"].contains(name));
        Some(Self { scope, listener, host, path, name, owner: owner(chunk), backend, policy })
    }

    pub fn backends<'b>(&'b self, policy: &'b str) -> BTreeSet<&'b str> {
        self.backend.into_iter().chain(values(policy, "backend")).collect()
    }
}

fn owner(chunk: &Chunk) -> Option<&ObjectRef> {
    chunk.origin.as_ref()?.owner.as_deref()
}

/// The strings of one field, without parsing: a policy has a quote only around a string.
pub fn values<'a>(policy: &'a str, field: &'a str) -> impl Iterator<Item = &'a str> {
    let pieces = policy.split('"');
    let triples = pieces.clone().zip(pieces.clone().skip(1)).zip(pieces.skip(2));
    triples.filter_map(move |((key, colon), value)| (key == field && colon == ":").then_some(value))
}
