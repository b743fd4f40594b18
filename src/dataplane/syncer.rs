//! Chooses a lane for each change, and recovers from conflicts and faults.
//!
//! What is known of the target is taken out for the length of each step, and put back only if it
//! is still true. After a cancellation or an unclear failure, the target is therefore read again.

use std::fmt;
use std::time::Duration;

use tokio::time::Instant;

use super::client::{Capabilities, Client};
use super::error::{Cause, Error};
use super::known::Known;
use super::model::{self, Call};
use super::preflight;
use super::runtime::{self, Leftovers, Runner};
use super::writer::{self, Writer};
use crate::backoff::Backoff;
use crate::bundle::{Bundle, CONFIG};
use crate::haproxy;
use crate::plan::{self, Change, Facts, Plan};

const RETRIES: usize = 3;

/// How the configuration travelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// As single operations: at run time, or in a transaction.
    #[default]
    FineGrained,
    /// Whole, because bowline had not synced this target before.
    RawInitial,
    /// Whole, because there were more operations than the threshold.
    RawThreshold,
    /// Whole, because the operations could not be expressed, or did not give what was wanted.
    RawFallback,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::FineGrained => "fine_grained",
            Self::RawInitial => "raw_initial",
            Self::RawThreshold => "raw_threshold",
            Self::RawFallback => "raw_fallback",
        })
    }
}

#[derive(Clone, Copy)]
pub struct Settings {
    /// Zero for none.
    pub raw_push_threshold: usize,
    /// Retries a version conflict without limit.
    pub insists: bool,
}

#[derive(Default)]
pub struct Applied {
    pub plan: Plan,
    pub planning: Duration,
    pub mode: Mode,
    /// Why the mode is [`Mode::RawFallback`].
    pub fallback: Option<String>,
    /// What forced a reload.
    pub reload: Option<String>,
    pub retries: usize,
}

pub struct Syncer {
    pub client: Client,
    /// As of the last contact.
    pub target: Option<Capabilities>,
    settings: Settings,
    known: Option<Known>,
}

impl Syncer {
    pub fn new(client: Client, settings: Settings) -> Self {
        Self { client, target: None, settings, known: None }
    }

    /// Brings the disk and the worker to `wanted`, reloading if that is needed.
    pub async fn sync(&mut self, wanted: &Bundle) -> Result<Applied, Error> {
        let (mut retries, mut backoff) = (0, Backoff::new());
        let mut interrupted: Option<(Plan, String)> = None;
        loop {
            let mut known = self.take_known(wanted).await?;
            preflight::configuration(wanted, known.target)?;
            let mut applied = compare(&known, wanted)?;
            let result = match applied.reload {
                Some(_) => self.reload(known, wanted, &mut applied).await,
                None if applied.plan.operations.is_empty() => {
                    known.running = wanted.clone();
                    self.known = Some(known);
                    self.flush().await
                }
                None => self.change_worker(known, wanted, &applied.plan, true).await,
            };
            let Err(error) = result else {
                if let Some((plan, cause)) = interrupted {
                    applied.plan = plan;
                    applied.reload = applied.reload.map(|reason| format!("{reason}: {cause}"));
                }
                return Ok(Applied { retries, ..applied });
            };
            let is_undone = self.known.is_some();
            if error.cause == Cause::Conflict && (self.settings.insists || retries < RETRIES) {
                self.known = None;
                backoff.wait().await;
            } else if is_undone || interrupted.is_some() || error.cause == Cause::Conflict {
                return Err(error);
            }
            // Half a change is finished by one more try, which finds the mark and reloads.
            if !is_undone {
                interrupted.get_or_insert((applied.plan, error.message().to_owned()));
            }
            retries += 1;
        }
    }

    /// What [`Syncer::sync`] would do, and whether HAProxy has checked it. It writes nothing.
    pub async fn preview(&mut self, wanted: &Bundle) -> Result<(Applied, bool), Error> {
        let known = self.take_known(wanted).await?;
        preflight::configuration(wanted, known.target)?;
        let mut applied = compare(&known, wanted)?;
        if applied.reload.is_some() {
            self.choose_lane(&known, wanted, &mut applied);
        }
        let has_its_files =
            known.disk.changes(wanted).all(|file| &**file.key == CONFIG || file.new.is_none());
        if has_its_files {
            writer::check(&self.client, wanted, known.version).await?;
        }
        Ok((applied, has_its_files))
    }

