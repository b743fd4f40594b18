//! `k8sResources`: objects that are applied server-side, owned, and pruned when they leave.
//!
//! The Secret `NAME-resources` lists them, and is written before they are, so that any later leader
//! can prune whatever an earlier one made.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use kube::Api;
use kube::api::{DeleteParams, DynamicObject, Patch, PatchParams, Preconditions};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::home::Home;
use super::writer::Writer;
use crate::bundle::Bundle;
use crate::source::cluster::{self, call, explain};
use crate::store::ObjectKind;
use crate::{hash, yaml};

const OWNER_LABEL: &str = "haproxy-haptic.org/owner";
const INVENTORY: &str = "inventory.v1.json";

/// How often everything is applied again, to undo edits by others.
const REAPPLY: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Name {
    api_version: String,
    kind: String,
    namespace: String,
    name: String,
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}/{}", self.kind, self.namespace, self.name)
    }
}

struct Applier {
    home: Home,
    inventory: Option<BTreeSet<Name>>,
    applied: BTreeMap<Name, (Value, Instant)>,
}

pub fn start(home: &Home) -> Writer<(), Bundle> {
    let applier = Applier { home: home.clone(), inventory: None, applied: BTreeMap::new() };
    let applier = Arc::new(Mutex::new(applier));
    Writer::start(Some(REAPPLY), move |rendered: Arc<Bundle>| {
        let applier = applier.clone();
        async move { applier.lock().await.reconcile(&rendered).await }
    })
}

fn objects(rendered: &Bundle, namespace: &str) -> Result<BTreeMap<Name, Value>, String> {
    let mut found = BTreeMap::new();
    for (path, document) in &rendered.files {
        let template =
            format!("the output of k8sResources.{}", path.split_once('/').unwrap_or_default().1);
        for item in
            yaml::File::new(&*template, document.text()).items().map_err(|error| error.brief())?
        {
            let text =
                |pointer| item.value.pointer(pointer).and_then(Value::as_str).map(str::to_owned);
            let required = |pointer| {
                text(pointer).ok_or(format!(
                    "{template} has an object without apiVersion, kind or metadata.name"
                ))
            };
            let name = Name {
                api_version: required("/apiVersion")?,
                kind: required("/kind")?,
                name: required("/metadata/name")?,
                namespace: text("/metadata/namespace").unwrap_or(namespace.to_owned()),
            };
            found.insert(name, item.value);
        }
    }
    Ok(found)
}

impl Applier {
    /// One object that fails holds up no other. The first failure is returned.
    async fn reconcile(&mut self, rendered: &Bundle) -> Result<(), String> {
        let wanted = objects(rendered, &self.home.namespace)?;
        let mut inventory = match self.inventory.clone() {
            Some(inventory) => inventory,
            None => match self.home.read_secret(&self.secret()).await {
                Ok(data) => data
                    .get(INVENTORY)
                    .and_then(|json| serde_json::from_slice(json).ok())
                    .unwrap_or_default(),
                // A configuration that makes no objects needs no access to the list.
                Err(_) if wanted.is_empty() => return Ok(()),
                Err(error) => return Err(error),
            },
        };
        self.inventory = Some(inventory.clone());
        inventory.extend(wanted.keys().cloned());
        self.record(&inventory).await?;

        let mut outcome = Ok(());
        for (name, object) in &wanted {
            let is_fresh =
                |(old, at): &(Value, Instant)| old == object && at.elapsed() < REAPPLY / 2;
            if !self.applied.get(name).is_some_and(is_fresh) {
                let result = self.apply(name, object.clone()).await;
                if result.is_ok() {
                    self.applied.insert(name.clone(), (object.clone(), Instant::now()));
                }
                outcome =
                    outcome.and(result.map_err(|cause| format!("cannot apply {name}: {cause}")));
            }
        }
        // An object that is now wanted in another API version is the same object.
        let same = |a: &Name, b: &Name| {
            (&a.kind, &a.namespace, &a.name, group(a)) == (&b.kind, &b.namespace, &b.name, group(b))
        };
        for name in inventory.clone().into_iter().filter(|name| !wanted.contains_key(name)) {
            self.applied.remove(&name);
            let moved = wanted.keys().any(|other| same(&name, other));
            match if moved { Ok(()) } else { self.prune(&name).await } {
                Ok(()) => drop(inventory.remove(&name)),
                Err(cause) => outcome = outcome.and(Err(format!("cannot prune {name}: {cause}"))),
            }
        }
        self.record(&inventory).await.and(outcome)
    }

