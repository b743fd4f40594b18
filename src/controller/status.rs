//! The status of the `HAProxyTemplateConfig` itself.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::configs::Configs;
use super::feedback::rfc3339;
use crate::config::PodStatus;
use crate::sync::TargetState;

/// A condition's reason and message.
pub type Obstacle = (&'static str, String);

/// `resource` is the object as it stands. Its Pods' history outlives the leader that wrote it.
pub fn status(
    resource: &Value,
    configs: &Configs,
    targets: &BTreeMap<String, TargetState>,
    obstacle: Option<Obstacle>,
) -> Value {
    let generation = &resource["metadata"]["generation"];
    let invalid = configs.fault().map(|fault| ("Invalid", fault.brief())).or_else(|| {
        let waiting = obstacle.as_ref().map_or("it is being checked", |(_, message)| message);
        (configs.is_undecided() || configs.active.is_none())
            .then(|| ("Pending", waiting.to_owned()))
    });
    let in_force = configs.active.as_ref().map(|active| &active.rules);
    let behind = targets.iter().find_map(|(name, target)| match (&target.error, &target.live) {
        (Some(error), _) => Some(("PodBehind", format!("{name}: {error}"))),
        (_, Some(live)) if in_force.is_some_and(|rules| Arc::ptr_eq(rules, &live.rules)) => None,
        _ => Some(("Deploying", format!("{name} is being updated"))),
    });
    let unready = obstacle.or(invalid.clone()).or(behind);
    let condition = |kind, fault: &Option<Obstacle>, fine: (&str, &str)| {
        let (reason, message) = fault.as_ref().map_or(fine, |(reason, message)| (reason, message));
        json!({
            "type": kind, "status": if fault.is_none() { "True" } else { "False" },
            "reason": reason, "message": shorten(message), "observedGeneration": generation,
        })
    };
    let earlier = Vec::<PodStatus>::deserialize(&resource["status"]["pods"]).unwrap_or_default();
    let pods = targets.iter().map(|(name, target)| {
        pod(name, target, earlier.iter().find(|pod| pod.name == *name).cloned().unwrap_or_default())
    });
    json!({
        "observedGeneration": generation,
        "validationStatus": invalid.as_ref().map_or("Valid", |(status, _)| status),
        "validationMessage": invalid.as_ref().map(|(_, message)| shorten(message)),
        "conditions": [
            condition("Valid", &invalid, ("Valid", "the configuration is in force")),
            condition("Ready", &unready, ("InStep", "every HAProxy runs it")),
        ],
        "pods": pods.collect::<Vec<_>>(),
        "libraries": configs.active.as_ref().map(|active| &active.config().libraries),
    })
}

fn pod(name: &str, target: &TargetState, earlier: PodStatus) -> PodStatus {
    let reload = target.last_reload.as_ref();
    PodStatus {
        name: name.to_owned(),
        checksum: target
            .live
            .as_ref()
            .map(|live| format!("{:016x}", live.checksum))
            .or(earlier.checksum),
        lane: target.lane.map(str::to_owned).or(earlier.lane),
        last_reload: reload.map(|(at, _)| rfc3339(*at)).or(earlier.last_reload),
        last_reload_reason: reload
            .map(|(_, reason)| shorten(reason))
            .or(earlier.last_reload_reason),
        last_error: target.error.as_deref().map(shorten),
    }
}

fn shorten(message: &str) -> String {
    message.chars().take(2000).collect()
}