    /// Does what needs no reload, and leaves the disk to [`Syncer::flush`] where it can. If the
    /// result names a reload, that is still owed.
    pub async fn sync_worker(&mut self, wanted: &Bundle) -> Result<Applied, Error> {
        let mut known = self.take_known(wanted).await?;
        let applied = match compare(&known, wanted) {
            Ok(applied) => applied,
            Err(error) => {
                self.known = Some(known);
                return Err(error);
            }
        };
        if applied.reload.is_none() && applied.plan.operations.is_empty() {
            known.running = wanted.clone();
            if known.is_first_contact() {
                self.known = Some(known);
                return self.flush().await.map(|()| applied);
            }
        } else if applied.reload.is_none() {
            return self.change_worker(known, wanted, &applied.plan, false).await.map(|()| applied);
        } else if known.doubt.is_none() && !known.is_first_contact() {
            let mut early = plan::early(&known.running, wanted, &known.facts);
            if !known.target.replaces_certificates() {
                let config = early.files.remove_with_key(CONFIG);
                early = known.running.clone();
                early.files.extend(config);
            }
            if let Ok(Applied { plan, reload: None, .. }) = compare(&known, &early)
                && !plan.operations.is_empty()
            {
                return self.change_worker(known, &early, &plan, false).await.map(|()| applied);
            }
        }
        self.known = Some(known);
        Ok(applied)
    }

    /// Whether the disk or the inventory is behind the worker.
    pub fn owes_flush(&self) -> bool {
        self.known.as_ref().is_some_and(|known| {
            known.doubt.is_none() && (known.is_unfinished() || known.disk != known.running)
        })
    }

    /// Writes what the worker runs to the disk.
    pub async fn flush(&mut self) -> Result<(), Error> {
        let Some(mut known) = self.known.take() else { return Ok(()) };
        let running = known.running.clone();
        let is_new = |path| known.disk.files.get(path) != running.files.get(path);
        let (has_new_config, is_behind) = (is_new(CONFIG), known.disk != running);
        let mut writer = Writer::new(&self.client, &mut known, &running);
        if is_behind {
            writer.write_files(false).await?;
        }
        if has_new_config {
            writer.push("").await?;
        }
        writer.settle(false).await?;
        self.known = Some(known);
        Ok(())
    }

    pub fn next_reaping(&self) -> Option<Instant> {
        self.known.as_ref()?.leftovers.next_due()
    }

    /// Deletes from the worker the leftovers that are due by `limit`, or all of them.
    pub async fn reap(&mut self, limit: Option<Instant>) {
        if let Some(known) = &mut self.known {
            known.leftovers.reap(&self.client, limit).await;
        }
    }

    /// Forgets the target unless its version and its worker are the expected ones, and says so.
    pub async fn has_drifted(&mut self) -> bool {
        let found = tokio::try_join!(self.client.version(), self.client.worker()).ok();
        let found = found.map(|(version, (_, pid))| (version, pid));
        self.known.take_if(|known| found != Some((known.version, known.pid)));
        self.known.is_none()
    }

    async fn take_known(&mut self, wanted: &Bundle) -> Result<Known, Error> {
        let known = match self.known.take() {
            Some(known) => known,
            None => Known::read(&self.client, wanted).await?,
        };
        self.target = Some(known.target);
        Ok(known)
    }

    /// With `disk_first`, HAProxy checks the whole change before any of it is live.
    async fn change_worker(
        &mut self,
        mut known: Known,
        wanted: &Bundle,
        plan: &Plan,
        disk_first: bool,
    ) -> Result<(), Error> {
        let (client, target) = (&self.client, known.target);
        let actions = runtime::actions(plan, target);
        let writes_now = disk_first || !actions.is_empty();
        let must_push = known.disk.files.get(CONFIG) != wanted.files.get(CONFIG);
        let mut writer = Writer::new(client, &mut known, wanted);
        if writes_now {
            let mut result = writer.write_files(disk_first).await;
            let sends_actions = result.is_ok() && !actions.is_empty();
            if result.is_ok() && (must_push || sends_actions) {
                result = writer.push(&actions).await;
            }
            if let Err(error) = result {
                let may_have_acted = sends_actions && writer.has_pushed;
                if !may_have_acted && writer.undo(&error).await {
                    self.known = Some(known);
                }
                return Err(error);
            }
        } else {
            writer.mark_unfinished().await?;
        }
        Runner { client, target, leftovers: &mut writer.known.leftovers }.run(plan).await?;
        if writes_now {
            writer.settle(false).await?;
        }
        known.facts.advance(plan);
        known.running = wanted.clone();
        self.known = Some(known);
        Ok(())
    }

