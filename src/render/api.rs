//! The functions that templates call.

use std::sync::Arc;

use minijinja::value::{Kwargs, Rest, ValueOrKwargs, from_args};
use minijinja::{Environment, Error, State, Value};
use wildmatch::WildMatch;

use super::collections::Slot;
use super::escape::COLLECT;
use super::output::Layout;
use super::program::{Over, Target, printed_by};
use super::scope::{Emission, Read, Scope};
use super::value::{self, Stored, error, record, text};
use super::{filters, paths, rules};
use crate::store;

const MAX_NESTING: i64 = 16;

pub fn register(env: &mut Environment) {
    env.add_function("emit", emit);
    env.add_function("emitted", emitted);
    env.add_function("emitted_count", emitted_count);
    env.add_function("collect", collect);
    env.add_function("fail", fail);
    env.add_function("warn", warn);
    env.add_function("status", status);
    env.add_function("__glob", glob);
    env.add_function("render", |state: &mut State, name: &str| render(state, &[name.to_owned()]));
    env.add_function("render_glob", |state: &mut State, pattern: &Value| {
        let names = glob(state, pattern)?;
        render(state, &names)
    });
    env.add_global("pathResolver", record([("GetPath", Value::from_function(get_path))]));
    env.add_global("fileRegistry", record([("Register", Value::from_function(register_file))]));
    env.add_global("http", record([("Fetch", Value::from_function(super::fetch::fetch))]));
    env.add_global("routes", rules::functions());
}

/// The line is put in by [`super::scan`].
fn emit(state: &State, arguments: Rest<ValueOrKwargs>) -> Result<(), Error> {
    let arguments: Vec<Value> = arguments.0.into_iter().map(Value::from).collect();
    let (line, collection, key, value, options): (usize, &Value, &Value, &Value, Kwargs) =
        from_args(&arguments)?;
    let (scope, quiet) = (Scope::of(state)?, options.get::<Option<bool>>("quiet")?);
    options.assert_all_used()?;
    if value.is_undefined() {
        return Err(minijinja::ErrorKind::UndefinedError.into());
    }
    let slot = Slot { collection: text(collection)?.into(), key: text(key)?.into() };
    let over = Over::Collection(slot.collection.clone());
    if scope.program.units_over(&over).any(|consumer| consumer <= scope.unit.template) {
        return Err(error(format!(
            "the units over `{}` run before this one; name the collection with a plain string, \
             so that they can be put in order",
            slot.collection
        )));
    }
    let lines = [scope.program.source_line(state.name(), line)].into();
    let emission = Emission { value: value::freeze(value)?, lines, quiet: quiet == Some(true) };
    let emissions = &mut scope.effects.lock().emissions;
    let earlier = emissions.range((slot.clone(), 0)..=(slot.clone(), u32::MAX)).next_back();
    let number = earlier.map_or(0, |((_, number), _)| number + 1);
    emissions.insert((slot, number), emission);
    Ok(())
}

fn emitted(state: &State, collection: &Value, prefix: &Value) -> Result<Value, Error> {
    let (scope, slot) = read_emitted(state, collection, prefix)?;
    Ok(scope.collections.under(&slot).map(|one| one.value.clone()).collect())
}

fn emitted_count(state: &State, collection: &Value, key: &Value) -> Result<usize, Error> {
    read_emitted(state, collection, key).map(|(scope, slot)| scope.collections.count(&slot))
}

fn read_emitted(
    state: &State,
    collection: &Value,
    key: &Value,
) -> Result<(Arc<Scope>, Slot), Error> {
    let scope = Scope::of(state)?;
    if scope.is_file() {
        return Err(error("only a unit can call `emitted`; a whole file uses `collect`"));
    }
    let slot = Slot { collection: text(collection)?.into(), key: text(key)?.into() };
    scope.effects.lock().reads.insert(Read::Emitted(slot.clone()));
    Ok((scope, slot))
}

