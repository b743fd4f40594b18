//! From a seed to a series. There are few names, so that objects keep meeting each other.

use std::collections::BTreeMap;

use super::random::Random;
use super::step::*;

const HOSTS: [Name; 4] = ["a.test", "b.test", "x.w.test", "*.w.test"];
const PATHS: [Name; 5] = ["/", "/a", "/a/", "/a/b", "/ab"];
const LISTENERS: [(Name, Name); 3] = [("any", ""), ("wild", "*.w.test"), ("one", "a.test")];
const SLICES: [Name; 5] = ["pods-1", "pods-2", "pods-3", "pods-4", "pods-5"];
const BATCHES_PER_DRAIN: usize = 10;

pub fn series(seed: u64, changes: usize) -> Vec<Step> {
    let present = [(CLASS, Spec::Class { is_default: false })].into();
    let mut maker = Maker { random: Random(seed), present, editions: 0 };
    // A check costs as much as dozens of changes, so a long series has larger batches.
    let largest = (changes / 30).clamp(50, 320);
    let (mut steps, mut left) = (Vec::new(), changes);
    for batch in 1.. {
        let limit = maker.random.weighted(&[(1, 4), (3, largest)]);
        let size = left.min(1 + maker.random.below(limit));
        // A reload wipes out what earlier commands got wrong, so most batches have none.
        let upheavals = if maker.random.percent(30) { 3 } else { 0 };
        let changes = std::iter::repeat_with(|| match maker.random.below(size) < upheavals {
            true => maker.upheaval(),
            false => maker.change(),
        });
        steps.extend(changes.flatten().take(size));
        left -= size;
        let drains = left == 0 || batch % BATCHES_PER_DRAIN == 0;
        steps.push(if drains { Step::Drain } else { Step::Check });
        if left == 0 {
            break;
        }
    }
    steps
}

struct Maker {
    random: Random,
    present: BTreeMap<Id, Spec>,
    editions: usize,
}

impl Maker {
    /// A change that HAProxy 3.4 can take with no reload.
    fn change(&mut self) -> Option<Step> {
        let r = &mut self.random;
        let namespace = r.pick(&NAMESPACES);
        let named = |kind, name| Id(kind, namespace, name);
        let (id, spec, chance_to_delete) = match r.below(100) {
            0..28 => {
                (named(Kind::Ingress, r.pick(&["one", "two", "three", "four"])), ingress(r), 25)
            }
            28..44 => {
                (named(Kind::HttpRoute, r.pick(&["one", "two", "three"])), route(r, namespace), 25)
            }
            44..68 => {
                let number = r.below(SLICES.len());
                (named(Kind::EndpointSlice, SLICES[number]), slice(r, number), 10)
            }
            68..80 => (named(Kind::Service, r.pick(&SERVICES)), service(r), 12),
            80..92 => {
                let id = named(Kind::Secret, r.pick(&SECRETS));
                (id, certificate(r, id), 15)
            }
            92..94 => (named(Kind::Secret, "users"), Spec::Users, 35),
            94..96 => (named(Kind::ReferenceGrant, "routes"), Spec::Grant, 50),
            96 => (CLASS, Spec::Class { is_default: r.percent(60) }, 0),
            _ => (GATEWAY, gateway(r), 0),
        };
        self.put_or_delete(id, spec, chance_to_delete)
    }

    /// A change to the configuration, or to its frontends.
    fn upheaval(&mut self) -> Option<Step> {
        let r = &mut self.random;
        match r.below(12) {
            0..4 => {
                self.editions += 1;
                Some(Step::Configure(Edition {
                    number: self.editions,
                    redirects: r.percent(50),
                    audits: r.percent(30),
                    has_default_secret: r.percent(50),
                }))
            }
            4..7 => Some(Step::Break(r.pick(&[
                Breakage::UnknownLibrary,
                Breakage::TemplateSyntax,
                Breakage::RefusedLine,
                Breakage::RefusedSetting,
            ]))),
            7..11 => {
                let id = Id(Kind::ConfigMap, "default", r.pick(&REPLIES));
                let spec = Spec::Reply(r.pick(&[Some(201), Some(202), None]));
                self.put_or_delete(id, spec, 25)
            }
            _ => {
                let spec = gateway(r);
                self.put_or_delete(GATEWAY, spec, 100)
            }
        }
    }

    /// None if it would change nothing.
    fn put_or_delete(&mut self, id: Id, spec: Spec, chance_to_delete: usize) -> Option<Step> {
        let old = self.present.remove(&id);
        let spec = match old.clone() {
            Some(_) if self.random.percent(chance_to_delete) => return Some(Step::Delete(id)),
            Some(old) if self.random.percent(60) => small_edit(&mut self.random, old, spec),
            _ => spec,
        };
        self.present.insert(id, spec.clone());
        (old.as_ref() != Some(&spec)).then_some(Step::Put(id, spec))
    }
}

