//! What one rendering can see, and the record of what it read and did.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::sync::{Arc, OnceLock};

use imbl::OrdMap;
use minijinja::value::{Enumerator, Object, ObjectRepr};
use minijinja::{Error, ErrorKind, State, Value};
use parking_lot::Mutex;

use super::collections::{Collections, Slot};
use super::current::Current;
use super::fetch::{Fetch, Fetched};
use super::output::Layout;
use super::program::{HAPROXY_PODS, Program, Role};
use super::value::{self, error, text};
use crate::diagnostic::suggestion;
use crate::origin::{SourceLine, UnitId};
use crate::store::{self, ObjectRef, Store};

/// Everything that can change under a compiled program.
#[derive(Clone, Default)]
pub struct Inputs {
    pub stores: Vec<Store>,
    pub current: Option<Arc<Current>>,
    pub fetched: OrdMap<Arc<Fetch>, Fetched>,
    /// In a test: the only content that there is, by URL.
    pub mocks: Option<Arc<BTreeMap<String, String>>>,
}

/// Something that a rendering depends on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Read {
    /// The objects of a store whose key starts with this, be there any or not.
    Store(u16, Arc<str>),
    /// What was emitted under the keys that start with this one.
    Emitted(Slot),
    CurrentConfig,
    Url(Arc<Fetch>),
    /// Which unit's content a registered file has.
    File(Arc<str>),
}

/// Something that a unit is waiting for.
#[derive(Clone)]
pub enum Missing {
    /// The body of an object in the on-demand store of this number.
    Object(u16, Arc<ObjectRef>),
    Url(Arc<Fetch>),
}

pub struct Emission {
    pub value: Value,
    pub lines: Box<[SourceLine]>,
    /// Losing its key to another value is expected, and needs no warning.
    pub quiet: bool,
}

#[derive(Default)]
pub struct Effects {
    pub reads: BTreeSet<Read>,
    /// The number counts a unit's emissions of one key.
    pub emissions: BTreeMap<(Slot, u32), Emission>,
    pub files: OrdMap<Arc<str>, Arc<Layout>>,
    /// Each with the object to tell, where that is not the unit's own.
    pub warnings: Vec<(Option<Arc<ObjectRef>>, String)>,
    pub statuses: Vec<(Arc<store::Object>, serde_json::Value)>,
    pub missing: Vec<Missing>,
    /// The template called `fail`.
    pub gave_up: bool,
}

/// The variables of one rendering.
pub struct Scope {
    pub program: Arc<Program>,
    pub inputs: Arc<Inputs>,
    pub unit: UnitId,
    pub owner: Option<Arc<ObjectRef>>,
    pub item: Option<Value>,
    pub collections: Collections,
    /// The key of a unit over a collection.
    pub slot: Option<Slot>,
    pub items: OnceLock<Value>,
    /// For `onError`: why the unit is quarantined.
    pub error: Option<String>,
    pub effects: Mutex<Effects>,
    /// Keeps a `List()` inside a loop from parsing every object again.
    pub fetched: Mutex<HashMap<(u16, Arc<str>), Value>>,
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<scope>")
    }
}

const SELF: &str = "__scope";

impl Scope {
    pub fn new(program: &Arc<Program>, inputs: &Arc<Inputs>, unit: UnitId) -> Self {
        Self {
            program: program.clone(),
            inputs: inputs.clone(),
            unit,
            owner: None,
            item: None,
            collections: Collections::default(),
            slot: None,
            items: OnceLock::new(),
            error: None,
            effects: Mutex::default(),
            fetched: Mutex::default(),
        }
    }

    /// Whether a whole file is being rendered, and not a unit.
    pub fn is_file(&self) -> bool {
        matches!(self.program.templates[usize::from(self.unit.template)].role, Role::File(_))
    }

    pub fn of(state: &State) -> Result<Arc<Self>, Error> {
        let scope = state.lookup(SELF).and_then(|value| value.downcast_object());
        scope.ok_or_else(|| error(format!("`{SELF}` is reserved")))
    }

