//! The objects that a test puts in the stores.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use crate::config::{Config, Field};
use crate::diagnostic::Diagnostic;
use crate::render::{HAPROXY_PODS, Program};
use crate::source::apply_defaults;
use crate::store::{Object, Watch};

/// Kinds whose spelling does not follow from their plural.
const KINDS: &[&str] = &[
    "BackendTLSPolicy",
    "ConfigMap",
    "EndpointSlice",
    "Endpoints",
    "GRPCRoute",
    "GatewayClass",
    "HTTPRoute",
    "IngressClass",
    "ListenerSet",
    "ReferenceGrant",
    "TCPRoute",
    "TLSRoute",
    "UDPRoute",
];

const CLUSTER_SCOPED: &[&str] = &["GatewayClass", "IngressClass", "Namespace", "Node"];

/// Each object with its store's name, in the order written.
#[derive(Clone, Default)]
pub struct Fixtures(Vec<(String, Value)>);

impl Fixtures {
    /// Adds to one store. An object replaces an earlier call's of the same namespace and name.
    pub fn add(
        &mut self,
        store: &str,
        objects: Vec<Map<String, Value>>,
        field: &Field,
        config: &Config,
    ) -> Result<(), Diagnostic> {
        let watched = &config.spec.watched_resources;
        let plural = match watched.get(store) {
            _ if store == HAPROXY_PODS => "pods",
            Some(resource) => &resource.resources,
            None => {
                return Err(Diagnostic::new(format!("`{store}` is not a watched resource"))
                    .at(field.place())
                    .suggest(store, watched.keys().map(String::as_str).chain([HAPROXY_PODS])));
            }
        };
        let (mut added, mut ids) = (Vec::new(), BTreeSet::new());
        for (index, object) in objects.into_iter().enumerate() {
            let locate = |error: Diagnostic| {
                let mut place = field.child(&[&index.to_string()]).place();
                // The line could be a Secret's.
                place.excerpt = None;
                error.at(place)
            };
            let body = complete(object.into(), plural).map_err(locate)?;
            if !ids.insert(id(&body)) {
                let message = format!("two fixtures of `{store}` are named {}", id(&body));
                return Err(locate(Diagnostic::new(message).hint("rename one of them")));
            }
            added.push((store.to_owned(), body));
        }
        self.0.retain(|(other, body)| other != store || !ids.contains(&id(body)));
        self.0.extend(added);
        Ok(())
    }

    /// The objects that the stores' selectors let in, each with its store's name.
    pub fn admitted(&self, program: &Program) -> Vec<(&str, Object)> {
        let admitted = self.0.iter().filter_map(|(store, body)| {
            let (_, watch) = program.stores.iter().find(|(name, _)| name == store)?;
            let admit =
                |watch: &Watch| watch.admit(&watch.kind(body["kind"].as_str()?), body.clone());
            let object = if store == HAPROXY_PODS {
                // They are HAProxy's Pods because the test says so, whatever their labels.
                let mut watch = Watch::clone(watch);
                watch.labels = Default::default();
                admit(&watch)
            } else {
                admit(watch)
            };
            Some((store.as_str(), object?))
        });
        admitted.collect()
    }
}

fn id(body: &Value) -> String {
    let part = |name| body["metadata"][name].as_str().unwrap_or_default();
    format!("{}/{}", part("namespace"), part("name"))
}

/// Fills in what a fixture may leave out.
fn complete(mut body: Value, plural: &str) -> Result<Value, Diagnostic> {
    let is_name = |value: &Value| value.as_str().is_some_and(|s| !s.contains(char::is_control));
    if !is_name(&body["metadata"]["name"]) || body["metadata"]["name"] == "" {
        return Err(Diagnostic::new("the fixture has no `metadata.name`, or it is not a name"));
    }
    if !body["kind"].is_string() {
        body["kind"] = kind_of(plural).into();
    }
    if body["metadata"]["namespace"].is_null() {
        if !CLUSTER_SCOPED.iter().any(|kind| body["kind"] == *kind) {
            body["metadata"]["namespace"] = "default".into();
        }
    } else if !is_name(&body["metadata"]["namespace"]) {
        let error = Diagnostic::new("the fixture's `metadata.namespace` is not a name");
        return Err(error.hint("put it in quotes"));
    }
    apply_defaults(&mut body)?;
    Ok(body)
}

fn kind_of(plural: &str) -> String {
    let endings = [("ies", "y"), ("sses", "ss"), ("s", "")];
    let singular = (endings.iter())
        .find_map(|(many, one)| Some(format!("{}{one}", plural.strip_suffix(many)?)))
        .unwrap_or_else(|| plural.to_owned());
    let is_it = |kind: &&&str| [plural, &singular].iter().any(|one| kind.eq_ignore_ascii_case(one));
    KINDS.iter().find(is_it).map(|kind| (*kind).to_owned()).unwrap_or_else(|| {
        let mut letters = singular.chars();
        letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).collect()
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_kind_follows_from_the_plural() {
        let plurals = ["ingresses", "endpoints", "endpointslices", "ingressclasses", "policies"];
        let kinds = ["Ingress", "Endpoints", "EndpointSlice", "IngressClass", "Policy"];
        assert_eq!(plurals.map(super::kind_of), kinds);
    }
}
