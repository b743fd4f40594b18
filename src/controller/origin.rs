//! Where the configuration comes from, and noticing that it changed.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;

use super::stores::Stores;
use crate::config::{KIND, Layer, WatchedResource};
use crate::diagnostic::Diagnostic;
use crate::store::{Object, Watch};

pub enum Origin {
    Bundled,
    File { path: PathBuf, read: Option<Stamp>, seen: Option<Stamp> },
    Resource { watch: Arc<Watch>, name: String, read: Option<Option<Resource>> },
}

type Stamp = (u64, u64, i64, i64);

fn stamp(path: &Path) -> Option<Stamp> {
    path.metadata().ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

/// A watch on one object.
pub fn named(
    api_version: &str,
    resources: &str,
    namespace: &str,
    name: &str,
) -> Result<Arc<Watch>, Diagnostic> {
    let resource = WatchedResource {
        api_version: api_version.into(),
        resources: resources.into(),
        field_selector: format!("metadata.name={name}"),
        namespaces: vec![namespace.into()],
        ..WatchedResource::default()
    };
    Watch::new(&resource, &[]).map(Arc::new).map_err(|(_, error)| error)
}

impl Origin {
    pub fn file(path: PathBuf) -> Self {
        Self::File { read: stamp(&path), seen: None, path }
    }

    pub fn resource(namespace: &str, name: &str) -> Result<Self, Diagnostic> {
        let watch =
            named("haproxy-haptic.org/v1alpha1", "haproxytemplateconfigs", namespace, name)?;
        Ok(Self::Resource { watch, name: format!("{namespace}/{name}"), read: None })
    }

    pub fn watch(&self) -> Option<Arc<Watch>> {
        match self {
            Self::Resource { watch, .. } => Some(watch.clone()),
            _ => None,
        }
    }

    /// The configuration to start with, where it needs no watch.
    pub fn first(&self) -> Option<Result<Layer, Diagnostic>> {
        match self {
            Self::Bundled => Some(Layer::load(None)),
            Self::File { path, .. } => Some(Layer::load(Some(path))),
            Self::Resource { .. } => None,
        }
    }

    /// A file that has changed and then stood still since the last call, so that it is whole.
    pub fn poll_file(&mut self) -> Option<Result<Layer, Diagnostic>> {
        let Self::File { path, read, seen } = self else { return None };
        let now = stamp(path);
        let stood_still = std::mem::replace(seen, now) == now;
        (stood_still && std::mem::replace(read, now) != now).then(|| Layer::load(Some(path)))
    }

    /// The resource's configuration, if its `spec` has changed.
    pub fn poll_store(&mut self, stores: &Stores) -> Option<Result<Layer, Diagnostic>> {
        let Self::Resource { watch, name, read } = self else { return None };
        let object = stores.synced(watch)?.iter().next();
        if read.as_ref().is_some_and(|read| read.as_ref().map(|read| &read.object) == object) {
            return None;
        }
        let now = object.map(|object| Resource { object: object.clone(), body: object.body() });
        let spec =
            |resource: &Option<Resource>| resource.as_ref().map(|one| one.body["spec"].clone());
        if read.replace(now.clone()).is_some_and(|before| spec(&before) == spec(&now)) {
            return None;
        }
        let absent = || {
            Diagnostic::new(format!("there is no {KIND} {name}"))
                .hint("create it, or correct --config-name and --namespace")
        };
        Some(now.ok_or_else(absent).and_then(|resource| Layer::from_object(resource.body)))
    }

    pub fn object(&self) -> Option<&Resource> {
        match self {
            Self::Resource { read: Some(resource), .. } => resource.as_ref(),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct Resource {
    pub object: Arc<Object>,
    pub body: serde_json::Value,
}

impl Resource {
    pub fn as_owner(&self) -> OwnerReference {
        let reference = &self.object.reference;
        OwnerReference {
            api_version: reference.kind.api_version.clone(),
            kind: reference.kind.kind.clone(),
            name: reference.name().to_owned(),
            uid: reference.uid.to_string(),
            ..OwnerReference::default()
        }
    }
}
