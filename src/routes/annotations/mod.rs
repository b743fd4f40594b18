//! Annotations of other controllers. Each vendor is a table that maps its keys onto one [`Intent`].

mod haproxy_ingress;
mod haproxytech;
mod intent;
#[cfg(test)]
mod manual;
mod native;
mod nginx;
mod pattern;
mod shared;
pub mod values;

use std::collections::BTreeMap;

pub use intent::{Canary, Choice, Intent};
pub use native::SERVICE;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Metadata;
use crate::diagnostic::nearest;

pub const VENDORS: &[Vendor] = &[nginx::VENDOR, haproxytech::VENDOR, haproxy_ingress::VENDOR];

/// Prefixes that those controllers have also read. The same key means different things under them.
const OLD_PREFIXES: [&str; 2] = ["ingress.kubernetes.io/", "haproxy.com/"];

/// An older name, and a newer one for the same key.
const SYNONYMS: [[&str; 2]; 4] = [
    ["whitelist-source-range", "allowlist-source-range"],
    ["limit-whitelist", "limit-allowlist"],
    ["whitelist", "allow-list"],
    ["blacklist", "deny-list"],
];

/// Keys of one class, with one reason.
macro_rules! alike {
    ($class:ident, $why:tt: $($name:literal)*) => { &[$(Key::$class($name, $why)),*] };
}
use alike;

pub struct Vendor {
    /// The library that switches it on.
    pub library: &'static str,
    pub prefix: &'static str,
    /// In groups by subject. Keys are applied in this order, so each comes after those that it refines.
    pub keys: &'static [&'static [Key]],
    /// Runs before the keys of an Ingress that has any.
    pub defaults: fn(&mut Reader),
}

pub struct Key {
    pub name: &'static str,
    pub class: Class,
    /// It restricts access, so its route is closed if it cannot be honoured.
    pub guards: bool,
    /// As `guards`, for a key of which only some values restrict access.
    pub guards_if: fn(&str) -> bool,
    /// The error says what is wrong with the value. For an unsupported key, an error means that this
    /// value restricts access.
    pub apply: Apply,
}

pub type Apply = fn(&mut Reader, &str) -> Result<(), String>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Supported,
    /// It works, and differs in this way.
    Different(&'static str),
    /// It has nothing to do here, for this reason.
    Needless(&'static str),
    /// Why not, and what to do.
    Unsupported(&'static str),
}

impl Key {
    pub const fn new(name: &'static str, apply: Apply) -> Self {
        Self { name, class: Class::Supported, guards: false, guards_if: |_| false, apply }
    }

    pub const fn needless(name: &'static str, why: &'static str) -> Self {
        Self { class: Class::Needless(why), ..Self::new(name, |_, _| Ok(())) }
    }

    pub const fn unsupported(name: &'static str, why: &'static str) -> Self {
        Self { class: Class::Unsupported(why), ..Self::new(name, |_, _| Ok(())) }
    }

    pub const fn differs(self, how: &'static str) -> Self {
        Self { class: Class::Different(how), ..self }
    }

    pub const fn guard(self) -> Self {
        Self { guards: true, ..self }
    }

    pub const fn guard_if(self, restricts: fn(&str) -> bool) -> Self {
        Self { guards_if: restricts, ..self }
    }

    /// For an unsupported key: closes the route when `restricts` gives an error.
    pub const fn closing(self, restricts: Apply) -> Self {
        Self { apply: restricts, guards: true, ..self }
    }

    /// For a key in a place where it is not read.
    fn may_restrict(&self, value: &str) -> bool {
        value != "false" && (self.guards || (self.guards_if)(value))
    }
}

impl Vendor {
    pub fn keys(&self) -> impl Iterator<Item = &'static Key> + use<> {
        self.keys.iter().copied().flatten()
    }
}

/// What the operator allows: `extraContext.annotations`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Policy {
    pub allow_cross_namespace: bool,
    pub allow_snippets: bool,
    pub allow_passthrough: bool,
    /// By library: the values of keys that an Ingress does not set itself.
    pub defaults: BTreeMap<String, Option<BTreeMap<String, Value>>>,
    pub public_https_port: Option<u16>,
    pub tenants: super::tenants::Tenants,
}

