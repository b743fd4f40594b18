//! Fetched content: running the requests, and accepting an answer only after a trial.

use std::collections::BTreeMap;
use std::sync::Arc;

use imbl::OrdMap;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::stage::Stage;
use crate::bundle::changes;
use crate::haproxy::check::Failure;
use crate::metrics;
use crate::quarantine::locate;
use crate::render::{Fetch, Fetched, Renderer, Severity, Stop};
use crate::source::http;
use crate::sync::Rules;

pub struct Fetcher {
    /// What templates see.
    pub accepted: OrdMap<Arc<Fetch>, Fetched>,
    requests: BTreeMap<Arc<Fetch>, Request>,
    sender: mpsc::Sender<(Arc<Fetch>, Fetched)>,
    answers: mpsc::Receiver<(Arc<Fetch>, Fetched)>,
    /// One at a time, so that each is tried on top of those before it.
    trial: JoinSet<(Arc<Fetch>, Fetched)>,
}

struct Request {
    last_complaint: Option<String>,
    _task: JoinSet<()>,
}

impl Fetcher {
    pub fn new() -> Self {
        let (sender, answers) = mpsc::channel(16);
        Self {
            accepted: OrdMap::new(),
            requests: BTreeMap::new(),
            sender,
            answers,
            trial: JoinSet::new(),
        }
    }

    pub fn start(&mut self, fetch: &Arc<Fetch>) {
        self.requests.entry(fetch.clone()).or_insert_with(|| {
            let mut task = JoinSet::new();
            task.spawn(http::follow(fetch.clone(), self.sender.clone()));
            Request { last_complaint: None, _task: task }
        });
    }

    /// Stops and forgets the requests that no template makes any more.
    pub fn retain(&mut self, is_read: impl Fn(&Arc<Fetch>) -> bool) {
        for (fetch, _) in self.requests.extract_if(.., |fetch, _| !is_read(fetch)) {
            self.accepted.remove(&fetch);
        }
    }

    /// Resolves with new content that has to be tried, or with nothing once `accepted` may have
    /// changed. Cancel-safe.
    pub async fn next(&mut self) -> Option<(Arc<Fetch>, Arc<str>)> {
        let (fetch, answer) = match self.trial.join_next().await {
            Some(tried) => tried.ok()?,
            None => match self.answers.recv().await? {
                (fetch, answer) if self.accepted.get(&fetch) == Some(&answer) => {
                    count(&answer, "unchanged");
                    self.requests.get_mut(&fetch)?.last_complaint = None;
                    return None;
                }
                (fetch, Fetched::Content(content)) => return Some((fetch, content)),
                other => other,
            },
        };
        let request = self.requests.get_mut(&fetch)?;
        count(&answer, "accepted");
        match (&answer, self.accepted.get(&fetch)) {
            (Fetched::Failed(cause), Some(Fetched::Content(_))) => {
                if request.last_complaint.replace(cause.clone()).as_ref() != Some(cause) {
                    tracing::warn!("{fetch} keeps its last content: {cause}");
                }
            }
            _ => {
                request.last_complaint = None;
                self.accepted.insert(fetch, answer);
            }
        }
        None
    }

    /// Why each URL that is failing does.
    pub fn failures(&self) -> impl Iterator<Item = String> {
        self.requests.iter().filter_map(|(fetch, request)| {
            match (&request.last_complaint, self.accepted.get(fetch)) {
                (Some(cause), _) => Some(format!("{fetch} keeps its last content: {cause}")),
                (_, Some(Fetched::Failed(cause))) => {
                    Some(format!("{fetch} has no content: {cause}"))
                }
                _ => None,
            }
        })
    }

    /// Tries content, in the background, on the configuration that reads it.
    pub fn try_out(&mut self, fetch: Arc<Fetch>, content: Arc<str>, reader: Option<&Stage>) {
        let reader = reader.map(|stage| (stage.renderer.clone(), stage.rules.clone()));
        let proposed = self.accepted.update(fetch.clone(), Fetched::Content(content.clone()));
        self.trial.spawn_blocking(move || {
            let objection =
                reader.and_then(|(renderer, rules)| objection(renderer, &rules, &proposed));
            let refusal =
                objection.map(|cause| Fetched::Failed(format!("its content was refused: {cause}")));
            (fetch, refusal.unwrap_or(Fetched::Content(content)))
        });
    }
}

fn count(answer: &Fetched, if_content: &str) {
    let result = match answer {
        Fetched::Content(_) => if_content,
        Fetched::Failed(_) => "failed",
        Fetched::Slow => return,
    };
    metrics::FETCHES.with_label_values(&[result]).inc();
}

fn objection(
    mut before: Renderer,
    rules: &Rules,
    proposed: &OrdMap<Arc<Fetch>, Fetched>,
) -> Option<String> {
    let was_whole = before.render().is_ok();
    let mut after = before.clone();
    after.set_fetched(proposed);
    match after.render() {
        Ok(_) => {}
        Err(Stop::Failed(error)) => return Some(error.brief()),
        // It has led to another request, whose trial will cover both.
        Err(Stop::Pending) => return None,
    }
    let mut new_problems =
        changes(before.problems(), after.problems()).filter_map(|change| change.new);
    if let Some(problem) = new_problems.find(|problem| problem.severity != Severity::Warning) {
        return Some(problem.to_string());
    }
    let check =
        |renderer: &Renderer| rules.checker.check(renderer.bundle(), rules.check_options(true));
    match check(&after) {
        Ok(()) => None,
        // The fault was there without it, and is not its to answer for.
        Err(failure @ Failure::Refused(_))
            if was_whole && check(&before) == Err(failure.clone()) =>
        {
            None
        }
        Err(Failure::Refused(complaints)) => {
            complaints.first().map(|first| locate(&after, first).1.brief())
        }
        Err(Failure::Unavailable(cause)) => Some(cause),
    }
}
