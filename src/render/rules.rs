//! The rules of [`crate::routes`], as the template functions `routes.*`.

use minijinja::{Error, State, Value};
use serde::de::DeserializeOwned;

use super::value::{error, from_rust, record, text, to_rust};
use crate::routes::backend::{Backend, Profile};
use crate::routes::claims::{self, Claim};
use crate::routes::tenants::Tenants;
use crate::routes::{endpoints, ingress, policy, tls};

fn list<T: DeserializeOwned>(objects: &Value) -> Result<Vec<T>, Error> {
    objects.try_iter()?.map(|object| to_rust(&object)).collect()
}

fn optional<T: DeserializeOwned>(object: &Value) -> Result<Option<T>, Error> {
    object.is_true().then(|| to_rust(object)).transpose()
}

pub fn functions() -> Value {
    record([
        ("serves", Value::from_function(serves)),
        ("ingress", Value::from_function(read_ingress)),
        ("settle_path", Value::from_function(settle_path)),
        ("settle_patterns", Value::from_function(settle_patterns)),
        ("gateway", super::gateway::functions()),
        ("compile", Value::from_function(compile)),
        ("backend", Value::from_function(backend)),
        ("profile", Value::from_function(profile)),
        ("service_problem", Value::from_function(service_problem)),
        ("host_problem", Value::from_function(host_problem)),
        ("servers", Value::from_function(servers)),
        ("addresses", Value::from_function(addresses)),
        ("certificate", Value::from_function(certificate)),
    ])
}

fn serves(object: &Value, classes: &Value, name: &str, fallback: &Value) -> Result<bool, Error> {
    // A malformed class is nobody's, and must not stop every Ingress.
    let classes: Vec<_> = classes.try_iter()?.filter_map(|one| to_rust(&one).ok()).collect();
    let fallback = fallback.is_true().then(|| text(fallback)).transpose()?;
    Ok(ingress::serves(&to_rust(object)?, &classes, name, fallback.as_deref()))
}

/// Without `stores` to find Secrets and ConfigMaps in, every route is closed.
fn read_ingress(
    state: &mut State,
    object: &Value,
    policy: &Value,
    stores: Option<&Value>,
) -> Result<Value, Error> {
    // An object that is not loaded yet makes the unit pending, whatever is made of its absence here.
    let mut lookup = |store: &str, namespace: &str, name: &str| {
        let keys = [namespace.into(), name.into()];
        let found = stores?.get_attr(store).ok()?.call_method(state, "GetSingle", &keys).ok()?;
        optional(&found).ok()?
    };
    Ok(from_rust(&ingress::read(
        &to_rust(object)?,
        &to_rust(policy)?,
        &mut lookup,
        stores.is_none(),
    )))
}

fn claim(json: &Value) -> Result<Claim, Error> {
    serde_json::from_str(&text(json)?)
        .map_err(|_| error("expected a claim that routes.ingress made"))
}

fn claim_list(all: &Value) -> Result<Vec<Claim>, Error> {
    all.try_iter()?.map(|one| claim(&one)).collect()
}

fn settle_path(winner: &Value, canaries: &Value, host: &Value) -> Result<Value, Error> {
    Ok(from_rust(&claims::settle_path(claim(winner)?, &claim_list(canaries)?, &list(host)?)))
}

fn settle_patterns(all: &Value, canaries: &Value, host: &Value) -> Result<Value, Error> {
    Ok(from_rust(&claims::settle_patterns(claim_list(all)?, &claim_list(canaries)?, &list(host)?)))
}

fn compile(key: &Value, rules: &Value) -> Result<Value, Error> {
    Ok(from_rust(&policy::compile(&text(key)?, &list(rules)?).map_err(error)?))
}

fn backend(
    namespace: &Value,
    service: &Value,
    port: &Value,
    options: Option<&Value>,
) -> Result<Value, Error> {
    let plain = Backend::new(&text(namespace)?, &text(service)?, to_rust(port)?);
    Ok(from_rust(&plain.with(options.map(to_rust).transpose()?.unwrap_or_default())))
}

/// The profile with every field set, and its `name`.
fn profile(given: &Value) -> Result<Value, Error> {
    let profile: Profile = if given.is_true() { to_rust(given)? } else { Profile::default() };
    let mut fields = serde_json::to_value(&profile).unwrap_or_default();
    fields["name"] = profile.name().into();
    Ok(from_rust(&fields))
}

fn service_problem(backend: &Value, service: &Value, external: bool) -> Result<Value, Error> {
    Ok(endpoints::problem(&to_rust(backend)?, optional(service)?.as_ref(), external).into())
}

fn host_problem(tenants: &Value, namespace: &Value, host: &Value) -> Result<Value, Error> {
    Ok(to_rust::<Tenants>(tenants)?.refusal(&text(namespace)?, &text(host)?).into())
}

fn servers(
    backend: &Value,
    service: &Value,
    slices: &Value,
    external: bool,
) -> Result<Value, Error> {
    let (backend, service) = (to_rust(backend)?, optional(service)?);
    Ok(from_rust(&endpoints::servers(&backend, service.as_ref(), &list(slices)?, external)))
}

fn addresses(fixed: &Value, service: &Value) -> Result<Value, Error> {
    Ok(from_rust(&endpoints::published(&to_rust::<Vec<_>>(fixed)?, optional(service)?.as_ref())))
}

fn certificate(secret: &Value) -> Value {
    let read = optional(secret).map_err(|_| "is malformed".to_owned());
    match read.and_then(|secret| tls::pem(secret.as_ref())) {
        Ok(pem) => record([("rsa", tls::is_rsa(&pem).into()), ("pem", pem.into())]),
        Err(problem) => record([("problem", problem.into())]),
    }
}