    fn secret(&self) -> String {
        format!("{}-resources", self.home.name)
    }

    async fn record(&mut self, inventory: &BTreeSet<Name>) -> Result<(), String> {
        if self.inventory.as_ref() != Some(inventory) {
            let data = [(INVENTORY.to_owned(), json!(inventory).to_string().into_bytes())];
            self.home.write_secret(&self.secret(), &data.into()).await?;
            self.inventory = Some(inventory.clone());
        }
        Ok(())
    }

    fn owner(&self) -> String {
        hash::short(format!("{}/{}", self.home.namespace, self.home.name))
    }

    /// The way to an object, whether its kind has namespaces, and the object if it exists.
    async fn find(
        &self,
        name: &Name,
    ) -> Result<Option<(Api<DynamicObject>, bool, Option<DynamicObject>)>, String> {
        let served = cluster::discover(&self.home.client, &name.api_version)
            .await
            .map_err(|e| explain(&e))?;
        let Some(resource) =
            served.into_iter().find(|one| one.kind == name.kind && !one.name.contains('/'))
        else {
            return Ok(None);
        };
        let kind = ObjectKind {
            api_version: name.api_version.clone(),
            kind: resource.kind,
            plural: resource.name,
        };
        let api = cluster::api(
            &self.home.client,
            &kind,
            if resource.namespaced { &name.namespace } else { "" },
        );
        let existing = call(api.get_opt(&name.name)).await.map_err(|error| explain(&error))?;
        Ok(Some((api, resource.namespaced, existing)))
    }

    fn is_ours(&self, object: &DynamicObject) -> bool {
        object.metadata.labels.as_ref().and_then(|labels| labels.get(OWNER_LABEL))
            == Some(&self.owner())
    }

    async fn apply(&self, name: &Name, object: Value) -> Result<(), String> {
        let found = self.find(name).await?;
        let (api, namespaced, existing) =
            found.ok_or("the API server has no such kind; install its CRD")?;
        if existing.is_some_and(|existing| !self.is_ours(&existing)) {
            return Err("it exists and is someone else's; delete it, or choose another name".into());
        }
        let mut object =
            DynamicObject::deserialize(object).map_err(|_| "its metadata is malformed")?;
        object.metadata.labels.get_or_insert_default().insert(OWNER_LABEL.into(), self.owner());
        if namespaced
            && name.namespace == self.home.namespace
            && object.metadata.owner_references.is_none()
        {
            object.metadata.owner_references = self.home.metadata("").owner_references;
        }
        let options = PatchParams::apply("bowline").force();
        call(api.patch(&name.name, &options, &Patch::Apply(object)))
            .await
            .map(drop)
            .map_err(|e| explain(&e))
    }

    async fn prune(&self, name: &Name) -> Result<(), String> {
        let Some((api, _, Some(existing))) = self.find(name).await? else { return Ok(()) };
        if !self.is_ours(&existing) {
            return Ok(());
        }
        let this_one = Preconditions { uid: existing.metadata.uid, resource_version: None };
        let options = DeleteParams::background().preconditions(this_one);
        call(api.delete(&name.name, &options)).await.map(drop).map_err(|error| explain(&error))
    }
}

fn group(name: &Name) -> &str {
    name.api_version.split_once('/').map_or("", |(group, _)| group)
}
