//! Where each request should go, worked out from `docs/ingress.md` and `docs/gateway.md`.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::step::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Door {
    Http,
    Https,
    Gateway { with_header: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    /// A namespace, a Service, the Pod's number and its port.
    Pod(Name, Name, usize, u16),
    Status(u16),
    Edition(usize),
    NoReply,
}

/// A request that is repeated has each of these outcomes, and no other.
pub type Outcomes = BTreeSet<Outcome>;

/// A Secret, and the number of the certificate in it.
pub type Served = (Id, usize);

fn status(code: u16) -> Outcomes {
    [Outcome::Status(code)].into()
}

impl Objects {
    pub fn outcomes(&self, door: Door, host: &str, path: &str) -> Outcomes {
        if let Door::Gateway { with_header } = door {
            return self.through_gateway(host, path, with_header);
        }
        if path == "/edition" {
            return [Outcome::Edition(self.edition.number)].into();
        }
        let is_tls_host = || names_of(host).iter().any(|name| !self.secrets_of(name).is_empty());
        if door == Door::Http && self.edition.redirects && is_tls_host() {
            return status(308);
        }
        let reply = REPLIES.into_iter().find(|name| *name == &path[1..]);
        match reply.and_then(|name| self.get(Id(Kind::ConfigMap, "default", name))) {
            Some(Spec::Reply(Some(code))) => status(*code),
            _ => self.through_ingress(host, path),
        }
    }

    /// None stands for the generated certificate.
    pub fn certificate(&self, host: &str) -> Option<Served> {
        let served = |secrets: Vec<Id>| {
            let settles = |id| match self.get(id)? {
                Spec::Certificate(Key::Sound(number)) => Some(Some((id, *number))),
                // The host's whole unit is quarantined, so no newer Secret gets its turn.
                Spec::Certificate(Key::Corrupt) => Some(None),
                _ => None,
            };
            secrets.into_iter().find_map(settles).flatten()
        };
        let default = Vec::from_iter(self.edition.has_default_secret.then_some(DEFAULT_SECRET));
        names_of(host).iter().map(|name| self.secrets_of(name)).chain([default]).find_map(served)
    }

    fn ingresses(&self) -> impl Iterator<Item = (Name, &Ingress)> {
        let is_default = self.get(CLASS) == Some(&Spec::Class { is_default: true });
        self.oldest_first(Kind::Ingress).filter_map(move |(namespace, spec)| match spec {
            Spec::Ingress(one) if one.class.map_or(is_default, |class| class == CLASS.2) => {
                Some((namespace, one))
            }
            _ => None,
        })
    }

    fn secrets_of(&self, name: &str) -> Vec<Id> {
        let claim = |(namespace, ingress): (Name, &Ingress)| {
            let tls = ingress.tls.as_ref()?;
            let covers = match tls.hosts.is_empty() {
                true => ingress.paths.iter().any(|path| path.host == name),
                false => tls.hosts.contains(&name),
            };
            (covers && !name.is_empty()).then_some(Id(Kind::Secret, namespace, tls.secret))
        };
        self.ingresses().filter_map(claim).collect()
    }

    fn through_ingress(&self, host: &str, path: &str) -> Outcomes {
        let winner = names_of(host).into_iter().find_map(|name| {
            let mut claims = Vec::new();
            for (namespace, ingress) in self.ingresses() {
                let own: Vec<_> = ingress.paths.iter().filter(|one| one.host == name).collect();
                let matched = own
                    .iter()
                    .filter_map(|one| Some((fit(one.kind, one.path, path)?, one.backend)));
                let has_host = !own.is_empty() || ingress.paths.is_empty() && name.is_empty();
                let default = ingress.default_backend.filter(|_| has_host).map(|to| (None, to));
                let all = matched.map(|(fit, to)| (Some(fit), to)).chain(default);
                claims.extend(all.map(|(fit, to)| (fit, namespace, ingress.guard, to)));
            }
            claims.into_iter().min_by_key(|(fit, ..)| Reverse(*fit))
        });
        let Some((_, namespace, guard, backend)) = winner else { return status(404) };
        let has_users = self.get(Id(Kind::Secret, namespace, "users")).is_some();
        match guard {
            _ if backend == Backend::NotAService => status(503),
            None | Some(Guard::AdmitsLoopback) => {
                self.pods(namespace, backend).unwrap_or(status(503))
            }
            Some(Guard::RefusesLoopback) => status(403),
            Some(Guard::Password) if has_users => status(401),
            Some(Guard::Password | Guard::Garbled) => status(503),
        }
    }

