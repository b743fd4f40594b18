//! Templates and stores in, a bundle out, at the cost of what changed.
//!
//! The [`Renderer`] records what each unit reads, and renders it again only when that changes. All
//! of its state is persistent, so a clone is a free place to try something out.

mod api;
mod collections;
mod current;
pub mod dialect;
mod escape;
mod fetch;
mod filters;
mod gateway;
mod host;
mod ledger;
mod order;
mod output;
mod paths;
mod program;
mod report;
mod rules;
pub mod scan;
mod scope;
#[cfg(test)]
mod tests;
mod trace;
mod unit;
mod value;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use current::Current;
pub use fetch::{Fetch, Fetched};
pub use host::Host;
use imbl::OrdMap;
use ledger::{Contributions, Ledger};
pub use program::{HAPROXY_PODS, Program};
use program::{Over, Role};
pub use report::{Problem, ProblemKey, Severity, Wish, WishKey};
pub use scope::Missing;
use scope::{Effects, Inputs, Read, Scope};
pub use trace::Trace;
use unit::Attempt;

use crate::bundle::{Bundle, Change, changes};
use crate::diagnostic::Diagnostic;
use crate::origin::UnitId;
use crate::store::{Object, Store, Update};

#[derive(Clone)]
pub struct Renderer {
    pub program: Arc<Program>,
    inputs: Arc<Inputs>,
    ledger: Ledger,
    refusals: Refusals,
    pending: OrdMap<UnitId, Vec<Missing>>,
    /// Whole files that failed. While there is one, there is no bundle.
    failed: OrdMap<UnitId, Diagnostic>,
    spent: BTreeMap<String, Duration>,
}

pub type Refusals = OrdMap<UnitId, Refusal>;

/// Output that HAProxy would not load. It counts for as long as the unit makes that output.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    fingerprint: u64,
    reason: Diagnostic,
    /// HAProxy refused what `onError` gave, too.
    twice: bool,
}

/// Why there is no bundle.
#[derive(Debug, PartialEq)]
pub enum Stop {
    Pending,
    Failed(Diagnostic),
}

impl Renderer {
    pub fn new(program: Arc<Program>) -> Self {
        let mut ledger = Ledger::default();
        let files =
            program.templates.iter().zip(0..).filter(|(t, _)| matches!(t.role, Role::File(_)));
        ledger.dirty.extend(files.map(|(_, template)| UnitId { template, key: Arc::default() }));
        let stores = vec![Store::default(); program.stores.len()];
        Self {
            program,
            inputs: Arc::new(Inputs { stores, ..Inputs::default() }),
            ledger,
            refusals: OrdMap::new(),
            pending: OrdMap::new(),
            failed: OrdMap::new(),
            spent: BTreeMap::new(),
        }
    }

    pub fn store(&self, name: &str) -> Option<&Store> {
        self.inputs.stores.get(usize::from(self.program.store_index(name)?))
    }

    /// In the order of [`Program::stores`].
    pub fn stores(&self) -> &[Store] {
        &self.inputs.stores
    }

    /// Changes this renderer's own copy of a store.
    pub fn update(&mut self, name: &str, update: Update) {
        let mut store = self.store(name).cloned().unwrap_or_default();
        store.apply(update);
        self.set_store(name, &store);
    }

    pub fn fetched(&self) -> &OrdMap<Arc<Fetch>, Fetched> {
        &self.inputs.fetched
    }

    pub fn set_fetched(&mut self, new: &OrdMap<Arc<Fetch>, Fetched>) {
        let old = std::mem::replace(&mut Arc::make_mut(&mut self.inputs).fetched, new.clone());
        changes(&old, new)
            .for_each(|change| self.ledger.invalidate(&Read::Url(change.key.clone())));
    }

    /// Makes these the only URLs that can be fetched. Comes before the first render.
    pub fn mock_http(&mut self, contents: BTreeMap<String, String>) {
        Arc::make_mut(&mut self.inputs).mocks = Some(Arc::new(contents));
    }

    pub fn set_store(&mut self, name: &str, new: &Store) {
        let Some(index) = self.program.store_index(name) else { return };
        let slot = &mut Arc::make_mut(&mut self.inputs).stores[usize::from(index)];
        let old = std::mem::replace(slot, new.clone());
        let over = Over::Store(index);
        for Change { key, old, new } in old.changes(new) {
            if old.zip(new).is_some_and(|(old, new)| old.same_version(new) && new.json.is_none()) {
                continue;
            }
            let units = self.program.units_over(&over);
            self.ledger.dirty.extend(units.map(|template| UnitId { template, key: key.clone() }));
            for read in old.into_iter().chain(new).flat_map(|object| reads_of(index, object)) {
                self.ledger.invalidate(&read);
            }
        }
    }

