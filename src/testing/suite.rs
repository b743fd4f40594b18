//! Reading `validationTests`, with `_global` merged into each test.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::assertion::Assertion;
use super::fixtures::Fixtures;
use crate::config::{Config, Field};
use crate::diagnostic::Diagnostic;
use crate::haproxy::Version;

const GLOBAL: &str = "_global";

pub struct Suite {
    pub global: Test,
    pub tests: Vec<Test>,
}

#[derive(Clone, Default)]
pub struct Test {
    pub name: String,
    pub description: String,
    pub field: Field,
    pub fixtures: Fixtures,
    /// Content by URL.
    pub http: BTreeMap<String, String>,
    pub current_config: Option<String>,
    /// The configuration with the test's `extraContext`, if it has any.
    pub config: Option<Config>,
    pub min_version: Option<Version>,
    pub assertions: Vec<Assertion>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase", expecting = "a test's fields")]
struct Written {
    name: Option<String>,
    description: String,
    fixtures: BTreeMap<String, Option<Vec<Map<String, Value>>>>,
    http_resources: Vec<HttpResource>,
    current_config: Option<String>,
    extra_context: Map<String, Value>,
    #[serde(rename = "minHAProxyVersion")]
    min_version: Option<Value>,
    assertions: Vec<Map<String, Value>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "`url` and `content`")]
struct HttpResource {
    url: String,
    content: String,
}

impl Suite {
    pub fn parse(config: &Config) -> Result<Self, Diagnostic> {
        let mut entries = entries(config)?;
        let mut global = Test::default();
        if let Some(index) = entries.iter().position(|(name, ..)| name == GLOBAL) {
            global = global.extended(entries.remove(index), config)?;
        }
        let tests = entries.into_iter().map(|entry| {
            let test = global.extended(entry, config)?;
            if test.assertions.is_empty() {
                return Err(Diagnostic::new(format!("the test `{}` has no assertions", test.name))
                    .at(test.field.place())
                    .hint("add one; to expect a failure, assert on `target: rendering_error`"));
            }
            Ok(test)
        });
        Ok(Self { tests: tests.collect::<Result<_, _>>()?, global })
    }
}

/// A test's name, its place and its fields.
type Entry = (String, Field, Written);

fn entries(config: &Config) -> Result<Vec<Entry>, Diagnostic> {
    let top = config.field.child(&["validationTests"]);
    let found: Vec<(Option<&String>, Field, &Value)> = match &config.spec.validation_tests {
        Value::Null => Vec::new(),
        Value::Object(tests) => {
            tests.iter().map(|(name, test)| (Some(name), top.child(&[name]), test)).collect()
        }
        Value::Array(tests) => (tests.iter().enumerate())
            .map(|(index, test)| (None, top.child(&[&index.to_string()]), test))
            .collect(),
        _ => {
            let message = "`validationTests` must be a map by name, or a list";
            return Err(Diagnostic::new(message).at(top.place()));
        }
    };
    let mut entries: Vec<Entry> = Vec::new();
    for (key, field, value) in found {
        // An empty field is an absent one, as it is for the API server.
        let mut fields = field.deserialize::<Option<Map<_, _>>>(value)?.unwrap_or_default();
        fields.retain(|_, value| !value.is_null());
        let written: Written = field.deserialize(&fields.into())?;
        let Some(name) = key.or(written.name.as_ref()).cloned() else {
            return Err(Diagnostic::new("a test in a list needs a `name`").at(field.place()));
        };
        if entries.iter().any(|(other, ..)| *other == name) {
            let error = Diagnostic::new(format!("two tests are named `{name}`"));
            return Err(error.at(field.place()).hint("rename one of them"));
        }
        entries.push((name, field, written));
    }
    Ok(entries)
}

impl Test {
    pub fn needs_haproxy(&self) -> bool {
        self.assertions.iter().any(Assertion::needs_haproxy)
    }

    /// A test that has all that this one has, except where `written` says otherwise.
    fn extended(&self, (name, field, written): Entry, config: &Config) -> Result<Self, Diagnostic> {
        let mut test = self.clone();
        for (store, objects) in written.fixtures {
            let field = field.child(&["fixtures", &store]);
            test.fixtures.add(&store, objects.unwrap_or_default(), &field, config)?;
        }
        test.http.extend(written.http_resources.into_iter().map(|one| (one.url, one.content)));
        test.current_config = written.current_config.or(test.current_config);
        if !written.extra_context.is_empty() {
            let (base, field) =
                (self.config.as_ref().unwrap_or(config), field.child(&["extraContext"]));
            test.config = Some(base.with_context(written.extra_context, &field)?);
        }
        if let Some(version) = written.min_version {
            // Without quotes, YAML reads 3.2 as a number.
            let version = super::text::of(&version).into();
            test.min_version = Some(field.child(&["minHAProxyVersion"]).deserialize(&version)?);
        }
        for (index, fields) in written.assertions.into_iter().enumerate() {
            let field = field.child(&["assertions", &index.to_string()]);
            test.assertions.push(Assertion::parse(fields, field)?);
        }
        Ok(Self { name, description: written.description, field, ..test })
    }
}