    fn through_gateway(&self, host: &str, path: &str, with_header: bool) -> Outcomes {
        let Some(Spec::Gateway(listeners)) = self.get(GATEWAY) else {
            return [Outcome::NoReply].into();
        };
        let closest = listeners.iter().filter_map(|one| Some((closeness(one.host, host)?, one)));
        let Some((_, listener)) = closest.max_by_key(|(closeness, _)| *closeness) else {
            return status(404);
        };
        let mut claims = Vec::new();
        for (namespace, spec) in self.oldest_first(Kind::HttpRoute) {
            let Spec::Route(route) = spec else { continue };
            let is_attached = route.listener.is_none_or(|name| name == listener.name)
                && (listener.admits_all || namespace == GATEWAY.1);
            let names = if route.hosts.is_empty() { &[""] } else { &route.hosts[..] };
            let closeness = names.iter().filter_map(|name| closeness(name, host)).max();
            for rule in route.rules.iter().filter(|rule| with_header || !rule.needs_header) {
                let rank = closeness.filter(|_| is_attached).zip(fit(rule.kind, rule.path, path));
                claims.extend(rank.map(|rank| ((rank, rule.needs_header), namespace, rule)));
            }
        }
        let Some((_, own, rule)) = claims.into_iter().min_by_key(|(rank, ..)| Reverse(*rank))
        else {
            return status(404);
        };
        let reached = |&Share { namespace, service, port, .. }: &Share| {
            let is_granted = self.get(Id(Kind::ReferenceGrant, namespace, "routes")).is_some();
            let pods = self.pods(namespace, Backend::Numbered(service, port));
            pods.filter(|_| namespace == own || is_granted).unwrap_or(status(500))
        };
        let all: Outcomes =
            rule.shares.iter().filter(|share| share.weight > 0).flat_map(reached).collect();
        if all.is_empty() { status(500) } else { all }
    }

    /// None if there is no such Service or port.
    fn pods(&self, namespace: Name, backend: Backend) -> Option<Outcomes> {
        let (Backend::Numbered(service, _) | Backend::Named(service, _)) = backend else {
            return None;
        };
        let Spec::Service(ports) = self.get(Id(Kind::Service, namespace, service))? else {
            return None;
        };
        let (port_name, _) = ports.iter().find(|&&(name, number)| {
            [Backend::Named(service, name), Backend::Numbered(service, number)].contains(&backend)
        })?;
        let those_that_are = |wanted| {
            let mut found = Outcomes::new();
            for (home, spec) in self.oldest_first(Kind::EndpointSlice) {
                if let Spec::Slice(slice) = spec
                    && (home, slice.service) == (namespace, service)
                    && let Some((_, port)) = slice.ports.iter().find(|(name, _)| name == port_name)
                {
                    let pods = slice.pods.iter().filter(|(_, condition)| *condition == wanted);
                    found.extend(pods.map(|(pod, _)| Outcome::Pod(home, service, *pod, *port)));
                }
            }
            Some(found).filter(|found| !found.is_empty())
        };
        let serving = [Condition::Ready, Condition::Terminating].into_iter();
        Some(serving.filter_map(those_that_are).next().unwrap_or(status(503)))
    }
}

/// What an Ingress may call a host, in the order that they are tried.
fn names_of(host: &str) -> [String; 3] {
    let (_, domain) = host.split_once('.').expect("the probes' hosts have a dot");
    [host.to_owned(), format!("*.{domain}"), String::new()]
}

/// How well a Gateway's or a route's hostname matches. The highest wins.
fn closeness(name: &str, host: &str) -> Option<usize> {
    match name.strip_prefix('*') {
        Some(suffix) => host.ends_with(suffix).then_some(suffix.len()),
        None if name.is_empty() => Some(0),
        None => (name == host).then_some(usize::MAX),
    }
}

/// How well a rule's path matches: whether it is exact, its length, and whether it ends at a
/// segment. The highest wins.
fn fit(kind: PathType, rule: &str, path: &str) -> Option<(bool, usize, bool)> {
    let stem = rule.trim_end_matches('/');
    let rest = path.strip_prefix(stem)?;
    match kind {
        PathType::Exact => (rule == path).then_some((true, 0, false)),
        PathType::ImplementationSpecific if stem == rule => Some((false, stem.len(), false)),
        _ => (rest.is_empty() || rest.starts_with('/')).then_some((false, stem.len(), true)),
    }
}
