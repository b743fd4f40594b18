//! One change to a target's disk: files, then the configuration, then deletions; or else an undo.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use backon::{ConstantBuilder, Retryable};
use http::Method;

use super::client::{Client, Request, send_all};
use super::error::{Cause, Error, Stage};
use super::inventory::{self, Inventory};
use super::known::{Known, same_meaning};
use super::model::Call;
use super::runtime;
use super::transaction::{Transaction, sweep};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::plan::{Change, Plan};

/// Just after a reload, the new worker may not answer yet.
const WORKER_PAUSE: Duration = Duration::from_millis(100);

/// A file, with what it held.
type Upload = (Arc<str>, Kind, Option<Document>);

pub struct Writer<'a> {
    client: &'a Client,
    pub known: &'a mut Known,
    wanted: &'a Bundle,
    inventory_before: Option<Inventory>,
    /// The files that may have been written.
    written: Vec<Upload>,
    /// Certificates held back, because they replace ones that cannot be read and so not put back.
    lasting: Vec<Upload>,
    /// Whether the configuration may have been written.
    pub has_pushed: bool,
}

impl<'a> Writer<'a> {
    pub fn new(client: &'a Client, known: &'a mut Known, wanted: &'a Bundle) -> Self {
        let inventory_before = known.inventory.clone();
        let (written, lasting) = (Vec::new(), Vec::new());
        Self { client, known, wanted, inventory_before, written, lasting, has_pushed: false }
    }

    /// Warns whoever reads the target next that its disk and its worker may differ.
    pub async fn mark_unfinished(&mut self) -> Result<(), Error> {
        let inventory = self.known.inventory.clone().unwrap_or_default();
        self.remember(Inventory { is_unfinished: true, ..inventory }).await
    }

    /// Writes the new and changed files, and with `validate` has HAProxy check the whole.
    pub async fn write_files(&mut self, validate: bool) -> Result<(), Error> {
        self.write_undoable(validate).await?;
        self.write_lasting().await
    }

    /// Leaves to [`Writer::finish_certificates`] what a failed reload could not undo, unless
    /// nothing else changes.
    pub async fn write_files_for_reload(&mut self) -> Result<(), Error> {
        self.write_undoable(true).await?;
        let is_all = self.known.disk.changes(self.wanted).count() == self.lasting.len();
        if is_all && self.known.doubt.is_none() { self.write_lasting().await } else { Ok(()) }
    }

    /// Writes and loads the certificates that waited for the reload to succeed.
    pub async fn finish_certificates(&mut self, plan: &Plan) -> Result<(), Error> {
        let mut stale: HashSet<_> = self.lasting.iter().map(|(path, ..)| path.clone()).collect();
        self.write_lasting().await?;
        let (waiting, mut has_failed) = (stale.clone(), false);
        for operation in &plan.operations {
            if let Change::Certificate { store, path, reference, content: Some(content), .. } =
                &operation.change
                && waiting.contains(&**path)
                && self.known.target.replaces_certificates()
            {
                let result = runtime::certificate(self.client, *store, path, reference, content);
                has_failed |= result.await.is_err();
                stale.remove(&**path);
            }
        }
        if has_failed || !stale.is_empty() { self.reload().await } else { Ok(()) }
    }

    async fn write_undoable(&mut self, validate: bool) -> Result<(), Error> {
        let mut inventory = self.known.inventory.clone().unwrap_or_default();
        self.known.find_new_files(self.client, self.wanted).await?;
        let (mut undoable, mut lasting) = (Vec::new(), Vec::new());
        for file in self.known.disk.changes(self.wanted).filter(|file| &**file.key != CONFIG) {
            let Some(new) = file.new else { continue };
            let old = file.old.map(Document::text);
            if old == Some(new.text()) {
                continue;
            }
            inventory.certificates.remove(file.key);
            inventory.made.extend(old.is_none().then(|| (file.key.clone(), new.kind)));
            let is_unknown = new.kind == Kind::Cert && old.is_some_and(|text| text.is_empty());
            let files = if is_unknown { &mut lasting } else { &mut undoable };
            files.push((file.key.clone(), new.kind, file.old.cloned()));
        }
        self.remember(Inventory { is_unfinished: true, ..inventory }).await?;
        self.upload(undoable).await?;
        if validate {
            check(self.client, self.wanted, self.known.version).await?;
        }
        self.lasting = lasting;
        Ok(())
    }

