//! Everything that one HAProxy runs: `haproxy.cfg` and the files beside it.
//!
//! Each file is an ordered map of shared chunks. The maps are persistent, so a clone is free and
//! comparing two related bundles costs only what differs between them.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use serde::{Deserialize, Serialize};

use crate::hash;
use crate::origin::Origin;

/// The path of the main configuration in every bundle.
pub const CONFIG: &str = "haproxy.cfg";

/// Files by their path, relative to HAProxy's folder.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bundle {
    pub files: OrdMap<Arc<str>, Document>,
}

impl Bundle {
    /// The files that differ, each with its version here and in `new`.
    pub fn changes<'a>(
        &'a self,
        new: &'a Bundle,
    ) -> impl Iterator<Item = Change<'a, Arc<str>, Document>> {
        changes(&self.files, &new.files)
    }

    /// What to XOR into this bundle's checksum to get that of `new`. An empty bundle's is zero.
    pub fn checksum_change(&self, new: &Bundle) -> u64 {
        let (mut sum, none) = (0, OrdMap::new());
        for file in self.changes(new) {
            let [old, new] = [file.old, file.new].map(|one| one.map_or(&none, |one| &one.chunks));
            for Change { key: at, old, new } in changes(old, new) {
                for chunk in old.into_iter().chain(new) {
                    sum ^= hash::number([file.key, &*at.slot.to_string(), &at.key, &chunk.text]);
                }
            }
        }
        sum
    }

    /// The whole text of one file.
    pub fn text(&self, path: &str) -> Option<String> {
        self.files.get(path).map(Document::text)
    }
}

/// What a file was declared as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Config,
    Map,
    Cert,
    CrtList,
    File,
}

/// One file. Where it has several chunks, each but the last ends with a newline.
#[derive(Clone, Debug, PartialEq)]
pub struct Document {
    pub kind: Kind,
    /// For a map: how long an entry stays in HAProxy after it has left the output.
    pub retain: Option<Duration>,
    pub chunks: OrdMap<Position, Chunk>,
}

impl Document {
    /// A file of one chunk with no known origin.
    pub fn new(kind: Kind, text: impl Into<Arc<str>>) -> Self {
        let chunk = Chunk { text: text.into(), origin: None };
        Self { kind, retain: None, chunks: OrdMap::unit(Position::default(), chunk) }
    }

    /// The chunks that differ, each with its version here and in `new`.
    pub fn changes<'a>(
        &'a self,
        new: &'a Document,
    ) -> impl Iterator<Item = Change<'a, Position, Chunk>> {
        changes(&self.chunks, &new.chunks)
    }

    pub fn text(&self) -> String {
        self.chunks.values().map(|chunk| &*chunk.text).collect()
    }

    /// Whether no line of it may be shown.
    pub fn holds_key(&self) -> bool {
        self.kind == Kind::Cert || self.chunks.values().any(|one| one.text.contains("PRIVATE KEY"))
    }

    /// Every line, with its chunk and its index in that chunk.
    pub fn lines(&self) -> impl Iterator<Item = (&str, &Chunk, usize)> {
        self.chunks.values().flat_map(|chunk| {
            chunk.text.lines().enumerate().map(move |(index, line)| (line, chunk, index))
        })
    }
}

/// A chunk's place: a template's own text and its `collect` calls take successive slots, and the
/// entries of a collection share one slot in key order.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub slot: u32,
    pub key: Arc<str>,
}

impl Position {
    pub fn is_collected(&self) -> bool {
        self.slot % 2 == 1
    }
}

#[derive(Clone)]
pub struct Chunk {
    pub text: Arc<str>,
    pub origin: Option<Arc<Origin>>,
}

/// HAProxy sees only the text, so a new origin is no change.
impl PartialEq for Chunk {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// The text may hold a private key.
impl fmt::Debug for Chunk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Chunk({} bytes)", self.text.len())
    }
}

/// One entry that differs between two maps.
pub struct Change<'a, K, V> {
    pub key: &'a K,
    pub old: Option<&'a V>,
    pub new: Option<&'a V>,
}

/// The entries that differ, found without visiting what the two maps share.
pub fn changes<'a, K: Ord, V: PartialEq>(
    old: &'a OrdMap<K, V>,
    new: &'a OrdMap<K, V>,
) -> impl Iterator<Item = Change<'a, K, V>> {
    old.diff(new).map(|item| match item {
        DiffItem::Add(key, new) => Change { key, old: None, new: Some(new) },
        DiffItem::Remove(key, old) => Change { key, old: Some(old), new: None },
        DiffItem::Update { old: (key, old), new: (_, new) } => {
            Change { key, old: Some(old), new: Some(new) }
        }
    })
}