/// What has to be said of one annotation.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub annotation: String,
    pub effect: Effect,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Needless,
    Differs,
    Ignored,
    Closes,
}

impl Finding {
    /// What the owner is told. A difference is for the migration report, not for every render.
    pub fn warning(&self) -> Option<String> {
        let Self { annotation, effect, reason } = self;
        match effect {
            Effect::Differs => None,
            Effect::Needless => Some(format!("{annotation} is needless: {reason}")),
            Effect::Ignored => Some(format!("{annotation} is ignored: {reason}")),
            Effect::Closes => {
                Some(format!("{annotation} cannot be honoured, so the routes answer 503: {reason}"))
            }
        }
    }
}

/// Finds an object by its store (`secrets`, `configmaps` or `services`), namespace and name.
pub type Lookup<'a> = dyn FnMut(&str, &str, &str) -> Option<Value> + 'a;

/// One Ingress's annotations, being read.
pub struct Reader<'a, 'b> {
    pub intent: Intent,
    pub metadata: &'a Metadata,
    pub policy: &'a Policy,
    /// The current vendor's annotations, without their prefix.
    given: BTreeMap<String, String>,
    lookup: &'a mut Lookup<'b>,
}

impl Reader<'_, '_> {
    /// Another annotation of the same vendor.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.given.get(key).map(|value| value.trim())
    }

    pub fn pass_through(&mut self, wanted: bool) -> Result<(), String> {
        self.intent.passthrough = wanted;
        match wanted && !self.policy.allow_passthrough {
            true => Err("passthrough is off; set annotations.allowPassthrough".into()),
            false => Ok(()),
        }
    }

    /// The decoded data of a Secret or ConfigMap, named as `name` or `namespace/name`.
    pub fn data(
        &mut self,
        store: &str,
        reference: &str,
    ) -> Result<BTreeMap<String, String>, String> {
        let own = &self.metadata.namespace;
        let (namespace, name) = reference.split_once('/').unwrap_or((own, reference));
        if namespace != own && !self.policy.allow_cross_namespace {
            return Err(format!(
                "{reference} is in another namespace; copy it here, or set annotations.allowCrossNamespace"
            ));
        }
        let kind = if store == "secrets" { "Secret" } else { "ConfigMap" };
        let object = (self.lookup)(store, namespace, name);
        let object =
            object.ok_or_else(|| format!("{kind} {namespace}/{name} does not exist; create it"))?;
        let fields = object["data"].as_object().into_iter().flatten();
        let decode = |text: &str| {
            if store == "secrets" { super::tls::decode(text) } else { Some(text.to_owned()) }
        };
        Ok(fields
            .filter_map(|(key, value)| Some((key.clone(), decode(value.as_str()?)?)))
            .collect())
    }
}

pub fn read(metadata: &Metadata, policy: &Policy, lookup: &mut Lookup) -> (Intent, Vec<Finding>) {
    let mut reader =
        Reader { intent: Intent::default(), metadata, policy, given: BTreeMap::new(), lookup };
    let mut findings = Vec::new();
    // What comes later wins, and no default may replace what the Ingress says itself.
    let mut vendors: Vec<_> = VENDORS.iter().collect();
    vendors.sort_by_key(|one| metadata.annotations.keys().any(|key| key.starts_with(one.prefix)));
    for vendor in vendors {
        let own = metadata
            .annotations
            .iter()
            .filter_map(|(key, value)| Some((key.strip_prefix(vendor.prefix)?, value)));
        let is_replaced = |key: &str| {
            let pair = SYNONYMS.iter().find(|pair| pair.contains(&key));
            pair.is_some_and(|pair| own.clone().any(|(own, _)| pair.contains(&own)))
        };
        let defaults = policy.defaults.get(vendor.library);
        let inherited =
            defaults.into_iter().flatten().flatten().map(|(key, value)| (key.as_str(), value));
        reader.given = (inherited.filter(|(key, _)| !is_replaced(key)))
            .chain(own.clone())
            .map(|(key, value)| (key.to_owned(), super::scalar(value)))
            .collect();
        if !reader.given.is_empty() {
            read_vendor(&mut reader, vendor, defaults.is_some(), &mut findings);
        }
    }
    findings.extend(metadata.annotations.keys().filter_map(|name| old_prefix(metadata, name)));
    for finding in findings.iter().filter(|finding| finding.effect == Effect::Closes) {
        reader.intent.closed = true;
        reader.intent.hosts_closed |= finding.annotation.contains("/auth-tls-");
    }
    (reader.intent, findings)
}

