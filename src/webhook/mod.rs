//! The admission webhook: it tries a change on a copy of the live state, and says what would happen.
//!
//! Only what a change itself breaks is refused. Whatever cannot be found out is a warning.

pub mod certificate;
mod configuration;
mod object;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::routing::post;
use axum::{Json, Router};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};

use crate::bundle::Bundle;
use crate::catalog::Access;
use crate::config::{KIND, Overrides};
use crate::plan::Facts;
use crate::render::{Host, Missing, Renderer, Stop};
use crate::source::cluster;
use crate::store::Update;
use crate::sync::Rules;
use crate::{metrics, tls};

/// An update carries two objects of up to 3 MiB each.
const MAX_BODY: usize = 8 << 20;

/// Inside the ten seconds that the API server waits by default.
const TIME_LIMIT: Duration = Duration::from_secs(9);

/// How long a follower may take over its first render.
const WARM_UP: Duration = Duration::from_secs(3);

const TRIALS_AT_ONCE: usize = 4;

const UNTRIED: &str = "this change was not tried";

/// A copy of the controller's state, which a trial is free to change.
pub struct Snapshot {
    pub host: Host,
    /// The configuration in force, rendered up to date. None while it gives no bundle.
    pub live: Option<(Renderer, Arc<Rules>)>,
    /// It may well give one in a moment.
    pub is_warming_up: bool,
}

pub type Question = oneshot::Sender<Snapshot>;

pub struct Webhook {
    pub questions: mpsc::Sender<Question>,
    pub client: kube::Client,
    /// The namespace and name of the configuration that this controller follows.
    pub configuration: Option<(String, String)>,
    pub overrides: Overrides,
    pub access: Access,
    pub haproxy: PathBuf,
}

struct Shared {
    webhook: Webhook,
    turns: Arc<Semaphore>,
    /// Saves parsing the whole configuration for each request.
    facts: Mutex<Option<(Bundle, Facts)>>,
}

#[derive(Deserialize)]
struct Review {
    request: Request,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Request {
    uid: String,
    resource: Resource,
    sub_resource: String,
    object: Value,
    old_object: Value,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Resource {
    group: String,
    resource: String,
}

/// Warnings if the change is allowed, and the reason if it is not.
type Decision = Result<Vec<String>, String>;

fn untried(cause: impl std::fmt::Display) -> Decision {
    Ok(vec![format!("{UNTRIED}: {cause}")])
}

impl Webhook {
    pub async fn serve(self, listener: tls::Listener) {
        let turns = Arc::new(Semaphore::new(TRIALS_AT_ONCE));
        let shared = Arc::new(Shared { webhook: self, turns, facts: Mutex::default() });
        let routes =
            Router::new().route("/validate", post(review)).layer(DefaultBodyLimit::max(MAX_BODY));
        if let Err(error) = axum::serve(listener, routes.with_state(shared)).await {
            tracing::error!("the webhook failed: {error}");
        }
    }
}

async fn review(
    State(shared): State<Arc<Shared>>,
    Json(Review { request }): Json<Review>,
) -> Json<Value> {
    let (uid, began) = (request.uid.clone(), Instant::now());
    let decision = timeout(TIME_LIMIT, decide(shared, request)).await.ok().flatten();
    let decision = decision.unwrap_or_else(|| untried("the controller is busy"));
    let result = match &decision {
        Ok(warnings) if warnings.iter().any(|warning| warning.starts_with(UNTRIED)) => "untried",
        Ok(_) => "allowed",
        Err(_) => "denied",
    };
    metrics::ADMISSIONS.with_label_values(&[result]).observe(began.elapsed().as_secs_f64());
    let response = match decision {
        Ok(warnings) => {
            // The API server drops a warning that holds a control character.
            let tidy = |text: &String| format!("bowline: {}", text.replace(char::is_control, " "));
            json!({"uid": uid, "allowed": true, "warnings": warnings.iter().take(20).map(tidy).collect::<Vec<_>>()})
        }
        Err(reason) => {
            json!({"uid": uid, "allowed": false, "status": {"code": 400, "message": reason}})
        }
    };
    Json(
        json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}),
    )
}

async fn decide(shared: Arc<Shared>, request: Request) -> Option<Decision> {
    let is_leaving = !request.object["metadata"]["deletionTimestamp"].is_null();
    if !request.object.is_object() || is_leaving || !request.sub_resource.is_empty() {
        return Some(Ok(Vec::new()));
    }
    let turn = shared.turns.clone().acquire_owned().await.ok()?;
    let deadline = Instant::now() + WARM_UP;
    let snapshot = loop {
        let (question, answer) = oneshot::channel();
        shared.webhook.questions.send(question).await.ok()?;
        match answer.await.ok()? {
            Snapshot { is_warming_up: true, .. } if Instant::now() < deadline => {
                sleep(Duration::from_millis(20)).await;
            }
            snapshot => break snapshot,
        }
    };
    let trial = move || {
        let _turn = turn;
        match request.object["kind"] == KIND {
            true => configuration::decide(&shared.webhook, snapshot, request),
            false => object::decide(&shared, snapshot, request),
        }
    };
    spawn_blocking(trial).await.ok()
}

/// Renders, getting from the API server what on-demand stores have not loaded.
fn render_with_loads(client: &kube::Client, renderer: &mut Renderer) -> Result<(), Stop> {
    const ROUNDS: usize = 8;
    for _ in 0..ROUNDS {
        let result = renderer.render().map(drop);
        let missing = renderer.missing().filter_map(|missing| match missing {
            Missing::Object(store, object) => {
                Some((&renderer.program.stores[usize::from(*store)], object))
            }
            Missing::Url(_) => None,
        });
        let gets = missing.map(async |((name, watch), object)| {
            let found = cluster::get(client, watch, object).await.ok()?;
            Some((name.clone(), found.map_or(Update::Remove(object.id.clone()), Update::Put)))
        });
        let loaded = Handle::current().block_on(futures::future::join_all(gets));
        if loaded.is_empty() {
            return result;
        }
        for found in loaded {
            let (store, update) = found.ok_or(Stop::Pending)?;
            renderer.update(&store, update);
        }
    }
    Err(Stop::Pending)
}
