//! Real requests, held against the model.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use super::manifests::HEADER;
use super::oracle::{Door, Outcome, Outcomes};
use super::source::Source;
use super::step::REPLIES;
use crate::rig::{Request, http, https};

const HOSTS: [&str; 6] = ["a.test", "b.test", "x.w.test", "y.w.test", "z.x.w.test", STRANGER];
const PATHS: [&str; 8] = ["/", "/a", "/a/", "/a/b", "/a/bc", "/ab", "/abc", "/c"];
const DOORS: [Door; 4] = [
    Door::Http,
    Door::Https,
    Door::Gateway { with_header: false },
    Door::Gateway { with_header: true },
];

/// No object names it, or a wildcard over it.
pub const STRANGER: &str = "stranger.example";

/// A third of the requests is the least share, and it goes round eight servers at most.
const REPEATS: usize = 400;

pub struct Probe {
    door: Door,
    host: &'static str,
    path: String,
    pub wanted: Outcomes,
}

pub fn all(source: &Source) -> Vec<Probe> {
    let probe = |door, host, path: &str| {
        let wanted = source.objects.outcomes(door, host, path);
        Probe { door, host, path: path.to_owned(), wanted }
    };
    let own = ["edition"].iter().chain(&REPLIES);
    let mut all: Vec<_> =
        own.map(|name| probe(Door::Http, STRANGER, &format!("/{name}"))).collect();
    for door in DOORS {
        all.extend(HOSTS.iter().flat_map(|host| PATHS.map(|path| probe(door, host, path))));
    }
    all
}

/// Sends each probe to the HAProxy on `address`. The first with each set of outcomes is repeated
/// until it has had them all.
pub fn mistakes(probes: &[Probe], source: &Source, address: Ipv4Addr) -> Vec<String> {
    let mut exhausted = BTreeSet::new();
    let mistake = |probe: &Probe, repeats| {
        let Probe { door, host, path, wanted } = probe;
        let (request, port) = probe.request(source);
        let (request, mut seen) = (request.at((address, port)), Outcomes::new());
        for _ in 0..repeats {
            let reply = request.send(port);
            let outcome = source.props.outcome(&reply);
            if !wanted.contains(&outcome) {
                let cause = if outcome == Outcome::NoReply { &reply.body } else { "" };
                return Some(format!(
                    "{door:?} {host}{path} got {outcome:?}, not {wanted:?} {cause}"
                ));
            }
            if *door == Door::Https {
                let (got, due) = (source.props.served(&reply), source.objects.certificate(host));
                if got != due {
                    return Some(format!("{host} has the certificate {got:?}, not {due:?}"));
                }
            }
            seen.insert(outcome);
            if seen == *wanted {
                return None;
            }
        }
        (repeats > 1).then(|| format!("{door:?} {host}{path} got only {seen:?} of {wanted:?}"))
    };
    let found = probes.iter().filter_map(|probe| {
        mistake(probe, if exhausted.insert(&probe.wanted) { REPEATS } else { 1 })
    });
    found.take(5).collect()
}

impl Probe {
    fn request(&self, source: &Source) -> (Request, u16) {
        let (url, controller) = (format!("{}{}", self.host, self.path), &source.world.controller);
        match self.door {
            Door::Http => (http(&url), controller.http_port),
            Door::Https => (https(&url), controller.https_port),
            Door::Gateway { with_header } => {
                let value = if with_header { "yes" } else { "no" };
                (http(&url).header(HEADER, value), source.props.gateway_port)
            }
        }
    }
}
