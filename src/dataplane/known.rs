//! What a target holds on disk and what its worker runs, and how that is first learnt.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::client::{Capabilities, Client, send_all};
use super::error::Error;
use super::inventory::{self, Inventory};
use super::runtime::Leftovers;
use super::{model, storage};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::haproxy;
use crate::plan::Facts;

pub struct Known {
    pub target: Capabilities,
    /// In bowline's spelling. A certificate whose content is unknown is empty.
    pub disk: Bundle,
    pub version: u64,
    pub inventory: Option<Inventory>,
    pub running: Bundle,
    pub facts: Facts,
    pub pid: u64,
    pub leftovers: Leftovers,
    /// Why `running` cannot be trusted, which only a reload mends.
    pub doubt: Option<String>,
}

impl Known {
    /// Reads the configuration, the files that bowline made, and those that `wanted` names.
    pub async fn read(client: &Client, wanted: &Bundle) -> Result<Self, Error> {
        let (target, pid) = client.identify().await?;
        // In this order, a write between the two is a conflict later, and not a lost update.
        let version = client.version().await?;
        let config = in_spelling_of(wanted, &client.configuration(None).await?);
        let mut stored = HashMap::new();
        for store in [storage::MAPS, storage::CERTIFICATES, storage::GENERAL] {
            stored.insert(store, client.stored_names(store).await?);
        }
        let exists = |path: &str, kind| stored[storage::store(kind)].contains(storage::name(path));
        let mut inventory = None;
        if exists(inventory::PATH, Kind::File) {
            let text = client.download(Kind::File, inventory::PATH).send().await?;
            inventory = Some(Inventory::parse(&text));
        }
        let remembered = inventory.clone().unwrap_or_default();

        let mut paths = remembered.made.clone();
        paths.extend(wanted.files.iter().map(|(path, file)| (path.clone(), file.kind)));
        paths.retain(|path, kind| &**path != CONFIG && exists(path, *kind));
        let mut disk = read_files(client, paths, wanted, &remembered).await?;
        spare_named_files(&mut disk, wanted);
        disk.files.insert(CONFIG.into(), config);
        Ok(Self {
            doubt: remembered.doubt(version, pid).map(str::to_owned),
            facts: Facts::of(&disk, target.haproxy),
            running: disk.clone(),
            leftovers: Leftovers::default(),
            target,
            disk,
            version,
            inventory,
            pid,
        })
    }

    /// Adds to `disk` the files that are new in `wanted`, yet on the target already.
    pub async fn find_new_files(&mut self, client: &Client, wanted: &Bundle) -> Result<(), Error> {
        let new = self.disk.changes(wanted).filter(|file| file.old.is_none());
        let mut paths: BTreeMap<_, _> =
            new.filter_map(|file| Some((file.key.clone(), file.new?.kind))).collect();
        let stores: HashSet<_> = paths.values().map(|kind| storage::store(*kind)).collect();
        for store in stores {
            let names = client.stored_names(store).await?;
            paths.retain(|path, kind| {
                storage::store(*kind) != store || names.contains(storage::name(path))
            });
        }
        let found = read_files(client, paths, wanted, &Inventory::default()).await?;
        self.disk.files.extend(found.files);
        Ok(())
    }

    pub fn is_first_contact(&self) -> bool {
        self.inventory.as_ref().is_none_or(|inventory| inventory.settled.is_none())
    }

    pub fn is_unfinished(&self) -> bool {
        self.inventory.as_ref().is_some_and(|inventory| inventory.is_unfinished)
    }
}

fn in_spelling_of(wanted: &Bundle, read_back: &str) -> Document {
    let text = wanted.text(CONFIG).unwrap_or_default();
    match wanted.files.get(CONFIG) {
        Some(document) if same_meaning(&text, read_back).is_ok() => document.clone(),
        _ => Document::new(Kind::Config, model::align(read_back, &text)),
    }
}

/// Names the first difference that is more than the API's way of writing.
pub fn same_meaning(wanted: &str, read_back: &str) -> Result<(), String> {
    let parse = |text| haproxy::parse(text).map_err(|error| error.to_string());
    model::equivalent(&parse(wanted)?, &parse(read_back)?)
}

async fn read_files(
    client: &Client,
    paths: BTreeMap<Arc<str>, Kind>,
    wanted: &Bundle,
    inventory: &Inventory,
) -> Result<Bundle, Error> {
    let (certificates, readable): (Vec<_>, Vec<_>) =
        paths.into_iter().partition(|(_, kind)| *kind == Kind::Cert);
    let downloads = readable.iter().map(|(path, kind)| client.download(*kind, path)).collect();
    let texts = send_all(downloads).await?;
    let mut disk = Bundle::default();
    for ((path, kind), text) in readable.into_iter().zip(texts) {
        let same = wanted.files.get(&path).filter(|file| file.text() == text).cloned();
        disk.files.insert(path, same.unwrap_or_else(|| Document::new(kind, text)));
    }
    for (path, kind) in certificates {
        let digest = inventory.certificates.get(&path);
        let same = wanted.files.get(&path).filter(|file| digest == Some(&inventory::digest(file)));
        disk.files.insert(path, same.cloned().unwrap_or_else(|| Document::new(kind, "")));
    }
    Ok(disk)
}

/// Takes out of `disk`, and so saves from deletion, the files that `wanted` names but does not
/// bring, as when a lone `haproxy.cfg` follows a folder.
fn spare_named_files(disk: &mut Bundle, wanted: &Bundle) {
    let can_name = |file: &Document| !matches!(file.kind, Kind::Map | Kind::Cert);
    let mut namers: Vec<_> = wanted.files.values().filter(|file| can_name(file)).cloned().collect();
    let mut unwanted: Vec<_> =
        disk.files.keys().filter(|path| !wanted.files.contains_key(*path)).cloned().collect();
    while let Some(namer) = namers.pop().filter(|_| !unwanted.is_empty()) {
        let lines = namer.lines().filter_map(|(line, ..)| line.split('#').next());
        let is_separator = |c: char| !c.is_alphanumeric() && !"_-.".contains(c);
        let words: HashSet<_> = lines.flat_map(|line| line.split(is_separator)).collect();
        for path in unwanted.extract_if(.., |path| words.contains(storage::name(path))) {
            namers.extend(disk.files.remove(&path).filter(can_name));
        }
    }
}
