//! Admission of a watched object.

use super::{Decision, Request, Shared, Snapshot, render_with_loads, untried};
use crate::bundle::{Bundle, changes};
use crate::haproxy::Version;
use crate::haproxy::check::{Dns, Failure, Options};
use crate::plan::{self, Facts};
use crate::quarantine::locate;
use crate::render::{Problem, Renderer, Severity, Stop};
use crate::store::{self, Update};
use crate::sync::Rules;

pub(super) fn decide(shared: &Shared, snapshot: Snapshot, request: Request) -> Decision {
    let Some((live, rules)) = snapshot.live else { return untried("no configuration is in force") };
    let text = |pointer| {
        request.object.pointer(pointer).and_then(|value| value.as_str()).unwrap_or_default()
    };
    let (kind, id) =
        (text("/kind"), store::id(text("/metadata/namespace"), text("/metadata/name")));

    let mut trial = live.clone();
    for (name, watch) in &live.program.stores {
        let resource = &watch.resource;
        let group = resource.api_version.split_once('/').map_or("", |(group, _)| group);
        if resource.enable_validation_webhook
            && (group, &resource.resources) == (&request.resource.group, &request.resource.resource)
        {
            let object = watch.admit(&watch.kind(kind), request.object.clone());
            trial.update(name, object.map_or(Update::Remove(id.clone()), Update::Put));
        }
    }
    match render_with_loads(&shared.webhook.client, &mut trial) {
        Ok(()) => {}
        Err(Stop::Failed(error)) => return Err(error.to_string()),
        Err(Stop::Pending) => return untried("something that it needs could not be loaded"),
    }

    let is_own = |problem: &Problem| {
        problem.object.as_ref().is_some_and(|o| o.id == id && o.kind.kind == kind)
    };
    let mut new_problems =
        changes(live.problems(), trial.problems()).filter_map(|change| change.new);
    if let Some(problem) = new_problems.find(|problem| problem.severity != Severity::Warning) {
        return Err(if is_own(problem) {
            problem.diagnostic.to_string()
        } else {
            format!("it breaks {problem}")
        });
    }
    if needs_reload(shared, live.bundle(), trial.bundle(), snapshot.host.version) {
        match check(&rules, &live, &trial) {
            Ok(None) => {}
            Ok(Some(refusal)) => return Err(refusal),
            Err(cause) => return untried(cause),
        }
    }
    let own = trial.problems().values().filter(|problem| is_own(problem));
    Ok(own.map(|problem| problem.diagnostic.brief()).collect())
}

fn needs_reload(shared: &Shared, live: &Bundle, trial: &Bundle, version: Version) -> bool {
    let at_run_time = |from, to, facts: &Facts| {
        plan::plan(from, to, facts).ok().filter(|p| p.reload_reason().is_none())
    };
    let mut cache = shared.facts.lock();
    let known = cache.take();
    let advanced = known.as_ref().and_then(|(bundle, facts)| at_run_time(bundle, live, facts));
    let facts = match known.map(|(_, facts)| facts).zip(advanced) {
        Some((mut facts, plan)) => {
            facts.advance(&plan);
            facts
        }
        None => Facts::of(live, version),
    };
    let reloads =
        plan::plan(live, trial, &facts).map_or(true, |plan| plan.reload_reason().is_some());
    *cache = Some((live.clone(), facts));
    reloads
}

/// HAProxy's objection to the trial, if it has none to the live state. Names must resolve, unless
/// one that is already there does not.
fn check(rules: &Rules, live: &Renderer, trial: &Renderer) -> Result<Option<String>, String> {
    for dns in [Dns::Strict, Dns::Lenient] {
        let check = |renderer: &Renderer| match rules
            .checker
            .check(renderer.bundle(), Options { dns, ..rules.check_options(false) })
        {
            Ok(()) => Ok(None),
            Err(Failure::Refused(complaints)) => Ok(complaints.into_iter().next()),
            Err(Failure::Unavailable(cause)) => Err(cause),
        };
        let Some(complaint) = check(trial)? else { return Ok(None) };
        if check(live)?.is_none() {
            return Ok(Some(locate(trial, &complaint).1.to_string()));
        }
    }
    Err("HAProxy refuses the configuration even without it".into())
}
