//! Where a piece of output came from.

use std::sync::Arc;

use crate::store::ObjectRef;

/// One rendering of one template: for an object, for a key of a collection, or for a whole file.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UnitId {
    /// Templates are numbered so that each comes after all that feed it.
    pub template: u16,
    pub key: Arc<str>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SourceLine {
    pub source: u16,
    pub line: u16,
}

#[derive(Debug)]
pub struct Origin {
    pub unit: UnitId,
    pub owner: Option<Arc<ObjectRef>>,
    /// The template line behind each line of text. The last stands for any that follow.
    pub lines: Box<[SourceLine]>,
}

impl Origin {
    pub fn line(&self, index: usize) -> Option<SourceLine> {
        self.lines.get(index).or(self.lines.last()).copied()
    }
}
