//! The table against the API's OpenAPI document, which is not distributed with bowline.

use std::collections::BTreeSet;
use std::fs;

use regex::Regex;
use serde_json::Value;

use super::super::calls::NOT_AT_RUNTIME;
use super::super::field::Limit;
use super::super::grammar::{Piece, Term, forms};
use super::super::kinds::KINDS;
use super::in_checkout;

const DOCUMENT: &str = "../shared/data/dataplane-api/openapi-3.4.2.yaml";

/// Whichever of these the table accepts, the document's pattern must accept too.
const PROBES: &[&str] =
    &["a", "A-1_", "a.b:c", "a b", "'a'", "a/b", "a,b", "%[a]", "1", "https://a", "10.0.0.0/8"];

#[test]
fn every_route_field_and_limit_is_in_the_specification() {
    let Ok(text) = fs::read_to_string(in_checkout(DOCUMENT)) else {
        return eprintln!("NOT RUN: {DOCUMENT} is absent");
    };
    let document: Value = serde_saphyr::from_str(&text).unwrap();
    let mut check = Check { document: &document, faults: BTreeSet::new() };
    for kind in KINDS.iter().filter(|kind| kind.until.is_none()) {
        let member = match kind.is_singleton() {
            true => kind.route.to_owned(),
            false => format!("{}/{{}}", kind.route),
        };
        let is_global = kind.route == "global";
        let schema = check.route(if is_global { "put" } else { "post" }, kind.route);
        check.rule(kind.header, schema);
        check.rule(kind.settings, schema);
        assert_eq!(check.operation("put", &member).is_some(), kind.is_editable, "{member}");
        assert_eq!(check.operation("delete", &member).is_none(), is_global, "{member}");
        for child in kind.children {
            let (route, query) = child.route.split_once('?').unwrap_or((child.route, ""));
            let member = format!("{route}/{{}}?{query}");
            check.route("delete", &member);
            check.route("post", if child.key.is_some() { child.route } else { &member });
            let schema = check.route("put", &member);
            check.rule(child.keyword, schema);
            assert!(child.key.is_none_or(|key| check.field(schema, key).is_some()), "{member}");
        }
    }
    assert!(check.faults.is_empty(), "{:#?}", check.faults);

    check.rule("server", &document["components"]["schemas"]["runtime_add_server"]);
    let lacking = NOT_AT_RUNTIME.iter().map(|path| format!("server-option: no field {path}"));
    assert_eq!(check.faults, lacking.collect());
}

struct Check<'a> {
    document: &'a Value,
    faults: BTreeSet<String>,
}

impl<'a> Check<'a> {
    fn operation(&self, method: &str, route: &str) -> Option<&'a Value> {
        let (route, query) = route.split_once('?').unwrap_or((route, ""));
        let wanted = format!("/services/haproxy/configuration/{route}");
        let is_wanted = |path: &str| {
            let parts = path.split('/').map(|part| if part.starts_with('{') { "{}" } else { part });
            parts.eq(wanted.split('/'))
        };
        let (_, item) = self.document["paths"].as_object()?.iter().find(|(p, _)| is_wanted(p))?;
        let operation = item.get(method)?;
        let mut parameters = operation["parameters"].as_array()?.iter();
        let name = query.strip_suffix("={}");
        name.is_none_or(|name| parameters.any(|p| p["name"] == name)).then_some(operation)
    }

    /// The schema of its body.
    fn route(&self, method: &str, route: &str) -> &'a Value {
        let operation = self.operation(method, route);
        let operation = operation.unwrap_or_else(|| panic!("no {method} {route}"));
        &self.resolve(&operation["requestBody"])["content"]["application/json"]["schema"]
    }

    fn resolve(&self, schema: &'a Value) -> &'a Value {
        let target = schema["$ref"].as_str().and_then(|to| self.document.pointer(&to[1..]));
        target.map_or(schema, |target| self.resolve(target))
    }

    fn field(&self, schema: &'a Value, path: &str) -> Option<&'a Value> {
        path.split('.').try_fold(schema, |schema, key| {
            let schema = self.resolve(schema);
            let own = match key {
                "+" | "$" => schema.get("items"),
                _ => schema["properties"].get(key),
            };
            let inherited = || schema["allOf"].as_array()?.iter().find_map(|s| self.field(s, key));
            own.or_else(inherited).map(|found| self.resolve(found))
        })
    }

    fn rule(&mut self, name: &str, schema: &'a Value) {
        assert!(!forms(name).is_empty() || name == "userlist", "no rule {name}");
        forms(name).iter().for_each(|form| self.form(name, form, schema));
    }

    fn form(&mut self, rule: &str, form: &[Term], schema: &'a Value) {
        for term in form {
            match term {
                Term::Word(pieces) => {
                    for piece in pieces {
                        if let Piece::Field(field) = piece {
                            self.values(rule, schema, field.path, &samples(&field.limit));
                        }
                    }
                }
                Term::Words { path, .. } => self.values(rule, schema, path, &["a b".into()]),
                Term::Negation(path) => {
                    self.values(rule, schema, path, &["enabled".into(), "disabled".into()]);
                }
                Term::Constant(path, value) => {
                    self.values(rule, schema, path, std::slice::from_ref(value));
                }
                Term::Rule { name, inside: None } => self.rule(name, schema),
                Term::Rule { name, inside: Some(path) } => {
                    self.rule(name, self.field(schema, path).unwrap_or_else(|| panic!("{path}")));
                }
                Term::Optional { form, .. } => self.form(rule, form, schema),
                Term::Since(_) => {}
            }
        }
    }

    fn values(&mut self, rule: &str, schema: &'a Value, path: &str, values: &[Value]) {
        let Some(field) = self.field(schema, path) else {
            self.faults.insert(format!("{rule}: no field {path}"));
            return;
        };
        assert!(!values.is_empty(), "{rule}: no probe fits {path}");
        let pattern = field["pattern"].as_str().map(|pattern| Regex::new(pattern).unwrap());
        let fits = |value: &Value| match value {
            Value::String(text) => {
                field["type"] == "string" && pattern.as_ref().is_none_or(|p| p.is_match(text))
            }
            Value::Number(number) => {
                field["type"] == "integer"
                    && field["minimum"].as_f64().is_none_or(|low| number.as_f64() >= Some(low))
                    && field["maximum"].as_f64().is_none_or(|high| number.as_f64() <= Some(high))
            }
            _ => field["type"] == "boolean",
        };
        let is_listed = |value: &Value| field["enum"].as_array().is_none_or(|e| e.contains(value));
        if let Some(value) = values.iter().find(|value| !fits(value) || !is_listed(value)) {
            self.faults.insert(format!("{rule}: {path} refuses {value}"));
        }
    }
}

/// Values at the edges of what the table lets through.
fn samples(limit: &Limit) -> Vec<Value> {
    let texts = match limit {
        Limit::Integer(range) => return vec![(*range.start()).into(), (*range.end()).into()],
        Limit::OneOf(choices) => choices.split('|').collect(),
        Limit::Duration(_) => vec!["0", "2147483647ms"],
        Limit::Size => vec!["0", "1024g"],
        _ => PROBES.to_vec(),
    };
    texts.into_iter().filter_map(|text| limit.value(text)).collect()
}
