//! The configuration in force, and the newer one that has yet to prove itself.

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::json;

use super::loader::Loader;
use super::memory::LastGood;
use super::stage::Stage;
use super::stores::Stores;
use crate::config::{Config, Layer, Overrides};
use crate::diagnostic::Diagnostic;
use crate::logging;
use crate::render::Host;
use crate::store::{Object, Watch};
use crate::sync::when;

pub struct Configs {
    pub active: Option<Stage>,
    /// Takes over once it has rendered and passed the check.
    pub candidate: Option<Stage>,
    /// Why the newest configuration could not even be loaded.
    pub load_error: Option<Diagnostic>,
    pub loader: Loader,
    pub host: Host,
    pub overrides: Overrides,
    pub haproxy: PathBuf,
    /// The namespace of the HAProxy Pods, where there are any.
    pub pods: Option<String>,
}

impl Configs {
    pub fn stages(&self) -> impl Iterator<Item = &Stage> {
        self.active.iter().chain(&self.candidate)
    }

    pub fn wants(&self, watch: &Arc<Watch>, object: &Object) -> bool {
        self.stages().any(|stage| stage.wants(watch, object))
    }

    fn stage(&self, config: Config) -> Result<Stage, Diagnostic> {
        Stage::new(config, self.host.clone(), &self.haproxy, self.pods.as_deref())
    }

    /// A newer resource, which becomes the candidate once its libraries are at hand.
    pub fn offer(&mut self, layer: Result<Layer, Diagnostic>) {
        (self.load_error, self.candidate) = (None, None);
        // A reference that has left the resource is looked up anew if it comes back.
        self.loader.known.clear();
        self.loader.known.extend(self.active.iter().flat_map(|one| one.config().artifacts.clone()));
        self.loader.offer(layer).into_iter().for_each(|layer| self.propose(layer));
    }

    pub fn propose(&mut self, layer: Result<Layer, Diagnostic>) {
        let stage = layer.and_then(|layer| {
            let config = Config::new(layer, &self.overrides)?;
            config.warnings.iter().for_each(|warning| tracing::warn!("{}", warning.brief()));
            self.stage(config)
        });
        (self.load_error, self.candidate) = (stage.as_ref().err().cloned(), stage.ok());
        self.drop_same_candidate();
    }

    fn drop_same_candidate(&mut self) {
        let identity = |one: &Stage| (one.config().written.clone(), one.config().libraries.clone());
        let in_force = self.active.as_ref().map(identity);
        self.candidate.take_if(|candidate| Some(identity(candidate)) == in_force);
    }

    /// Puts in force what a leader has found to be good.
    pub fn recall(&mut self, last_good: &LastGood) {
        if self.active.as_ref().is_some_and(|active| last_good.is_of(active.config())) {
            return;
        }
        self.loader.learn(&last_good.artifacts);
        let layer = Layer::from_object(json!({"spec": last_good.spec}));
        let layer = layer.map(|layer| Layer { artifacts: self.loader.known.clone(), ..layer });
        match layer.and_then(|layer| self.stage(Config::new(layer, &self.overrides)?)) {
            Ok(stage) => self.activate(stage),
            Err(error) => {
                tracing::warn!("the last good configuration is unusable: {}", error.brief());
                // An older one must not come back in its place.
                self.active = None;
            }
        }
        self.drop_same_candidate();
    }

    fn activate(&mut self, stage: Stage) {
        logging::set_level(stage.spec().logging.level);
        self.active = Some(stage);
    }

    /// Compiles both configurations again if what they are told has changed.
    pub fn set_host(&mut self, host: Host) {
        if std::mem::replace(&mut self.host, host) == self.host {
            return;
        }
        let (active, candidate) = (self.active.take(), self.candidate.take());
        let again = |old: Stage| match self.stage(old.config().clone()) {
            Ok(mut new) => {
                new.renderer.set_refusals(old.renderer.refusals().clone());
                new
            }
            Err(_) => old,
        };
        (self.active, self.candidate) = (active.map(again), candidate.map(again));
    }

    /// Returns whether the candidate has taken over.
    pub fn try_candidate(&mut self, stores: &mut Stores) -> bool {
        let Some(candidate) = &mut self.candidate else { return false };
        if !candidate.passes_tests(&self.haproxy) || !candidate.render(stores) {
            return false;
        }
        // With nothing to fall back on, the check before the first reload is check enough.
        if let Some(active) = &mut self.active {
            candidate.hurry_check();
            // Its problems tell a broken object from a broken template.
            active.render(stores);
            if !candidate.is_sound() || self.candidate_fault().is_some() {
                return false;
            }
        }
        self.candidate.take().into_iter().for_each(|stage| self.activate(stage));
        tracing::info!("the configuration is in force");
        true
    }

    pub fn candidate_fault(&self) -> Option<Diagnostic> {
        let candidate = self.candidate.as_ref()?;
        let in_force = self.active.as_ref().map(|active| &active.renderer);
        let in_template = || Some(&candidate.renderer.template_fault(in_force)?.diagnostic);
        candidate.fault().or_else(in_template).cloned()
    }

    /// Why the newest configuration is not in force, or the one in force gives nothing to deploy.
    pub fn fault(&self) -> Option<Diagnostic> {
        (self.load_error.clone())
            .or_else(|| self.candidate_fault())
            .or_else(|| self.active.as_ref()?.fault().cloned())
    }

    /// Whether the newest configuration is neither in force nor refused.
    pub fn is_undecided(&self) -> bool {
        self.loader.is_pending() || self.candidate.is_some() && self.candidate_fault().is_none()
    }

    /// Resolves when a check has finished, or with a resource whose libraries have been looked
    /// for. Cancel-safe.
    pub async fn news(
        &mut self,
        may_check: bool,
        may_load: bool,
    ) -> Option<Result<Layer, Diagnostic>> {
        tokio::select! {
            () = when(self.active.as_mut().filter(|_| may_check).map(Stage::checked)) => None,
            () = when(self.candidate.as_mut().filter(|_| may_check).map(Stage::checked)) => None,
            layer = self.loader.next(), if may_load => Some(layer),
        }
    }
}
