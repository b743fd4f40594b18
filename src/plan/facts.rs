//! What a running worker has loaded, so that planning need not read the whole bundle again.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::slice;
use std::sync::Arc;

use super::outline::{Node, Profile, outline};
use super::{Action, Change, Plan, maps, tls};
use crate::bundle::{Bundle, CONFIG};
use crate::haproxy::references::{self, Bases, Role, Store};
use crate::haproxy::{self, Config, Line, SectionKind, Version};

/// Computed once for each reload, and kept true by [`Facts::advance`].
#[derive(Clone, Debug)]
pub struct Facts {
    pub(super) version: Version,
    /// False if the configuration does not parse, and nothing else here is known.
    pub(super) is_known: bool,
    pub(super) purges_defaults: bool,
    pub(super) has_conditional_sections: bool,
    pub(super) bases: Bases,
    profiles: HashMap<String, Vec<Profile>>,
    pub(super) proxies: HashSet<String>,
    /// Each `backend` and `backend/server` that a rule names, and that HAProxy therefore keeps.
    pub(super) named: HashSet<String>,
    uses: HashMap<Arc<str>, Vec<Use>>,
    /// The folders that are loaded whole, by their path.
    pub(super) folders: HashMap<String, Use>,
    /// The paths of optional files that would be loaded if they existed.
    pub(super) awaited: HashSet<String>,
    /// The TLS files in the worker, including those from outside the bundle.
    pub(super) loaded: HashSet<(Store, String)>,
    /// By reference: the keys of each map and the server names of each crt-list.
    pub(super) keys: HashMap<String, Counts>,
}

#[derive(Clone, Debug)]
pub(super) struct Use {
    pub role: Role,
    pub reference: String,
    /// Named by something that only a reload removes.
    pub is_pinned: bool,
}

impl Facts {
    pub fn of(bundle: &Bundle, version: Version) -> Self {
        let text = bundle.text(CONFIG).unwrap_or_default();
        let parsed = haproxy::parse(&text);
        let is_known = parsed.is_ok();
        let config = parsed.unwrap_or_default();
        let mut facts = Self { is_known, ..Self::blank(&config, version) };
        facts.proxies.reserve(config.sections.len());
        for node in outline(slice::from_ref(&config)) {
            facts.read_section(bundle, &node);
        }
        facts.read_indirect_uses(bundle);
        facts.count_keys(bundle);
        facts
    }

    /// Enough for [`Facts::profile`], and no more.
    pub(super) fn of_defaults(config: &Config, nodes: &[Node], version: Version) -> Self {
        let mut facts = Self::blank(config, version);
        for node in nodes.iter().filter(|node| node.section.kind == SectionKind::Defaults) {
            facts.read_section(&Bundle::default(), node);
        }
        facts
    }

    fn blank(config: &Config, version: Version) -> Self {
        Self {
            version,
            is_known: true,
            purges_defaults: config.lines().any(|line| line.keyword() == "tune.defaults.purge"),
            has_conditional_sections: false,
            bases: Bases::of(config),
            profiles: HashMap::new(),
            proxies: HashSet::new(),
            named: HashSet::new(),
            uses: HashMap::new(),
            folders: HashMap::new(),
            awaited: HashSet::new(),
            loaded: HashSet::new(),
            keys: HashMap::new(),
        }
    }

    /// Records that a plan was applied without a reload.
    pub fn advance(&mut self, plan: &Plan) {
        for change in plan.operations.iter().map(|operation| &operation.change) {
            let action = change.action();
            match change {
                Change::CreateBackend { name, .. } => drop(self.proxies.insert(name.clone())),
                Change::DeleteBackend { name } => drop(self.proxies.remove(name)),
                Change::Entry { reference, key, .. } => self.count(reference, key, action),
                Change::ReplaceMap { reference, entries, .. } => {
                    let keys = entries.iter().map(|(key, _)| key.as_str());
                    self.keys.insert(reference.clone(), keys.collect());
                }
                Change::CrtListEntry { reference, line, .. } => {
                    for name in tls::Entry::parse(line).iter().flat_map(tls::Entry::names) {
                        self.count(reference, name, action);
                    }
                }
                Change::Certificate { store, path, reference, .. } if action == Action::Delete => {
                    self.loaded.remove(&(*store, reference.clone()));
                    self.uses.remove(path);
                }
                Change::Certificate { store, path, reference, .. } => {
                    self.loaded.insert((*store, reference.clone()));
                    self.add_use(path, Role::Tls(*store), reference, false);
                }
                _ => {}
            }
        }
    }

