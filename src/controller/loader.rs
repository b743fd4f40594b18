//! Gets a configuration's libraries off the loop, tries again after a failure, and follows folders.

use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::catalog::{Access, Artifacts, Error};
use crate::config::{Layer, LibraryStatus, bundled, library};
use crate::diagnostic::Diagnostic;
use crate::sync::when;

const FOLDER_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

type Outcome = Result<Vec<LibraryStatus>, Error>;

pub struct Loader {
    access: Access,
    /// What references have meant so far, so that neither a moved tag nor a dead registry changes
    /// a library that is in use.
    pub known: Artifacts,
    layer: Option<Layer>,
    due: Option<Instant>,
    task: JoinSet<(Layer, Outcome)>,
    last: Option<Outcome>,
}

impl Loader {
    pub fn new(access: Access) -> Self {
        Self {
            access,
            known: Artifacts::new(),
            layer: None,
            due: None,
            task: JoinSet::new(),
            last: None,
        }
    }

    /// Gives the resource straight back, unless it needs more than the bundled libraries.
    pub fn offer(&mut self, layer: Result<Layer, Diagnostic>) -> Option<Result<Layer, Diagnostic>> {
        (self.layer, self.due, self.task, self.last) = (None, None, JoinSet::new(), None);
        match layer {
            Ok(layer) if layer.spec.libraries.iter().any(|name| bundled::find(name).is_none()) => {
                (self.layer, self.due) = (Some(layer), Some(Instant::now()));
                None
            }
            plain => Some(plain),
        }
    }

    /// Takes another replica's word for what these references mean.
    pub fn learn(&mut self, artifacts: &Artifacts) {
        self.known.extend(artifacts.clone());
        (self.due, self.task) = (self.layer.as_ref().map(|_| Instant::now()), JoinSet::new());
    }

    pub fn is_pending(&self) -> bool {
        self.layer.is_some() && self.last.is_none()
    }

    /// Resolves when there is a first outcome, or another. Cancel-safe.
    pub async fn next(&mut self) -> Result<Layer, Diagnostic> {
        loop {
            if self.task.is_empty() {
                when(self.due.map(sleep_until)).await;
                let (access, known) = (self.access.clone(), self.known.clone());
                let mut layer = self.layer.clone().unwrap_or_default();
                self.task.spawn(async move {
                    let outcome = access.supply(&mut layer, &known).await;
                    (layer, outcome)
                });
            }
            let finished = self.task.join_next().await;
            self.due = Some(Instant::now() + RETRY_INTERVAL);
            let Some(Ok((layer, outcome))) = finished else { continue };
            if outcome.is_ok() {
                self.known.clear();
            }
            self.known.extend(layer.artifacts.clone());
            let has_folder = layer.spec.libraries.iter().any(|name| library::is_folder(name));
            match &outcome {
                Ok(_) | Err(Error::Wrong(_)) if has_folder => {
                    self.due = Some(Instant::now() + FOLDER_INTERVAL)
                }
                Ok(_) => self.due = None,
                Err(_) => {}
            }
            if self.last.replace(outcome.clone()).as_ref() != Some(&outcome) {
                return outcome.map(|_| layer).map_err(Error::into_diagnostic);
            }
        }
    }
}