fn collect(state: &State, collection: &Value) -> Result<Value, Error> {
    let (scope, mut name) = (Scope::of(state)?, text(collection)?);
    let snippet = scope.program.config.spec.template_snippets.get(&*name);
    if snippet.is_some_and(|one| one.for_each.is_some()) && !scope.program.emitted.contains(&*name)
    {
        name = printed_by(&name).into();
    }
    let name = name.replace([COLLECT, '\n'], "");
    Ok(Value::from_safe_string(format!("{COLLECT}{name}{COLLECT}")))
}

fn fail(state: &State, message: &Value) -> Result<(), Error> {
    Scope::of(state)?.effects.lock().gave_up = true;
    Err(error(text(message)?.into_owned()))
}

fn object(value: &Value) -> Result<Arc<store::Object>, Error> {
    let stored = value.downcast_object_ref::<Stored>().map(|stored| stored.object.clone());
    stored.ok_or_else(|| error("expected a whole object, as a store gives it"))
}

fn warn(state: &State, message: &Value, about: Option<&Value>) -> Result<(), Error> {
    let about = about.map(object).transpose()?.map(|object| object.reference.clone());
    Scope::of(state)?.effects.lock().warnings.push((about, text(message)?.into_owned()));
    Ok(())
}

fn status(state: &State, of: &Value, value: &Value) -> Result<(), Error> {
    let wanted = filters::json(value)?;
    if !wanted.is_object() {
        return Err(error("a status must be a mapping"));
    }
    Scope::of(state)?.effects.lock().statuses.push((object(of)?, wanted));
    Ok(())
}

fn glob(state: &State, pattern: &Value) -> Result<Vec<String>, Error> {
    let (scope, pattern) = (Scope::of(state)?, WildMatch::new(&text(pattern)?));
    let names = scope.program.config.spec.template_snippets.keys();
    Ok(names.filter(|name| pattern.matches(name)).cloned().collect())
}

/// Renders snippets to a value, with the caller's variables and on the caller's budget.
fn render(state: &mut State, names: &[String]) -> Result<Value, Error> {
    const DEPTH: &str = "__depth";
    let depth = state.lookup(DEPTH).and_then(|depth| depth.as_i64()).unwrap_or(0) + 1;
    if depth > MAX_NESTING {
        return Err(error(format!("snippets nest deeper than the limit of {MAX_NESTING}")));
    }
    let known = state.known_variables();
    let known = known.iter().filter(|name| *name != DEPTH);
    let locals = known.filter_map(|name| Some((Value::from(name), state.lookup(name)?)));
    let locals = record(locals.chain([(DEPTH.into(), depth.into())]));
    let context = minijinja::value::merge_maps([Value::from_dyn_object(Scope::of(state)?), locals]);
    let mut all = String::new();
    for name in names {
        let rendered = state.get_template(name)?.render_captured(context.clone())?;
        state.consume_fuel(rendered.state().fuel_levels().map_or(0, |(used, _)| used))?;
        all.push_str(rendered.output());
    }
    Ok(Value::from_safe_string(all))
}

fn get_path(state: &State, name: &Value, kind: &str) -> Result<String, Error> {
    Ok(Scope::of(state)?.program.paths.of(&text(name)?, paths::kind(kind).map_err(error)?))
}

fn register_file(
    state: &State,
    line: usize,
    kind: &str,
    name: &Value,
    content: &Value,
) -> Result<String, Error> {
    let (scope, kind, name) = (Scope::of(state)?, paths::kind(kind).map_err(error)?, text(name)?);
    if name.is_empty() {
        return Err(error("a file needs a name"));
    }
    let path = scope.program.paths.of(&name, kind);
    let content = match content.as_str() {
        Some(captured) if content.is_safe() => captured.to_owned(),
        _ => super::escape::plain(&text(content)?).into_owned(),
    };
    let lines = [scope.program.source_line(state.name(), line)];
    let layout = Layout::new(&scope, Target::new(&*path, kind), &content, &lines)
        .map_err(|cause| error(cause.message))?;
    let earlier = scope.effects.lock().files.insert(path.as_str().into(), layout.clone());
    match earlier {
        Some(earlier) if !earlier.same_content(&layout) => {
            Err(error(format!("`{name}` is registered twice, with different content")))
        }
        _ => Ok(path),
    }
}
