//! `extraContext`: the settings that libraries declare, and `--set`.

use std::collections::BTreeMap;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value};

use super::{Setting, SettingType};
use crate::diagnostic::{Diagnostic, Place};
use crate::yaml;

/// Values from the command line, by dotted key, in the order given.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    given: Vec<(String, Given)>,
    /// Keys that have a flag of their own, which any configuration may leave unread.
    flags: Vec<String>,
}

#[derive(Clone, Debug)]
enum Given {
    /// Text that takes the type of its setting.
    Bare(String),
    Typed(Value),
}

impl Overrides {
    /// Reads one `--set` argument.
    pub fn parse(&mut self, argument: &str) -> Result<(), Diagnostic> {
        if let Some(path) = argument.strip_prefix('@') {
            return self.load(Path::new(path));
        }
        let (mut key, mut rest) = (None, Some(argument));
        while let Some(mut text) = rest {
            if let Some((name, value)) = text.split_once('=').filter(|(name, _)| is_key(name)) {
                (key, text) = (Some(name.trim()), value);
            }
            let Some(key) = key else {
                return Err(Diagnostic::new("--set takes KEY=VALUE or @FILE")
                    .hint("a key is words joined by dots, as in `--set timeouts.server=30s`"));
            };
            let (given, tail) = value(text.trim_start())
                .map_err(|cause| Diagnostic::new(format!("--set {key}: {cause}")))?;
            self.given.push((key.to_owned(), given));
            rest = tail;
        }
        Ok(())
    }

    pub fn is_flag(&self, key: &str) -> bool {
        self.flags.iter().any(|flag| flag == key)
    }

    /// Sets the value of a flag, in place of any that was given for its key.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.flags.push(key.to_owned());
        self.given.retain(|(other, _)| other != key);
        self.given.push((key.to_owned(), Given::Typed(value.into())));
    }

    fn load(&mut self, path: &Path) -> Result<(), Diagnostic> {
        let file = yaml::File::read(path)?;
        for document in file.documents()? {
            let Value::Object(values) = document else {
                return Err(Diagnostic::new("a file of settings must be a mapping")
                    .at(Place::file(file.name)));
            };
            self.given.extend(values.into_iter().map(|(key, value)| (key, Given::Typed(value))));
        }
        Ok(())
    }

    /// The values as one tree. Several values of one key make a list.
    pub fn tree(&self, declared: &BTreeMap<String, Setting>) -> Map<String, Value> {
        let mut by_key: BTreeMap<&str, Vec<&Given>> = BTreeMap::new();
        for (key, given) in &self.given {
            by_key.entry(key).or_default().push(given);
        }
        let mut tree = Map::new();
        // In reverse, so that `a.b` wins over the `b` inside `a`.
        for (key, given) in by_key.into_iter().rev() {
            let kind = declared.get(key).map(|setting| setting.kind);
            let mut values: Vec<_> = given.iter().map(|given| given.typed(kind)).collect();
            let value = match kind {
                Some(SettingType::List) => values.into_iter().flat_map(members).collect(),
                None if values.len() > 1 => values.into_iter().flat_map(members).collect(),
                _ if values.len() > 1 => Value::Array(values),
                _ => values.pop().unwrap_or_default(),
            };
            fill(&mut tree, &nest(key, value));
        }
        tree
    }
}

fn is_key(text: &str) -> bool {
    let word = |word: &str| {
        !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
    };
    text.trim().split('.').all(word) && text.matches('.').count() < 32
}

/// The first value of `text`, and what follows its comma.
fn value(text: &str) -> Result<(Given, Option<&str>), String> {
    let typed = match text.split_once("://") {
        Some(("json", json)) => {
            serde_json::from_str(json).map_err(|cause| format!("invalid JSON: {cause}"))?
        }
        Some(("yaml", yaml)) => {
            let documents = yaml::File::new("", yaml).documents().map_err(|error| error.message)?;
            documents.into_iter().next().unwrap_or_default()
        }
        Some(("base64", encoded)) => {
            let bytes = BASE64_STANDARD.decode(encoded).map_err(|_| "invalid base64")?;
            String::from_utf8(bytes).map_err(|_| "the base64 value is not UTF-8 text")?.into()
        }
        Some(("file", path)) => {
            yaml::File::read(Path::new(path)).map_err(|error| error.brief())?.text.into()
        }
        _ if text.starts_with('"') => {
            let mut stream = serde_json::Deserializer::from_str(text).into_iter::<String>();
            let quoted = stream.next().and_then(Result::ok).ok_or("a quote is not closed")?;
            let tail = text[stream.byte_offset()..].trim_start();
            if !tail.is_empty() && !tail.starts_with(',') {
                return Err("a comma must follow the closing quote".into());
            }
            return Ok((Given::Typed(quoted.into()), tail.strip_prefix(',')));
        }
        _ => {
            let (bare, tail) = text.split_once(',').map_or((text, None), |(a, b)| (a, Some(b)));
            return Ok((Given::Bare(bare.trim().to_owned()), tail));
        }
    };
    Ok((Given::Typed(typed), None))
}