/// Takes one part from `new`, so that most of what was rendered for `old` stays.
fn small_edit(r: &mut Random, old: Spec, new: Spec) -> Spec {
    match (old, new) {
        (Spec::Ingress(old), Spec::Ingress(new)) => Spec::Ingress(match r.below(4) {
            0 => Ingress { guard: new.guard, ..old },
            1 => Ingress { tls: new.tls, ..old },
            2 => Ingress { class: new.class, ..old },
            _ => Ingress { paths: new.paths, default_backend: new.default_backend, ..old },
        }),
        (Spec::Route(old), Spec::Route(new)) => Spec::Route(match r.below(3) {
            0 => Route { listener: new.listener, ..old },
            1 => Route { hosts: new.hosts, ..old },
            _ => Route { rules: new.rules, ..old },
        }),
        (Spec::Slice(old), Spec::Slice(new)) => Spec::Slice(Slice { pods: new.pods, ..old }),
        (_, new) => new,
    }
}

fn ingress(r: &mut Random) -> Spec {
    use {Guard::*, PathType::*};
    let paths = r.several(&[0, 1, 1, 1, 2, 2, 2, 3, 3, 4], |r| Path {
        host: r.maybe(88, |r| r.pick(&HOSTS)).unwrap_or(""),
        path: r.pick(&PATHS),
        kind: r.pick(&[Exact, Prefix, Prefix, ImplementationSpecific]),
        backend: backend(r),
    });
    Spec::Ingress(Ingress {
        class: r.weighted(&[(8, Some("bowline")), (1, Some("rival")), (2, None)]),
        guard: r.maybe(35, |r| r.pick(&[AdmitsLoopback, RefusesLoopback, Garbled, Password])),
        default_backend: r.maybe(if paths.is_empty() { 100 } else { 12 }, backend),
        tls: r.maybe(45, |r| Tls { hosts: r.subset(25, &HOSTS), secret: r.pick(&SECRETS) }),
        paths,
    })
}

fn backend(r: &mut Random) -> Backend {
    let service = r.pick(&SERVICES);
    r.weighted(&[
        (12, Backend::Numbered(service, 80)),
        (2, Backend::Numbered(service, 81)),
        (4, Backend::Named(service, "http")),
        (1, Backend::Named(service, "admin")),
        (1, Backend::NotAService),
    ])
}

fn gateway(r: &mut Random) -> Spec {
    let mut chosen = r.subset(70, &LISTENERS);
    if chosen.is_empty() {
        chosen.push(LISTENERS[0]);
    }
    let listener = |(name, host)| Listener { name, host, admits_all: r.percent(80) };
    Spec::Gateway(chosen.into_iter().map(listener).collect())
}

fn route(r: &mut Random, own: Name) -> Spec {
    let share = |r: &mut Random| Share {
        namespace: r.maybe(25, |r| r.pick(&NAMESPACES)).unwrap_or(own),
        service: r.pick(&SERVICES),
        port: r.weighted(&[(6, 80), (1, 81)]),
        weight: r.weighted(&[(1, 0), (6, 1), (2, 2)]),
    };
    Spec::Route(Route {
        listener: r.maybe(30, |r| r.pick(&LISTENERS).0),
        hosts: r.subset(25, &[&HOSTS[..], &["*.test"]].concat()),
        rules: r.several(&[1, 2, 3], |r| Rule {
            path: r.pick(&PATHS),
            kind: r.pick(&[PathType::Exact, PathType::Prefix, PathType::Prefix]),
            needs_header: r.percent(25),
            shares: r.several(&[0, 1, 1, 1, 1, 1, 1, 1, 2, 2], share),
        }),
    })
}

fn service(r: &mut Random) -> Spec {
    Spec::Service(r.weighted::<Ports>(&[
        (3, &[("http", 80)]),
        (5, &[("http", 80), ("admin", 81)]),
        (1, &[("admin", 80), ("http", 81)]),
        (1, &[("http", 81)]),
    ]))
}

fn slice(r: &mut Random, number: usize) -> Spec {
    use Condition::*;
    let pods = r.subset(55, &Vec::from_iter(0..PODS_PER_SERVICE));
    let condition = |pod| (pod, r.weighted(&[(4, Ready), (1, NotReady), (2, Terminating)]));
    Spec::Slice(Slice {
        pods: pods.into_iter().map(condition).collect(),
        // Now and then a slice moves to another Service.
        service: r.maybe(15, |r| r.pick(&SERVICES)).unwrap_or(SERVICES[number % SERVICES.len()]),
        ports: r.weighted::<Ports>(&[
            (5, &[("http", POD_PORTS[0]), ("admin", POD_PORTS[1])]),
            (2, &[("http", POD_PORTS[0])]),
            (1, &[("http", POD_PORTS[1])]),
        ]),
    })
}

fn certificate(r: &mut Random, id: Id) -> Spec {
    let sound = Key::Sound(r.below(KEYS_PER_SECRET));
    // The default certificate is a whole file, and those cannot be quarantined.
    let corrupt = if id == DEFAULT_SECRET { 0 } else { 1 };
    let keys = [(8, sound), (1, Key::Junk), (1, Key::Mismatched), (corrupt, Key::Corrupt)];
    Spec::Certificate(r.weighted(&keys))
}
