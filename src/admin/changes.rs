//! Recent changes with what became of them on each Pod, and recent reloads.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use k8s_openapi::jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::View;
use super::paging::{Ask, Page};
use crate::secret::hide_in_source;
use crate::sync::{Cause, Deployment, Report};

const SUBJECTS: usize = 5;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Change {
    pub number: u64,
    pub time: Timestamp,
    /// The first few things that changed, out of `subject_count`.
    pub subjects: Vec<String>,
    pub subject_count: usize,
    /// The Pods that do not run it yet.
    pub waiting_for: Vec<String>,
    /// From its event until it was live on the slowest Pod so far, which the rest describes too.
    pub latency_seconds: Option<f64>,
    pub lane: Option<String>,
    #[serde(flatten)]
    pub applied: Applied,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Applied {
    /// The first few, out of `operation_count`. Changes that went together share them.
    pub operations: Vec<String>,
    pub operation_count: usize,
    /// What forced a reload.
    pub reload: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Reload {
    pub time: Timestamp,
    pub pod: String,
    pub cause: String,
    pub subjects: Vec<String>,
    #[serde(flatten)]
    pub applied: Applied,
}

pub fn page(view: &View, ask: &Ask) -> Page<Change> {
    let mut slowest = HashMap::<u64, Arc<Deployment>>::new();
    let mut served = BTreeMap::new();
    for (name, target) in &view.targets {
        let history = target.history.lock();
        served.insert(name, history.served());
        for deployment in &history.deployments {
            for (number, _) in &deployment.causes {
                if slowest.get(number).is_none_or(|other| other.at < deployment.at) {
                    slowest.insert(*number, deployment.clone());
                }
            }
        }
    }
    let show = |(number, cause): (&u64, &Arc<Cause>)| {
        let waiting = served.iter().filter(|(_, served)| *served < number);
        let deployment = slowest.get(number);
        Change {
            number: *number,
            time: cause.time,
            subjects: cause.subjects.iter().take(SUBJECTS).cloned().collect(),
            subject_count: cause.count,
            waiting_for: waiting.map(|(name, _)| (*name).clone()).collect(),
            latency_seconds: deployment.map(|one| (one.at - cause.since).as_secs_f64()),
            lane: deployment.map(|one| one.lane.to_owned()),
            applied: deployment.map(|one| applied(&one.report)).unwrap_or_default(),
        }
    };
    let (search, all) = (ask.search(), view.release.iter().flat_map(|one| one.causes.iter().rev()));
    ask.page(all.filter(|(_, cause)| search.finds(cause.subjects.iter().map(String::as_str))), show)
}

pub fn reloads(view: &View, ask: &Ask) -> Page<Reload> {
    let (search, mut all) = (ask.search(), Vec::new());
    for (name, target) in &view.targets {
        all.extend(target.history.lock().reloads.iter().map(|one| (name, one.clone())));
    }
    all.retain(|(name, reload)| {
        let subjects = reload.causes.iter().flat_map(|(_, cause)| &cause.subjects);
        let reason = reload.report.reload.as_deref().map(hide_in_source);
        search.finds(subjects.chain(&reason).chain([*name]).map(String::as_str))
    });
    all.sort_by_key(|(_, reload)| Reverse(reload.at));
    ask.page(all, |(name, reload)| {
        let subjects = reload.causes.iter().flat_map(|(_, cause)| &cause.subjects);
        Reload {
            time: reload.time,
            pod: name.clone(),
            cause: reload.report.summary.cause.clone().unwrap_or_else(|| "fallback".to_owned()),
            subjects: subjects.take(SUBJECTS).cloned().collect(),
            applied: applied(&reload.report),
        }
    })
}

fn applied(Report { operations, reload, summary }: &Report) -> Applied {
    Applied {
        operations: summary.operations.iter().map(|line| hide_in_source(line)).collect(),
        operation_count: *operations,
        reload: reload.as_deref().map(hide_in_source),
    }
}
