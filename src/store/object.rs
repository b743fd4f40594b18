//! One stored object.

use std::fmt;
use std::sync::Arc;

/// Enough to name an object in a message or an Event, and to tell which of two is older.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectRef {
    /// Seconds since the epoch. An object with no timestamp counts as the newest.
    pub created: i64,
    /// See [`id`].
    pub id: Arc<str>,
    pub kind: Arc<ObjectKind>,
    pub uid: Box<str>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectKind {
    pub api_version: String,
    pub kind: String,
    pub plural: String,
}

/// Joins a namespace and a name so that ids sort by namespace first.
pub fn id(namespace: &str, name: &str) -> Arc<str> {
    format!("{namespace}\0{name}").into()
}

impl ObjectRef {
    /// Empty for an object of the whole cluster.
    pub fn namespace(&self) -> &str {
        self.id.split('\0').next().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.id.split_once('\0').map_or("", |(_, name)| name)
    }
}

impl fmt::Display for ObjectRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.namespace() {
            "" => write!(f, "{} {}", self.kind.kind, self.name()),
            namespace => write!(f, "{} {namespace}/{}", self.kind.kind, self.name()),
        }
    }
}

/// The body is compact JSON, a fifth of the size of a tree, and is parsed when a template reads it.
#[derive(Clone)]
pub struct Object {
    pub reference: Arc<ObjectRef>,
    /// Each combination of `indexBy` values, joined and ended by NULs.
    pub(super) keys: Box<[Arc<str>]>,
    pub(super) digest: u64,
    /// Absent while an on-demand store has no use for it.
    pub json: Option<Arc<str>>,
}

impl Object {
    pub fn keys(&self) -> &[Arc<str>] {
        &self.keys
    }

    pub fn same_version(&self, other: &Self) -> bool {
        self.digest == other.digest
    }

    pub fn size(&self) -> usize {
        self.json.as_deref().map_or(0, str::len)
    }

    pub fn without_body(&self) -> Self {
        Self { json: None, ..self.clone() }
    }

    /// The body as a tree; null when it is not loaded.
    pub fn body(&self) -> serde_json::Value {
        self.json.as_deref().and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.same_version(other) && self.json.is_some() == other.json.is_some()
    }
}

/// The body may be a Secret's.
impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reference.fmt(f)
    }
}
