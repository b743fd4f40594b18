//! Objects and JSON as template values.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::sync::{Arc, OnceLock};

use minijinja::value::{DynObject, Enumerator, Object, Serde, ValueKind};
use minijinja::{Error, ErrorKind, Value};
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Serialize};

use super::escape;
use crate::{secret, store};

const MAX_DEPTH: usize = 64;

pub fn error(message: impl Into<Cow<'static, str>>) -> Error {
    Error::new(ErrorKind::InvalidOperation, message)
}

/// A mapping as a sorted slice: a fraction of the size of a tree.
#[derive(Debug)]
pub struct Record(Box<[(Value, Value)]>);

pub fn record<K: Into<Value>>(fields: impl IntoIterator<Item = (K, Value)>) -> Value {
    let mut fields: Box<[(Value, _)]> = fields.into_iter().map(|(k, v)| (k.into(), v)).collect();
    fields.sort_by(|a, b| a.0.cmp(&b.0));
    Value::from_object(Record(fields))
}

impl Object for Record {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        let index = self.0.binary_search_by(|(name, _)| name.cmp(key)).ok()?;
        Some(self.0[index].1.clone())
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.0.iter().map(|(name, _)| name.clone()).collect())
    }

    fn enumerator_len(self: &Arc<Self>) -> Option<usize> {
        Some(self.0.len())
    }
}

/// A stored object, parsed when a template first looks inside it.
#[derive(Debug)]
pub struct Stored {
    pub object: Arc<store::Object>,
    parsed: OnceLock<Value>,
}

pub fn stored(object: &Arc<store::Object>) -> Value {
    Value::from_object(Stored { object: object.clone(), parsed: OnceLock::new() })
}

impl Stored {
    fn parsed(&self) -> &Value {
        let json = self.object.json.as_deref().unwrap_or_default();
        self.parsed.get_or_init(|| {
            if self.object.reference.kind.kind == "Secret" {
                secret::note_data(&self.object.body());
            }
            parse_json(json).unwrap_or_default()
        })
    }
}

impl Object for Stored {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        self.parsed().as_object()?.get_value(key)
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        self.parsed().as_object().map_or(Enumerator::Empty, |fields| fields.enumerate())
    }

    fn is_true(self: &Arc<Self>) -> bool {
        true
    }

    /// Comparing needs no parsing.
    fn custom_cmp(self: &Arc<Self>, other: &DynObject) -> Option<Ordering> {
        Some(self.object.json.cmp(&other.downcast_ref::<Self>()?.object.json))
    }
}

pub fn parse_json(json: &str) -> serde_json::Result<Value> {
    serde_json::from_str(json).map(|Parsed(value)| value)
}

struct Parsed(Value);

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: de::Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_any(Builder).map(Self)
    }
}

struct Builder;

macro_rules! scalars {
    ($($visit:ident: $kind:ty),*) => {$(
        fn $visit<E>(self, scalar: $kind) -> Result<Value, E> {
            Ok(scalar.into())
        }
    )*};
}

impl<'de> de::Visitor<'de> for Builder {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(().into())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| seq.next_element().transpose());
        items.map(|item| item.map(|Parsed(value)| value)).collect()
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut fields = Vec::new();
        while let Some((Parsed(name), Parsed(value))) = map.next_entry()? {
            fields.push((name, value));
        }
        Ok(record(fields))
    }
}

/// The operator's own values, whose strings print as they are.
pub fn trusted(json: &serde_json::Value) -> Value {
    match json {
        serde_json::Value::String(text) => Value::from_safe_string(text.clone()),
        serde_json::Value::Array(items) => items.iter().map(trusted).collect(),
        serde_json::Value::Object(fields) => record(fields.iter().map(|(k, v)| (k, trusted(v)))),
        scalar => from_rust(scalar),
    }
}

pub fn from_rust(value: &impl Serialize) -> Value {
    Value::from(Serde(value))
}

/// Reads a value as a Rust type; a stored object straight from its JSON.
pub fn to_rust<T: DeserializeOwned>(value: &Value) -> Result<T, Error> {
    match value.downcast_object_ref::<Stored>() {
        Some(Stored { object, .. }) => serde_json::from_str(object.json.as_deref().unwrap_or(""))
            .map_err(|cause| {
                let cause = cause.to_string();
                let cause = cause.split(" at line ").next().unwrap_or_default();
                error(format!("{} is malformed: {cause}", object.reference))
            }),
        None => T::deserialize(&copy(value, &|text| escape::plain(text).into(), 0)?),
    }
}

/// A deep copy that outlives its render: nothing lazy, mutable or parsed ahead.
pub fn freeze(value: &Value) -> Result<Value, Error> {
    copy(value, &|text| Value::from_safe_string(text.to_owned()), 0)
}

fn copy(value: &Value, safe_text: &dyn Fn(&str) -> Value, depth: usize) -> Result<Value, Error> {
    let inner = |value: &Value| copy(value, safe_text, depth + 1);
    if let Some(Stored { object, .. }) = value.downcast_object_ref() {
        return Ok(stored(object));
    }
    match (value.kind(), value.as_object()) {
        _ if depth > MAX_DEPTH => Err(error(format!("a value nests over {MAX_DEPTH} levels deep"))),
        (ValueKind::Map, Some(object)) => {
            let pairs = object.try_iter_pairs().into_iter().flatten();
            let fields = pairs.map(|(name, value)| Ok((name, inner(&value)?)));
            Ok(record(fields.collect::<Result<Vec<_>, Error>>()?))
        }
        (ValueKind::Seq | ValueKind::Iterable, _) => value.try_iter()?.map(|v| inner(&v)).collect(),
        (ValueKind::Plain, _) => Err(error("only data can be kept: text, numbers, lists and maps")),
        (ValueKind::Undefined, _) => Ok(().into()),
        _ if value.is_safe() => Ok(safe_text(value.as_str().unwrap_or_default())),
        _ => Ok(value.clone()),
    }
}

/// An argument that is used as a key, a name or input: its text, with no escaping.
pub fn text(value: &Value) -> Result<Cow<'_, str>, Error> {
    match (value.as_str(), value.kind()) {
        (Some(text), _) if value.is_safe() => Ok(escape::plain(text)),
        (Some(text), _) => Ok(text.into()),
        (_, ValueKind::Bool) => Ok(value.is_true().to_string().into()),
        (_, ValueKind::Number) => Ok(value.to_string().into()),
        (_, ValueKind::Undefined) => Err(ErrorKind::UndefinedError.into()),
        (_, kind) => Err(error(format!("expected text, and got {kind}"))),
    }
}
