//! Telling objects' owners: an Event for each problem, and the statuses that templates set.

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::Event;
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Client};
use serde_json::{Value, json};

use super::writer::Writer;
use crate::hash;
use crate::render::{Problem, ProblemKey, Severity, Wish, WishKey};
use crate::source::cluster::{self, call, explain, status_code};

/// The API server forgets an Event after an hour.
const REPEAT_EVENTS: Duration = Duration::from_secs(20 * 60);

pub struct Feedback {
    pub events: Writer<ProblemKey, Problem>,
    pub statuses: Writer<WishKey, Wish>,
    /// Apart from `statuses`, so that it never waits behind thousands of Ingresses.
    pub own_status: Writer<(), Wish>,
}

impl Feedback {
    pub fn start(client: &Client) -> Self {
        let (for_events, for_statuses) = (client.clone(), client.clone());
        let status = move |wish| write_status(for_statuses.clone(), wish);
        Self {
            events: Writer::start(Some(REPEAT_EVENTS), move |one| {
                write_event(for_events.clone(), one)
            }),
            statuses: Writer::start(None, status.clone()),
            own_status: Writer::start(None, status),
        }
    }
}

async fn write_event(client: Client, problem: Arc<Problem>) -> Result<(), String> {
    let Some(object) = &problem.object else { return Ok(()) };
    let namespace = Some(object.namespace()).filter(|name| !name.is_empty());
    let message: String = problem.diagnostic.brief().chars().take(1000).collect();
    let reason =
        if problem.severity == Severity::Warning { "Misconfigured" } else { "Quarantined" };
    // The name makes a restarted controller or a new leader repeat nothing.
    let name = format!("bowline.{}", hash::short(format!("{}{message}", object.uid)));
    let event = json!({
        "metadata": {"name": name},
        "involvedObject": {
            "apiVersion": object.kind.api_version, "kind": object.kind.kind,
            "namespace": namespace, "name": object.name(), "uid": object.uid,
        },
        "type": "Warning", "reason": reason, "message": message, "count": 1,
        "firstTimestamp": now(), "lastTimestamp": now(), "source": {"component": "bowline"},
    });
    let event: Event = serde_json::from_value(event).map_err(|error| error.to_string())?;
    let events = Api::<Event>::namespaced(client, namespace.unwrap_or("default"));
    match call(events.create(&PostParams::default(), &event)).await {
        Err(error) if !is_moot(&error) => {
            Err(format!("cannot write an Event: {}", explain(&error)))
        }
        _ => Ok(()),
    }
}

/// It is there already, or its namespace is gone or going.
fn is_moot(error: &kube::Error) -> bool {
    matches!(status_code(error), Some(404 | 409)) || explain(error).contains("being terminated")
}

async fn write_status(client: Client, wish: Arc<Wish>) -> Result<(), String> {
    let (object, seen) = (&wish.object.reference, wish.object.body());
    let api = cluster::api(&client, &object.kind, object.namespace());
    let failed = |error| format!("cannot write the status of {object}: {}", explain(&error));
    let Some(mut fresh) = call(api.get_opt(object.name())).await.map_err(failed)? else {
        return Ok(());
    };
    // If the object has moved on, its watch is about to bring a new wish, or none: it may be
    // another controller's by now.
    let moved_on = |field: &str| seen.get(field).is_some_and(|seen| *seen != fresh.data[field]);
    let generation = seen["metadata"]["generation"].as_i64();
    if fresh.metadata.uid.as_deref() != Some(&object.uid)
        || generation.is_some_and(|seen| Some(seen) != fresh.metadata.generation)
        || moved_on("status")
        || wish.is_met_by(&fresh.data["status"])
    {
        return Ok(());
    }
    for (name, mut value) in wish.status.as_object().cloned().unwrap_or_default() {
        stamp_conditions(&name, &mut value, &fresh.data["status"][&name]);
        fresh.data["status"][name] = value;
    }
    match call(api.replace_status(object.name(), &PostParams::default(), &fresh)).await {
        // It was deleted since it was read. A kind with no status gives the same answer.
        Err(error) if status_code(&error) == Some(404) => Ok(()),
        Err(error) if status_code(&error) == Some(422) => {
            tracing::warn!("{}", failed(error));
            Ok(())
        }
        result => result.map(drop).map_err(failed),
    }
}

/// Templates have no clock, so a condition's `lastTransitionTime` is kept or set here.
fn stamp_conditions(name: &str, wanted: &mut Value, old: &Value) {
    match wanted {
        Value::Array(conditions) if name == "conditions" => {
            for condition in conditions.iter_mut().filter_map(Value::as_object_mut) {
                let same = |old: &&Value| {
                    ["type", "status"].iter().all(|f| old.get(f) == condition.get(*f))
                };
                let since = old.as_array().into_iter().flatten().find(same);
                let since = since.and_then(|old| old.get("lastTransitionTime")).cloned();
                condition
                    .entry("lastTransitionTime")
                    .or_insert(since.unwrap_or_else(|| now().into()));
            }
        }
        Value::Array(items) => {
            items
                .iter_mut()
                .zip(0..)
                .for_each(|(item, index)| stamp_conditions("", item, &old[index]));
        }
        Value::Object(fields) => {
            fields.iter_mut().for_each(|(name, value)| stamp_conditions(name, value, &old[name]));
        }
        _ => {}
    }
}

fn now() -> String {
    rfc3339(Timestamp::now())
}

pub fn rfc3339(time: Timestamp) -> String {
    format!("{time:.0}")
}
