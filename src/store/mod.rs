//! Indexed objects. A store is persistent: a clone is a free snapshot.

mod object;
mod path;
pub mod selector;
mod watch;

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
pub use object::{Object, ObjectKind, ObjectRef, id};
pub use path::Path;
pub use watch::{Watch, extend_key};

use crate::bundle::{Change, changes};

/// What a source tells a store.
#[derive(Clone, Debug)]
pub enum Update {
    Put(Object),
    Remove(Arc<str>),
    /// Everything that there is, in one namespace or in all.
    Replace {
        namespace: Option<String>,
        objects: Vec<Object>,
    },
    /// The body that an on-demand store asked for.
    Loaded(Object),
}

impl Update {
    /// The one object that a watch says has changed.
    pub fn id(&self) -> Option<&Arc<str>> {
        match self {
            Self::Put(object) => Some(&object.reference.id),
            Self::Remove(id) => Some(id),
            Self::Replace { .. } | Self::Loaded(_) => None,
        }
    }

    /// The bytes of the object that it puts.
    pub fn size(&self) -> usize {
        if let Self::Put(object) = self { object.size() } else { 0 }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Store {
    objects: OrdMap<Arc<str>, Arc<Object>>,
    /// Pairs of a key and an id.
    index: OrdSet<(Arc<str>, Arc<str>)>,
}

impl Store {
    pub fn apply(&mut self, update: Update) {
        match update {
            Update::Put(object) => self.put(object),
            Update::Remove(id) => self.remove(&id),
            Update::Replace { namespace, objects } => {
                let listed: BTreeSet<_> = objects.iter().map(|one| &one.reference.id).collect();
                let gone: Vec<_> = (self.iter().map(|one| &one.reference))
                    .filter(|one| namespace.as_ref().is_none_or(|only| only == one.namespace()))
                    .filter(|one| !listed.contains(&one.id))
                    .map(|one| one.id.clone())
                    .collect();
                gone.iter().for_each(|id| self.remove(id));
                objects.into_iter().for_each(|object| self.put(object));
            }
            // Any other version reaches the store through its watch, in order.
            Update::Loaded(object) => {
                if self.get(&object.reference.id).is_some_and(|held| held.same_version(&object)) {
                    self.put(object);
                }
            }
        }
    }

    fn put(&mut self, object: Object) {
        let id = object.reference.id.clone();
        match self.get(&id) {
            Some(held) if held.same_version(&object) && held.json.is_some() => return,
            Some(held) if held.keys == object.keys => {}
            _ => {
                self.remove(&id);
                self.index.extend(object.keys.iter().map(|key| (key.clone(), id.clone())));
            }
        }
        self.objects.insert(id, Arc::new(object));
    }

    fn remove(&mut self, id: &Arc<str>) {
        for key in self.objects.remove(id).iter().flat_map(|object| &object.keys) {
            self.index.remove(&(key.clone(), id.clone()));
        }
    }

    /// Drops the bodies of the objects that `wanted` refuses.
    pub fn evict(&mut self, wanted: impl Fn(&Object) -> bool) {
        for (id, object) in &self.objects.clone() {
            if object.json.is_some() && !wanted(object) {
                self.objects.insert(id.clone(), Arc::new(object.without_body()));
            }
        }
    }

    pub fn get(&self, id: &str) -> Option<&Arc<Object>> {
        self.objects.get(id)
    }

    pub fn count(&self) -> usize {
        self.objects.len()
    }

    /// All objects, by namespace and name.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Object>> {
        self.objects.values()
    }

    /// The objects with a key that starts with `prefix`, by namespace and name.
    pub fn fetch(&self, prefix: &Arc<str>) -> Vec<&Arc<Object>> {
        if prefix.is_empty() {
            return self.iter().collect();
        }
        let from = self.index.range((prefix.clone(), Arc::default())..);
        let ids: BTreeSet<_> =
            from.take_while(|(key, _)| key.starts_with(&**prefix)).map(|(_, id)| id).collect();
        ids.into_iter().filter_map(|id| self.get(id)).collect()
    }

    pub fn changes<'a>(
        &'a self,
        new: &'a Store,
    ) -> impl Iterator<Item = Change<'a, Arc<str>, Arc<Object>>> {
        changes(&self.objects, &new.objects)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn object(name: &str, rest: Value) -> Object {
        let resource = json!({
            "apiVersion": "v1", "resources": "things", "indexBy": ["metadata.namespace", "spec.hosts[*]"]
        });
        let watch = Watch::new(&serde_json::from_value(resource).unwrap(), &["spec.noise".into()]);
        let (watch, metadata) = (watch.unwrap(), json!({"namespace": "ns", "name": name}));
        watch.admit(&watch.kind("Thing"), json!({"metadata": metadata, "spec": rest})).unwrap()
    }

    fn names<'a>(store: &'a Store, keys: &[&str]) -> Vec<&'a str> {
        let prefix = keys.iter().fold(String::new(), |key, value| extend_key(key, value));
        store.fetch(&prefix.into()).into_iter().map(|object| object.reference.name()).collect()
    }

    #[test]
    fn leading_keys_match_whole_values_and_follow_edits() {
        let mut store = Store::default();
        store.apply(Update::Put(object("b", json!({"hosts": ["x", "y"]}))));
        store.apply(Update::Put(object("a", json!({"hosts": ["y"]}))));
        assert_eq!(names(&store, &["ns"]), ["a", "b"]);
        assert_eq!(names(&store, &["ns", "x"]), ["b"]);
        assert!(names(&store, &["n"]).is_empty());
        let objects = vec![object("a", json!({"hosts": ["x"]}))];
        store.apply(Update::Replace { namespace: None, objects });
        assert_eq!((names(&store, &["ns", "x"]), names(&store, &["ns", "y"])), (vec!["a"], vec![]));
    }

    #[test]
    fn a_change_to_an_ignored_field_is_no_change() {
        let mut store = Store::default();
        store.apply(Update::Put(object("a", json!({"noise": 1}))));
        let before = store.clone();
        store.apply(Update::Put(object("a", json!({"noise": 2}))));
        assert_eq!(before.changes(&store).count(), 0);
    }

    #[test]
    fn a_loaded_body_of_another_version_is_dropped() {
        let mut store = Store::default();
        store.apply(Update::Put(object("a", json!({"v": 2})).without_body()));
        store.apply(Update::Loaded(object("a", json!({"v": 1}))));
        assert!(store.iter().all(|object| object.json.is_none()));
        store.apply(Update::Loaded(object("a", json!({"v": 2}))));
        assert!(store.iter().all(|object| object.json.is_some()));
    }
}
