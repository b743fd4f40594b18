//! Any object, read in one pass. kube's `DynamicObject` buffers each one first, `managedFields`
//! included, which is most of the cost of a list.

use std::borrow::Cow;
use std::fmt;

use kube::Resource;
use kube::api::{ApiResource, DynamicObject, ObjectMeta};
use kube::core::DynamicResourceScope;
use serde::de::{Deserialize, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::{Map, Value};

#[derive(Clone)]
pub struct Untyped {
    /// Only what a watcher needs.
    metadata: ObjectMeta,
    pub body: Value,
}

impl<'de> Deserialize<'de> for Untyped {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        let body = Level::Object.deserialize(json)?;
        let text = |field| body["metadata"][field].as_str().map(str::to_owned);
        let (name, namespace) = (text("name"), text("namespace"));
        let resource_version = text("resourceVersion");
        Ok(Self {
            metadata: ObjectMeta { name, namespace, resource_version, ..<_>::default() },
            body,
        })
    }
}

#[derive(Clone, Copy)]
enum Level {
    Object,
    Metadata,
}

impl<'de> DeserializeSeed<'de> for Level {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Value, D::Error> {
        json.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for Level {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some(name) = map.next_key::<String>()? {
            let value = match (self, name.as_str()) {
                (Self::Object, "metadata") => map.next_value_seed(Self::Metadata)?,
                (Self::Metadata, "managedFields") => {
                    map.next_value::<IgnoredAny>()?;
                    continue;
                }
                _ => map.next_value()?,
            };
            fields.insert(name, value);
        }
        Ok(fields.into())
    }
}

/// The body may be a Secret's.
impl fmt::Debug for Untyped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.metadata.name.fmt(f)
    }
}

macro_rules! as_dynamic {
    ($($name:ident),*) => {$(
        fn $name(resource: &ApiResource) -> Cow<'_, str> {
            DynamicObject::$name(resource)
        }
    )*};
}

impl Resource for Untyped {
    type DynamicType = ApiResource;
    type Scope = DynamicResourceScope;

    as_dynamic!(kind, group, version, api_version, plural);

    fn meta(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}
