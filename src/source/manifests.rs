//! The objects in a folder of manifests: what `kubectl apply -R -f` would take.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::diagnostic::{Diagnostic, Place};
use crate::store::{self, Object, Watch};
use crate::yaml;

/// Built-in and Gateway API kinds that have no namespace. A CRD in the folder adds its own.
const CLUSTER_SCOPED: &[&str] = &[
    "ClusterRole",
    "ClusterRoleBinding",
    "CustomResourceDefinition",
    "GatewayClass",
    "IngressClass",
    "Namespace",
    "Node",
    "PersistentVolume",
    "PriorityClass",
    "StorageClass",
];

/// An API group and a kind.
pub type Type = (Arc<str>, Arc<str>);
pub type Key = (Type, Arc<str>);
/// A file, and the JSON of an object in it.
type Version = (Arc<Path>, Box<str>);

#[derive(Default)]
pub struct Manifests {
    files: BTreeMap<Arc<Path>, Vec<Key>>,
    /// The last file's version wins, as it would with kubectl.
    objects: BTreeMap<Key, Vec<Version>>,
    /// The plural and the scope that each CRD gives. A CRD is too large to parse for every change.
    definitions: BTreeMap<Key, (Type, String, bool)>,
}

impl Manifests {
    /// Reads a file or a folder once. Every file that cannot be read gives an error.
    pub fn read(root: &Path) -> Result<Self, Vec<Diagnostic>> {
        let mut manifests = Self::default();
        let files =
            if root.is_dir() { list(root).map_err(|e| vec![e])? } else { vec![root.into()] };
        let errors: Vec<_> = files.iter().filter_map(|file| manifests.load(file).err()).collect();
        if errors.is_empty() { Ok(manifests) } else { Err(errors) }
    }

    /// Reads one file again, and returns the objects that it held or now holds.
    pub fn load(&mut self, path: &Path) -> Result<BTreeSet<Key>, Diagnostic> {
        let file = yaml::File::read(path)?;
        let parsed = file.items()?.into_iter().map(|item| {
            // No excerpt: the line could be a Secret's.
            entry(item.value).map_err(|e| e.at(Place { excerpt: None, ..file.place(&item.path) }))
        });
        let entries: BTreeMap<_, _> = parsed.collect::<Result<_, _>>()?;
        let (mut touched, path) = (self.forget(path), Arc::<Path>::from(path));
        self.files.insert(path.clone(), entries.keys().cloned().collect());
        for (key, json) in entries {
            let versions = self.objects.entry(key.clone()).or_default();
            if let Some((other, _)) = versions.first() {
                let (kind, name) = (&key.0.1, key.1.replace('\0', "/"));
                let (one, other) = (path.display(), other.display());
                tracing::warn!("{kind} {name} is in both {one} and {other}; the later name wins");
            }
            versions.reserve_exact(1);
            versions.push((path.clone(), json));
            versions.sort();
            touched.insert(key);
        }
        self.read_definitions(&touched);
        Ok(touched)
    }

    /// Drops a file, and returns the objects that it held.
    pub fn forget(&mut self, path: &Path) -> BTreeSet<Key> {
        let keys = self.files.remove(path).unwrap_or_default();
        for key in &keys {
            let versions = self.objects.entry(key.clone()).or_default();
            versions.retain(|(file, _)| **file != *path);
            if versions.is_empty() {
                self.objects.remove(key);
            }
        }
        let keys = keys.into_iter().collect();
        self.read_definitions(&keys);
        keys
    }

    fn read_definitions(&mut self, touched: &BTreeSet<Key>) {
        for key in touched.iter().filter(|key| is_crd(key)) {
            let json = self.objects.get(key).and_then(|versions| versions.last());
            let Some(crd) = json.and_then(|(_, json)| serde_json::from_str::<Value>(json).ok())
            else {
                self.definitions.remove(key);
                continue;
            };
            let text = |pointer| crd.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
            let kind = (text("/spec/group").into(), text("/spec/names/kind").into());
            let namespaced = text("/spec/scope") != "Cluster";
            self.definitions
                .insert(key.clone(), (kind, text("/spec/names/plural").into(), namespaced));
        }
    }

