//! What a route does beyond naming a backend: one model for every kind of route and annotation.
//!
//! The rules of a route key become one JSON document, named by its hash and kept in a map, so
//! changing them flips a single routing entry. `libraries/base/files/` carries them out.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::backend::Backend;
use super::guards::{Access, Basic, ClientCertificate, Limits};
use super::is_default;
use crate::hash;

/// A map entry has to fit HAProxy's socket, so a long document takes several.
const PART: usize = 6000;

/// The first rule whose `when` holds serves the request. If none does, the next shorter key is tried.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rule {
    /// The route, for logs.
    pub name: String,
    #[serde(skip_serializing_if = "is_default")]
    pub when: Match,
    /// With none, the request gets 503.
    pub targets: Vec<Target>,
    #[serde(skip_serializing_if = "is_default")]
    pub settings: Settings,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Match {
    pub method: Option<String>,
    /// A PCRE pattern for the decoded path.
    pub path: Option<String>,
    pub headers: Vec<Condition>,
    pub query: Vec<Condition>,
    pub cookies: Vec<Condition>,
}

/// A header's name is in lower case.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Condition {
    pub name: String,
    pub value: String,
    /// The value is a PCRE pattern.
    pub regex: bool,
}

/// The first target whose `when` holds is chosen; otherwise one of those without, by weight.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Target {
    /// The object that it comes from, where that is not its rule's.
    #[serde(skip_serializing_if = "is_default")]
    pub name: String,
    /// With none, the request gets 503.
    pub backend: Option<Backend>,
    pub weight: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub when: Match,
    /// Applied after the rule's own.
    #[serde(skip_serializing_if = "is_default")]
    pub settings: Settings,
}

/// Each field is carried out by the Lua step of its name. One that has no step closes the route.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Answers with this status, and does nothing else.
    pub respond: Option<u16>,
    /// Keeps the redirect of a TLS host away from this route.
    pub allow_http: bool,
    pub cors: Option<Cors>,
    pub redirect: Option<Redirect>,
    pub rewrite: Option<Rewrite>,
    pub request_headers: HeaderEdits,
    pub response_headers: HeaderEdits,
    pub mirrors: Vec<Mirror>,
    pub timeouts: Timeouts,
    /// Needs backends that are `sticky`.
    pub affinity: Option<Affinity>,
    /// Keeps the request out of the access log.
    pub unlogged: bool,
    pub force_https: Option<ForceHttps>,
    pub client_certificate: Option<ClientCertificate>,
    pub limits: Option<Limits>,
    pub access: Option<Access>,
    /// In bytes. A larger body gets 413.
    pub max_body: Option<u64>,
    /// Request headers to set.
    pub computed_headers: Vec<(String, Text)>,
    /// What a backend with the `hash` balance goes by.
    pub hash: Option<Text>,
    pub fallback: Option<Fallback>,
    pub response_edits: ResponseEdits,
}

/// Text in which `${NAME}` is a part of the request, named as nginx names it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Text(pub String);

impl Text {
    /// The digits are the groups of the rule's path pattern.
    pub fn has_variable(name: &str) -> bool {
        const NAMES: &[&str] = &[
            "args",
            "escaped_request_uri",
            "host",
            "is_args",
            "remote_addr",
            "request_method",
            "request_uri",
            "scheme",
            "uri",
        ];
        NAMES.contains(&name)
            || ["arg_", "cookie_", "http_"]
                .iter()
                .any(|start| name.len() > start.len() && name.starts_with(start))
            || matches!(name.as_bytes(), [b'1'..=b'9'])
    }
}

/// Redirects plain HTTP, except for ACME challenges.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ForceHttps {
    pub status: u16,
    pub port: Option<u16>,
    /// Takes a final slash off the path.
    pub drop_slash: bool,
}

/// Serves when the chosen backend has no server, and makes the pages for these statuses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fallback {
    pub backend: Backend,
    #[serde(default)]
    pub statuses: Vec<u16>,
}

