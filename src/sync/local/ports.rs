//! Tries new ports before HAProxy does: it pauses every listener while it tries one that is taken.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use tokio::net::TcpSocket;

use crate::bundle::{Bundle, CONFIG};
use crate::sync::Error;

/// With one of these, HAProxy's attempt is unlike a plain one.
const SPECIAL: [&str; 4] = ["interface", "namespace", "transparent", "v6only"];

pub struct Ports {
    taken: BTreeSet<SocketAddr>,
    /// See [`Driver::ports_epoch`](crate::sync::Driver::ports_epoch).
    pub epoch: u32,
}

struct Bind<'a> {
    line: usize,
    frontend: &'a str,
    address: SocketAddr,
}

impl Ports {
    pub fn new() -> Self {
        // Random, since an earlier driver's ports are forgotten.
        Self { taken: BTreeSet::new(), epoch: RandomState::new().hash_one(()) as u32 }
    }

    /// Fails, in the form of HAProxy's alerts, if a port that `running` lacks cannot be bound.
    pub fn claim(&mut self, running: &Bundle, wanted: &Bundle) -> Result<(), Error> {
        let held: BTreeSet<_> = binds(running).iter().map(|bind| bind.address.port()).collect();
        let new = binds(wanted).into_iter().filter(|bind| !held.contains(&bind.address.port()));
        let mut alerts = Vec::new();
        for Bind { line, frontend, address } in new {
            if let Some(cause) = obstacle(address) {
                self.taken.insert(address);
                alerts.push(format!(
                    "Binding [{CONFIG}:{line}] for frontend {frontend}: \
                     cannot bind socket ({cause}) for [{address}]"
                ));
            }
        }
        match alerts.is_empty() {
            true => Ok(()),
            false => Err(Error::Permanent(format!("a port is not free: {}", alerts.join("\n")))),
        }
    }

    /// Starts a new epoch if a port that was taken is free.
    pub fn look_again(&mut self) {
        let before = self.taken.len();
        self.taken.retain(|address| obstacle(*address).is_some());
        self.epoch = self.epoch.wrapping_add((self.taken.len() < before).into());
    }
}

/// Binds as HAProxy would, and never listens. HAProxy may have rights that this process lacks.
fn obstacle(address: SocketAddr) -> Option<io::Error> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.ok()?;
    socket.set_reuseaddr(true).and_then(|()| socket.set_reuseport(true)).ok()?;
    let error = socket.bind(address).err()?;
    matches!(error.kind(), ErrorKind::AddrInUse | ErrorKind::AddrNotAvailable).then_some(error)
}

/// The plain TCP addresses that HAProxy is sure to bind. It is left to try the others itself.
fn binds(bundle: &Bundle) -> Vec<Bind<'_>> {
    let (mut found, mut frontend, mut depth) = (Vec::<Bind>::new(), None, 0_usize);
    let mut disabled = BTreeSet::new();
    let lines = bundle.files.get(CONFIG).into_iter().flat_map(|config| config.lines());
    for (index, (text, ..)) in lines.enumerate() {
        let mut words = text.split_whitespace();
        match (words.next(), words.next(), frontend) {
            (Some(".if"), ..) => depth += 1,
            (Some(".endif"), ..) => depth = depth.saturating_sub(1),
            (Some("frontend" | "listen"), name, _) => frontend = name,
            (Some("backend" | "defaults" | "peers" | "log-forward"), ..) => frontend = None,
            (Some("disabled"), _, Some(name)) => drop(disabled.insert(name)),
            (Some("bind"), Some(list), Some(frontend))
                if depth == 0 && !words.any(|word| SPECIAL.contains(&word)) =>
            {
                let addresses = list.split(',').filter_map(address);
                found.extend(addresses.map(|address| Bind { line: index + 1, frontend, address }));
            }
            _ => {}
        }
    }
    found.retain(|bind| !disabled.contains(bind.frontend));
    found
}

fn address(text: &str) -> Option<SocketAddr> {
    let (host, port) = text.rsplit_once(':')?;
    let host: IpAddr = match host.trim_matches(['[', ']']) {
        "" | "*" => Ipv4Addr::UNSPECIFIED.into(),
        host => host.parse().ok()?,
    };
    Some((host, port.parse().ok()?).into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bundle::{Document, Kind};

    #[test]
    fn only_binds_that_are_sure_to_happen_are_tried() {
        let text = "frontend a\n bind :1,[::1]:2 ssl\n bind unix@a.sock\n bind :3-4\n \
                    bind 192.0.2.1:5 transparent\n.if 0\n bind :6\n.endif\n bind :::7 v4v6\n\
                    listen b\n bind *:8\n disabled\npeers c\n bind :9\n";
        let config = (CONFIG, Document::new(Kind::Config, text));
        let bundle = Bundle { files: [config].into_iter().collect() };
        let found: Vec<_> = binds(&bundle).iter().map(|bind| bind.address.to_string()).collect();
        assert_eq!(found, ["0.0.0.0:1", "[::1]:2", "[::]:7"]);
    }
}