    async fn write_lasting(&mut self) -> Result<(), Error> {
        let lasting = std::mem::take(&mut self.lasting);
        self.upload(lasting).await
    }

    async fn upload(&mut self, files: Vec<Upload>) -> Result<(), Error> {
        let requests = files.iter().map(|(path, kind, old)| {
            let text = self.wanted.text(path).unwrap_or_default();
            self.client.write_file(*kind, path, text, old.is_some())
        });
        let requests = requests.collect();
        self.written.extend(files);
        send_all(requests).await.map(drop)
    }

    /// Writes the configuration with no reload, and fails if the API has changed its meaning.
    pub async fn push(&mut self, actions: &str) -> Result<(), Error> {
        let mut request = raw(self.client, Stage::Push, self.wanted, self.known.version);
        if !actions.is_empty() {
            request = request.header("X-Runtime-Actions", actions);
        }
        let result = request.with("skip_reload", true).send().await;
        self.has_pushed |= result.as_ref().err().is_none_or(|e| e.cause == Cause::Uncertain);
        result?;
        self.known.version += 1;
        let read_back = self.client.configuration(None).await?;
        same_meaning(&self.wanted.text(CONFIG).unwrap_or_default(), &read_back).map_err(|damage| {
            let message = format!("the API would change the configuration's meaning: {damage}");
            let hint = "the API rewrites what it stores; avoid `.if` and rules that it does not \
                        know, and give each proxy a `from`";
            Error::refused(Stage::Push, message, hint)
        })
    }

    /// Pushes twice: what the API makes of the text is known only once it is on disk.
    pub async fn push_and_reload(&mut self) -> Result<(), Error> {
        self.push("").await?;
        self.reload().await
    }

    async fn reload(&mut self) -> Result<(), Error> {
        let request = raw(self.client, Stage::Reload, self.wanted, self.known.version);
        request.with("force_reload", true).send().await?;
        self.known.version += 1;
        Ok(())
    }

    /// Commits and reloads, or gives the reason why only a raw push will do.
    pub async fn transact(&mut self, batches: &[Vec<Call>]) -> Result<Option<String>, Error> {
        let transaction = match Transaction::begin(self.client, self.known.version).await {
            Err(error) if error.status == Some(429) => return Ok(Some(error.message().into())),
            result => result?,
        };
        let obstacle = match transaction.stage(batches).await {
            Ok(staged) => {
                let difference =
                    same_meaning(&self.wanted.text(CONFIG).unwrap_or_default(), &staged);
                Ok(difference.err().map(|what| format!("the staged configuration differs: {what}")))
            }
            // The API's message may quote a password that was in the call.
            Err(error) => match error.status.filter(|status| !matches!(status, 401 | 403)) {
                Some(_) => Ok(error.message().split(": ").next().map(str::to_owned)),
                None => Err(error),
            },
        };
        if !matches!(obstacle, Ok(None)) {
            transaction.discard().await;
            return obstacle;
        }
        let result = transaction.commit().await;
        self.has_pushed = result.as_ref().err().is_none_or(|e| e.cause != Cause::Conflict);
        result?;
        self.known.version += 1;
        Ok(None)
    }

