//! The rules of the Kubernetes specifications, as pure functions. HAProxy text is for templates.

pub mod annotations;
pub mod backend;
pub mod claims;
pub mod endpoints;
pub mod gateway;
pub mod guards;
pub mod ingress;
pub mod policy;
pub mod tenants;
pub mod tls;

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};
use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub struct Metadata {
    pub name: String,
    pub namespace: String,
    pub annotations: BTreeMap<String, serde_json::Value>,
}

impl Metadata {
    fn annotation(&self, key: &str) -> Option<String> {
        self.annotations.get(key).map(scalar)
    }
}

/// An annotation's value. A manifest may have left `true` or a number unquoted.
fn scalar(value: &serde_json::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Encodes all but `/` and the unreserved characters, as the frontend does to a request's path.
pub fn percent_encode(bytes: &[u8]) -> String {
    const ENCODED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    percent_encoding::percent_encode(bytes, ENCODED).to_string()
}

/// Whether this could name a host or a Kubernetes object. Manifests in a folder are not validated.
pub fn is_dns_name(name: &str) -> bool {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    name.len() <= 253
        && name.split('.').all(|label| !label.is_empty() && label.chars().all(allowed))
}

#[cfg(test)]
fn object<T: serde::de::DeserializeOwned>(yaml: &str) -> T {
    serde_json::from_value(serde_saphyr::from_str(yaml).unwrap()).unwrap()
}
