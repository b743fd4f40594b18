//! The highest leader's term that the agent has seen, which outlives the agent.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::protocol::Refusal;

const FORMAT: u32 = 1;
const FILE: &str = ".bowline/term.json";

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    term: u64,
}

pub struct Fence {
    path: PathBuf,
    highest: u64,
    saved: u64,
}

impl Fence {
    pub fn open(folder: &Path) -> Self {
        let path = folder.join(FILE);
        let highest = read(&path).unwrap_or_else(|error| {
            tracing::warn!("cannot read {}: {error}; setting it aside", path.display());
            let _ = fs::rename(&path, path.with_extension("json.unreadable"));
            0
        });
        Self { path, highest, saved: highest }
    }

    pub fn highest(&self) -> u64 {
        self.highest
    }

    /// Refuses a term below the highest, and remembers one above it.
    pub fn admit(&mut self, term: u64) -> Result<(), Refusal> {
        if term < self.highest {
            return Err(Refusal::deposed(term, self.highest));
        }
        let is_new = std::mem::replace(&mut self.highest, term) < term;
        if is_new {
            tracing::info!(term, "following a new leader");
        }
        // A full disk must not keep endpoint changes from HAProxy, so the next request tries again.
        if self.saved < term {
            match self.save() {
                Ok(()) => self.saved = term,
                Err(error) if is_new => {
                    tracing::error!("cannot write {}: {error}", self.path.display());
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    fn save(&self) -> io::Result<()> {
        let json = serde_json::to_vec(&Stored { format: FORMAT, term: self.highest })?;
        super::pod::replace(&self.path, &json)
    }
}

fn read(path: &Path) -> io::Result<u64> {
    let stored: Stored = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
        json => serde_json::from_slice(&json?)?,
    };
    match stored.format {
        FORMAT => Ok(stored.term),
        other => Err(io::Error::other(format!("its format is {other}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_format_keeps_opening_and_damage_is_set_aside() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        super::super::pod::replace(&path, br#"{"format":1,"term":7}"#).unwrap();
        assert_eq!(Fence::open(folder.path()).highest(), 7);

        fs::write(&path, "{").unwrap();
        assert!(Fence::open(folder.path()).admit(3).is_ok());
        assert_eq!(Fence::open(folder.path()).highest(), 3);
        assert_eq!(fs::read(path.with_extension("json.unreadable")).unwrap(), b"{");
    }
}