impl Given {
    fn typed(&self, kind: Option<SettingType>) -> Value {
        match (self, kind) {
            (Self::Typed(value), _) => value.clone(),
            (Self::Bare(text), Some(SettingType::List)) if text.is_empty() => Value::Array(vec![]),
            (Self::Bare(text), Some(SettingType::String)) => text.as_str().into(),
            (Self::Bare(text), _) => serde_json::from_str(text)
                .ok()
                .filter(|value: &Value| value.is_boolean() || value.is_i64())
                .unwrap_or_else(|| text.as_str().into()),
        }
    }
}

fn members(value: Value) -> Vec<Value> {
    match value {
        Value::Array(members) => members,
        single => vec![single],
    }
}

fn nest(key: &str, value: Value) -> Map<String, Value> {
    match key.split_once('.') {
        Some((first, rest)) => Map::from_iter([(first.to_owned(), nest(rest, value).into())]),
        None => Map::from_iter([(key.to_owned(), value)]),
    }
}

/// Adds what `context` lacks, at any depth.
pub fn fill(context: &mut Map<String, Value>, defaults: &Map<String, Value>) {
    for (key, default) in defaults {
        match (context.entry(key).or_insert(Value::Null), default) {
            (Value::Object(inner), Value::Object(defaults)) => fill(inner, defaults),
            (unset @ Value::Null, _) => *unset = default.clone(),
            _ => {}
        }
    }
}

/// Fills in the declared defaults. The error names the first key of the wrong type.
pub fn complete<'a>(
    context: &mut Map<String, Value>,
    declared: &'a BTreeMap<String, Setting>,
) -> Result<(), (&'a str, Diagnostic)> {
    for (key, setting) in declared {
        fill(context, &nest(key, setting.default.clone()));
        let mut steps = key.split('.');
        let first = steps.next().and_then(|step| context.get(step));
        let value = steps.fold(first, |value, step| value?.get(step));
        let (fits, wanted): (fn(&Value) -> bool, _) = match setting.kind {
            SettingType::String => (Value::is_string, "a string"),
            SettingType::Integer => (Value::is_i64, "an integer"),
            SettingType::Boolean => (Value::is_boolean, "true or false"),
            SettingType::List => (Value::is_array, "a list"),
            SettingType::Object => (Value::is_object, "an object"),
        };
        if !value.is_some_and(|value| value.is_null() || fits(value)) {
            let error = Diagnostic::new(format!("the setting `{key}` must be {wanted}"));
            return Err((key, error.hint(format!("its default is {}", setting.default))));
        }
    }
    Ok(())
}

/// The dotted keys of `tree` that no setting declares.
pub fn undeclared(tree: &Map<String, Value>, declared: &BTreeMap<String, Setting>) -> Vec<String> {
    let mut found = Vec::new();
    let mut open: Vec<_> = tree.iter().map(|(key, value)| (key.clone(), value)).collect();
    while let Some((key, value)) = open.pop() {
        let group = format!("{key}.");
        match value.as_object().filter(|_| declared.keys().any(|name| name.starts_with(&group))) {
            _ if declared.contains_key(&key) => {}
            Some(inner) => open.extend(inner.iter().map(|(k, value)| (group.clone() + k, value))),
            None => found.push(key),
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn tree(arguments: &[&str]) -> Result<Value, Diagnostic> {
        let declared = json!({"name": {"type": "string"}, "ranges": {"type": "list"}});
        let mut overrides = Overrides::default();
        arguments.iter().try_for_each(|argument| overrides.parse(argument))?;
        Ok(overrides.tree(&serde_json::from_value(declared).unwrap()).into())
    }

    #[test]
    fn values_take_their_declared_or_apparent_type() {
        let cases: &[(&[&str], Value)] = &[
            (&["a.b=1", "a.c=true", "d=007"], json!({"a": {"b": 1, "c": true}, "d": "007"})),
            (&["name=12", "ranges=10.0.0.0/8"], json!({"name": "12", "ranges": ["10.0.0.0/8"]})),
            (&["ranges="], json!({"ranges": []})),
            (&["r=x,env=prod, qa", "r=y"], json!({"r": ["x", "y"], "env": ["prod", "qa"]})),
            (&[r#"m="a, \"b\"",n=k=v"#], json!({"m": "a, \"b\"", "n": "k=v"})),
            (&[r#"j=json://{"a":1,"b":2}"#, "j.b=3"], json!({"j": {"a": 1, "b": 3}})),
            (&["y=yaml://[a, b]", "b=base64://aGk="], json!({"y": ["a", "b"], "b": "hi"})),
            (&["u=https://a.test/?q=1"], json!({"u": "https://a.test/?q=1"})),
        ];
        for (arguments, expected) in cases {
            assert_eq!(&tree(arguments).unwrap(), expected, "{arguments:?}");
        }
    }

    #[test]
    fn files_give_one_value_or_many() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "a: {b: 1}\n").unwrap();
        let path = file.path().display();
        let found = tree(&[&format!("@{path}"), &format!("text=file://{path}")]).unwrap();
        assert_eq!(found, json!({"a": {"b": 1}, "text": "a: {b: 1}\n"}));
    }

    #[test]
    fn malformed_arguments_are_refused() {
        for bad in ["", "a", "a..b=1", "a=json://{", "a=base64://!", "a=\"open", "a=file:///nil"] {
            assert!(tree(&[bad]).is_err(), "{bad}");
        }
    }
}
