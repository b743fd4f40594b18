//! The HAProxy Pods: finding them, and keeping one worker running for each.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use futures::stream::{FuturesUnordered, StreamExt};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::home::secret_data;
use super::origin::named;
use super::stores::Stores;
use crate::agent::{Access, Credentials, Remote};
use crate::bundle::Bundle;
use crate::config::{Dataplane, DriverKind, PodSelector, SecretRef, Spec, WatchedResource};
use crate::dataplane::Sidecar;
use crate::store::{Object, Store, Watch};
use crate::sync::{Driver, Releases, Targets, Worker};

/// The part of a configuration that says how to reach the Pods.
#[derive(Clone, PartialEq)]
pub struct Wiring {
    selector: PodSelector,
    credentials: Option<SecretRef>,
    pub dataplane: Dataplane,
}

impl Wiring {
    pub fn of(spec: &Spec) -> Self {
        let (selector, credentials) =
            (spec.pod_selector.clone(), spec.credentials_secret_ref.clone());
        Self { selector, credentials, dataplane: spec.dataplane.clone() }
    }
}

/// What the workers of one leadership share.
pub struct Crew<'a> {
    pub term: u64,
    pub releases: Releases,
    pub targets: &'a Targets,
}

impl Crew<'_> {
    fn start(&self, name: &str, driver: impl Driver) -> JoinSet<()> {
        let worker =
            Worker::new(name.to_owned(), driver, self.releases.clone(), self.targets.clone());
        let mut task = JoinSet::new();
        task.spawn(async { drop(worker.run().await) });
        task
    }
}

pub struct Fleet {
    pub wiring: Wiring,
    namespace: String,
    /// Each is an error that names the cure, if the configuration does not give it.
    pods: Result<Arc<Watch>, String>,
    secret: Result<Arc<Watch>, String>,
    seen_pods: Option<Store>,
    seen_secret: Option<Option<Arc<Object>>>,
    access: watch::Sender<Access>,
    members: BTreeMap<String, Member>,
}

struct Member {
    /// A Pod that is made again under its name is another member.
    identity: (Box<str>, SocketAddr),
    _worker: JoinSet<()>,
}

impl Fleet {
    pub fn new(wiring: Wiring, namespace: &str) -> Self {
        let resource = WatchedResource {
            api_version: "v1".into(),
            resources: "pods".into(),
            label_selector: serde_json::json!({"matchLabels": wiring.selector.match_labels}),
            namespaces: vec![namespace.to_owned()],
            ..WatchedResource::default()
        };
        let pods = Watch::new(&resource, &[]).ok().filter(|watch| !watch.labels.selects_all());
        let no_selector = "podSelector.matchLabels is empty; set it to the HAProxy Pods' labels, or run with --local";
        let no_secret = "credentialsSecretRef is not set; name the Secret that the agents mount";
        let secret = wiring.credentials.as_ref().ok_or(no_secret.to_owned()).and_then(|secret| {
            named("v1", "secrets", secret.namespace.as_deref().unwrap_or(namespace), &secret.name)
                .map_err(|error| error.brief())
        });
        let waiting =
            secret.as_ref().err().cloned().unwrap_or("the credentials are not read yet".into());
        Self {
            pods: pods.map(Arc::new).ok_or(no_selector.to_owned()),
            namespace: namespace.to_owned(),
            access: watch::Sender::new(Err(waiting)),
            seen_pods: None,
            seen_secret: None,
            members: BTreeMap::new(),
            wiring,
            secret,
        }
    }

    pub fn watches(&self) -> impl Iterator<Item = &Arc<Watch>> {
        self.pods.iter().chain(&self.secret)
    }

    /// Stops every worker.
    pub fn disband(&mut self, targets: &Targets) {
        (self.members, self.seen_pods) = (BTreeMap::new(), None);
        targets.send_modify(BTreeMap::clear);
    }

