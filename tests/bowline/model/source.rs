//! Carries changes to the controller's source, a cluster or a folder, and keeps track of them.

use std::fs;
use std::rc::Rc;

use serde_json::Value;

use super::manifests::{self, manifest, stub};
use super::props::Props;
use super::step::*;
use crate::rig::cluster::Cluster;
use crate::rig::controller::bowline;
use crate::rig::{Edit, World, installed, object};

/// In a folder, this many objects share a `creationTimestamp`.
const CREATED_PER_SECOND: usize = 8;

pub struct Source {
    pub world: World,
    pub props: Props,
    pub objects: Objects,
    cluster: Option<Rc<Cluster>>,
    created: usize,
}

/// An API server with all the kinds and namespaces that a series uses.
pub fn prepared_cluster() -> Rc<Cluster> {
    let cluster = Cluster::start();
    let gateway_api = ["gatewayclasses", "gateways", "httproutes", "referencegrants"].map(|name| {
        fs::read(installed(&format!("gateway/crds/gateway.networking.k8s.io_{name}.yaml"))).unwrap()
    });
    for definition in gateway_api.iter().chain([&bowline().arg("crd").output().unwrap().stdout]) {
        let definition: Value = serde_saphyr::from_slice(definition).unwrap();
        cluster.apply(&definition.with("status", Value::Null));
    }
    for name in NAMESPACES {
        cluster.apply(&object("v1", "Namespace", name).with("metadata/namespace", Value::Null));
    }
    Rc::new(cluster)
}

impl Source {
    /// Returns once the controller serves.
    pub fn start(series: &'static str, cluster: Option<Rc<Cluster>>) -> Self {
        let world = cluster.clone().map_or_else(|| World::with_folder(series), World::with_cluster);
        let (props, objects) = (Props::new(), Objects::default());
        let mut source = Self { world, props, objects, cluster, created: 0 };
        source.world.apply([manifests::gateway_class()]);
        source.change(&Step::Put(CLASS, Spec::Class { is_default: false }));
        source.change(&Step::Configure(Edition::default()));
        source.world.launch(if source.cluster.is_some() {
            &["--config-name", "main"]
        } else {
            &[]
        });
        source.world.until_ready();
        source
    }

    pub fn change(&mut self, step: &Step) {
        match step {
            Step::Put(id, spec) => self.put(*id, spec.clone()),
            Step::Delete(id) => self.delete(*id),
            Step::Configure(edition) => {
                self.configure(&manifests::configuration(*edition));
                self.objects.edition = *edition;
            }
            Step::Break(breakage) => self.configure(&manifests::broken_configuration(*breakage)),
            Step::Check | Step::Drain => {}
        }
    }

    /// Every object as it now stands.
    pub fn manifests(&self) -> Vec<Value> {
        let dated = self.objects.all.iter().map(|(id, (created, spec))| {
            manifest(*id, spec, &self.props).with("metadata/creationTimestamp", &**created)
        });
        dated.chain([manifests::gateway_class()]).collect()
    }

    fn put(&mut self, id: Id, mut spec: Spec) {
        let manifest = manifest(id, &spec, &self.props);
        let stored = match &self.cluster {
            Some(cluster) => cluster.store(&manifest),
            None => self.write(id, manifest),
        };
        // The API server writes the default class into a new Ingress that has none.
        if let Spec::Ingress(ingress) = &mut spec
            && stored["spec"]["ingressClassName"] == CLASS.2
        {
            ingress.class = Some(CLASS.2);
        }
        let created = stored["metadata"]["creationTimestamp"].as_str().unwrap().to_owned();
        self.objects.all.insert(id, (created, spec));
    }

    fn write(&mut self, id: Id, manifest: Value) -> Value {
        let created = self.objects.all.get(&id).map(|(created, _)| created.clone());
        let created = created.unwrap_or_else(|| {
            self.created += 1;
            let second = (self.created / CREATED_PER_SECOND) as i64;
            k8s_openapi::jiff::Timestamp::from_second(1_700_000_000 + second).unwrap().to_string()
        });
        let manifest = manifest.with("metadata/creationTimestamp", created);
        self.world.write(&file_of(id), &manifest.to_string());
        manifest
    }

    /// A shrunken series may delete what it no longer creates.
    fn delete(&mut self, id: Id) {
        match (self.objects.all.remove(&id), &self.cluster) {
            (None, _) => {}
            (_, Some(cluster)) => cluster.delete(&stub(id)),
            (_, None) => self.world.remove(&file_of(id)),
        }
    }

    fn configure(&self, configuration: &Value) {
        match &self.cluster {
            Some(cluster) => cluster.apply(configuration),
            None => self.world.configure(configuration),
        }
    }
}

/// The next series finds the cluster empty.
impl Drop for Source {
    fn drop(&mut self) {
        if let Some(cluster) = &self.cluster {
            self.objects.all.keys().for_each(|id| cluster.delete(&stub(*id)));
        }
    }
}

fn file_of(Id(kind, namespace, name): Id) -> String {
    format!("manifests/{kind:?}-{namespace}-{name}.json")
}