    /// Sets `currentConfig` to what was last deployed.
    pub fn set_current(&mut self, deployed: &Bundle) {
        self.replace_current(Current::of(deployed));
    }

    fn replace_current(&mut self, current: Option<Arc<Current>>) {
        if current != self.inputs.current {
            Arc::make_mut(&mut self.inputs).current = current;
            self.ledger.invalidate(&Read::CurrentConfig);
        }
    }

    /// Takes over what `other` has been told of HAProxy since one was cloned from the other.
    pub fn learn_from(&mut self, other: &Self) {
        self.set_refusals(other.refusals.clone());
        self.replace_current(other.inputs.current.clone());
    }

    pub fn has_units_over(&self, store: &str) -> bool {
        let index = self.program.store_index(store);
        index.is_some_and(|index| self.program.units_over(&Over::Store(index)).next().is_some())
    }

    /// Whether a template reads this object, so that an on-demand store must hold its body.
    pub fn wants(&self, store: &str, object: &Object) -> bool {
        self.has_units_over(store)
            || self
                .program
                .store_index(store)
                .is_some_and(|index| reads_of(index, object).any(|read| self.ledger.is_read(&read)))
    }

    pub fn reads(&self, fetch: &Arc<Fetch>) -> bool {
        self.ledger.is_read(&Read::Url(fetch.clone()))
    }

    /// What units are waiting for.
    pub fn missing(&self) -> impl Iterator<Item = &Missing> {
        self.pending.values().flatten()
    }

    /// The value of a Jinja expression, as a whole file's template would see it.
    pub fn evaluate(&self, expression: &str) -> Result<serde_json::Value, Diagnostic> {
        let scope =
            Scope::new(&self.program, &self.inputs, UnitId { template: 0, key: Arc::default() });
        (self.program.for_files.compile_expression_owned(expression.to_owned()))
            .and_then(|compiled| compiled.eval(minijinja::Value::from_object(scope)))
            .and_then(|value| filters::json(&value))
            .map_err(|error| self.program.diagnose(&error))
    }

    pub fn has_work(&self) -> bool {
        !self.ledger.dirty.is_empty()
    }

    /// Renders every unit whose inputs changed. A pending unit keeps what it had.
    pub fn render(&mut self) -> Result<&Bundle, Stop> {
        while let Some(unit) = self.ledger.dirty.remove_min() {
            let (began, former) = (Instant::now(), self.ledger.owner(&unit).cloned());
            self.render_unit(&unit);
            if let Some(owner) = self.ledger.owner(&unit).or(former.as_ref()) {
                *self.spent.entry(owner.namespace().to_owned()).or_default() += began.elapsed();
            }
        }
        self.ledger.settle();
        if let Some((_, error)) = self.failed.get_min() {
            return Err(Stop::Failed(error.clone()));
        }
        match self.pending.get_min() {
            Some((unit, _)) if self.is_file(unit) => Err(Stop::Pending),
            _ => Ok(self.bundle()),
        }
    }

    /// The time that each namespace's units have taken since the last call.
    pub fn take_spent(&mut self) -> BTreeMap<String, Duration> {
        std::mem::take(&mut self.spent)
    }

    fn render_unit(&mut self, unit: &UnitId) {
        self.pending.remove(unit);
        self.failed.remove(unit);
        let Some(Attempt { owner, mut effects, error }) = self.attempt(unit, None) else {
            self.refusals.remove(unit);
            return self.ledger.remove(&self.program, unit);
        };
        if !effects.missing.is_empty() {
            self.pending.insert(unit.clone(), std::mem::take(&mut effects.missing));
            return self.ledger.hold(unit, effects.reads);
        }
        let refusal = self.refusals.remove(unit).filter(|r| r.fingerprint == effects.fingerprint());
        self.refusals.extend(refusal.clone().map(|refusal| (unit.clone(), refusal)));
        let severity = if effects.gave_up { Severity::Rejected } else { Severity::Broken };
        let mut new = Contributions::new(unit, &owner, effects);
        let error = (error.or_else(|| refusal.as_ref().map(|refusal| refusal.reason.clone())))
            .or_else(|| self.ledger.admit(&self.program, unit, &owner, &new).err());
        let Some(mut diagnostic) = error else {
            return self.ledger.commit(&self.program, unit, owner, new, None);
        };
        if severity == Severity::Rejected {
            diagnostic = Diagnostic::new(diagnostic.message);
        }
        let mut reads = std::mem::take(new.reads());
        if self.is_file(unit) {
            self.failed.insert(unit.clone(), diagnostic);
            return self.ledger.hold(unit, reads);
        }

        let mut substitute = Contributions::new(unit, &owner, Effects::default());
        if !refusal.is_some_and(|refusal| refusal.twice)
            && let Some(mut attempt) = self.attempt(unit, Some(&diagnostic))
        {
            if !attempt.effects.missing.is_empty() {
                self.pending.insert(unit.clone(), std::mem::take(&mut attempt.effects.missing));
            }
            let mut new = Contributions::new(unit, &owner, attempt.effects);
            reads.append(new.reads());
            if attempt.error.is_none()
                && self.ledger.admit(&self.program, unit, &owner, &new).is_ok()
            {
                substitute = new;
            }
        }
        *substitute.reads() = reads;
        let problem = Problem { severity, object: owner.clone(), diagnostic };
        self.ledger.commit(&self.program, unit, owner, substitute, Some(problem));
    }

