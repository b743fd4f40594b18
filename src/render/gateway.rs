//! The rules of [`crate::routes::gateway`], as the template functions `routes.gateway.*`.

use std::cell::RefCell;

use minijinja::value::Kwargs;
use minijinja::{Error, State, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::value::{error, from_rust, record, text, to_rust};
use crate::routes::gateway::{World, backend_tls, matches, places, plan, route, status};

pub fn functions() -> Value {
    record([
        ("serves", Value::from_function(serves)),
        ("plan", Value::from_function(plan)),
        ("allocate", Value::from_function(allocate)),
        ("needs", Value::from_function(needs)),
        ("route", Value::from_function(route)),
        ("merge", Value::from_function(merge)),
        ("backend_tls", Value::from_function(backend_tls)),
        ("class_status", Value::from_function(class_status)),
        ("parent_status", Value::from_function(parent_status)),
        ("complaints", Value::from_function(complaints)),
        ("backend_tls_status", Value::from_function(backend_tls_status)),
    ])
}

/// The stores that a template passed, read as it would read them, so that each read is recorded.
struct Stores<'a, 'template, 'env> {
    state: RefCell<&'a mut State<'template, 'env>>,
    stores: &'a Value,
    failure: RefCell<Option<Error>>,
}

impl World for Stores<'_, '_, '_> {
    fn fetch<T: DeserializeOwned>(&self, store: &str, keys: &[&str]) -> Vec<T> {
        let read = || {
            let store = self.stores.get_attr(store)?;
            if store.is_undefined() {
                return Ok(Vec::new());
            }
            let keys: Vec<_> = keys.iter().copied().map(Value::from).collect();
            let found = store.call_method(&mut self.state.borrow_mut(), "Fetch", &keys)?;
            Ok(found.try_iter()?.filter_map(|object| to_rust(&object).ok()).collect())
        };
        read().unwrap_or_else(|cause| {
            self.failure.borrow_mut().get_or_insert(cause);
            Vec::new()
        })
    }
}

/// A result that rests on a failed read, such as that of a Secret not loaded yet, is thrown away.
fn reading<T: Serialize>(
    state: &mut State,
    stores: &Value,
    rule: impl FnOnce(&Stores) -> Result<T, Error>,
) -> Result<Value, Error> {
    let stores = Stores { state: state.into(), stores, failure: RefCell::default() };
    let result = rule(&stores);
    stores.failure.into_inner().map_or(result, Err).map(|found| from_rust(&found))
}

fn serves(
    state: &mut State,
    stores: &Value,
    class: &Value,
    controller: &Value,
    fallback: &Value,
) -> Result<Value, Error> {
    let fallback = fallback.is_true().then(|| text(fallback)).transpose()?;
    let (class, controller) = (text(class)?, text(controller)?);
    reading(state, stores, |world| {
        Ok(plan::serves(world, &class, &controller, fallback.as_deref()))
    })
}

/// Without `sets`, the ListenerSets are read from `stores`.
fn plan(
    state: &mut State,
    stores: &Value,
    gateway: &Value,
    class: &Value,
    options: Kwargs,
) -> Result<Value, Error> {
    let given = |name| options.get::<Option<&Value>>(name);
    let (sets, tenants) = (given("sets")?, given("tenants")?.map(to_rust).transpose()?);
    options.assert_all_used()?;
    reading(state, stores, |world| {
        let (gateway, class) = (to_rust(gateway)?, text(class)?);
        let sets = match sets {
            Some(sets) => sets.try_iter()?.filter_map(|set| to_rust(&set).ok()).collect(),
            None => plan::listener_sets(world, &gateway),
        };
        plan::plan(world, &gateway, &class, sets, &tenants.unwrap_or_default()).map_err(error)
    })
}

fn allocate(claims: &Value, settings: &Value) -> Result<Value, Error> {
    let places = places::allocate(&to_rust::<Vec<_>>(claims)?, &to_rust(settings)?);
    Ok(from_rust(&places.map_err(error)?))
}

fn needs(route: &Value) -> Result<Value, Error> {
    Ok(from_rust(&route::needs(&to_rust(route)?)))
}

fn route(
    state: &mut State,
    stores: &Value,
    route: &Value,
    context: &Value,
) -> Result<Value, Error> {
    reading(state, stores, |world| Ok(route::read(world, &to_rust(route)?, &to_rust(context)?)))
}

fn merge(entries: &Value) -> Result<Value, Error> {
    Ok(from_rust(&matches::merge(to_rust(entries)?)))
}

fn backend_tls(state: &mut State, stores: &Value, policy: &Value) -> Result<Value, Error> {
    reading(state, stores, |world| Ok(backend_tls::read(world, &to_rust(policy)?)))
}

fn class_status(class: &Value) -> Result<Value, Error> {
    Ok(from_rust(&status::class(&to_rust(class)?, &to_rust(class)?)))
}

fn parent_status(
    state: &mut State,
    stores: &Value,
    object: &Value,
    facts: &Value,
) -> Result<Value, Error> {
    reading(state, stores, |world| Ok(status::parent(world, &to_rust(object)?, &to_rust(facts)?)))
}

fn complaints(status: &Value) -> Result<Value, Error> {
    Ok(from_rust(&status::complaints(&to_rust(status)?)))
}

fn backend_tls_status(
    policy: &Value,
    rivals: &Value,
    gateways: &Value,
    controller: &Value,
) -> Result<Value, Error> {
    let (rivals, gateways): (Vec<_>, Vec<_>) = (to_rust(rivals)?, to_rust(gateways)?);
    Ok(from_rust(&backend_tls::status(&to_rust(policy)?, &rivals, &gateways, &text(controller)?)))
}