    async fn reload(
        &mut self,
        mut known: Known,
        wanted: &Bundle,
        applied: &mut Applied,
    ) -> Result<(), Error> {
        let calls = self.choose_lane(&known, wanted, applied);
        let mut writer = Writer::new(&self.client, &mut known, wanted);
        let deploy = async {
            writer.write_files_for_reload().await?;
            if let Some(calls) = calls {
                applied.fallback = writer.transact(&calls).await?;
                if applied.fallback.is_none() {
                    return Ok(());
                }
                applied.mode = Mode::RawFallback;
            }
            writer.push_and_reload().await
        };
        if let Err(error) = deploy.await {
            if writer.undo(&error).await {
                self.known = Some(known);
            }
            return Err(error);
        }
        writer.finish_certificates(&applied.plan).await?;
        writer.settle(true).await?;
        let facts = Facts::of(wanted, known.target.haproxy);
        let (running, leftovers) = (wanted.clone(), Leftovers::default());
        self.known = Some(Known { running, facts, leftovers, doubt: None, ..known });
        Ok(())
    }

    /// The calls of a transaction; or nothing, with the raw mode noted in `applied`.
    fn choose_lane(
        &self,
        known: &Known,
        wanted: &Bundle,
        applied: &mut Applied,
    ) -> Option<Vec<Vec<Call>>> {
        let threshold = self.settings.raw_push_threshold;
        let choose = || {
            if known.is_first_contact() {
                return Err((Mode::RawInitial, None));
            }
            let fall_back =
                |reason: &dyn fmt::Display| (Mode::RawFallback, Some(reason.to_string()));
            // A transaction edits the disk, which may be behind the worker.
            let facts = Facts::of(&known.disk, known.target.haproxy);
            let plan = plan::plan(&known.disk, wanted, &facts).map_err(|e| fall_back(&e))?;
            let structural = plan.operations.iter().filter(|one| is_structural(&one.change));
            if threshold > 0 && structural.count() > threshold {
                return Err((Mode::RawThreshold, None));
            }
            let texts = [&known.disk, wanted].map(|one| one.text(CONFIG).unwrap_or_default());
            let parse = |text| haproxy::parse(text).map_err(|e| fall_back(&e));
            model::calls(&parse(&texts[0])?, &parse(&texts[1])?, &plan, known.target.api)
                .map_err(|reason| fall_back(&reason))
        };
        choose().map_err(|raw| (applied.mode, applied.fallback) = raw).ok()
    }
}

/// The operations from what the worker runs to `wanted`, and whether they need a reload.
fn compare(known: &Known, wanted: &Bundle) -> Result<Applied, Error> {
    preflight::files(&known.running, wanted)?;
    let began = Instant::now();
    let (plan, doubt) = match plan::plan(&known.running, wanted, &known.facts) {
        Ok(plan) => (plan, known.doubt.clone()),
        Err(_) => {
            preflight::parse(&wanted.text(CONFIG).unwrap_or_default())?;
            (Plan::default(), Some("the target's configuration cannot be parsed".to_owned()))
        }
    };
    let is_initial = known.is_first_contact() && !plan.operations.is_empty();
    let initial = is_initial.then(|| "this is the first sync to the target".to_owned());
    let reload = initial.or(doubt).or_else(|| runtime::reload_reason(&plan, known.target));
    Ok(Applied { plan, planning: began.elapsed(), reload, ..Applied::default() })
}

fn is_structural(change: &Change) -> bool {
    use Change::*;
    !matches!(
        change,
        Entry { .. } | ReplaceMap { .. } | Certificate { .. } | CrtListEntry { .. } | File { .. }
    )
}
