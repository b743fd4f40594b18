//! A rule's matches, and their precedence.
//!
//! The path decides the key, and the longest key is tried first: see [`crate::routes::ingress`].
//! The rest of the specification's order is settled among the rules that share a key.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::pattern;
use crate::routes::ingress;
use crate::routes::policy::{Condition, Match, Rule, is_header};

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Spec {
    path: Option<Text>,
    method: Option<Method>,
    headers: Vec<Text>,
    query_params: Vec<Text>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Text {
    #[serde(rename = "type")]
    kind: Option<String>,
    name: String,
    value: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Method {
    Http(String),
    Grpc {
        #[serde(rename = "type")]
        kind: Option<String>,
        service: Option<String>,
        method: Option<String>,
    },
}

pub(super) struct Matcher {
    /// What follows the host in the key.
    pub path: String,
    /// How many segments a `PathPrefix` has.
    pub segments: Option<usize>,
    pub when: Match,
}

impl Spec {
    pub fn read(&self) -> Result<Matcher, String> {
        let mut when = Match {
            headers: conditions(&self.headers, str::to_ascii_lowercase)?,
            query: conditions(&self.query_params, str::to_owned)?,
            ..Match::default()
        };
        if let Some(bad) = when.headers.iter().find(|one| !is_header_name(&one.name)) {
            return Err(format!("{:?} is not a header's name", bad.name));
        }
        let given = self.path.as_ref();
        let mut kind = given.and_then(|path| path.kind.as_deref()).unwrap_or("PathPrefix");
        let mut path = given.and_then(|path| path.value.clone()).unwrap_or("/".into());
        match &self.method {
            Some(Method::Http(method)) => when.method = Some(method.clone()),
            Some(Method::Grpc { kind: given, service, method }) => {
                (kind, path) = grpc_path(given.as_deref(), service.as_deref(), method.as_deref())?;
            }
            None => {}
        }
        let key = match kind {
            "Exact" => ingress::path_key(&path, "Exact")?,
            "PathPrefix" => ingress::path_key(&path, "Prefix")?,
            "RegularExpression" => {
                when.path = Some(format!("^{}$", pattern::group(&path)?));
                "/".to_owned()
            }
            other => return Err(format!("the path type {other:?} is not supported")),
        };
        let segments = key.split('/').filter(|segment| !segment.is_empty()).count();
        Ok(Matcher { path: key, segments: (kind == "PathPrefix").then_some(segments), when })
    }
}

fn is_header_name(name: &str) -> bool {
    // Those that nobody may set can still be matched.
    is_header(&format!("x-{name}"), "") && !name.is_empty()
}

fn is_regex(kind: Option<&str>) -> Result<bool, String> {
    match kind {
        None | Some("Exact") => Ok(false),
        Some("RegularExpression") => Ok(true),
        Some(other) => Err(format!("the match type {other:?} is not supported")),
    }
}

/// A gRPC call is a request for `/SERVICE/METHOD`.
fn grpc_path(
    kind: Option<&str>,
    service: Option<&str>,
    method: Option<&str>,
) -> Result<(&'static str, String), String> {
    let regex = is_regex(kind)?;
    let part = |given: Option<&str>| match given {
        None => Ok("[^/]+".to_owned()),
        Some(given) if regex => pattern::group(given.trim_start_matches('^').trim_end_matches('$')),
        Some(given) => Ok(regex::escape(given)),
    };
    Ok(match (service.filter(|name| !name.is_empty()), method.filter(|name| !name.is_empty())) {
        (None, None) => ("PathPrefix", "/".to_owned()),
        (Some(service), Some(method)) if !regex => ("Exact", format!("/{service}/{method}")),
        (Some(service), None) if !regex => ("PathPrefix", format!("/{service}")),
        (service, method) => {
            ("RegularExpression", format!("/{}/{}", part(service)?, part(method)?))
        }
    })
}

/// Of several with one name, only the first counts.
fn conditions(given: &[Text], spell: fn(&str) -> String) -> Result<Vec<Condition>, String> {
    let mut found: Vec<Condition> = Vec::new();
    for Text { kind, name, value } in given {
        let (name, value) = (spell(name), value.clone().unwrap_or_default());
        if found.iter().all(|earlier| earlier.name != name) {
            let regex = is_regex(kind.as_deref())?;
            let value = if regex { format!("^{}$", pattern::group(&value)?) } else { value };
            found.push(Condition { name, value, regex });
        }
    }
    Ok(found)
}

/// One route's rules for one key of `routes.map`.
#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub(super) key: String,
    pub(super) rules: Vec<Rule>,
}

/// The rules of one key in the order to try them. `entries` start with the oldest route's.
pub fn merge(entries: Vec<Entry>) -> Vec<Rule> {
    let mut rules: Vec<_> = entries.into_iter().flat_map(|entry| entry.rules).collect();
    rules.sort_by_key(|Rule { when, .. }| {
        Reverse((when.path.is_some(), when.method.is_some(), when.headers.len(), when.query.len()))
    });
    // Nothing after a rule that always holds is reached, and a lone rule may need no Lua.
    if let Some(last) = rules.iter().position(|rule| rule.when == Match::default()) {
        rules.truncate(last + 1);
    }
    rules
}
