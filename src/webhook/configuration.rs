//! Admission of the `HAProxyTemplateConfig` itself.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::timeout;

use super::{Decision, Request, Snapshot, Webhook, render_with_loads, untried};
use crate::bundle::Bundle;
use crate::config::{Config, Layer};
use crate::diagnostic::Diagnostic;
use crate::haproxy::check::{Dns, Options};
use crate::quarantine::{Inspector, Verdict};
use crate::render::{HAPROXY_PODS, Program, Renderer, Severity, Stop};
use crate::source::cluster;
use crate::store::{Store, Watch};
use crate::sync::Rules;
use crate::{catalog, testing};

const LIST_LIMIT: Duration = Duration::from_secs(3);
const PULL_LIMIT: Duration = Duration::from_secs(4);

pub(super) fn decide(webhook: &Webhook, snapshot: Snapshot, request: Request) -> Decision {
    let metadata = &request.object["metadata"];
    let is_ours = |(namespace, name): &(String, String)| {
        metadata["namespace"] == **namespace && metadata["name"] == **name
    };
    if !webhook.configuration.as_ref().is_some_and(is_ours)
        || request.object["spec"] == request.old_object["spec"]
    {
        return Ok(Vec::new());
    }
    let refuse = |error: Diagnostic| error.to_string();
    let mut layer = Layer::from_object(request.object).map_err(refuse)?;
    let known = snapshot.live.as_ref().map(|(live, _)| live.program.config.artifacts.clone());
    let known = known.unwrap_or_default();
    let supplied = timeout(PULL_LIMIT, webhook.access.supply(&mut layer, &known));
    match Handle::current().block_on(supplied) {
        Ok(Ok(_)) => {}
        Ok(Err(catalog::Error::Wrong(error))) => return Err(refuse(error)),
        Ok(Err(catalog::Error::Unable(error))) => return untried(error.brief()),
        Err(_) => return untried("a library's registry does not answer"),
    }
    let config = Config::new(layer, &webhook.overrides).map_err(refuse)?;
    let mut warnings: Vec<_> = config.warnings.iter().map(Diagnostic::brief).collect();
    let rules = Rules::new(config.spec.dataplane.clone(), &webhook.haproxy);
    let mut trial = Renderer::new(Program::compile(config, snapshot.host).map_err(refuse)?);
    match testing::verify(&trial.program, &webhook.haproxy) {
        Verdict::Sound => {}
        Verdict::Broken(failure) => return Err(refuse(failure)),
        Verdict::Unknown(cause) => warnings.push(format!("its tests were not run: {cause}")),
    }
    let live = snapshot.live.map(|(renderer, _)| renderer);
    warnings.extend(try_live(webhook, &mut trial, &rules, live.as_ref())?);
    Ok(warnings)
}

fn try_live(
    webhook: &Webhook,
    trial: &mut Renderer,
    rules: &Rules,
    live: Option<&Renderer>,
) -> Decision {
    for (name, watch) in &trial.program.clone().stores {
        let running = live.and_then(|live| {
            let same = |(other, own): &&(String, Arc<Watch>)| {
                own == watch || other == name && name == HAPROXY_PODS
            };
            live.store(&live.program.stores.iter().find(same)?.0).cloned()
        });
        let listed = || match name == HAPROXY_PODS {
            true => Ok(Store::default()),
            false => Handle::current().block_on(cluster::list(&webhook.client, watch, LIST_LIMIT)),
        };
        match running.map_or_else(listed, Ok) {
            Ok(store) => trial.set_store(name, &store),
            Err(cause) => return untried(cause),
        }
    }
    live.into_iter().for_each(|live| trial.set_fetched(live.fetched()));
    match render_with_loads(&webhook.client, trial) {
        Ok(()) => {}
        Err(Stop::Failed(error)) => return Err(error.to_string()),
        Err(Stop::Pending) => return untried("it needs content that is not fetched yet"),
    }
    let (options, nothing) =
        (Options { dns: Dns::Strict, ..rules.check_options(false) }, Bundle::default());
    let last_good = live.map_or(&nothing, Renderer::bundle);
    match (Inspector { checker: &rules.checker, options, last_good }).inspect(trial) {
        Verdict::Sound => {}
        Verdict::Broken(error) => return Err(error.to_string()),
        Verdict::Unknown(cause) => return untried(cause),
    }
    if let Some(problem) = trial.template_fault(live) {
        return Err(problem.to_string());
    }
    let quarantined =
        trial.problems().values().filter(|problem| problem.severity != Severity::Warning);
    Ok(quarantined.map(|problem| format!("it quarantines {problem}")).collect())
}
