//! Reads what a worker holds, and repairs it where it differs from the bundle that it should run.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use super::commands::{Failure, Runner, Trust, map_command, set_server, store_command};
use super::contents::{self, ListEntry};
use super::reaper::{BACKEND_GRACE, DRAIN, Detail, Leftover, Reaper};
use super::socket::{Command, Fault, Session};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::haproxy::references::{self, Bases, Role, resolve};
use crate::haproxy::{self, Config, Line, Section};
use crate::plan::{self, Action, Change, Facts, Hidden, Lane, Server, Store};

/// The bits of `srv_admin_state` that `set server … state` sets.
const MAINTENANCE: u32 = 0x01;
const DRAINING: u32 = 0x08;

/// A refusal says what differs and needs a reload.
pub async fn audit(
    session: &mut Session,
    reaper: &mut Reaper,
    bundle: &Bundle,
    facts: &Facts,
) -> Result<(), Fault> {
    let text = bundle.text(CONFIG).unwrap_or_default();
    let config = haproxy::parse(&text).map_err(|error| drift(format!("{CONFIG}, {error}")))?;
    let mut audit = Audit { session, reaper, bundle, config: &config, repairs: Vec::new() };
    audit.tls_files(Store::CaFile).await?;
    audit.tls_files(Store::Cert).await?;
    audit.crt_lists().await?;
    audit.backends().await?;
    audit.servers(facts).await?;
    audit.maps().await?;
    let repairs = audit.repairs;
    repairs.iter().for_each(|repair| tracing::warn!("HAProxy has drifted; repair: {repair}"));
    let mut runner = Runner::new(session, reaper, [bundle, bundle], Trust::Doubtful);
    runner.run(repairs.iter().collect()).await.map_err(|failure| match failure {
        Failure::Tls { reason, .. } => Fault::Refused(reason),
        Failure::Partial(fault) => fault,
    })
}

fn drift(what: String) -> Fault {
    Fault::Refused(format!("HAProxy has drifted: {what}"))
}

struct Audit<'a> {
    session: &'a mut Session,
    reaper: &'a mut Reaper,
    bundle: &'a Bundle,
    config: &'a Config<'a>,
    repairs: Vec<Change>,
}

