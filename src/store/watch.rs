//! What a store takes in: which objects, which of their fields, and under which keys.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

use k8s_openapi::jiff::Timestamp;
use kube::core::Selector;
use serde_json::Value;

use super::selector::{self, FieldTerm};
use super::{Object, ObjectKind, ObjectRef, Path};
use crate::config::WatchedResource;
use crate::diagnostic::Diagnostic;

/// Bounds the combinations that several `[*]` paths can make of one object.
const MAX_KEYS: usize = 4096;

/// Keyed, so that nobody can make an edit that looks like no change.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Debug, PartialEq)]
pub struct Watch {
    pub resource: WatchedResource,
    pub labels: Selector,
    pub fields: Vec<FieldTerm>,
    index: Vec<Path>,
    ignored: Vec<Path>,
}

impl Watch {
    /// The error comes with the name of the field that is wrong.
    pub fn new(
        resource: &WatchedResource,
        ignored: &[String],
    ) -> Result<Self, (&'static str, Diagnostic)> {
        let paths = |texts: &[String]| -> Result<Vec<Path>, _> {
            texts.iter().map(|text| text.parse()).collect()
        };
        let metadata = |names: [&str; 2]| names.map(|name| Path::of(&["metadata", name]));
        for (field, text, example) in [
            ("apiVersion", &resource.api_version, "networking.k8s.io/v1"),
            ("resources", &resource.resources, "ingresses"),
        ] {
            let allowed =
                |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "./-".contains(c);
            if !text.ends_with(|c: char| c.is_ascii_alphanumeric()) || !text.chars().all(allowed) {
                let error = Diagnostic::new(format!("`{text}` is not valid as `{field}`"));
                return Err((field, error.hint(format!("write it like {example}"))));
            }
        }
        let mut index = paths(&resource.index_by).map_err(|error| ("indexBy", error))?;
        if index.is_empty() {
            index.extend(metadata(["namespace", "name"]));
        }
        let mut ignored = paths(ignored).map_err(|error| ("", error))?;
        ignored.extend(metadata(["managedFields", "resourceVersion"]));
        Ok(Self {
            resource: resource.clone(),
            labels: selector::labels(&resource.label_selector).map_err(|e| ("labelSelector", e))?,
            fields: FieldTerm::parse_all(&resource.field_selector)
                .map_err(|error| ("fieldSelector", error))?,
            index,
            ignored,
        })
    }

    pub fn in_namespace(&self, namespace: &str) -> Self {
        let mut watch = self.clone();
        watch.resource.namespaces = vec![namespace.to_owned()];
        watch
    }

    /// How many keys `Fetch` can take.
    pub fn key_count(&self) -> usize {
        self.index.len()
    }

    pub fn kind(&self, kind: &str) -> Arc<ObjectKind> {
        let WatchedResource { api_version, resources, .. } = self.resource.clone();
        Arc::new(ObjectKind { api_version, kind: kind.to_owned(), plural: resources })
    }

    /// The stored form of `body`, or none if the selectors leave it out.
    pub fn admit(&self, kind: &Arc<ObjectKind>, mut body: Value) -> Option<Object> {
        let metadata = |name| body["metadata"][name].as_str().unwrap_or_default();
        let (namespace, wanted) = (metadata("namespace"), &self.resource.namespaces);
        if !(wanted.is_empty() || namespace.is_empty() || wanted.iter().any(|one| one == namespace))
            || !selector::matches_labels(&self.labels, &body)
            || !self.fields.iter().all(|term| term.matches(&body))
        {
            return None;
        }
        let reference = Arc::new(ObjectRef {
            created: metadata("creationTimestamp").parse().map_or(i64::MAX, Timestamp::as_second),
            id: super::id(namespace, metadata("name")),
            kind: kind.clone(),
            uid: metadata("uid").into(),
        });
        let keys = self.keys(&body);
        // Lists leave the type out, and watches put it in.
        let fields = body.as_object_mut()?;
        fields.insert("apiVersion".into(), kind.api_version.as_str().into());
        fields.insert("kind".into(), kind.kind.as_str().into());
        self.ignored.iter().for_each(|path| path.remove(&mut body));
        body.sort_all_objects();
        let json: Arc<str> = serde_json::to_string(&body).ok()?.into();
        let digest = HASHER.hash_one((&json, &keys));
        Some(Object { reference, keys, digest, json: Some(json) })
    }

    fn keys(&self, body: &Value) -> Box<[Arc<str>]> {
        let mut keys = vec![String::new()];
        for path in &self.index {
            let texts = path.texts(body);
            let pairs = keys.iter().flat_map(|key| texts.iter().map(move |text| (key, text)));
            keys = pairs.take(MAX_KEYS).map(|(key, text)| extend_key(key.clone(), text)).collect();
        }
        keys.into_iter().map(Arc::from).collect()
    }
}

/// Adds one `indexBy` value to a key.
pub fn extend_key(mut key: String, value: &str) -> String {
    key.extend(value.chars().map(|c| if c == '\0' { '\u{fffd}' } else { c }));
    key.push('\0');
    key
}