    /// Deletes what is no longer wanted, and records that the disk and the worker agree.
    pub async fn settle(&mut self, has_reloaded: bool) -> Result<(), Error> {
        let (client, version) = (self.client, self.known.version);
        let pauses = ConstantBuilder::new().with_delay(WORKER_PAUSE);
        let (_, pid) = (|| client.worker())
            .retry(pauses)
            .when(|e| e.status.is_some() || e.cause == Cause::Busy)
            .await?;
        if has_reloaded {
            self.known.pid = pid;
            let _ = sweep(client, |_, began_at| began_at < version).await;
        } else if pid != self.known.pid {
            let message = "HAProxy was reloaded meanwhile";
            return Err(Error::new(Stage::Runtime, Cause::Conflict, message, "sync again"));
        }
        let mut inventory = self.known.inventory.clone().unwrap_or_default();
        let gone =
            self.known.disk.files.keys().filter(|path| !self.wanted.files.contains_key(*path));
        for path in gone.cloned().collect::<Vec<_>>() {
            inventory.certificates.remove(&path);
            if let Some(kind) = inventory.made.remove(&path) {
                client.delete_file(kind, &path).await?;
            }
        }
        for (path, file) in self.wanted.files.iter().filter(|(_, file)| file.kind == Kind::Cert) {
            inventory.certificates.entry(path.clone()).or_insert_with(|| inventory::digest(file));
        }
        self.known.disk = self.wanted.clone();
        let settled = Some((version, pid));
        self.remember(Inventory { is_unfinished: false, settled, ..inventory }).await
    }

    /// Puts the disk back as it was after `error`, and returns whether that worked.
    pub async fn undo(&mut self, error: &Error) -> bool {
        let may_be_live = error.stage() == Stage::Reload && error.cause == Cause::Uncertain;
        let is_overwritten = self.has_pushed && error.cause == Cause::Conflict;
        !may_be_live && !is_overwritten && self.restore().await.is_ok()
    }

    async fn restore(&mut self) -> Result<(), Error> {
        let (client, mut inventory) = (self.client, self.inventory_before.clone());
        for (path, kind, old) in &self.written {
            let Some(text) = old.as_ref().map(Document::text) else { continue };
            if *kind != Kind::Cert || !text.is_empty() {
                client.write_file(*kind, path, text, true).send().await?;
            } else if let Some(inventory) = &mut inventory {
                // Its old content is unknown. The next sync writes it again.
                inventory.certificates.remove(path);
            }
        }
        if self.has_pushed {
            // After a failed reload the API goes back to its last reload, not to its last write.
            let version = client.version().await?;
            let request = raw(client, Stage::Push, &self.known.disk, version);
            request.with("skip_reload", true).send().await?;
            self.known.version = version + 1;
            if let Some(inventory) = &mut inventory {
                inventory.is_unfinished |= self.known.doubt.is_some();
                inventory.settled = inventory.settled.and(Some((version + 1, self.known.pid)));
            }
        }
        for (path, kind, _) in self.written.iter().filter(|(.., old)| old.is_none()) {
            client.delete_file(*kind, path).await?;
        }
        match inventory {
            Some(inventory) => self.store(inventory).await,
            None => {
                self.known.inventory = None;
                client.delete_file(Kind::File, inventory::PATH).await
            }
        }
    }

    async fn remember(&mut self, inventory: Inventory) -> Result<(), Error> {
        match self.known.inventory.as_ref() == Some(&inventory) {
            true => Ok(()),
            false => self.store(inventory).await,
        }
    }

    async fn store(&mut self, inventory: Inventory) -> Result<(), Error> {
        let text = inventory.to_json();
        let exists = self.known.inventory.is_some();
        self.client.write_file(Kind::File, inventory::PATH, text, exists).send().await?;
        self.known.inventory = Some(inventory);
        Ok(())
    }
}

/// Has the target's HAProxy check a configuration against the files that are there now.
pub async fn check(client: &Client, bundle: &Bundle, version: u64) -> Result<(), Error> {
    raw(client, Stage::Validate, bundle, version).with("only_validate", true).send().await.map(drop)
}

fn raw(client: &Client, stage: Stage, bundle: &Bundle, version: u64) -> Request {
    let text = bundle.text(CONFIG).unwrap_or_default();
    let text = if text.ends_with('\n') { text } else { text + "\n" };
    client.call(stage, Method::POST, "configuration/raw").with("version", version).text(text)
}