impl Audit<'_> {
    async fn tls_files(&mut self, store: Store) -> Result<(), Fault> {
        let listing = self.session.list(store_command("show", store)).await?;
        for line in listed(&listing) {
            let name = line.split(" - ").next().unwrap_or(line);
            if let Some(name) = name.strip_prefix('*') {
                // A driver was killed in the middle of this transaction.
                self.session.ask(store_command("abort", store).arg(name)).await?;
                continue;
            }
            let file = resolve(self.bundle, name).and_then(|p| self.bundle.files.get_key_value(p));
            if file.is_none() && (store != Store::Cert || name.starts_with(['/', '@'])) {
                continue;
            }
            let details = self.session.list(store_command("show", store).arg(name)).await?;
            let leftover = Leftover::Tls(store, name.to_owned());
            let Some((path, document)) = file else {
                if details.contains("Status: Unused") || details.contains("Status: Empty") {
                    self.reaper.add(leftover, Detail::Unknown, DRAIN);
                }
                continue;
            };
            let mut wanted = contents::fingerprints(document);
            if store == Store::Cert {
                wanted.truncate(1);
            }
            if !wanted.is_empty()
                && !self.reaper.holds(&leftover)
                && contents::shown_fingerprints(&details) != wanted.into_iter().collect()
            {
                self.repairs.push(Change::Certificate {
                    action: Action::Update,
                    store,
                    path: path.clone(),
                    reference: name.to_owned(),
                    content: Some(document.clone()),
                });
            }
        }
        Ok(())
    }

    async fn crt_lists(&mut self) -> Result<(), Fault> {
        let bases = Bases::of(self.config);
        for list in listed(&self.session.list(Command::new("show ssl crt-list")).await?) {
            let Some(path) = resolve(self.bundle, list) else { continue };
            let text = self.bundle.text(path).unwrap_or_default();
            let shown = self.session.list(Command::new("show ssl crt-list").arg(list)).await?;
            let entries = |text| {
                let entries = str::lines(text).filter_map(ListEntry::parse).map(|entry| {
                    let in_base = bases.name(Store::Cert, entry.certificate);
                    let path = resolve(self.bundle, &in_base);
                    (path.or_else(|| resolve(self.bundle, entry.certificate)), entry.filters)
                });
                let mut entries: Vec<_> = entries.collect();
                entries.sort();
                entries
            };
            let wanted = entries(&text);
            // A name that is no file of the bundle may stand for several certificates.
            if wanted.iter().all(|(path, _)| path.is_some()) && wanted != entries(&shown) {
                return Err(drift(format!("the entries of {path} differ")));
            }
        }
        Ok(())
    }

    async fn backends(&mut self) -> Result<(), Fault> {
        let listing = self.session.list(Command::new("show backend")).await?;
        let running: HashSet<_> = listed(&listing).collect();
        let (certain, uncertain) = backends(self.config);
        if let Some(name) = certain.keys().find(|name| !running.contains(*name)) {
            return Err(drift(format!("backend {name} is missing")));
        }
        if self.session.version < haproxy::Version::new(3, 4) {
            return Ok(());
        }
        // The statistics of backends only.
        for line in self.session.list(Command::new("show stat -1 2 -1")).await?.lines() {
            let name = line.split(',').next().unwrap_or_default();
            if line.contains("UNPUB") && certain.contains_key(name) {
                tracing::warn!("HAProxy has drifted; repair: publish backend {name}");
                self.session.ask(Command::new("publish backend").arg(name)).await?;
            }
        }
        if uncertain.iter().all(|section| section.header.words.iter().all(|w| w.is_literal())) {
            let uncertain: HashSet<_> = uncertain.iter().map(|section| section.name()).collect();
            for name in
                running.iter().filter(|n| !certain.contains_key(*n) && !uncertain.contains(*n))
            {
                let leftover = Leftover::Backend((*name).to_owned());
                self.reaper.add(leftover, Detail::Unknown, BACKEND_GRACE);
            }
        }
        Ok(())
    }

    async fn servers(&mut self, facts: &Facts) -> Result<(), Fault> {
        let listing = self.session.list(Command::new("show servers state")).await?;
        let mut running: HashMap<_, _> = listed(&listing).filter_map(Observed::parse).collect();
        let (certain, _) = backends(self.config);
        for operation in all_servers(self.bundle, self.config, facts)? {
            let Change::Server { backend, name, new: Some(wanted), .. } = operation.change else {
                continue;
            };
            let old = match running.get(&(backend.as_str(), name.as_str())) {
                _ if !certain.contains_key(backend.as_str()) => continue,
                Some(observed) if observed.matches(&wanted) => continue,
                Some(_) => Some(wanted.clone()),
                None if operation.lane == Lane::Runtime => None,
                None => return Err(drift(format!("server {backend}/{name} is missing"))),
            };
            self.repairs.push(Change::Server { backend, name, old, new: Some(wanted) });
        }
        let declared = certain.iter().flat_map(|(backend, section)| {
            let servers = section.lines.iter().filter(|line| line.keyword() == "server");
            servers.map(|line| (*backend, line.word(1)))
        });
        let declared: HashSet<_> = declared.collect();
        running.retain(|id, _| !declared.contains(id));
        for ((backend, name), observed) in running {
            let leftover = Leftover::server(backend, name);
            if self.reaper.holds(&Leftover::Backend(backend.to_owned())) {
                self.reaper.add(leftover, Detail::Unknown, BACKEND_GRACE);
            } else if certain.contains_key(backend) {
                if observed.state & MAINTENANCE == 0 {
                    tracing::warn!("HAProxy has drifted; repair: delete server {backend}/{name}");
                    self.session.ask(set_server(backend, name, ["state", "maint"])).await?;
                }
                self.reaper.add(leftover, Detail::Unknown, DRAIN);
            }
        }
        Ok(())
    }

    async fn maps(&mut self) -> Result<(), Fault> {
        let (mut first_match, mut skipped) = (HashSet::new(), HashSet::new());
        for line in self.config.lines() {
            references::files(line, |role, name| {
                first_match.extend((role == Role::FirstMatchMap).then(|| name.to_owned()));
            });
            // What the configuration's own rules write is not drift.
            let calls = line.words.iter().flat_map(|word| references::calls(word));
            let edits = calls.filter(|(action, _)| {
                matches!(*action, "set-map" | "del-map" | "add-acl" | "del-acl")
            });
            skipped.extend(edits.map(|(_, name)| name.to_owned()));
        }
        for acl in [false, true] {
            for line in listed(&self.session.list(map_command("show", acl)).await?) {
                let name = line.split_once('(').and_then(|(_, rest)| rest.split_once(") "));
                // A map that an ACL also uses is in both listings.
                if let Some((name, _)) = name.filter(|(name, _)| skipped.insert((*name).to_owned()))
                {
                    self.map(name, acl, first_match.contains(name)).await?;
                }
            }
        }
        Ok(())
    }

    async fn map(&mut self, reference: &str, acl: bool, is_ordered: bool) -> Result<(), Fault> {
        let file = resolve(self.bundle, reference).and_then(|p| self.bundle.files.get_key_value(p));
        let Some((path, document)) = file else { return Ok(()) };
        let listing = self.session.list(map_command("show", acl).arg(reference)).await?;
        let mut running: Vec<_> = contents::shown_entries(&listing, acl).collect();
        let mut wanted: Vec<_> = contents::entries(document, acl).collect();
        let keys: HashSet<_> = wanted.iter().map(|(key, _)| *key).collect();
        running.retain(|(key, value)| {
            if keys.contains(key) {
                return true;
            }
            let leftover = Leftover::entry(reference, key, acl);
            if let Some(retain) = document.retain {
                self.reaper.add(leftover.clone(), Detail::Value((*value).to_owned()), retain);
            }
            !self.reaper.holds(&leftover)
        });
        if !is_ordered {
            // The sorts are stable, because the first of two equal keys wins.
            running.sort_by_key(|(key, _)| *key);
            wanted.sort_by_key(|(key, _)| *key);
        }
        if running != wanted {
            let entries = contents::entries(document, acl);
            let entries = entries.map(|(key, value)| (key.into(), Hidden(value.into()))).collect();
            let (path, reference) = (path.clone(), reference.to_owned());
            self.repairs.push(Change::ReplaceMap { path, reference, acl, entries });
        }
        Ok(())
    }
}

