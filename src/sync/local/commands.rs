//! A plan's operations as socket commands.
//!
//! Commands travel in rounds. Those of one round are pipelined, because none of them is unsafe
//! without the others; a round is sent only once the one before it has succeeded.

use std::collections::{HashMap, HashSet};
use std::mem::{self, Discriminant};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use super::contents::{self, ListEntry};
use super::reaper::{BACKEND_GRACE, DRAIN, Detail, Leftover, Reaper};
use super::socket::{Command, Fault, Session};
use crate::bundle::{Bundle, CONFIG, Document};
use crate::haproxy::{self, SectionKind};
use crate::plan::{Action, Change, Hidden, Server, Store};

#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    /// The worker runs the old bundle: send what differs, and stop at a refusal.
    Exact,
    /// It may run anything: send every setting of a server, and carry on after a refusal.
    Doubtful,
}

pub enum Failure {
    /// HAProxy would not take this file, and still serves the old bundle.
    Tls { path: Arc<str>, reason: String },
    /// Any part of the changes may have been made.
    Partial(Fault),
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Partial(fault)
    }
}

const ADD: usize = 0;
const ENABLE: usize = 1;
const DISABLE: usize = 2;

/// Changes with equal stages share their rounds.
type Stage<'a> = Option<(Discriminant<Change>, Action, Option<&'a str>)>;

pub struct Runner<'a> {
    session: &'a mut Session,
    reaper: &'a mut Reaper,
    old: &'a Bundle,
    new: &'a Bundle,
    trust: Trust,
    rounds: [Vec<Command>; 3],
    /// The map whose additions the last command of the first round gathers.
    gathering: Option<&'a str>,
    revived: Vec<&'a str>,
    /// The first round gives a server another address.
    moves_server: bool,
    shapes: Option<[HashMap<String, String>; 2]>,
    refusal: Option<String>,
    /// The TLS files whose new content the worker has taken, even if the run then failed.
    pub updated: Vec<Arc<str>>,
}

