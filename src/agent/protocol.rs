//! What the controller and the agent say to each other. Unknown fields are ignored, and a new
//! field needs a default, so that releases one apart work together.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use crate::bundle::{Bundle, Chunk, Document, Kind, Position, changes};
use crate::haproxy::Version;
use crate::sync::Permit;

/// The name in every agent's certificate, since a Pod's address is not known beforehand.
pub const SERVER_NAME: &str = "bowline-agent";

pub const STATUS: &str = "/v1/status";
pub const WATCH: &str = "/v1/watch";
pub const APPLY: &str = "/v1/apply";
pub const AUDIT: &str = "/v1/audit";
pub const BUNDLE: &str = "/v1/bundle";

/// How long the agent holds a [`Watch`] when nothing happens.
pub const WATCH_TIME: Duration = Duration::from_secs(20);

pub const DEPOSED: StatusCode = StatusCode::CONFLICT;
pub const UNKNOWN_BASE: StatusCode = StatusCode::PRECONDITION_FAILED;

/// Named by its sender, since a digest would cost as much as the whole bundle.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct BundleId {
    pub sender: String,
    pub number: u64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// Changes whenever the controller must apply again.
    pub epoch: String,
    /// The highest term that the agent has seen.
    pub term: u64,
    /// The last bundle received, which is the base for the next.
    pub bundle: Option<BundleId>,
    /// Whether HAProxy serves all of that bundle.
    pub live: bool,
    pub haproxy: Option<Version>,
    /// Changes when a port that has held up a reload may have become free.
    #[serde(default)]
    pub ports: u32,
}

/// Announces a term, and is answered once the agent's epoch is not `epoch`.
#[derive(Serialize, Deserialize)]
pub struct Watch {
    pub term: u64,
    pub epoch: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Audit {
    pub term: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Apply {
    pub term: u64,
    pub id: BundleId,
    /// Without one, `files` is the whole bundle.
    pub base: Option<BundleId>,
    pub permit: Permit,
    pub files: Delta,
}

#[derive(Serialize, Deserialize)]
pub struct Fetched {
    pub files: Option<Delta>,
}

/// Any answer but a success.
#[derive(Serialize, Deserialize)]
pub struct Refusal {
    #[serde(skip)]
    pub code: StatusCode,
    pub message: String,
}

impl Refusal {
    pub fn new(code: StatusCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub fn deposed(term: u64, highest: u64) -> Self {
        let message = format!(
            "this controller's term is {term}, and a leader of term {highest} has taken over; \
             if there is no such leader, replace the HAProxy Pod"
        );
        Self::new(DEPOSED, message)
    }
}

/// The chunks that differ between two bundles.
#[derive(Serialize, Deserialize)]
pub struct Delta(Vec<FileChange>);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct FileChange {
    path: Arc<str>,
    /// Without one, the file is removed.
    kind: Option<Kind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    retain_ms: Option<u64>,
    #[serde(default)]
    chunks: Vec<ChunkChange>,
}

#[derive(Serialize, Deserialize)]
struct ChunkChange {
    slot: u32,
    key: Arc<str>,
    /// Without one, the chunk is removed.
    text: Option<Arc<str>>,
}

impl Delta {
    pub fn between(old: &Bundle, new: &Bundle) -> Self {
        let nothing = OrdMap::new();
        let files = old.changes(new).map(|file| {
            let old = file.old.map_or(&nothing, |old| &old.chunks);
            let chunks = file.new.into_iter().flat_map(|new| changes(old, &new.chunks));
            let chunks = chunks.map(|chunk| ChunkChange {
                slot: chunk.key.slot,
                key: chunk.key.key.clone(),
                text: chunk.new.map(|new| new.text.clone()),
            });
            let retain = file.new.and_then(|new| new.retain);
            FileChange {
                path: file.key.clone(),
                kind: file.new.map(|new| new.kind),
                retain_ms: retain.map(|time| time.as_millis().try_into().unwrap_or(u64::MAX)),
                chunks: chunks.collect(),
            }
        });
        Self(files.collect())
    }

    pub fn whole(bundle: &Bundle) -> Self {
        Self::between(&Bundle::default(), bundle)
    }

    /// The result shares all that is unchanged with `base`, which keeps planning incremental.
    pub fn onto(self, mut base: Bundle) -> Bundle {
        for file in self.0 {
            let old = base.files.remove(&file.path);
            let Some(kind) = file.kind else { continue };
            let mut chunks = old.map(|old| old.chunks).unwrap_or_default();
            for ChunkChange { slot, key, text } in file.chunks {
                let position = Position { slot, key };
                match text {
                    Some(text) => chunks.insert(position, Chunk { text, origin: None }),
                    None => chunks.remove(&position),
                };
            }
            let retain = file.retain_ms.map(Duration::from_millis);
            base.files.insert(file.path, Document { kind, retain, chunks });
        }
        base
    }
}