    fn attempt(&self, unit: &UnitId, error: Option<&Diagnostic>) -> Option<Attempt> {
        unit::attempt(&self.program, &self.inputs, &self.ledger.collections, unit, error)
    }

    /// Whether this is a whole file's template, which cannot be quarantined.
    pub fn is_file(&self, unit: &UnitId) -> bool {
        matches!(self.program.templates[usize::from(unit.template)].role, Role::File(_))
    }

    /// Quarantines a unit from the next render on. Returns false if it already contributes nothing.
    pub fn refuse(&mut self, unit: &UnitId, reason: Diagnostic) -> bool {
        let Some(attempt) = self.attempt(unit, None).filter(|_| !self.is_file(unit)) else {
            return false;
        };
        let refusal = match self.refusals.get(unit) {
            Some(earlier) if earlier.twice => return false,
            Some(earlier) => Refusal { twice: true, ..earlier.clone() },
            None => {
                let fingerprint = attempt.effects.fingerprint();
                Refusal { fingerprint, reason, twice: attempt.error.is_some() }
            }
        };
        self.refusals.insert(unit.clone(), refusal);
        self.ledger.dirty.insert(unit.clone());
        true
    }

    pub fn refusals(&self) -> &Refusals {
        &self.refusals
    }

    /// Takes over what a clone of this renderer found out.
    pub fn set_refusals(&mut self, refusals: Refusals) {
        let old = std::mem::replace(&mut self.refusals, refusals);
        let changed = changes(&old, &self.refusals);
        self.ledger.dirty.extend(changed.map(|change| change.key.clone()));
    }

    /// A problem of a snippet that breaks on every one of its objects: then the template is at
    /// fault, unless that object was broken under the `previous` configuration too.
    pub fn template_fault(&self, previous: Option<&Renderer>) -> Option<&Problem> {
        let mut by_template = BTreeMap::<u16, Vec<&Problem>>::new();
        self.broken().for_each(|(unit, problem)| {
            by_template.entry(unit.template).or_default().push(problem)
        });
        let units =
            |template: u16| self.ledger.units().filter(move |unit| unit.template == template);
        let was_broken = |problem: &Problem| {
            previous.is_some_and(|previous| {
                previous.broken().any(|(_, old)| old.object == problem.object)
            })
        };
        (by_template.into_iter())
            .filter(|(template, problems)| units(*template).nth(problems.len()).is_none())
            .find_map(|(_, problems)| problems.into_iter().find(|problem| !was_broken(problem)))
    }

    fn broken(&self) -> impl Iterator<Item = (&UnitId, &Problem)> {
        let problems = self.problems().iter().map(|((unit, _), problem)| (unit, &**problem));
        problems.filter(|(_, problem)| problem.severity == Severity::Broken)
    }

    pub fn bundle(&self) -> &Bundle {
        &self.ledger.output.bundle
    }

    /// The rendered `k8sResources`.
    pub fn resources(&self) -> &Bundle {
        &self.ledger.output.resources
    }

    pub fn problems(&self) -> &OrdMap<ProblemKey, Arc<Problem>> {
        &self.ledger.problems
    }

    pub fn wishes(&self) -> &OrdMap<WishKey, Arc<Wish>> {
        &self.ledger.wishes
    }
}

/// Every read that finds this object: the whole store, and each run of its leading keys.
fn reads_of(store: u16, object: &Object) -> impl Iterator<Item = Read> {
    let prefixes =
        object.keys().iter().flat_map(|key| key.match_indices('\0').map(|(at, _)| &key[..=at]));
    std::iter::once("").chain(prefixes).map(move |prefix| Read::Store(store, prefix.into()))
}
