//! What a render has to tell objects' owners: problems, and statuses.

use std::fmt;
use std::sync::Arc;

use serde_json::Value;

use crate::diagnostic::Diagnostic;
use crate::origin::UnitId;
use crate::store::{Object, ObjectRef};

/// A unit, and what tells its problems apart.
pub type ProblemKey = (UnitId, Arc<str>);
pub type WishKey = (Arc<ObjectRef>, UnitId);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Severity {
    Warning,
    /// The unit is quarantined, because its template called `fail`.
    Rejected,
    /// The unit is quarantined, because its template has an error or HAProxy refused its output.
    Broken,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub severity: Severity,
    pub object: Option<Arc<ObjectRef>>,
    pub diagnostic: Diagnostic,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(object) = &self.object {
            write!(f, "{object}: ")?;
        }
        f.write_str(&self.diagnostic.brief())
    }
}

/// A status that an object should have, and does not have yet.
#[derive(Debug, PartialEq)]
pub struct Wish {
    pub object: Arc<Object>,
    pub status: Value,
}

impl Wish {
    pub(super) fn new(object: Arc<Object>, status: Value) -> Option<Self> {
        let wish = Self { object, status };
        (!wish.is_met_by(&wish.object.body()["status"])).then_some(wish)
    }

    /// Whether `actual` has every field that is wished for. Times and empty fields do not count.
    pub fn is_met_by(&self, actual: &Value) -> bool {
        let mut wished = self.status.as_object().into_iter().flatten();
        wished.all(|(name, value)| essence(value) == essence(&actual[name]))
    }
}

fn essence(value: &Value) -> Value {
    let kept = match value {
        Value::Object(fields) => (fields.iter().filter(|(name, _)| *name != "lastTransitionTime"))
            .map(|(name, value)| (name.clone(), essence(value)))
            .filter(|(_, value)| !value.is_null())
            .collect(),
        Value::Array(items) => items.iter().map(essence).collect(),
        scalar => scalar.clone(),
    };
    let empty = kept.as_object().is_some_and(|o| o.is_empty())
        || kept.as_array().is_some_and(Vec::is_empty);
    if empty { Value::Null } else { kept }
}
