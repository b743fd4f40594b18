//! Paths into an object, as kubectl writes them: `metadata.labels.app\.kubernetes\.io/name`,
//! `{.metadata.labels['a.b/c']}`, `spec.rules[0].host`, `spec.rules[*].host`.

use std::borrow::Cow;
use std::str::FromStr;

use nom::branch::alt;
use nom::bytes::complete::{is_not, tag};
use nom::character::complete::{anychar, char, none_of, usize};
use nom::combinator::{all_consuming, opt, value};
use nom::multi::many1;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};
use serde_json::Value;

use crate::diagnostic::Diagnostic;

#[derive(Clone, Debug, PartialEq)]
pub struct Path(Vec<Step>);

#[derive(Clone, Debug, PartialEq)]
enum Step {
    Field(String),
    Index(usize),
    Each,
}

impl FromStr for Path {
    type Err = Diagnostic;

    fn from_str(text: &str) -> Result<Self, Diagnostic> {
        let bare = text.trim();
        let bare = bare.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(bare);
        let parsed = all_consuming(preceded(opt(char('$')), many1(step))).parse(bare);
        parsed.map(|(_, steps)| Self(steps)).map_err(|_| {
            Diagnostic::new(format!("`{text}` is not a path"))
                .hint("write it like metadata.name or metadata.labels['example.com/key']")
        })
    }
}

fn step(input: &str) -> IResult<&str, Step> {
    let quoted = |quote| delimited(tag(quote), is_not(quote), tag(quote));
    let bracketed = alt((
        value(Step::Each, char('*')),
        usize.map(Step::Index),
        alt((quoted("'"), quoted("\""))).map(|name: &str| Step::Field(name.to_owned())),
    ));
    let name = many1(alt((preceded(char('\\'), anychar), none_of(".[]{} \\"))));
    let steps = alt((
        delimited(char('['), bracketed, char(']')),
        value(Step::Each, char('*')),
        name.map(|name| Step::Field(name.into_iter().collect())),
    ));
    preceded(opt(char('.')), steps).parse(input)
}

impl Path {
    pub fn of(fields: &[&str]) -> Self {
        Self(fields.iter().map(|name| Step::Field((*name).to_owned())).collect())
    }

    pub fn select<'a>(&self, object: &'a Value) -> Vec<&'a Value> {
        self.0.iter().fold(vec![object], |found, step| {
            found.into_iter().flat_map(|value| step.select(value)).collect()
        })
    }

    /// The values at this path, as text. A missing field reads as one empty string.
    pub fn texts<'a>(&self, object: &'a Value) -> Vec<Cow<'a, str>> {
        let found = self.select(object);
        let text = |value: &'a Value| match value {
            Value::String(text) => text.as_str().into(),
            Value::Null => "".into(),
            other => other.to_string().into(),
        };
        if found.is_empty() { vec!["".into()] } else { found.into_iter().map(text).collect() }
    }

    pub fn remove(&self, object: &mut Value) {
        remove(&self.0, object);
    }
}

impl Step {
    fn select<'a>(&self, value: &'a Value) -> Vec<&'a Value> {
        match (self, value) {
            (Self::Field(name), _) => value.get(name).into_iter().collect(),
            (Self::Index(index), _) => value.get(index).into_iter().collect(),
            (Self::Each, Value::Array(items)) => items.iter().collect(),
            (Self::Each, Value::Object(fields)) => fields.values().collect(),
            (Self::Each, _) => Vec::new(),
        }
    }
}

fn remove(steps: &[Step], value: &mut Value) {
    match (steps, value) {
        ([Step::Field(name)], Value::Object(fields)) => drop(fields.remove(name)),
        ([Step::Index(index)], Value::Array(items)) if *index < items.len() => {
            items.remove(*index);
        }
        ([Step::Each], Value::Object(fields)) => fields.clear(),
        ([Step::Each], Value::Array(items)) => items.clear(),
        ([Step::Field(name), rest @ ..], Value::Object(fields)) => {
            if let Some(inner) = fields.get_mut(name) {
                remove(rest, inner);
                // Otherwise the first ignored annotation would still be a change.
                if rest.len() == 1 && is_empty_metadata(name, inner) {
                    fields.remove(name);
                }
            }
        }
        ([Step::Index(index), rest @ ..], Value::Array(items)) => {
            items.get_mut(*index).into_iter().for_each(|item| remove(rest, item));
        }
        ([Step::Each, rest @ ..], Value::Object(fields)) => {
            fields.values_mut().for_each(|inner| remove(rest, inner));
        }
        ([Step::Each, rest @ ..], Value::Array(items)) => {
            items.iter_mut().for_each(|item| remove(rest, item));
        }
        _ => {}
    }
}

fn is_empty_metadata(name: &str, value: &Value) -> bool {
    matches!(name, "annotations" | "labels") && value.as_object().is_some_and(|map| map.is_empty())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_spelling_of_kubectl_is_understood() {
        let object = json!({"labels": {"a.io/b-c": "x"}, "rules": [{"port": 1}, {"port": 2}]});
        let cases: &[(&str, &[&str])] = &[
            (r"labels.a\.io/b-c", &["x"]),
            ("{.labels['a.io/b-c']}", &["x"]),
            (r#"$.labels["a.io/b-c"]"#, &["x"]),
            ("rules[1].port", &["2"]),
            ("rules[*].port", &["1", "2"]),
            ("absent.field", &[""]),
        ];
        for (path, expected) in cases {
            assert_eq!(path.parse::<Path>().unwrap().texts(&object), *expected, "{path}");
        }
    }

    #[test]
    fn removal_reaches_into_lists() {
        let mut object = json!({"rules": [{"a": 1, "b": 2}, {"a": 3}]});
        "rules[*].a".parse::<Path>().unwrap().remove(&mut object);
        assert_eq!(object, json!({"rules": [{"b": 2}, {}]}));
    }
}
