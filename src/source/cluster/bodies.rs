//! Getting the bodies that an on-demand store holds only by name.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::join_all;
use kube::Client;
use kube::api::ListParams;
use tokio::sync::Semaphore;

use super::untyped::Untyped;
use super::{api_of, call, explain, id, options, scopes};
use crate::backoff::Backoff;
use crate::source::{Event, Sink};
use crate::store::{Object, ObjectRef, Update, Watch};

/// A request costs the API server about as much as this many objects of a list.
const REQUEST_COST: usize = 16;

static LOADS: Semaphore = Semaphore::const_new(16);

type Wanted = BTreeMap<Arc<str>, Arc<ObjectRef>>;

/// One object as `watch` would store it. None if it is gone, or no longer selected.
pub async fn get(
    client: &Client,
    watch: &Watch,
    object: &ObjectRef,
) -> kube::Result<Option<Object>> {
    let _turn = LOADS.acquire().await;
    let api = api_of::<Untyped>(client, &object.kind, object.namespace());
    let found = call(api.get_opt(object.name())).await?;
    Ok(found.and_then(|found| watch.admit(&object.kind, found.body)))
}

/// Loads `objects`, of the `stored` that there are: by listing them all where that is cheaper.
pub async fn load(
    client: Client,
    watch: Arc<Watch>,
    objects: Vec<Arc<ObjectRef>>,
    stored: usize,
    sink: Sink,
) {
    let mut wanted: Wanted = objects.into_iter().map(|one| (one.id.clone(), one)).collect();
    if wanted.len() > REQUEST_COST.max(stored / REQUEST_COST)
        && let Err(error) = pick_from_list(&client, &watch, &mut wanted, &sink).await
    {
        tracing::debug!("cannot list {}: {}", watch.resource.resources, explain(&error));
    }
    join_all(wanted.values().map(|object| load_one(&client, &watch, object, &sink))).await;
}

async fn pick_from_list(
    client: &Client,
    watch: &Watch,
    wanted: &mut Wanted,
    sink: &Sink,
) -> kube::Result<()> {
    let Some(sample) = wanted.values().next().cloned() else { return Ok(()) };
    for namespace in scopes(watch, !sample.namespace().is_empty()) {
        let (api, selectors) = (api_of::<Untyped>(client, &sample.kind, namespace), options(watch));
        let mut page = ListParams {
            label_selector: selectors.label_selector,
            field_selector: selectors.field_selector,
            limit: selectors.page_size,
            ..ListParams::default()
        };
        while !wanted.is_empty() {
            let list = call(api.list(&page)).await?;
            let picked = list.items.into_iter().filter(|one| wanted.remove(&id(one)).is_some());
            let loaded = picked.filter_map(|one| watch.admit(&sample.kind, one.body));
            Sink::send_all(loaded.map(|one| (sink, Event::Update(Update::Loaded(one)))).collect());
            page.continue_token = list.metadata.continue_.filter(|token| !token.is_empty());
            if page.continue_token.is_none() {
                break;
            }
        }
    }
    Ok(())
}

async fn load_one(client: &Client, watch: &Watch, object: &ObjectRef, sink: &Sink) {
    let mut backoff = Backoff::new();
    loop {
        match get(client, watch, object).await {
            Ok(Some(loaded)) => return sink.send(Event::Update(Update::Loaded(loaded))),
            // The watch is about to say so.
            Ok(None) => return,
            Err(error) => {
                sink.send(Event::Failing(format!("cannot get {object}: {}", explain(&error))))
            }
        }
        backoff.wait().await;
    }
}
