//! Watches on the API server, for any resource.

mod bodies;
mod client;
mod discreet;
mod untyped;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
pub use bodies::{get, load};
use discreet::discreet;
use futures::StreamExt;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::core::DynamicResourceScope;
use kube::runtime::watcher;
use kube::{Api, Client, Resource};
use untyped::Untyped;

use super::{Event, Sink, Source};
use crate::backoff::Backoff;
use crate::config::StoreKind;
use crate::store::{self, ObjectKind, Store, Update, Watch};

/// Ordinary requests have no time limit of their own.
pub const DEADLINE: Duration = Duration::from_secs(15);

/// How often an optional resource is looked for while it is absent.
const REDISCOVER: Duration = Duration::from_secs(3);

pub async fn connect(kubeconfig: Option<&Path>) -> anyhow::Result<Client> {
    client(kubeconfig).await.map_err(|error| anyhow::Error::msg(discreet(format!("{error:#}"))))
}

async fn client(kubeconfig: Option<&Path>) -> anyhow::Result<Client> {
    let config = match kubeconfig {
        Some(path) => {
            let context = || format!("cannot use the kubeconfig {}", path.display());
            let file = Kubeconfig::read_from(path).with_context(context)?;
            let options = KubeConfigOptions::default();
            kube::Config::from_custom_kubeconfig(file, &options).await.with_context(context)?
        }
        None => kube::Config::infer()
            .await
            .context("no cluster was found; pass --kubeconfig FILE, or --manifests DIR")?,
    };
    client::build(config)
}

/// Gives a request its deadline.
pub async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> kube::Result<T> {
    let late = |_| kube::Error::Service("the API server did not answer in time".into());
    tokio::time::timeout(DEADLINE, request).await.map_err(late)?
}

pub fn status_code(error: &kube::Error) -> Option<u16> {
    match error {
        kube::Error::Api(status) => Some(status.code),
        _ => None,
    }
}

/// The cause of a failed request, with the cure where there is one.
pub fn explain(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => match status.code {
            401 => format!("{}; check the kubeconfig or service account token", status.message),
            403 => {
                format!("{}; grant this in the controller's Role or ClusterRole", status.message)
            }
            _ => status.message.clone(),
        },
        other => discreet(other.to_string()),
    }
}

pub fn api(client: &Client, kind: &ObjectKind, namespace: &str) -> Api<DynamicObject> {
    api_of(client, kind, namespace)
}

fn api_of<K>(client: &Client, kind: &ObjectKind, namespace: &str) -> Api<K>
where
    K: Resource<DynamicType = ApiResource, Scope = DynamicResourceScope>,
{
    let (group, version) = kind.api_version.split_once('/').unwrap_or(("", &kind.api_version));
    let type_name = GroupVersionKind::gvk(group, version, &kind.kind);
    let resource = ApiResource::from_gvk_with_plural(&type_name, &kind.plural);
    match namespace {
        "" => Api::all_with(client.clone(), &resource),
        _ => Api::namespaced_with(client.clone(), namespace, &resource),
    }
}