    /// The objects that `watch` selects.
    pub fn select(&self, watch: &Watch) -> Vec<Object> {
        let mut found = Vec::new();
        for kind in self.objects.keys().map(|(kind, _)| kind).collect::<BTreeSet<_>>() {
            if let Some(select) = self.selector(watch, kind) {
                found.extend(self.of_type(kind).filter_map(|(key, _)| select(key).1));
            }
        }
        found
    }

    /// If `watch` is for this type: a function from a key to its id and its stored form.
    pub fn selector<'a>(
        &'a self,
        watch: &'a Watch,
        (group, kind): &Type,
    ) -> Option<impl Fn(&Key) -> (Arc<str>, Option<Object>) + use<'a>> {
        if **group != *api_group(&watch.resource.api_version) {
            return None;
        }
        let defined = self.definitions.values().find(|(of, ..)| (&of.0, &of.1) == (group, kind));
        let plural = &*watch.resource.resources;
        if defined.is_none_or(|(_, given, _)| given != plural) && !is_plural(plural, kind) {
            return None;
        }
        let namespaced =
            defined.map_or(!CLUSTER_SCOPED.contains(&&**kind), |(.., namespaced)| *namespaced);
        let kind = watch.kind(kind);
        Some(move |key: &Key| {
            let name = key.1.split_once('\0').map_or("", |(_, name)| name);
            let id = if namespaced { key.1.clone() } else { store::id("", name) };
            let object = self.objects.get(key).and_then(|versions| {
                let mut body: Value = serde_json::from_str(&versions.last()?.1).ok()?;
                if !namespaced {
                    body["metadata"].as_object_mut()?.remove("namespace");
                }
                watch.admit(&kind, body)
            });
            (id, object)
        })
    }

    fn of_type(&self, kind: &Type) -> impl Iterator<Item = (&Key, &str)> + use<'_> {
        let kind = kind.clone();
        (self.objects.range((kind.clone(), Arc::default())..))
            .take_while(move |(key, _)| key.0 == kind)
            .filter_map(|(key, versions)| Some((key, &*versions.last()?.1)))
    }
}

pub fn is_crd(key: &Key) -> bool {
    *key.0.1 == *"CustomResourceDefinition"
}

/// Whether kubectl would read this file. Hidden files are editors' and ConfigMap mounts' own.
pub fn is_manifest(path: &Path) -> bool {
    let extension = path.extension().and_then(|extension| extension.to_str());
    !is_hidden(path) && matches!(extension, Some("yaml" | "yml" | "json"))
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

pub fn list(root: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    let walk = walkdir::WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter();
    let mut files = Vec::new();
    for entry in walk.filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry.path())) {
        match entry {
            Ok(entry) if entry.file_type().is_file() && is_manifest(entry.path()) => {
                files.push(entry.into_path());
            }
            Ok(_) => {}
            // A dangling link, a loop, or a file that went while the folder was being read.
            Err(error)
                if error.depth() > 0
                    && error
                        .io_error()
                        .is_none_or(|e| e.kind() == std::io::ErrorKind::NotFound) => {}
            Err(error) => {
                return Err(Diagnostic::new(format!("cannot read the manifests: {error}")));
            }
        }
    }
    Ok(files)
}

fn api_group(api_version: &str) -> &str {
    api_version.split_once('/').map_or("", |(group, _)| group)
}

fn is_plural(plural: &str, kind: &str) -> bool {
    let kind = kind.to_lowercase();
    plural.strip_prefix(&kind).is_some_and(|ending| matches!(ending, "" | "s" | "es"))
        || kind.strip_suffix('y').is_some_and(|stem| plural.strip_prefix(stem) == Some("ies"))
}

