//! Reading one assertion.

use std::sync::Arc;

use regex::Regex;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::jsonpath::Query;
use super::request;
use super::target::Target;
use super::text::{self, Expectation};
use crate::config::Field;
use crate::diagnostic::Diagnostic;

/// Each type, and its fields beside `type` and `description`. A request checks its own.
const TYPES: &[(&str, &[&str])] = &[
    ("haproxy_valid", &[]),
    ("contains", &["target", "pattern"]),
    ("not_contains", &["target", "pattern"]),
    ("equals", &["target", "expected"]),
    ("match_count", &["target", "pattern", "expected"]),
    ("match_order", &["target", "patterns"]),
    ("jsonpath", &["jsonpath", "expected"]),
    ("deterministic", &[]),
    ("request", &[]),
];

#[derive(Clone)]
pub struct Assertion {
    pub kind: &'static str,
    pub description: String,
    pub field: Field,
    pub check: Arc<Check>,
}

pub enum Check {
    HaproxyValid,
    Text(Target, Expectation),
    JsonPath(Query, Option<Value>),
    Deterministic,
    Request(Box<request::Assertion>),
}

impl Assertion {
    pub fn parse(mut values: Map<String, Value>, field: Field) -> Result<Self, Diagnostic> {
        values.retain(|_, value| !value.is_null());
        let mut fields = Fields { values, field };
        let kind: String = fields.required("type")?;
        let Some(&(kind, own)) = TYPES.iter().find(|(known, _)| *known == kind) else {
            let error = Diagnostic::new(format!("unknown assertion type `{kind}`"));
            let error = error.suggest(&kind, TYPES.iter().map(|(known, _)| *known));
            return Err(fields.at(&["type"], error));
        };
        let description = fields.optional("description")?.unwrap_or_default();
        let check = if kind == "request" {
            Check::Request(fields.field.deserialize(&fields.values.into())?)
        } else {
            if let Some(key) = fields.values.keys().find(|key| !own.contains(&key.as_str())) {
                let error = Diagnostic::new(format!("unknown field `{key}` in `{kind}`"));
                let error = error.suggest(key, own.iter().copied().chain(["description"]));
                return Err(fields.at(&[key], error));
            }
            fields.check(kind)?
        };
        Ok(Self { kind, description, field: fields.field, check: Arc::new(check) })
    }

    pub fn needs_haproxy(&self) -> bool {
        matches!(*self.check, Check::HaproxyValid | Check::Request(_))
    }

    pub fn target(&self) -> Option<&Target> {
        match &*self.check {
            Check::Text(target, _) => Some(target),
            _ => None,
        }
    }
}

/// The fields of an assertion that have not been read yet.
struct Fields {
    values: Map<String, Value>,
    field: Field,
}

impl Fields {
    fn check(&mut self, kind: &str) -> Result<Check, Diagnostic> {
        let expectation = match kind {
            "haproxy_valid" => return Ok(Check::HaproxyValid),
            "deterministic" => return Ok(Check::Deterministic),
            "jsonpath" => {
                let query = self.required::<String>("jsonpath")?.parse();
                let query = query.map_err(|error| self.at(&["jsonpath"], error))?;
                return Ok(Check::JsonPath(query, self.optional("expected")?));
            }
            "contains" => Expectation::Contains(self.pattern()?),
            "not_contains" => Expectation::Lacks(self.pattern()?),
            "equals" => Expectation::Equals(text::of(&self.required("expected")?)),
            "match_count" => Expectation::Count(self.pattern()?, self.count()?),
            _ => Expectation::Order(self.patterns()?),
        };
        let target = self.optional::<String>("target")?.map_or(Ok(Target::Config), |t| t.parse());
        Ok(Check::Text(target.map_err(|error| self.at(&["target"], error))?, expectation))
    }

    fn pattern(&mut self) -> Result<Regex, Diagnostic> {
        let pattern: String = self.required("pattern")?;
        self.regex(&pattern, &["pattern"])
    }

    fn patterns(&mut self) -> Result<Vec<Regex>, Diagnostic> {
        let patterns: Vec<String> = self.required("patterns")?;
        if patterns.is_empty() {
            return Err(self.at(&["patterns"], Diagnostic::new("`patterns` is empty")));
        }
        (patterns.iter().enumerate())
            .map(|(index, pattern)| self.regex(pattern, &["patterns", &index.to_string()]))
            .collect()
    }

    fn regex(&self, pattern: &str, steps: &[&str]) -> Result<Regex, Diagnostic> {
        Regex::new(pattern).map_err(|cause| {
            // The lines before the last only repeat the pattern.
            let cause = cause.to_string();
            let cause = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
            let error =
                Diagnostic::new(format!("`{pattern}` is not a regular expression: {cause}"));
            self.at(steps, error.hint("put a backslash before a literal ( ) [ ] { } * + ? or |"))
        })
    }

    fn count(&mut self) -> Result<usize, Diagnostic> {
        text::of(&self.required("expected")?).parse().map_err(|_| {
            self.at(&["expected"], Diagnostic::new("`expected` must be a number of matches"))
        })
    }

    fn optional<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, Diagnostic> {
        let value = self.values.remove(name);
        value.map(|value| self.field.child(&[name]).deserialize(&value)).transpose()
    }

    fn required<T: DeserializeOwned>(&mut self, name: &str) -> Result<T, Diagnostic> {
        let value = self.optional(name)?;
        value.ok_or_else(|| self.at(&[], Diagnostic::new(format!("the assertion needs `{name}`"))))
    }

    fn at(&self, steps: &[&str], error: Diagnostic) -> Diagnostic {
        error.at(self.field.child(steps).place())
    }
}
