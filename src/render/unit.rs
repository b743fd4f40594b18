//! Rendering one unit, with no effect on anything else.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use minijinja::{OutputSpan, OutputSpanKind, Value};

use super::collections::{Collections, Slot};
use super::escape::COLLECT;
use super::output::{Layout, ensure_may_collect};
use super::program::{Over, Program, Role, printed_by};
use super::scope::{Effects, Emission, Inputs, Missing, Scope};
use super::value;
use crate::diagnostic::Diagnostic;
use crate::origin::{SourceLine, UnitId};
use crate::store::ObjectRef;

const MAX_OUTPUT: usize = 128 << 20;

pub struct Attempt {
    pub owner: Option<Arc<ObjectRef>>,
    /// After an error, only the reads count.
    pub effects: Effects,
    pub error: Option<Diagnostic>,
}

/// Renders the unit's template, or its `onError` when given the error. None if the unit is gone.
pub fn attempt(
    program: &Arc<Program>,
    inputs: &Arc<Inputs>,
    collections: &Collections,
    unit: &UnitId,
    error: Option<&Diagnostic>,
) -> Option<Attempt> {
    let template = &program.templates[usize::from(unit.template)];
    let mut scope = Scope::new(program, inputs, unit.clone());
    scope.collections = collections.clone();
    scope.error = error.map(|error| error.message.clone());
    let mut name = &template.name;
    if let Role::Unit { over, on_error, .. } = &template.role {
        if error.is_some() {
            name = on_error.as_ref()?;
        }
        match over {
            Over::Store(store) => {
                let object = inputs.stores[usize::from(*store)].get(&unit.key)?;
                (scope.owner, scope.item) =
                    (Some(object.reference.clone()), Some(value::stored(object)));
                if object.json.is_none() {
                    let missing = vec![Missing::Object(*store, object.reference.clone())];
                    let effects = Effects { missing, ..Effects::default() };
                    return Some(Attempt { owner: scope.owner, effects, error: None });
                }
            }
            Over::Collection(collection) => {
                let slot = Slot { collection: collection.clone(), key: unit.key.clone() };
                let (_, winner) = collections.winner(&slot)?;
                (scope.owner, scope.item) =
                    (winner.origin.owner.clone(), Some(winner.value.clone()));
                scope.slot = Some(slot);
            }
        }
    }
    let scope = Arc::new(scope);
    let error = run(&scope, name, &template.role).err();
    let effects = std::mem::take(&mut *scope.effects.lock());
    Some(Attempt { owner: scope.owner.clone(), effects, error })
}

fn run(scope: &Arc<Scope>, name: &str, role: &Role) -> Result<(), Diagnostic> {
    let program = &scope.program;
    let env = if matches!(role, Role::File(_)) { &program.for_files } else { &program.for_units };
    let (text, spans) = (env.get_template(name))
        .and_then(|template| template.render_with_spans(Value::from_dyn_object(scope.clone())))
        .map_err(|error| program.diagnose(&error))?;
    if text.len() > MAX_OUTPUT {
        let message = format!("the output is over the size limit of {} MiB", MAX_OUTPUT >> 20);
        let place = program.place(program.source_line(name, 1));
        return Err(Diagnostic { place, ..Diagnostic::new(message) });
    }
    match role {
        Role::File(target) => {
            let layout =
                Layout::new(scope, target.clone(), &text, &origins(program, &text, &spans))?;
            if scope.effects.lock().files.insert(target.path.clone(), layout).is_some() {
                return Err(Diagnostic::new(format!("{} registers itself", target.path)));
            }
        }
        Role::Unit { .. } if text.trim().is_empty() => {}
        Role::Unit { snippet, .. } => {
            let lines = origins(program, &text, &spans);
            if let Some((_, at)) = text.lines().zip(&lines).find(|(line, _)| line.contains(COLLECT))
            {
                ensure_may_collect(scope, *at)?;
            }
            let slot = Slot { collection: printed_by(snippet).into(), key: scope.unit.key.clone() };
            let value = Value::from_safe_string(text);
            let emission = Emission { value, lines: lines.into(), quiet: true };
            scope.effects.lock().emissions.insert((slot, 0), emission);
        }
    }
    Ok(())
}

/// The template line behind the first word of each line of output.
fn origins(program: &Program, text: &str, spans: &[OutputSpan]) -> Vec<SourceLine> {
    let (mut found, mut start, mut spans) = (Vec::new(), 0, spans.iter().peekable());
    // How many lines into the current span the previous lookup was, and at which byte.
    let mut counted = (0, 0);
    for line in text.split_inclusive('\n') {
        let word = line.find(|c: char| !c.is_whitespace());
        let at = start + word.unwrap_or_else(|| line.trim_end_matches('\n').len());
        start += line.len();
        while spans.next_if(|span| span.output_range().end <= at).is_some() {
            counted = (0, 0);
        }
        let Some(span) = spans.peek() else { break };
        if span.kind() == OutputSpanKind::Raw {
            let from = counted.1.max(span.output_range().start);
            counted = (counted.0 + text.get(from..at).unwrap_or("").matches('\n').count(), at);
        }
        found.push(program.source_line(span.name(), span.line() + counted.0));
    }
    found
}

impl Effects {
    /// Tells whether a unit still makes the very output that HAProxy refused.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for ((slot, _), emission) in &self.emissions {
            (&slot.collection, &slot.key, emission.value.to_string()).hash(&mut hasher);
        }
        for (path, layout) in &self.files {
            (path, layout.texts().collect::<Vec<_>>()).hash(&mut hasher);
        }
        hasher.finish()
    }
}