impl<'a> Runner<'a> {
    pub fn new(
        session: &'a mut Session,
        reaper: &'a mut Reaper,
        [old, new]: [&'a Bundle; 2],
        trust: Trust,
    ) -> Self {
        let (rounds, gathering, revived, shapes, refusal, updated) = Default::default();
        Self {
            session,
            reaper,
            old,
            new,
            trust,
            rounds,
            gathering,
            revived,
            moves_server: false,
            shapes,
            refusal,
            updated,
        }
    }

    /// The changes come in runtime order.
    pub async fn run(&mut self, mut changes: Vec<&'a Change>) -> Result<(), Failure> {
        let is_tls = |change: &&&Change| {
            let is_tls = matches!(
                change,
                Change::Certificate { .. } | Change::CrtListEntry { .. } | Change::File { .. }
            );
            is_tls && change.action() != Action::Delete
        };
        let mut rest = changes.split_off(changes.iter().take_while(is_tls).count());
        self.load_tls(&changes).await?;

        // A retained map holds settings that the other maps are about to name.
        rest.sort_by_key(|change| match change {
            Change::CreateBackend { .. } | Change::Server { new: Some(_), .. } => 0,
            Change::ReplaceMap { path, .. } if self.retain(path).is_some() => 1,
            _ => 2,
        });
        let deleted = rest.iter().filter_map(|change| match change {
            Change::DeleteBackend { name } => Some(name.as_str()),
            _ => None,
        });
        let deleted: HashSet<_> = deleted.collect();
        let mut current = None;
        for change in rest {
            if mem::replace(&mut current, stage(change)) != current {
                self.flush().await?;
            }
            self.change(change, &deleted).await?;
        }
        self.flush().await?;
        self.refusal.take().map_or(Ok(()), |refusal| Err(Fault::Refused(refusal).into()))
    }

    async fn change(&mut self, change: &'a Change, deleted: &HashSet<&str>) -> Result<(), Fault> {
        match change {
            Change::CreateBackend { name, from, mode, guid } => {
                let guid = guid.iter().flat_map(|guid| ["guid", guid]);
                let add = Command::new("add backend").args([name, "from", from, "mode", mode]);
                self.create_backend(name, add.args(guid)).await?;
            }
            Change::DeleteBackend { name } => {
                let shape = self.shapes()[0].remove(name).map_or(Detail::Unknown, Detail::Shape);
                self.reaper.add(Leftover::Backend(name.clone()), shape, BACKEND_GRACE);
            }
            Change::Server { backend, name, old, new } => match (old, new) {
                (None, Some(new)) => self.create_server(backend, name, new).await?,
                (Some(old), Some(new)) => self.update_server(backend, name, Some(old), new),
                (old, None) => {
                    // Requests that have already chosen a deleted backend still need its servers.
                    let stays = deleted.contains(backend.as_str());
                    let maint = || set_server(backend, name, ["state", "maint"]);
                    self.rounds[DISABLE].extend((!stays).then(maint));
                    let detail = old.clone().map_or(Detail::Unknown, Detail::Server);
                    let wait = if stays { BACKEND_GRACE } else { DRAIN };
                    self.reaper.add(Leftover::server(backend, name), detail, wait);
                }
            },
            Change::Entry { reference, acl, key, old, new, retain, .. } => {
                let leftover = Leftover::entry(reference, key, *acl);
                match (old, new, retain) {
                    (_, Some(value), _) => {
                        let exists = self.reaper.spare(leftover).is_some() || old.is_some();
                        self.put_entry(reference, *acl, key, value, exists);
                    }
                    (Some(value), None, Some(retain)) => {
                        self.reaper.add(leftover, Detail::Value(value.to_string()), *retain);
                    }
                    _ => self.rounds[ADD].extend(leftover.deletion()),
                }
            }
            Change::ReplaceMap { path, reference, acl, entries } => {
                self.replace_map(path, reference, *acl, entries).await?;
            }
            Change::CrtListEntry {
                action: Action::Delete, reference, certificate, line, ..
            } => {
                self.delete_list_entry(reference, certificate, line, false).await?;
            }
            Change::Certificate { action: Action::Delete, store, reference, .. } => {
                // A draining server may still use it.
                self.reaper.add(Leftover::Tls(*store, reference.clone()), Detail::Unknown, DRAIN);
            }
            Change::File { .. } => {}
            _ => return Err(Fault::Refused(format!("no socket command can {change}"))),
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), Fault> {
        self.gathering = None;
        for backend in mem::take(&mut self.revived) {
            let unwanted = self.reaper.servers_of(backend).into_iter();
            let maint = unwanted.map(|name| set_server(backend, &name, ["state", "maint"]));
            self.rounds[DISABLE].extend(maint);
        }
        let mut rounds = mem::take(&mut self.rounds);
        // What could not be added cannot be enabled either, so there is no need to wait and see.
        if !mem::take(&mut self.moves_server) {
            let enable = mem::take(&mut rounds[ENABLE]);
            rounds[ADD].extend(enable);
        }
        for round in rounds.iter().filter(|round| !round.is_empty()) {
            match self.session.pipeline(round).await?.into_iter().find_map(Result::err) {
                Some(refusal) if self.trust == Trust::Exact => return Err(Fault::Refused(refusal)),
                refusal => self.refusal = self.refusal.take().or(refusal),
            }
        }
        Ok(())
    }

    async fn create_backend(&mut self, name: &'a str, add: Command) -> Result<(), Fault> {
        let leftover = Leftover::Backend(name.to_owned());
        match self.reaper.spare(leftover.clone()) {
            Some(Detail::Shape(shape)) if self.shapes()[1].get(name) == Some(&shape) => {
                self.revived.push(name);
            }
            Some(_) => {
                for server in self.reaper.servers_of(name) {
                    let server = Leftover::server(name, &server);
                    self.reaper.spare(server.clone());
                    self.delete_now(&server).await?;
                }
                self.delete_now(&leftover).await?;
                self.rounds[ADD].push(add);
            }
            None => self.rounds[ADD].push(add),
        }
        self.rounds[ENABLE].push(Command::new("publish backend").arg(name));
        Ok(())
    }

    async fn create_server(
        &mut self,
        backend: &str,
        name: &str,
        new: &Server,
    ) -> Result<(), Fault> {
        let leftover = Leftover::server(backend, name);
        match self.reaper.spare(leftover.clone()) {
            Some(Detail::Server(old)) if fixed_options(&old).eq(fixed_options(new)) => {
                self.update_server(backend, name, None, new);
                return Ok(());
            }
            Some(_) => self.delete_now(&leftover).await?,
            None => {}
        }
        let id = format!("{backend}/{name}");
        let add = Command::new("add server").args([&id, &new.address]).args(new.options.iter());
        let checks = [("enable health", new.has_check()), ("enable agent", new.has_agent_check())];
        let checks = checks.into_iter().filter(|(_, is_on)| *is_on);
        self.rounds[ENABLE].extend(checks.map(|(verb, _)| Command::new(verb).arg(&id)));
        if self.trust == Trust::Doubtful {
            self.rounds[ADD].push(add.tolerating("Already exists"));
            self.update_server(backend, name, None, new);
        } else {
            self.rounds[ADD].push(add);
            let ready = || set_server(backend, name, ["state", "ready"]);
            self.rounds[ENABLE].extend((!new.is_disabled()).then(ready));
        }
        Ok(())
    }

    fn update_server(&mut self, backend: &str, name: &str, old: Option<&Server>, new: &Server) {
        let old = old.filter(|_| self.trust == Trust::Exact);
        if let Some(address) = new.socket_address()
            && old.is_none_or(|old| old.socket_address() != Some(address))
        {
            self.moves_server = true;
            let (ip, port) = (address.ip().to_string(), address.port().to_string());
            self.rounds[ADD].push(set_server(backend, name, ["addr", &ip, "port", &port]));
        }
        if old.is_none_or(|old| old.weight() != new.weight()) {
            // A server in maintenance gets its weight before any request.
            let round = if new.weight() == "0" && old.is_some() { DISABLE } else { ENABLE };
            self.rounds[round].push(set_server(backend, name, ["weight", new.weight()]));
        }
        if old.is_none_or(|old| old.is_disabled() != new.is_disabled()) {
            let (round, state) =
                if new.is_disabled() { (DISABLE, "maint") } else { (ENABLE, "ready") };
            self.rounds[round].push(set_server(backend, name, ["state", state]));
        }
    }

    /// Makes way for something different under the same name.
    async fn delete_now(&mut self, leftover: &Leftover) -> Result<(), Fault> {
        match self.session.pipeline(&leftover.deletion()).await?.pop() {
            Some(Err(refusal)) if self.trust == Trust::Exact => Err(Fault::Refused(refusal)),
            _ => Ok(()),
        }
    }

    fn put_entry(&mut self, reference: &'a str, acl: bool, key: &str, value: &str, exists: bool) {
        if !exists {
            let is_gathering = self.gathering.replace(reference) == Some(reference);
            add_entry(&mut self.rounds[ADD], is_gathering, &[reference], acl, key, value);
        } else if !acl {
            self.gathering = None;
            self.rounds[ADD].push(Command::new("set map").args([reference, key, value]));
        }
    }

    /// Requests see the old entries or the new ones, never a mixture.
    async fn replace_map(
        &mut self,
        path: &str,
        reference: &str,
        acl: bool,
        entries: &[(String, Hidden)],
    ) -> Result<(), Fault> {
        for (key, _) in entries {
            self.reaper.spare(Leftover::entry(reference, key, acl));
        }
        if let Some((retain, old)) = self.retain(path).zip(self.old.files.get(path)) {
            let wanted: HashSet<_> = entries.iter().map(|(key, _)| key.as_str()).collect();
            for (key, value) in contents::entries(old, acl).filter(|(k, _)| !wanted.contains(k)) {
                let value = Detail::Value(value.to_owned());
                self.reaper.add(Leftover::entry(reference, key, acl), value, retain);
            }
        }
        let retained = self.reaper.entries_of(reference);
        let retained = retained.iter().map(|(key, value)| (key, value.as_str()));
        let prepared = self.session.ask(map_command("prepare", acl).arg(reference)).await?;
        let version = format!("@{}", prepared.split_whitespace().last().unwrap_or_default());
        let mut additions = Vec::new();
        for (key, value) in entries.iter().map(|(key, value)| (key, &**value)).chain(retained) {
            add_entry(&mut additions, true, &[&version, reference], acl, key, value);
        }
        let replies = self.session.pipeline(&additions).await?;
        replies.into_iter().try_for_each(|reply| reply.map(drop).map_err(Fault::Refused))?;
        self.session.ask(map_command("commit", acl).args([&version, reference])).await.map(drop)
    }

    /// A refusal here is undone, so that one bad certificate does not cost a reload.
    async fn load_tls(&mut self, changes: &[&Change]) -> Result<(), Failure> {
        for (index, change) in changes.iter().enumerate() {
            let (path, result) = match change {
                Change::Certificate { action, store, path, reference, content: Some(content) } => {
                    self.reaper.spare(Leftover::Tls(*store, reference.clone()));
                    let result = self.set_tls_file(*action, *store, reference, content).await;
                    let is_updated = result.is_ok() && *action == Action::Update;
                    self.updated.extend(is_updated.then(|| path.clone()));
                    (path, result)
                }
                Change::CrtListEntry { path, reference, line, .. } => {
                    let add = Command::new("add ssl crt-list").arg(reference).payload(line);
                    (path, self.session.ask(add).await.map(drop))
                }
                _ => continue,
            };
            if let Err(Fault::Refused(reason)) = result {
                self.undo_tls(&changes[..index], change).await?;
                return Err(Failure::Tls { path: path.clone(), reason });
            }
            result?;
        }
        Ok(())
    }

    async fn undo_tls(&mut self, made: &[&Change], refused: &Change) -> Result<(), Fault> {
        for change in made {
            if let Change::CrtListEntry { reference, certificate, line, .. } = change {
                self.delete_list_entry(reference, certificate, line, true).await?;
            }
        }
        for change in made.iter().chain([&refused]) {
            if let Change::Certificate { action: Action::Create, store, reference, .. } = change {
                self.reaper.add(Leftover::Tls(*store, reference.clone()), Detail::Unknown, DRAIN);
            }
        }
        Ok(())
    }

    async fn set_tls_file(
        &mut self,
        action: Action,
        store: Store,
        name: &str,
        content: &Document,
    ) -> Result<(), Fault> {
        let command = |verb| store_command(verb, store).arg(name);
        let create =
            (action == Action::Create).then(|| command("new").tolerating("already exists"));
        let set = command("set").payload(&content.text());
        let commands: Vec<_> = create.into_iter().chain([set]).collect();
        let result = match self.session.pipeline(&commands).await?.into_iter().find_map(Result::err)
        {
            Some(refusal) => Err(Fault::Refused(refusal)),
            None => self.session.ask(command("commit")).await.map(drop),
        };
        if let Err(Fault::Refused(_)) = result {
            // An open transaction would block every other file of this store.
            self.session.pipeline(&[command("abort")]).await?;
        }
        result
    }

    /// Of two entries that differ only in their options, takes the older, or the `newest`.
    async fn delete_list_entry(
        &mut self,
        list: &str,
        certificate: &str,
        line: &str,
        newest: bool,
    ) -> Result<(), Fault> {
        let delete = |entry: &str| Command::new("del ssl crt-list").args([list, entry]);
        // Listing is needed only when the certificate is on several lines.
        let refusal = match self.session.ask(delete(certificate)).await {
            Err(Fault::Refused(refusal)) => refusal,
            result => return result.map(drop),
        };
        let listing = self.session.list(Command::new("show ssl crt-list -n").arg(list)).await?;
        let filters = ListEntry::parse(line).map(|entry| entry.filters).unwrap_or_default();
        let mut matches = listing.lines().filter_map(ListEntry::parse).filter(|entry| {
            let name = entry.certificate.rsplit_once(':').map(|(name, _)| name);
            name == Some(certificate) && entry.filters == filters
        });
        let entry = if newest { matches.next_back() } else { matches.next() };
        let command = delete(entry.ok_or(Fault::Refused(refusal))?.certificate);
        self.session.ask(command).await.map(drop)
    }

    fn retain(&self, path: &str) -> Option<Duration> {
        self.new.files.get(path)?.retain
    }

    /// The backends in the changed chunks of the old and the new configuration.
    fn shapes(&mut self) -> &mut [HashMap<String, String>; 2] {
        self.shapes.get_or_insert_with(|| {
            let configs = self.old.files.get(CONFIG).zip(self.new.files.get(CONFIG));
            configs.map(|(old, new)| [shapes(old, new), shapes(new, old)]).unwrap_or_default()
        })
    }
}

fn stage(change: &Change) -> Stage<'_> {
    let map = match change {
        Change::CreateBackend { .. } | Change::Server { new: Some(_), .. } => return None,
        // An entry of one map may guard a route in the next.
        Change::Entry { reference, retain: None, .. } => Some(reference.as_str()),
        _ => None,
    };
    Some((mem::discriminant(change), change.action(), map))
}

fn shapes(config: &Document, other: &Document) -> HashMap<String, String> {
    let mut shapes = HashMap::new();
    for change in config.changes(other) {
        let Some(Ok(mut parsed)) = change.old.map(|chunk| haproxy::parse(&chunk.text)) else {
            continue;
        };
        let later = config.chunks.range((Bound::Excluded(change.key.clone()), Bound::Unbounded));
        let mut keywords = (later.flat_map(|(_, chunk)| chunk.text.lines()))
            .filter_map(|line| line.split_whitespace().next());
        let next = keywords.find(|keyword| !keyword.starts_with('#'));
        if next.is_some_and(|keyword| SectionKind::opened_by(keyword).is_none()) {
            // The last section goes on in the next chunk.
            parsed.sections.pop();
        }
        for section in parsed.sections.iter().filter(|s| s.kind == SectionKind::Backend) {
            let lines = section.all_lines().filter(|line| line.keyword() != "server");
            let words: Vec<&str> = lines.flat_map(|line| &line.words).map(|word| &**word).collect();
            shapes.insert(section.name().to_owned(), words.join(" "));
        }
    }
    shapes
}

/// The options that `set server` cannot change.
fn fixed_options(server: &Server) -> impl Iterator<Item = &str> {
    let mut words = server.options.iter().map(String::as_str);
    std::iter::from_fn(move || {
        loop {
            match words.next()? {
                "weight" => drop(words.next()),
                "disabled" | "enabled" => {}
                word => return Some(word),
            }
        }
    })
}

/// With `may_join`, the last command adds to the same map and its payload may take this entry.
fn add_entry(
    commands: &mut Vec<Command>,
    may_join: bool,
    target: &[&str],
    acl: bool,
    key: &str,
    value: &str,
) {
    let add = || map_command("add", acl).args(target);
    if acl {
        return commands.push(add().arg(key));
    }
    let line = format!("{key} {value}");
    match commands.last_mut().filter(|last| may_join && last.has_room_for(&line)) {
        Some(last) => last.push_line(&line),
        None => commands.push(add().payload(&line)),
    }
}

pub fn map_command(verb: &str, acl: bool) -> Command {
    Command::new(format!("{verb} {}", if acl { "acl" } else { "map" }))
}

pub fn store_command(verb: &str, store: Store) -> Command {
    Command::new(format!("{verb} ssl {}", store.keyword()))
}

pub fn set_server<const N: usize>(backend: &str, name: &str, setting: [&str; N]) -> Command {
    Command::new("set server").arg(&format!("{backend}/{name}")).args(setting)
}