    pub(super) fn uses(&self, path: &str) -> &[Use] {
        self.uses.get(path).map_or(&[], Vec::as_slice)
    }

    /// The running `defaults` section of this name, if there is exactly one.
    pub(super) fn named_profile(&self, name: &str) -> Option<&Profile> {
        match self.profiles.get(name)?.as_slice() {
            [profile] => Some(profile),
            _ => None,
        }
    }

    /// A section's own settings over those of the running `defaults` that it inherits from.
    pub(super) fn profile(&self, node: &Node) -> Profile {
        let inherited = match (node.section.profile(), node.defaults) {
            (Some(name), _) => self.named_profile(name),
            (None, Some((name, count))) => {
                self.profiles.get(name).and_then(|all| all.get(count.checked_sub(1)?))
            }
            (None, None) => return Profile::default().with(node),
        };
        inherited
            .cloned()
            .unwrap_or(Profile { is_uncertain: true, ..Profile::default() })
            .with(node)
    }

    fn read_section(&mut self, bundle: &Bundle, node: &Node) {
        let section = node.section;
        self.has_conditional_sections |= node.branch.is_some();
        if section.kind == SectionKind::Defaults {
            let profile = self.profile(node);
            self.profiles.entry(section.name().to_owned()).or_default().push(profile);
        } else if section.kind.is_proxy() {
            self.proxies.insert(section.name().to_owned());
        }
        for line in section.statements() {
            self.read_names(section.name(), line);
            let is_pinned = line.keyword() != "server";
            references::files(line, |role, name| self.load(bundle, role, name, is_pinned));
        }
        if section.kind == SectionKind::CrtStore {
            self.read_crt_store(bundle, node);
        }
    }

    fn read_names(&mut self, proxy: &str, line: &Line) {
        let mut name = |name: &str| {
            let (backend, _) = name.split_once('/').unwrap_or((name, ""));
            // A name without a slash may be a server of this proxy.
            self.named.extend([name.to_owned(), backend.to_owned(), format!("{proxy}/{name}")]);
        };
        for (index, word) in line.words.iter().enumerate() {
            if matches!(&**word, "use_backend" | "default_backend" | "use-server" | "track") {
                name(line.word(index + 1));
            }
            for (fetch, argument) in references::calls(word) {
                if matches!(fetch, "nbsrv" | "queue" | "avg_queue" | "connslots")
                    || fetch.starts_with("be_")
                    || fetch.starts_with("srv_")
                {
                    name(argument);
                }
            }
        }
    }

    /// A `crt-store` has bases of its own, and its files are left to a reload.
    fn read_crt_store(&mut self, bundle: &Bundle, node: &Node) {
        let lines = node.section.statements();
        let bases = lines.clone().filter(|line| line.keyword().ends_with("-base"));
        for word in lines.flat_map(|line| &line.words) {
            let names = bases.clone().map(|base| format!("{}/{word}", base.word(1)));
            for name in names.chain([self.bases.name(Store::Cert, word)]) {
                self.load(bundle, Role::Other, &name, true);
            }
        }
    }

    /// Files named by other files: a crt-list's certificates, and whatever a script mentions.
    fn read_indirect_uses(&mut self, bundle: &Bundle) {
        let mut pending: Vec<_> = self.uses.keys().cloned().collect();
        while let Some(path) = pending.pop() {
            let has_role = |role| self.uses(&path).iter().any(|used| used.role == role);
            let (is_list, is_other) = (has_role(Role::CrtList), has_role(Role::Other));
            let Some(document) = bundle.files.get(&path).filter(|_| is_list || is_other) else {
                continue;
            };
            for (line, ..) in document.lines() {
                if is_list {
                    for (store, name) in tls::Entry::parse(line).iter().flat_map(tls::Entry::files)
                    {
                        self.load(bundle, Role::Tls(store), name, false);
                    }
                    continue;
                }
                let role = match line.contains("Map.new") {
                    false => Role::Other,
                    true if ["_str", "_beg", "_ip"]
                        .iter()
                        .any(|m| line.contains(&format!("Map.{m}"))) =>
                    {
                        Role::TreeMap
                    }
                    true => Role::FirstMatchMap,
                };
                for name in line.split(|c: char| c.is_whitespace() || "\"'(),".contains(c)) {
                    if let Some(path) = references::resolve(bundle, name) {
                        pending.extend((!self.uses.contains_key(path)).then(|| path.clone()));
                        self.add_use(path, role, name, true);
                    }
                }
            }
        }
    }

