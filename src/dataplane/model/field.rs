//! One field of a request's body: the values that it takes, and where it goes.

use std::fmt;
use std::ops::RangeInclusive;

use regex::Regex;
use serde_json::{Map, Value};

const MILLISECONDS: &[(&str, i64)] =
    &[("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
const BYTES: &[(&str, i64)] = &[("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30)];
/// HAProxy keeps a duration in a signed 32-bit count of milliseconds.
const LONGEST: i64 = i32::MAX as i64;

#[derive(Debug)]
pub struct Field {
    /// Keys joined by dots. `+` begins an element of a list, and `$` is its last element.
    pub path: &'static str,
    pub limit: Limit,
}

#[derive(Debug)]
pub enum Limit {
    /// Without spaces, even quoted ones.
    Word,
    Text,
    Identifier,
    Pattern(Regex),
    OneOf(&'static str),
    Integer(RangeInclusive<i64>),
    /// In milliseconds, with the scale of a number that has no unit.
    Duration(i64),
    Size,
}

impl Limit {
    pub fn parse(text: &'static str) -> Option<Self> {
        Some(match text {
            "" => Self::Word,
            "text" => Self::Text,
            "id" => Self::Identifier,
            "int" => Self::Integer(0..=i64::MAX),
            "port" => Self::Integer(1..=65535),
            "ms" => Self::Duration(1),
            "seconds" => Self::Duration(1000),
            "bytes" => Self::Size,
            _ if text.starts_with('^') => Self::Pattern(Regex::new(text).ok()?),
            _ => match text.split_once("..") {
                Some((low, "")) => Self::Integer(low.parse().ok()?..=i64::MAX),
                Some((low, high)) => Self::Integer(low.parse().ok()?..=high.parse().ok()?),
                None => Self::OneOf(text),
            },
        })
    }

    pub fn value(&self, text: &str) -> Option<Value> {
        let is_identifier = |c: char| c.is_ascii_alphanumeric() || "-_.:".contains(c);
        let string = |is_valid: bool| (is_valid && !text.is_empty()).then(|| text.into());
        match self {
            Self::Word => string(!text.contains(char::is_whitespace)),
            Self::Text => string(true),
            Self::Identifier => string(text.chars().all(is_identifier)),
            Self::Pattern(pattern) => string(pattern.is_match(text)),
            Self::OneOf(choices) => (choices.split('|').any(|choice| choice == text))
                .then(|| integer(text).map_or_else(|| text.into(), Value::from)),
            Self::Integer(range) => integer(text).filter(|n| range.contains(n)).map(Value::from),
            Self::Duration(bare) => {
                scaled(text, *bare, MILLISECONDS).filter(|n| *n <= LONGEST).map(Value::from)
            }
            Self::Size => scaled(&text.to_ascii_lowercase(), 1, BYTES).map(Value::from),
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the API's `{}` must be ", self.path.replace(".+", "").replace(".$", ""))?;
        match &self.limit {
            Limit::Word => f.write_str("one word without spaces"),
            Limit::Text => f.write_str("some text"),
            Limit::Identifier => f.write_str("made of letters, digits and `-_.:`"),
            Limit::Pattern(pattern) => write!(f, "a match for `{pattern}`"),
            Limit::OneOf(choices) => write!(f, "one of {}", choices.replace('|', ", ")),
            Limit::Integer(range) => match (range.start(), *range.end()) {
                (low, i64::MAX) => write!(f, "a number from {low}"),
                (low, high) => write!(f, "a number from {low} to {high}"),
            },
            Limit::Duration(_) => f.write_str("a whole number of milliseconds, under 25 days"),
            Limit::Size => f.write_str("a size"),
        }
    }
}

/// Only in its plain spelling: HAProxy reads `+80` as an offset, and in places `010` as octal.
fn integer(text: &str) -> Option<i64> {
    text.parse().ok().filter(|number: &i64| number.to_string() == text)
}

fn scaled(text: &str, bare: i64, units: &[(&str, i64)]) -> Option<i64> {
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let mut units = units.iter().copied().chain([("", bare)]);
    let (_, scale) = units.find(|(unit, _)| text.strip_prefix(digits) == Some(unit))?;
    integer(digits).filter(|number| *number >= 0)?.checked_mul(scale)
}

/// Sets the field at `path`, and says whether that replaced a different value.
pub fn set(body: &mut Value, path: &str, value: Value) -> bool {
    let mut place = body;
    for key in path.split('.') {
        let is_element = matches!(key, "+" | "$");
        if place.is_null() {
            *place = if is_element { Value::Array(Vec::new()) } else { Value::Object(Map::new()) };
        }
        place = match place {
            Value::Object(fields) => fields.entry(key).or_insert(Value::Null),
            Value::Array(elements) => {
                if key == "+" || elements.is_empty() {
                    elements.push(Value::Null);
                }
                let Some(last) = elements.last_mut() else { return true };
                last
            }
            _ => return true,
        };
    }
    let is_replaced = !place.is_null() && *place != value;
    *place = value;
    is_replaced
}