/// Each is what to replace, and its replacement.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ResponseEdits {
    pub cookie_domain: Option<(String, String)>,
    /// The start of a cookie's path.
    pub cookie_path: Option<(String, String)>,
    /// The start of `Location`.
    pub location: Option<(Text, Text)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cors {
    /// `*`, or origins whose host may start with `*.`, or `~` and a PCRE pattern.
    pub origins: Vec<String>,
    pub methods: Vec<String>,
    pub headers: Vec<String>,
    pub expose: Vec<String>,
    pub credentials: bool,
    pub max_age: Option<u32>,
    /// As nginx: `*` is sent as it is, and the lists go on every response.
    pub literal: bool,
}

/// What is absent stays as in the request, except that no port means the scheme's own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Redirect {
    pub status: u16,
    /// The whole `Location`, in place of all below.
    pub location: Option<Text>,
    pub scheme: Option<String>,
    pub host: Option<String>,
    pub port: Option<u16>,
    pub path: Option<PathEdit>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rewrite {
    pub host: Option<String>,
    pub path: Option<PathEdit>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum PathEdit {
    Full(String),
    /// A query in it goes before the request's own; a final `?` drops that.
    Computed(Text),
    /// In turn, each pattern that is found replaces the whole path. `\1` is one of its groups.
    Replace(Vec<(String, String)>),
    /// Replaces this many leading segments.
    Prefix {
        segments: usize,
        with: String,
    },
}

/// Names and values must be valid in HTTP: see [`is_header`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HeaderEdits {
    pub set: Vec<(String, String)>,
    pub add: Vec<(String, String)>,
    pub remove: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mirror {
    pub backend: Backend,
    /// The share of requests, from 0 to 1.
    pub share: f64,
    /// The copy's `Host`, and its path and query, where they are not the request's.
    #[serde(default)]
    pub host: Option<Text>,
    #[serde(default)]
    pub target: Option<Text>,
    #[serde(default)]
    pub without_body: bool,
}

/// In milliseconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timeouts {
    pub connect: Option<u32>,
    pub server: Option<u32>,
    pub tunnel: Option<u32>,
}

/// Keeps a client with one Pod.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Affinity {
    /// The cookie or the header that carries the session.
    pub name: String,
    pub header: bool,
    /// What follows the cookie's value, such as `; Path=/; HttpOnly`.
    pub attributes: String,
}

/// Whether a tenant may set this header. HAProxy does not check what Lua gives it, and the framing
/// of a message is HAProxy's own.
pub fn is_header(name: &str, value: &str) -> bool {
    const FRAMING: [&str; 4] = ["connection", "content-length", "transfer-encoding", "upgrade"];
    http::HeaderName::from_bytes(name.as_bytes())
        .is_ok_and(|name| !FRAMING.contains(&name.as_str()))
        && !value.contains(|c: char| c.is_control() && c != '\t')
}

/// What has to be emitted for one route key.
#[derive(Debug, Serialize)]
pub struct Compiled {
    /// The key's value in `routes.map`.
    pub value: String,
    /// Entries of `policies.map`.
    pub parts: Vec<(String, String)>,
    pub backends: Vec<Backend>,
    /// The hashes that only a userlist can check.
    pub passwords: BTreeSet<String>,
}

pub fn compile(key: &str, rules: &[Rule]) -> Result<Compiled, String> {
    let name = super::percent_encode(rules.first().map_or("", |rule| &rule.name).as_bytes());
    if let Some(backend) = rules.first().and_then(Rule::only_backend) {
        let value = format!("{}|{name}", backend.map_or("unavailable", |backend| &backend.name));
        return Ok(Compiled {
            value,
            parts: Vec::new(),
            backends: backend.cloned().into_iter().collect(),
            passwords: BTreeSet::new(),
        });
    }
    let mut document = serde_json::to_value(rules).map_err(|error| error.to_string())?;
    for rule in document.as_array_mut().into_iter().flatten() {
        rule["name"] =
            super::percent_encode(rule["name"].as_str().unwrap_or_default().as_bytes()).into();
    }
    let mut backends = BTreeMap::new();
    condense(&mut document, &mut backends)?;
    let text = plain_ascii(&document.to_string());
    let id = &hash::sha256([&text])[..24];
    let pieces = text.as_bytes().chunks(PART).map(String::from_utf8_lossy);
    let parts: Vec<_> = pieces
        .enumerate()
        .map(|(n, piece)| (format!("{id}.{}", n + 1), piece.into_owned()))
        .collect();
    let value = format!("policy|{name}|{id}|{}|{}", parts.len(), key.len());
    let passwords = rules
        .iter()
        .flat_map(|rule| rule.targets.iter().map(|one| &one.settings).chain([&rule.settings]))
        .filter_map(|settings| settings.access.as_ref()?.basic.as_ref())
        .flat_map(Basic::crypt_hashes)
        .collect();
    Ok(Compiled { value, parts, backends: backends.into_values().collect(), passwords })
}

