//! Label and field selectors, evaluated here so that every source means the same by them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::core::{Expression, Selector, SelectorExt};
use regex::Regex;
use serde::Deserialize;
use serde_json::Value;

use super::Path;
use crate::diagnostic::Diagnostic;

/// Reads kubectl's syntax, a `LabelSelector`, or a plain map of labels.
pub fn labels(selector: &Value) -> Result<Selector, Diagnostic> {
    let structured = ["matchLabels", "matchExpressions"].iter().any(|f| selector.get(f).is_some());
    let parsed = match selector {
        Value::Null => Some(Selector::default()),
        Value::String(text) => terms(text).map(expression).collect(),
        _ if structured => {
            LabelSelector::deserialize(selector).ok().and_then(|s| s.try_into().ok())
        }
        _ => BTreeMap::<String, String>::deserialize(selector).ok().map(Selector::from_iter),
    };
    parsed.ok_or_else(|| {
        Diagnostic::new(format!("{selector} is not a label selector"))
            .hint("write it like \"app=web,tier in (a,b),!canary\"")
    })
}

pub fn matches_labels(selector: &Selector, object: &Value) -> bool {
    selector.selects_all()
        || selector
            .matches(&BTreeMap::deserialize(&object["metadata"]["labels"]).unwrap_or_default())
}

/// Splits at the commas that are outside brackets.
fn terms(text: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let separates = move |c| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        c == ',' && depth == 0
    };
    text.split(separates).map(str::trim).filter(|term| !term.is_empty())
}

fn expression(term: &str) -> Option<Expression> {
    static TERM: LazyLock<Regex> = LazyLock::new(|| {
        let pattern =
            r"^(!?)\s*([\w./-]+)(?:\s*(==?|!=)\s*([\w.-]*)|\s+(in|notin)\s*\(([\w\s.,-]*)\))?$";
        Regex::new(pattern).expect("a valid pattern")
    });
    let found = TERM.captures(term)?;
    let part = |index| found.get(index).map_or("", |part| part.as_str());
    let key = part(2).to_owned();
    let set = || part(6).split(',').map(|one| one.trim().to_owned()).collect::<BTreeSet<_>>();
    Some(match (part(1), part(3), part(5)) {
        ("!", "", "") => Expression::DoesNotExist(key),
        ("!", ..) => return None,
        (_, "", "") => Expression::Exists(key),
        (_, "!=", _) => Expression::NotEqual(key, part(4).to_owned()),
        (.., "in") => Expression::In(key, set()),
        (.., "notin") => Expression::NotIn(key, set()),
        _ => Expression::Equal(key, part(4).to_owned()),
    })
}

/// One term of a field selector.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldTerm {
    pub field: String,
    pub equal: bool,
    pub value: String,
    path: Path,
}

impl FieldTerm {
    pub fn parse_all(selector: &str) -> Result<Vec<Self>, Diagnostic> {
        let parse = |term: &str| {
            let (field, value) = term.split_once('=').ok_or_else(|| {
                Diagnostic::new(format!("`{term}` is not a field selector"))
                    .hint("write it like spec.type=ClusterIP or spec.type!=ExternalName")
            })?;
            let (equal, field) = (!field.ends_with('!'), field.trim_end_matches('!').trim());
            let value = value.trim_start_matches('=').trim().to_owned();
            Ok(Self { field: field.to_owned(), equal, value, path: field.parse()? })
        };
        terms(selector).map(parse).collect()
    }

    pub fn matches(&self, object: &Value) -> bool {
        self.path.texts(object).iter().any(|text| *text == self.value) == self.equal
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn label_selectors_match_as_in_kubernetes() {
        let object = json!({"metadata": {"labels": {"app": "web", "a.io/tier": "b"}}});
        let cases = [
            (json!("app=web, a.io/tier in (a, b), !canary"), true),
            (json!("app==web,absent!=x,app"), true),
            (json!("a.io/tier notin (b)"), false),
            (json!({"matchLabels": {"app": "db"}}), false),
            (json!({"matchExpressions": [{"key": "app", "operator": "Exists"}]}), true),
            (json!({"app": "web"}), true),
        ];
        for (selector, expected) in cases {
            assert_eq!(
                matches_labels(&labels(&selector).unwrap(), &object),
                expected,
                "{selector}"
            );
        }
        assert!(labels(&json!("app in web")).is_err());
    }
}