    fn fetch(&self, store: u16, keys: &[Value]) -> Result<Value, Error> {
        let (name, watch) = &self.program.stores[usize::from(store)];
        if keys.len() > watch.key_count() {
            let (given, most) = (keys.len(), watch.key_count());
            return Err(error(format!("`{name}` has {most} indexBy keys, and got {given}")));
        }
        let extend = |prefix, key| Ok::<_, Error>(store::extend_key(prefix, &text(key)?));
        let prefix: Arc<str> = keys.iter().try_fold(String::new(), extend)?.into();
        if let Some(found) = self.fetched.lock().get(&(store, prefix.clone())) {
            return Ok(found.clone());
        }
        let objects = self.inputs.stores[usize::from(store)].fetch(&prefix);
        let mut effects = self.effects.lock();
        effects.reads.insert(Read::Store(store, prefix.clone()));
        let unloaded = objects.iter().filter(|object| object.json.is_none());
        effects
            .missing
            .extend(unloaded.map(|object| Missing::Object(store, object.reference.clone())));
        if !effects.missing.is_empty() {
            return Err(error("an object is not loaded yet"));
        }
        let found: Value = objects.into_iter().map(value::stored).collect();
        self.fetched.lock().insert((store, prefix), found.clone());
        Ok(found)
    }
}

impl Object for Scope {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        self.get_value_by_str(key.as_str()?)
    }

    fn get_value_by_str(self: &Arc<Self>, key: &str) -> Option<Value> {
        match key {
            SELF => Some(Value::from_dyn_object(self.clone())),
            "resources" => Some(Value::from_object(Resources(self.program.clone()))),
            "item" => self.item.clone(),
            "key" => self.slot.as_ref().map(|slot| (&slot.key).into()),
            "items" => self.slot.as_ref().map(|slot| {
                let all =
                    || self.collections.members(slot).map(|(_, one)| one.value.clone()).collect();
                self.items.get_or_init(all).clone()
            }),
            "error" => self.error.as_ref().map(Value::from),
            "controller" => {
                let pods = StoreHandle(self.program.store_index(HAPROXY_PODS)?);
                Some(self.program.host.controller(Value::from_object(pods)))
            }
            "currentConfig" => {
                self.effects.lock().reads.insert(Read::CurrentConfig);
                Some(self.inputs.current.as_ref().map(|current| current.value()).into())
            }
            _ => None,
        }
    }
}

struct Resources(Arc<Program>);

impl fmt::Debug for Resources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<resources>")
    }
}

impl Object for Resources {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        self.0.store_index(key.as_str()?).map(|index| Value::from_object(StoreHandle(index)))
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.0.config.spec.watched_resources.keys().map(Value::from).collect())
    }
}

#[derive(Debug)]
struct StoreHandle(u16);

impl Object for StoreHandle {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn call_method(
        self: &Arc<Self>,
        state: &mut State,
        method: &str,
        keys: &[Value],
    ) -> Result<Value, Error> {
        const METHODS: [&str; 3] = ["List", "Fetch", "GetSingle"];
        if !METHODS.contains(&method) {
            let hint = suggestion(method, METHODS);
            return Err(error(format!("a store has no method `{method}`; {hint}")));
        }
        if method == "List" && !keys.is_empty() {
            return Err(Error::new(ErrorKind::TooManyArguments, "`Fetch` is what takes keys"));
        }
        let found = Scope::of(state)?.fetch(self.0, keys)?;
        match (method, found.len()) {
            ("List" | "Fetch", _) => Ok(found),
            (_, Some(0)) => Ok(().into()),
            (_, Some(1)) => found.get_item_by_index(0),
            _ => {
                let objects =
                    found.try_iter()?.filter_map(|v| v.downcast_object::<value::Stored>());
                let names: Vec<_> = objects.map(|one| one.object.reference.to_string()).collect();
                Err(error(format!(
                    "GetSingle found {} objects: {}; give more keys, or use Fetch",
                    names.len(),
                    names[..names.len().min(20)].join(", ")
                )))
            }
        }
    }
}
