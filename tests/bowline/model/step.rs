//! What a series is made of, and the objects that it leaves behind.

use std::collections::BTreeMap;

pub type Name = &'static str;

pub const NAMESPACES: [Name; 2] = ["blue", "red"];
pub const SERVICES: [Name; 3] = ["api", "shop", "web"];
pub const SECRETS: [Name; 3] = ["tls-1", "tls-2", "tls-3"];
pub const REPLIES: [Name; 2] = ["reply-1", "reply-2"];
pub const POD_PORTS: [u16; 2] = [7300, 7301];
pub const PODS_PER_SERVICE: usize = 4;
pub const KEYS_PER_SECRET: usize = 3;

pub const CLASS: Id = Id(Kind::IngressClass, "", "bowline");
pub const GATEWAY: Id = Id(Kind::Gateway, "blue", "edge");
pub const DEFAULT_SECRET: Id = Id(Kind::Secret, "blue", "tls-1");

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Put(Id, Spec),
    Delete(Id),
    Configure(Edition),
    Break(Breakage),
    /// Ends a batch.
    Check,
    /// Ends a batch, and also waits until nothing is draining or retained.
    Drain,
}

impl Step {
    pub fn is_change(&self) -> bool {
        !matches!(self, Self::Check | Self::Drain)
    }
}

/// A kind, a namespace and a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(pub Kind, pub Name, pub Name);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    IngressClass,
    Ingress,
    Gateway,
    HttpRoute,
    ReferenceGrant,
    Service,
    EndpointSlice,
    Secret,
    ConfigMap,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Spec {
    Class {
        is_default: bool,
    },
    Ingress(Ingress),
    Gateway(Vec<Listener>),
    Route(Route),
    /// Opens its namespace's Services to the routes of every namespace.
    Grant,
    Service(Ports),
    Slice(Slice),
    Certificate(Key),
    /// The Secret that [`Guard::Password`] names.
    Users,
    /// A status for the path of its name. With none, it renders a line that HAProxy refuses.
    Reply(Option<u16>),
}

pub type Ports = &'static [(Name, u16)];

#[derive(Clone, Debug, PartialEq)]
pub struct Ingress {
    pub class: Option<Name>,
    pub guard: Option<Guard>,
    pub paths: Vec<Path>,
    pub default_backend: Option<Backend>,
    pub tls: Option<Tls>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Guard {
    AdmitsLoopback,
    RefusesLoopback,
    Garbled,
    Password,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    /// Empty for any host.
    pub host: Name,
    pub path: Name,
    pub kind: PathType,
    pub backend: Backend,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PathType {
    Exact,
    Prefix,
    ImplementationSpecific,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Backend {
    Numbered(Name, u16),
    Named(Name, Name),
    NotAService,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tls {
    pub hosts: Vec<Name>,
    pub secret: Name,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    /// One of its Secret's certificates, by number.
    Sound(usize),
    Junk,
    Mismatched,
    /// It belongs to its certificate, and only HAProxy finds that it cannot be read.
    Corrupt,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Listener {
    pub name: Name,
    pub host: Name,
    pub admits_all: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub listener: Option<Name>,
    pub hosts: Vec<Name>,
    pub rules: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub path: Name,
    pub kind: PathType,
    pub needs_header: bool,
    pub shares: Vec<Share>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Share {
    pub namespace: Name,
    pub service: Name,
    pub port: u16,
    pub weight: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Slice {
    pub service: Name,
    pub ports: Ports,
    /// Its Service's Pods, by number.
    pub pods: Vec<(usize, Condition)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Ready,
    NotReady,
    Terminating,
}

/// A sound configuration.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Edition {
    pub number: usize,
    pub redirects: bool,
    pub audits: bool,
    pub has_default_secret: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Breakage {
    UnknownLibrary,
    TemplateSyntax,
    RefusedLine,
    RefusedSetting,
}

#[derive(Default)]
pub struct Objects {
    /// Each with its `creationTimestamp`.
    pub all: BTreeMap<Id, (String, Spec)>,
    /// The last sound configuration.
    pub edition: Edition,
}

impl Objects {
    pub fn get(&self, id: Id) -> Option<&Spec> {
        self.all.get(&id).map(|(_, spec)| spec)
    }

    /// Timestamps count whole seconds, and ties go by namespace and name.
    pub fn oldest_first(&self, kind: Kind) -> impl Iterator<Item = (Name, &Spec)> {
        let mut found: Vec<_> = self.all.iter().filter(|(id, _)| id.0 == kind).collect();
        found.sort_by_key(|(id, (created, _))| (created, id.1, id.2));
        found.into_iter().map(|(id, (_, spec))| (id.1, spec))
    }
}