fn entry(mut body: Value) -> Result<(Key, Box<str>), Diagnostic> {
    let text = |pointer: &str| {
        let found = body.pointer(pointer).and_then(Value::as_str).filter(|text| !text.is_empty());
        found.map(str::to_owned).ok_or_else(|| {
            let name = pointer[1..].replace('/', ".");
            Diagnostic::new(format!("the object has no `{name}`, or it is not a string"))
                .hint("every object needs apiVersion, kind and metadata.name")
        })
    };
    let (version, kind, name) = (text("/apiVersion")?, text("/kind")?, text("/metadata/name")?);
    if !kind.chars().all(|c| c.is_ascii_alphanumeric()) {
        return Err(
            Diagnostic::new(format!("{kind:?} is not a kind")).hint("write it like Ingress")
        );
    }
    let namespace = match &body["metadata"]["namespace"] {
        unset if unset.is_null() || unset == "" => "default".to_owned(),
        _ => text("/metadata/namespace")?,
    };
    if let Some(bad) = [&namespace, &name].into_iter().find(|n| n.contains(char::is_control)) {
        return Err(Diagnostic::new(format!("the name {bad:?} holds a control character")));
    }
    body["metadata"]["namespace"] = namespace.as_str().into();
    apply_defaults(&mut body)?;
    let key = ((api_group(&version).into(), kind.into()), store::id(&namespace, &name));
    Ok((key, body.to_string().into()))
}

/// Does to an object what the API server would: drops empty fields, and encodes `stringData`.
pub fn apply_defaults(body: &mut Value) -> Result<(), Diagnostic> {
    drop_nulls(body);
    if body["kind"] != "Secret" {
        return Ok(());
    }
    let Some(Value::Object(plain)) = body.as_object_mut().and_then(|b| b.remove("stringData"))
    else {
        return Ok(());
    };
    let mut data = body["data"].as_object().cloned().unwrap_or_default();
    for (key, value) in plain {
        let text = value.as_str().ok_or_else(|| {
            Diagnostic::new(format!("`stringData.{key}` is not a string")).hint("put it in quotes")
        })?;
        data.insert(key, BASE64_STANDARD.encode(text).into());
    }
    body["data"] = data.into();
    Ok(())
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, value| !value.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn select(text: &str, api_version: &str, resources: &str) -> Result<Vec<Value>, String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.yaml"), text).unwrap();
        let manifests = Manifests::read(folder.path()).map_err(|errors| errors[0].to_string())?;
        let resource = json!({"apiVersion": api_version, "resources": resources});
        let watch = Watch::new(&serde_json::from_value(resource).unwrap(), &[]).unwrap();
        Ok(manifests.select(&watch).iter().map(Object::body).collect())
    }

    #[test]
    fn lists_string_data_and_a_missing_namespace_read_as_with_kubectl() {
        let text = "apiVersion: v1\nkind: List\nitems:\n\
                    - {apiVersion: v1, kind: Secret, metadata: {name: s}, stringData: {k: hi}}\n";
        let secret = &select(text, "v1", "secrets").unwrap()[0];
        assert_eq!(secret["data"], json!({"k": "aGk="}));
        assert_eq!(secret["metadata"]["namespace"], "default");
    }

    #[test]
    fn a_crd_in_the_folder_gives_the_plural_and_the_scope() {
        let text = "apiVersion: apiextensions.k8s.io/v1\nkind: CustomResourceDefinition\n\
                    metadata: {name: mice.a.test}\n\
                    spec: {group: a.test, scope: Cluster, names: {kind: Mouse, plural: mice}}\n---\n\
                    {apiVersion: a.test/v1, kind: Mouse, metadata: {name: m}}\n";
        assert_eq!(select(text, "a.test/v1", "mice").unwrap()[0]["metadata"], json!({"name": "m"}));
    }

    #[test]
    fn an_error_names_its_line_and_quotes_nothing() {
        let text = "{apiVersion: v1, kind: A, metadata: {name: a}}\n---\npassword: hunter2\n";
        let error = select(text, "v1", "secrets").unwrap_err();
        assert!(error.contains("a.yaml:3: ") && !error.contains("hunter2"), "{error}");
    }
}