impl Rule {
    /// The backend or the lack of one, if the rule says nothing else and so needs no Lua.
    fn only_backend(&self) -> Option<Option<&Backend>> {
        let is_bare =
            |when, settings| when == &Match::default() && settings == &Settings::default();
        match &self.targets[..] {
            _ if !is_bare(&self.when, &self.settings) => None,
            [] => Some(None),
            [only] if only.weight > 0 && is_bare(&only.when, &only.settings) => {
                Some(only.backend.as_ref())
            }
            _ => None,
        }
    }
}

/// Replaces each `backend` by its name, and drops the fields that say nothing.
fn condense(value: &mut Value, backends: &mut BTreeMap<String, Backend>) -> Result<(), String> {
    match value {
        Value::Object(fields) => {
            for (field, inner) in fields.iter_mut() {
                if field == "backend" && inner.is_object() {
                    let backend =
                        Backend::deserialize(inner.take()).map_err(|error| error.to_string())?;
                    *inner = backend.name.as_str().into();
                    backends.insert(backend.name.clone(), backend);
                }
                condense(inner, backends)?;
            }
            fields.retain(|_, inner| match inner {
                Value::Null | Value::Bool(false) => false,
                Value::Array(items) => !items.is_empty(),
                Value::Object(fields) => !fields.is_empty(),
                _ => true,
            });
            Ok(())
        }
        Value::Array(items) => items.iter_mut().try_for_each(|item| condense(item, backends)),
        _ => Ok(()),
    }
}

/// Writes JSON so that it can be cut anywhere, and so that each escape is `\u00XX` for one byte.
fn plain_ascii(json: &str) -> String {
    let (mut out, mut bytes) = (String::with_capacity(json.len()), json.bytes());
    while let Some(byte) = bytes.next() {
        let escaped = match byte {
            b'\\' => match bytes.next() {
                Some(b'u') => {
                    out.push_str("\\u");
                    continue;
                }
                Some(b'b') => 8,
                Some(b'f') => 12,
                Some(b'n') => b'\n',
                Some(b'r') => b'\r',
                Some(b't') => b'\t',
                other => other.unwrap_or(byte),
            },
            b'!'..=b'~' => {
                out.push(byte.into());
                continue;
            }
            _ => byte,
        };
        let _ = write!(out, "\\u{escaped:04x}");
    }
    out
}

#[cfg(test)]
mod tests {
    use super::super::object;
    use super::*;

    const TARGET: &str = "{weight: 1, backend: {name: b, namespace: ns, service: s, port: 80}}";

    fn compiled(rule: &str) -> Compiled {
        compile("h|/", &[object(&format!("{{name: ns/r, targets: [{TARGET}], {rule}}}"))]).unwrap()
    }

    #[test]
    fn a_rule_that_only_names_a_backend_needs_no_policy() {
        let plain = compiled("");
        assert_eq!(
            (plain.value.as_str(), plain.parts.len(), plain.backends.len()),
            ("b|ns/r", 0, 1)
        );
    }

    #[test]
    fn a_policy_holds_only_what_is_set_and_no_character_that_a_map_minds() {
        let policy = compiled(r#"settings: {request_headers: {set: [[a, "é \"\\\n"]]}}"#);
        assert_eq!(
            policy.parts[0].1,
            r#"[{"name":"ns/r","settings":{"request_headers":{"set":[["a","\u00c3\u00a9\u0020\u0022\u005c\u000a"]]}},"targets":[{"backend":"b","weight":1}]}]"#
        );
    }

    #[test]
    fn a_long_policy_is_split_and_says_into_how_many() {
        let policy = compiled(&format!("when: {{path: {}}}", "a".repeat(PART)));
        assert!(
            policy.value.ends_with("|2|3") && policy.parts[1].0.ends_with(".2"),
            "{}",
            policy.value
        );
    }
}
