//! Compares backends and their servers.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use super::finding::Finding;
use super::survey::{Survey, listed};
use crate::haproxy::{Config, Line, Section, Version};
use crate::plan::{self, Server};
use crate::sync::local::socket::{Command, Fault};

/// The bits of `srv_admin_state` that `set server … state` sets.
const MAINTENANCE: u32 = 0x01;
const DRAINING: u32 = 0x08;

type Backends<'a> = HashMap<&'a str, &'a Section<'a>>;

impl Survey<'_> {
    pub(super) async fn proxies(&mut self, config: &Config<'_>) -> Result<(), Fault> {
        let (certain, uncertain) = backends(config);
        let extra = self.backends(&certain, &uncertain).await?;
        self.servers(config, &certain, &extra).await
    }

    /// Returns the backends that the configuration does not have.
    async fn backends(
        &mut self,
        certain: &Backends<'_>,
        uncertain: &[&Section<'_>],
    ) -> Result<HashSet<String>, Fault> {
        let gate = &self.gates.proxies;
        let listing = self.list_behind(gate, Command::new("show backend")).await?;
        let mut running: HashSet<_> = listed(&listing).collect();
        for name in certain.keys().filter(|name| !running.remove(*name)) {
            self.found(Finding::MissingBackend((*name).to_owned()));
        }
        if self.session.version < Version::new(3, 4) {
            return Ok(HashSet::new());
        }
        // The statistics of backends only.
        for line in self.list_behind(gate, Command::new("show stat -1 2 -1")).await?.lines() {
            let name = line.split(',').next().unwrap_or_default();
            if line.contains("UNPUB") && certain.contains_key(name) {
                self.found(Finding::UnpublishedBackend(name.to_owned()));
            }
        }
        for section in uncertain {
            match section.header.words.iter().all(|word| word.is_literal()) {
                true => drop(running.remove(section.name())),
                false => running.clear(),
            }
        }
        running.iter().for_each(|name| self.found(Finding::ExtraBackend((*name).to_owned())));
        Ok(running.into_iter().map(str::to_owned).collect())
    }

    async fn servers(
        &mut self,
        config: &Config<'_>,
        certain: &Backends<'_>,
        extra_backends: &HashSet<String>,
    ) -> Result<(), Fault> {
        let show = Command::new("show servers state");
        let listing = self.list_behind(&self.gates.proxies, show).await?;
        let mut running = HashMap::with_capacity(listed(&listing).count());
        running.extend(listed(&listing).filter_map(Observed::parse));
        plan::each_server(config, self.session.version, |backend, name, wanted, is_addable| {
            let observed = running.get(&(backend, name));
            if certain.contains_key(backend) && !observed.is_some_and(|o| o.matches(&wanted)) {
                let (backend, name) = (backend.to_owned(), name.to_owned());
                self.found(match observed {
                    Some(_) => Finding::WrongServer { backend, name, wanted },
                    None => Finding::MissingServer { backend, name, wanted, is_addable },
                });
            }
        });
        for (backend, section) in certain {
            for line in section.lines.iter().filter(|line| line.keyword() == "server") {
                running.remove(&(*backend, line.word(1)));
            }
        }
        for ((backend, name), observed) in running {
            let is_wanted = certain.contains_key(backend);
            if is_wanted || extra_backends.contains(backend) {
                let is_serving = is_wanted && observed.state & MAINTENANCE == 0;
                let (backend, name) = (backend.to_owned(), name.to_owned());
                self.found(Finding::ExtraServer { backend, name, is_serving });
            }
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
fn backends<'a>(config: &'a Config<'a>) -> (Backends<'a>, Vec<&'a Section<'a>>) {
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