    fn load(&mut self, bundle: &Bundle, role: Role, written: &str, is_pinned: bool) {
        let Role::Tls(store) = role else {
            match references::resolve(bundle, written) {
                Some(path) => self.add_use(path, role, written, is_pinned),
                None if written.starts_with("opt@") => {
                    self.awaited.extend(references::candidates(written).map(str::to_owned));
                }
                None => {}
            }
            return;
        };
        let name = self.bases.name(store, written);
        if let Some(path) = references::resolve(bundle, &name) {
            self.add_use(path, role, &name, is_pinned);
        } else {
            self.load_folder(bundle, store, name.trim_end_matches('/'));
        }
        self.loaded.insert((store, name));
    }

    fn load_folder(&mut self, bundle: &Bundle, store: Store, name: &str) {
        let is_folder = |folder: &&str| references::files_in(bundle, folder).next().is_some();
        let Some(folder) = references::candidates(name).find(is_folder) else { return };
        let role = if store == Store::Cert { Role::Tls(store) } else { Role::Other };
        let used = Use { role, reference: name.to_owned(), is_pinned: true };
        self.folders.insert(folder.to_owned(), used);
        for path in references::files_in(bundle, folder).filter(|path| tls::is_loadable(path)) {
            let reference = format!("{name}{}", &path[folder.len()..]);
            self.add_use(path, role, &reference, false);
            self.loaded.insert((store, reference));
        }
    }

    fn add_use(&mut self, path: &Arc<str>, role: Role, reference: &str, is_pinned: bool) {
        let uses = self.uses.entry(path.clone()).or_default();
        // HAProxy shares one list of entries among the maps and ACLs that use the same string.
        let is_shared = |other: Role| other == role || other.max(role) <= Role::Patterns;
        match uses.iter_mut().find(|used| used.reference == reference && is_shared(used.role)) {
            Some(used) => {
                used.role = used.role.min(role);
                used.is_pinned |= is_pinned;
            }
            None => uses.push(Use { role, reference: reference.to_owned(), is_pinned }),
        }
    }

    fn count_keys(&mut self, bundle: &Bundle) {
        for (path, uses) in &self.uses {
            let Some(document) = bundle.files.get(path) else { continue };
            for used in uses {
                let lines = document.lines().map(|(line, ..)| line);
                let counts = match used.role {
                    Role::TreeMap | Role::Patterns => {
                        lines.filter_map(|line| Some(maps::entry(line, used.role)?.0)).collect()
                    }
                    Role::CrtList => lines
                        .filter_map(tls::Entry::parse)
                        .flat_map(|entry| entry.names())
                        .collect(),
                    _ => continue,
                };
                self.keys.insert(used.reference.clone(), counts);
            }
        }
    }

    fn count(&mut self, reference: &str, key: &str, action: Action) {
        let Some(Counts(counts)) = self.keys.get_mut(reference) else { return };
        let count = counts.entry(digest(key)).or_default();
        match action {
            Action::Create => *count += 1,
            Action::Update => {}
            Action::Delete if *count > 1 => *count -= 1,
            Action::Delete => drop(counts.remove(&digest(key))),
        }
    }

    /// How many lines of a file have this key. A collision of hashes can only overstate it.
    pub(super) fn occurrences(&self, reference: &str, key: &str) -> usize {
        let count = self.keys.get(reference).and_then(|Counts(counts)| counts.get(&digest(key)));
        count.copied().unwrap_or(0)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Counts(HashMap<u64, usize>);

impl<'a> FromIterator<&'a str> for Counts {
    fn from_iter<I: IntoIterator<Item = &'a str>>(keys: I) -> Self {
        let mut counts = HashMap::new();
        for key in keys {
            *counts.entry(digest(key)).or_default() += 1;
        }
        Self(counts)
    }
}

fn digest(key: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish()
}
