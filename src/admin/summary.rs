//! The controller and its fleet, at a glance.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::View;
use crate::render::Severity;
use crate::sync::TargetState;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    pub version: String,
    pub leads: bool,
    pub leader: Option<String>,
    /// Of what every Pod should run.
    pub checksum: Option<String>,
    pub config_valid: bool,
    /// Problems of the controller and its Pods, and not of objects.
    pub errors: usize,
    pub quarantined: usize,
    pub warnings: usize,
    pub objects: BTreeMap<String, usize>,
    pub pods: Vec<Pod>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Pod {
    pub name: String,
    /// `in_step`, `behind` or `failing`.
    pub state: String,
    /// Why it is not in step.
    pub reason: Option<String>,
    pub lag_seconds: f64,
    pub haproxy: Option<String>,
    pub checksum: Option<String>,
    pub last_reload: Option<Timestamp>,
    pub last_reload_reason: Option<String>,
}

pub fn of(view: &View) -> Summary {
    let (warnings, others): (Vec<_>, Vec<_>) =
        view.problems().partition(|problem| problem.severity == Severity::Warning);
    let wanted = view.release.as_ref().map(|release| release.checksum);
    Summary {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        leads: view.leads,
        leader: view.leader.clone().filter(|_| !view.leads),
        checksum: wanted.map(hexadecimal),
        config_valid: view.fault.is_none(),
        errors: view.fault.iter().chain(&view.unreadable).count()
            + view.obstacles.len()
            + view.targets.values().filter(|target| target.error.is_some()).count(),
        quarantined: others.iter().map(|problem| &problem.object).collect::<BTreeSet<_>>().len(),
        warnings: warnings.len(),
        objects: view.objects.iter().cloned().collect(),
        pods: view.targets.iter().map(|(name, target)| pod(name, target, wanted)).collect(),
    }
}

fn pod(name: &str, target: &TargetState, wanted: Option<u64>) -> Pod {
    let checksum = target.live.as_ref().map(|live| live.checksum);
    let waiting = target.awaits_reload.as_ref().map(|what| format!("it waits to reload: {what}"));
    let (state, reason) = match &target.error {
        Some(error) => ("failing", Some(error.clone())),
        None if checksum.is_some() && checksum == wanted && waiting.is_none() => ("in_step", None),
        None => ("behind", waiting),
    };
    let (last_reload, last_reload_reason) = target.last_reload.clone().unzip();
    Pod {
        name: name.to_owned(),
        state: state.to_owned(),
        lag_seconds: if state == "in_step" {
            0.0
        } else {
            target.history.lock().lag().as_secs_f64()
        },
        haproxy: target.version.map(|version| version.to_string()),
        checksum: checksum.map(hexadecimal),
        reason,
        last_reload,
        last_reload_reason,
    }
}

fn hexadecimal(checksum: u64) -> String {
    format!("{checksum:016x}")
}