    /// Starts and stops workers to match the Pods.
    pub fn follow(&mut self, stores: &Stores, crew: &Crew) {
        self.read_credentials(stores);
        let Some(store) = self.pods.iter().find_map(|watch| stores.synced(watch)) else { return };
        let unread = self.secret.is_ok() && self.seen_secret.is_none();
        if unread
            || self.seen_pods.as_ref().is_some_and(|seen| seen.changes(store).next().is_none())
        {
            return;
        }
        self.seen_pods = Some(store.clone());
        let found = store.iter().filter_map(|pod| {
            let address = SocketAddr::new(address(pod)?, self.wiring.dataplane.port);
            Some((pod.reference.name().to_owned(), (pod.reference.uid.clone(), address)))
        });
        let found: BTreeMap<_, _> = found.collect();
        self.members.retain(|name, member| found.get(name) == Some(&member.identity));
        crew.targets.send_modify(|targets| {
            targets.retain(|name, _| self.members.contains_key(name));
            for name in found.keys() {
                targets.entry(name.clone()).or_default();
            }
        });
        for (name, identity) in found {
            if !self.members.contains_key(&name) {
                let task = match self.wiring.dataplane.driver {
                    DriverKind::Agent => crew.start(&name, self.remote(identity.1, crew.term)),
                    DriverKind::DataplaneApi => {
                        let (access, settings) =
                            (self.access.subscribe(), self.wiring.dataplane.clone());
                        crew.start(&name, Sidecar::new(identity.1, access, settings))
                    }
                };
                self.members.insert(name, Member { identity, _worker: task });
            }
        }
    }

    fn remote(&self, address: SocketAddr, term: u64) -> Remote {
        Remote::new(
            address,
            self.access.subscribe(),
            term,
            self.wiring.dataplane.deployment_timeout.0,
        )
    }

    fn read_credentials(&mut self, stores: &Stores) {
        let (Ok(watch), Some(reference)) = (&self.secret, &self.wiring.credentials) else { return };
        let now = stores.synced(watch).map(|store| store.iter().next().cloned());
        if now == self.seen_secret {
            return;
        }
        let name = format!(
            "{}/{}",
            reference.namespace.as_ref().unwrap_or(&self.namespace),
            reference.name
        );
        let read = || {
            let absent = || {
                format!(
                    "the Secret {name} does not exist; create it, or correct credentialsSecretRef"
                )
            };
            let mut data = secret_data(now.iter().flatten().next().ok_or_else(absent)?);
            let mut text = |key: &str| {
                let text = data.remove(key).and_then(|bytes| String::from_utf8(bytes).ok());
                text.filter(|text| !text.is_empty())
                    .ok_or_else(|| format!("the Secret {name} has no {key}; add it"))
            };
            let (username, password) = (text("dataplane_username")?, text("dataplane_password")?);
            let ca = match self.wiring.dataplane.driver {
                DriverKind::Agent => text("ca.crt")?,
                // Without one, it is reached over plain HTTP.
                DriverKind::DataplaneApi => text("ca.crt").unwrap_or_default(),
            };
            Ok(Arc::new(Credentials { username, password, ca }))
        };
        let access: Access = read();
        self.access.send_if_modified(|held| std::mem::replace(held, access.clone()) != access);
        self.seen_secret = now;
    }

    /// Whether the Pods have been listed.
    pub fn is_known(&self) -> bool {
        self.seen_pods.is_some()
    }

    /// Why no Pod can be reached, as a condition's reason and message.
    pub fn obstacle(&self) -> Option<(&'static str, String)> {
        let watch = match (&self.pods, &*self.access.borrow()) {
            (Err(cause), _) => return Some(("NoPods", cause.clone())),
            (_, Err(cause)) if self.secret.is_err() || self.seen_secret.is_some() => {
                return Some(("NoCredentials", cause.clone()));
            }
            (Ok(watch), _) => watch,
        };
        (self.is_known() && self.members.is_empty()).then(|| {
            let (labels, namespace) = (&watch.labels, &self.namespace);
            let cause = format!("no running Pod in {namespace} matches podSelector ({labels})");
            ("NoPods", cause + "; check it against the HAProxy Pods' labels")
        })
    }

    /// What the Pods already run, from the first that has anything.
    pub fn borrow_bundle(&self, term: u64) -> impl Future<Output = Option<Bundle>> + use<> {
        // A Data Plane API does not give its certificates back.
        let agents =
            self.members.values().filter(|_| self.wiring.dataplane.driver == DriverKind::Agent);
        let remotes = agents.map(|member| self.remote(member.identity.1, term));
        let fetches: FuturesUnordered<_> =
            remotes.map(|mut remote| async move { remote.fetch().await }).collect();
        async {
            fetches.filter_map(|fetched| std::future::ready(fetched.ok().flatten())).next().await
        }
    }
}

/// A Pod that is starting has to be filled, and one that is terminating still follows endpoints.
fn address(pod: &Object) -> Option<IpAddr> {
    let status = &pod.body()["status"];
    let finished = status["phase"] == "Succeeded" || status["phase"] == "Failed";
    status["podIP"].as_str().filter(|_| !finished)?.parse().ok()
}
