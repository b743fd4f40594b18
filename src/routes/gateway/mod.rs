//! Gateway API: what a Gateway listens on, which routes attach to it, and what everyone is told.
//!
//! A Gateway becomes a [`plan::Plan`], which holds no status. Routes read only its
//! [`listeners::Parent`]s, so a route that changes a Gateway's status disturbs no other route.

mod actions;
pub mod backend_tls;
pub mod listeners;
pub mod matches;
mod pattern;
pub mod places;
pub mod plan;
mod references;
pub mod route;
pub mod status;
#[cfg(test)]
mod tests;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const GROUP: &str = "gateway.networking.k8s.io";

/// The watched objects.
pub trait World {
    /// The objects of a store under these `indexBy` keys, without those that are malformed.
    fn fetch<T: DeserializeOwned>(&self, store: &str, keys: &[&str]) -> Vec<T>;

    fn get<T: DeserializeOwned>(&self, store: &str, keys: &[&str]) -> Option<T> {
        self.fetch(store, keys).pop()
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Meta {
    name: String,
    namespace: String,
    generation: Option<i64>,
    creation_timestamp: Option<String>,
}

impl Meta {
    fn id(&self) -> String {
        format!("{}/{}", self.namespace, self.name)
    }
}

/// Any of the API's references to an object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Reference {
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    namespace: Option<String>,
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    section_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    port: Option<u16>,
}

impl Reference {
    fn namespace<'a>(&'a self, own: &'a str) -> &'a str {
        self.namespace.as_deref().unwrap_or(own)
    }

    /// Whether it names this kind of the core group, which is also what it defaults to.
    fn is_core(&self, kind: &str) -> bool {
        self.group.as_deref().is_none_or(str::is_empty)
            && self.kind.as_deref().is_none_or(|given| given == kind)
    }

    /// The key of the Gateway or ListenerSet that it names.
    fn parent_key(&self, own: &str) -> Option<String> {
        let kind = self.kind.as_deref().unwrap_or("Gateway");
        let is_ours = self.group.as_deref().is_none_or(|group| group == GROUP);
        is_ours.then(|| object_key(kind, self.namespace(own), &self.name))
    }
}

/// A key for collections. Its last character keeps it from being the prefix of another.
fn object_key(kind: &str, namespace: &str, name: &str) -> String {
    format!("{kind}/{namespace}/{name}|")
}

/// The reason and the message of a condition that is not as it should be.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    reason: String,
    message: String,
}

fn fault(reason: &str, message: impl Into<String>) -> Fault {
    Fault { reason: reason.to_owned(), message: message.into() }
}

fn is_hostname(name: &str) -> bool {
    super::is_dns_name(name.strip_prefix("*.").unwrap_or(name))
}

/// Whether some host matches both.
fn hostnames_intersect(a: &str, b: &str) -> bool {
    a == b || covers(a, b) || covers(b, a)
}

/// The empty name matches any, and a wildcard spans labels.
fn covers(wide: &str, narrow: &str) -> bool {
    wide.is_empty() || wide.strip_prefix('*').is_some_and(|suffix| narrow.ends_with(suffix))
}

/// What every key of `routes.map` for this port starts with. No Ingress host holds an `@`.
fn scope(gateway: &str, port: u16) -> String {
    format!("@{gateway}:{port}")
}