/// Reports a known key under an old prefix, unless the Ingress also has it under a current one.
fn old_prefix(metadata: &Metadata, annotation: &str) -> Option<Finding> {
    let name = OLD_PREFIXES.iter().find_map(|prefix| annotation.strip_prefix(prefix))?;
    let is_repeated =
        |vendor: &Vendor| metadata.annotations.contains_key(&format!("{}{name}", vendor.prefix));
    let keys: Vec<_> =
        VENDORS.iter().flat_map(Vendor::keys).filter(|key| key.name == name).collect();
    if keys.is_empty() || VENDORS.iter().any(is_repeated) {
        return None;
    }
    let value = metadata.annotation(annotation)?;
    let guards = keys.iter().any(|key| key.may_restrict(&value));
    Some(Finding {
        annotation: annotation.to_owned(),
        effect: if guards { Effect::Closes } else { Effect::Ignored },
        reason: "this prefix is not read; use that of the controller it was written for".into(),
    })
}

/// Reports the keys on a backend's Service, where the two HAProxy controllers also read them.
pub fn on_service(ingress: &Metadata, name: &str, service: &Value) -> Vec<Finding> {
    let given = service["metadata"]["annotations"].as_object().into_iter().flatten();
    let unread = given.filter(|(annotation, _)| !ingress.annotations.contains_key(*annotation));
    let finding = |(annotation, value): (&String, &Value)| {
        let (vendor, key) = [&haproxytech::VENDOR, &haproxy_ingress::VENDOR]
            .into_iter()
            .find_map(|vendor| Some((vendor, annotation.strip_prefix(vendor.prefix)?)))?;
        let value = super::scalar(value);
        let guards = vendor.keys().any(|known| known.name == key && known.may_restrict(&value));
        Some(Finding {
            annotation: format!("{} on Service {name}", annotation.escape_debug()),
            effect: if guards { Effect::Closes } else { Effect::Ignored },
            reason: "annotations of Services are not read; copy it to the Ingress".into(),
        })
    };
    unread.filter_map(finding).collect()
}

fn read_vendor(reader: &mut Reader, vendor: &Vendor, is_on: bool, findings: &mut Vec<Finding>) {
    let mut note = |name: &str, effect, reason: String| {
        let annotation = format!("{}{}", vendor.prefix, name.escape_debug());
        findings.push(Finding { annotation, effect, reason: reason.chars().take(400).collect() });
    };
    let failure = |guards| if guards { Effect::Closes } else { Effect::Ignored };
    if is_on {
        (vendor.defaults)(reader);
    }
    for key in vendor.keys() {
        let Some(value) = reader.get(key.name).map(str::to_owned) else { continue };
        let guards = key.guards || (key.guards_if)(&value);
        match key.class {
            Class::Unsupported(why) => {
                note(key.name, failure((key.apply)(reader, &value).is_err()), why.into());
            }
            _ if !is_on => {
                let cure = format!(
                    "the library `{}` is not loaded; add it to `libraries`",
                    vendor.library
                );
                note(key.name, failure(guards), cure);
            }
            Class::Needless(why) => note(key.name, Effect::Needless, why.into()),
            class => match ((key.apply)(reader, &value), class) {
                (Err(cause), _) => note(key.name, failure(guards), cause),
                (Ok(()), Class::Different(how)) => note(key.name, Effect::Differs, how.into()),
                (Ok(()), _) => {}
            },
        }
    }
    for name in reader.given.keys().filter(|name| vendor.keys().all(|key| key.name != *name)) {
        let meant = nearest(name, vendor.keys().map(|key| key.name));
        let meant_guard = vendor.keys().any(|key| Some(key.name) == meant && key.guards);
        let hint = meant.map(|meant| format!("; did you mean `{meant}`?")).unwrap_or_default();
        note(
            name,
            failure(meant_guard || name.starts_with("auth-")),
            format!("there is no such key{hint}"),
        );
    }
}