/// A line of `show servers state`.
struct Observed<'a> {
    address: Option<SocketAddr>,
    state: u32,
    weight: &'a str,
}

impl<'a> Observed<'a> {
    fn parse(line: &'a str) -> Option<((&'a str, &'a str), Self)> {
        let fields: Vec<_> = line.split(' ').collect();
        let port = fields.get(18)?.parse().ok()?;
        let address = fields[4].parse().ok().map(|ip| SocketAddr::new(ip, port));
        let observed = Self { address, state: fields[6].parse().ok()?, weight: fields[7] };
        Some(((fields[1], fields[3]), observed))
    }

    fn matches(&self, wanted: &Server) -> bool {
        // A resolver owns the address and state of a named server, and an agent its weight too.
        let is_ours = wanted.socket_address().is_some() && !wanted.has_agent_check();
        let state = if wanted.is_disabled() { MAINTENANCE } else { 0 };
        !is_ours
            || (self.address, self.weight, self.state & (MAINTENANCE | DRAINING))
                == (wanted.socket_address(), wanted.weight(), state)
    }
}

/// The backends whose servers the text alone decides, by name, and the others.
fn backends<'a>(
    config: &'a Config<'a>,
) -> (HashMap<&'a str, &'a Section<'a>>, Vec<&'a Section<'a>>) {
    let depth_after = |depth: usize, line: &Line| match line.keyword() {
        ".if" => depth + 1,
        ".endif" => depth.saturating_sub(1),
        _ => depth,
    };
    let is_uncertain = |line: &Line| match line.keyword() {
        "backend" | "listen" | "server" => line.words.iter().take(2).any(|word| !word.is_literal()),
        keyword => line.is_conditional() || matches!(keyword, "server-template" | "disabled"),
    };
    let mut depth = config.preamble.iter().fold(0, depth_after);
    let (mut certain, mut uncertain) = (HashMap::new(), Vec::new());
    for section in &config.sections {
        if section.kind.is_backend() {
            match depth > 0 || section.all_lines().any(is_uncertain) {
                true => uncertain.push(section),
                false => drop(certain.insert(section.name(), section)),
            }
        }
        depth = section.lines.iter().fold(depth, depth_after);
    }
    (certain, uncertain)
}

/// Every server with its effective options, as the plan from a configuration that has none.
fn all_servers(
    bundle: &Bundle,
    config: &Config,
    facts: &Facts,
) -> Result<Vec<plan::Operation>, Fault> {
    let lines = config.sections.iter().flat_map(|section| {
        section.all_lines().filter(|line| !section.kind.is_backend() || line.keyword() != "server")
    });
    let text: String = config.preamble.iter().chain(lines).map(|line| line.raw).collect();
    let mut serverless = bundle.clone();
    serverless.files.insert(CONFIG.into(), Document::new(Kind::Config, text));
    let plan = plan::plan(&serverless, bundle, facts);
    Ok(plan.map_err(|error| drift(format!("{CONFIG}, {error}")))?.operations)
}

fn listed(listing: &str) -> impl Iterator<Item = &str> {
    listing.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
}