/// The resources that the API server has in one group and version.
pub async fn discover(
    client: &Client,
    api_version: &str,
) -> kube::Result<Vec<k8s_openapi::apimachinery::pkg::apis::meta::v1::APIResource>> {
    let listed = match api_version.contains('/') {
        true => call(client.list_api_group_resources(api_version)).await,
        false => call(client.list_core_api_resources(api_version)).await,
    };
    match listed {
        Ok(list) => Ok(list.resources),
        Err(error) if status_code(&error) == Some(404) => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

/// Feeds one store for as long as it is polled, through lost watches and vanishing CRDs.
pub async fn follow(client: Client, watch: Arc<Watch>, sink: Sink) {
    let resource = &watch.resource;
    let name = format!("{} ({})", resource.resources, resource.api_version);
    let (mut backoff, mut absent) = (Backoff::new(), false);
    loop {
        let served = discover(&client, &resource.api_version).await;
        match served.map(|all| all.into_iter().find(|one| one.name == resource.resources)) {
            Ok(Some(found)) => {
                (backoff, absent) = (Backoff::new(), false);
                stream(&client, &watch, watch.kind(&found.kind), found.namespaced, &sink).await;
            }
            Ok(None) if resource.optional => {
                if !std::mem::replace(&mut absent, true) {
                    sink.send(Event::Update(Update::Replace { namespace: None, objects: vec![] }));
                    sink.send(Event::Synced);
                }
                tokio::time::sleep(REDISCOVER).await;
                continue;
            }
            Ok(None) => sink.send(Event::Failing(format!(
                "the API server has no {name}; install its CRD, or mark the watch `optional: true`"
            ))),
            Err(error) => {
                sink.send(Event::Failing(format!("cannot find {name}: {}", explain(&error))))
            }
        }
        backoff.wait().await;
    }
}

/// Returns when the API server no longer has the resource.
async fn stream(
    client: &Client,
    watch: &Watch,
    kind: Arc<ObjectKind>,
    namespaced: bool,
    sink: &Sink,
) {
    let scopes = scopes(watch, namespaced);
    let unlisted = std::sync::atomic::AtomicUsize::new(scopes.len());
    let scope = async |namespace: &str| {
        let mut events =
            watcher(api_of::<Untyped>(client, &kind, namespace), options(watch)).boxed();
        let (mut listed, mut first, mut backoff) = (Vec::new(), true, Backoff::new());
        while let Some(event) = events.next().await {
            let update = match event {
                Ok(watcher::Event::Init) => {
                    listed.clear();
                    continue;
                }
                Ok(watcher::Event::InitApply(object)) => {
                    let lean = watch.resource.store == StoreKind::OnDemand;
                    let object = watch.admit(&kind, object.body);
                    listed.extend(object.map(|one| if lean { one.without_body() } else { one }));
                    continue;
                }
                Ok(watcher::Event::InitDone) => Update::Replace {
                    namespace: Some(namespace.to_owned()).filter(|name| !name.is_empty()),
                    objects: std::mem::take(&mut listed),
                },
                Ok(watcher::Event::Apply(object)) => {
                    let id = id(&object);
                    watch.admit(&kind, object.body).map_or(Update::Remove(id), Update::Put)
                }
                Ok(watcher::Event::Delete(object)) => Update::Remove(id(&object)),
                Err(error) => {
                    match failure(&error) {
                        (Some(404), _) => return,
                        // An expired resource version: the server is back, and is listed again.
                        (Some(410), _) => backoff = Backoff::new(),
                        (_, cause) => {
                            sink.send(Event::Failing(format!(
                                "cannot watch {}: {cause}",
                                kind.plural
                            )));
                        }
                    }
                    backoff.wait().await;
                    continue;
                }
            };
            backoff = Backoff::new();
            sink.send(Event::Update(update));
            if std::mem::take(&mut first)
                && unlisted.fetch_sub(1, std::sync::atomic::Ordering::Relaxed) == 1
            {
                sink.send(Event::Synced);
            }
        }
    };
    let mut all = Vec::new();
    for namespace in scopes {
        all.push(Box::pin(scope(namespace)));
    }
    futures::future::select_all(all).await;
}

/// The namespaces to ask in. An empty name stands for all.
fn scopes(watch: &Watch, namespaced: bool) -> Vec<&str> {
    let named = &watch.resource.namespaces;
    if namespaced && !named.is_empty() {
        named.iter().map(String::as_str).collect()
    } else {
        vec![""]
    }
}

fn failure(error: &watcher::Error) -> (Option<u16>, String) {
    use watcher::Error::{InitialListFailed, WatchError, WatchFailed, WatchStartFailed};
    match error {
        InitialListFailed(error) | WatchStartFailed(error) | WatchFailed(error) => {
            (status_code(error), explain(error))
        }
        WatchError(status) => (Some(status.code), status.message.clone()),
        other => (None, other.to_string()),
    }
}

/// Hands the API server the selectors that it is sure to understand.
fn options(watch: &Watch) -> watcher::Config {
    let understood = |field: &str| {
        field == "metadata.name" || (field == "type" && watch.resource.resources == "secrets")
    };
    let terms = watch.fields.iter().filter(|term| understood(&term.field));
    let terms: Vec<_> = terms
        .map(|term| format!("{}{}{}", term.field, if term.equal { "=" } else { "!=" }, term.value))
        .collect();
    let unless_empty = |terms: String| Some(terms).filter(|terms| !terms.is_empty());
    watcher::Config {
        field_selector: unless_empty(terms.join(",")),
        label_selector: unless_empty(watch.labels.to_string()),
        page_size: Some(page_size(watch)),
        ..watcher::Config::default()
    }
}

/// A page is in memory several times over, and on-demand stores are those with large objects.
fn page_size(watch: &Watch) -> u32 {
    if watch.resource.store == StoreKind::OnDemand { 100 } else { 500 }
}

fn id(object: &Untyped) -> Arc<str> {
    let text = |field: &Option<String>| field.clone().unwrap_or_default();
    store::id(&text(&object.meta().namespace), &text(&object.meta().name))
}

/// Everything that `watch` selects, once.
pub async fn list(client: &Client, watch: &Arc<Watch>, limit: Duration) -> Result<Store, String> {
    let (sender, mut batches) = tokio::sync::mpsc::unbounded_channel();
    let _subscription = Source::Cluster(client.clone()).subscribe(0, watch.clone(), sender);
    let mut store = Store::default();
    while let Ok(Some(batch)) = tokio::time::timeout(limit, batches.recv()).await {
        for notice in batch {
            match notice.event {
                Event::Update(update) => store.apply(update),
                Event::Synced => return Ok(store),
                Event::Failing(cause) => return Err(cause),
            }
        }
    }
    Err(format!("{} could not be listed in time", watch.resource.resources))
}
