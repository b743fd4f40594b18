//! One step of a plan. However it is printed, it shows no file's content, map value or password.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::server::Server;
use super::words::{Hidden, Words};
use crate::bundle::Document;
use crate::haproxy::SectionKind;
use crate::haproxy::references::Store;

#[derive(Clone, Debug, PartialEq)]
pub struct Operation {
    pub change: Change,
    /// Lower is created earlier and deleted later.
    pub priority: u8,
    pub lane: Lane,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "lane", content = "reason", rename_all = "camelCase")]
pub enum Lane {
    Runtime,
    Reload(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Action {
    Create,
    Update,
    Delete,
}

/// In every variant `path` is a path in the bundle, and `reference` is the string by which the
/// worker knows that file. A file known by several strings gets an operation for each.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Change {
    /// The lines before the first section.
    Preamble,
    /// A created section is followed by its children, unless their order matters across kinds;
    /// then, as for an update, `lines` holds them. It always begins with the header.
    Section {
        #[serde(skip)]
        action: Action,
        section: SectionId,
        lines: Vec<Words>,
    },
    /// A backend of nothing but a profile and servers. Its servers follow, and it is ready to
    /// publish after them. `mode` is the effective one.
    CreateBackend { name: String, from: String, mode: String, guid: Option<String> },
    /// Follows the deletion of its servers.
    DeleteBackend { name: String },
    /// A server of a `backend` or `listen` section.
    Server { backend: String, name: String, old: Option<Server>, new: Option<Server> },
    /// Any other line. `index` is its place among the lines of the same `kind` and `name`, at the
    /// moment when the operation is applied.
    Child {
        section: SectionId,
        kind: String,
        name: Option<String>,
        index: usize,
        old: Option<Words>,
        new: Option<Words>,
    },
    /// An entry of a map, or with `acl` a pattern, whose value is empty.
    Entry {
        path: Arc<str>,
        reference: String,
        acl: bool,
        key: String,
        #[serde(skip)]
        old: Option<Hidden>,
        #[serde(skip)]
        new: Option<Hidden>,
        #[serde(skip)]
        retain: Option<Duration>,
    },
    /// All the keys and values of a map or pattern file, in order.
    ReplaceMap {
        path: Arc<str>,
        reference: String,
        acl: bool,
        #[serde(skip)]
        entries: Vec<(String, Hidden)>,
    },
    /// Creation loads a file into the worker, and may be of a file that is already on disk.
    Certificate {
        #[serde(skip)]
        action: Action,
        store: Store,
        path: Arc<str>,
        reference: String,
        /// Absent for a deletion.
        #[serde(skip)]
        content: Option<Document>,
    },
    /// A line of a crt-list, or a file of a `crt` folder. It is never updated.
    CrtListEntry {
        #[serde(skip)]
        action: Action,
        path: Arc<str>,
        reference: String,
        /// The worker's name for the certificate, which other lines may use too.
        certificate: String,
        line: String,
    },
    /// In the runtime lane, a file that the worker has not loaded: only the disk changes.
    File {
        #[serde(skip)]
        action: Action,
        path: Arc<str>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SectionId {
    pub kind: SectionKind,
    /// Empty for a section without a name.
    pub name: String,
    /// How many earlier sections have the same kind and name.
    pub occurrence: usize,
}

impl Lane {
    pub(super) fn unless(obstacle: Option<impl Into<String>>) -> Self {
        obstacle.map_or(Self::Runtime, |reason| Self::Reload(reason.into()))
    }
}

impl Action {
    pub(super) fn between<T>(old: &Option<T>, new: &Option<T>) -> Self {
        match (old, new) {
            (None, _) => Self::Create,
            (_, None) => Self::Delete,
            _ => Self::Update,
        }
    }
}

impl Change {
    /// One of a few words, for metrics.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Section { section, .. } if section.kind == SectionKind::Backend => "backend",
            Self::CreateBackend { .. } | Self::DeleteBackend { .. } => "backend",
            Self::Section { .. } => "section",
            Self::Preamble | Self::Child { .. } => "directive",
            Self::Server { .. } => "server",
            Self::Entry { .. } | Self::ReplaceMap { .. } => "map",
            Self::Certificate { .. } | Self::CrtListEntry { .. } => "certificate",
            Self::File { .. } => "file",
        }
    }

    pub fn action(&self) -> Action {
        match self {
            Self::Section { action, .. }
            | Self::Certificate { action, .. }
            | Self::CrtListEntry { action, .. }
            | Self::File { action, .. } => *action,
            Self::CreateBackend { .. } => Action::Create,
            Self::DeleteBackend { .. } => Action::Delete,
            Self::Preamble | Self::ReplaceMap { .. } => Action::Update,
            Self::Server { old, new, .. } => Action::between(old, new),
            Self::Child { old, new, .. } => Action::between(old, new),
            Self::Entry { old, new, .. } => Action::between(old, new),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A quoted word can hold a newline or a terminal's escape sequence.
        f.write_str(&self.change.to_string().replace(char::is_control, "\u{fffd}"))
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.action() {
            Action::Create => "create ",
            Action::Update => "update ",
            Action::Delete => "delete ",
        })?;
        match self {
            Self::Preamble => f.write_str("the lines before the first section"),
            Self::Section { section, .. } => write!(f, "{section}"),
            Self::CreateBackend { name, from, .. } => write!(f, "backend {name} from {from}"),
            Self::DeleteBackend { name } => write!(f, "backend {name}"),
            Self::Server { backend, name, old, new } => {
                write!(f, "server {backend}/{name}")?;
                write_versions(f, old, new)
            }
            Self::Child { section, kind, name, index, old, new } => {
                match name {
                    Some(name) => write!(f, "{kind} {name} in {section}")?,
                    None if *index == 0 => write!(f, "{kind} in {section}")?,
                    None => write!(f, "{kind} #{} in {section}", index + 1)?,
                }
                write_versions(f, old, new)
            }
            Self::Entry { path, acl: true, key, .. } => write!(f, "pattern {key} in {path}"),
            Self::Entry { path, key, .. } => write!(f, "map entry {key} in {path}"),
            Self::ReplaceMap { path, .. } => write!(f, "all entries of {path}"),
            Self::Certificate { store: Store::Cert, path, .. } => write!(f, "certificate {path}"),
            Self::Certificate { store, path, .. } => write!(f, "{} {path}", store.keyword()),
            Self::CrtListEntry { path, line, .. } => write!(f, "crt-list entry in {path}: {line}"),
            Self::File { path, .. } => write!(f, "file {path}"),
        }
    }
}

fn write_versions<T: fmt::Display>(
    f: &mut fmt::Formatter<'_>,
    old: &Option<T>,
    new: &Option<T>,
) -> fmt::Result {
    let mut versions = [": ", " -> "].into_iter().zip(old.iter().chain(new));
    versions.try_for_each(|(separator, version)| write!(f, "{separator}{version}"))
}

impl fmt::Display for SectionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        if !self.name.is_empty() {
            write!(f, " {}", self.name)?;
        }
        if self.occurrence > 0 {
            write!(f, " #{}", self.occurrence + 1)?;
        }
        Ok(())
    }
}

impl Serialize for Operation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Flat<'a> {
            action: Action,
            #[serde(flatten)]
            change: &'a Change,
            priority: u8,
            #[serde(flatten)]
            lane: &'a Lane,
            summary: String,
        }
        let Self { change, priority, lane } = self;
        let summary = self.to_string();
        Flat { action: change.action(), change, priority: *priority, lane, summary }
            .serialize(serializer)
    }
}
