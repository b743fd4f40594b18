//! What every unit last contributed, and what follows when one contributes something else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::collections::{Collections, Contribution, Rank, Slot};
use super::output::{Layout, Output};
use super::program::{Over, Program};
use super::scope::{Effects, Read};
use super::{Problem, ProblemKey, Severity, Wish, WishKey};
use crate::diagnostic::Diagnostic;
use crate::origin::{Origin, UnitId};
use crate::store::ObjectRef;

/// The handles by which one unit's contributions are found again.
#[derive(Clone, Default)]
struct Entry {
    owner: Option<Arc<ObjectRef>>,
    reads: Box<[Read]>,
    emissions: Box<[(Slot, Rank)]>,
    files: Box<[Arc<str>]>,
    problems: Box<[Arc<str>]>,
    wishes: Box<[Arc<ObjectRef>]>,
}

/// A unit's claim to a file. Earlier templates come first, so that no unit can displace one that
/// it depends on.
type Claim = (Arc<str>, u16, Rank);

#[derive(Clone, Default)]
pub struct Ledger {
    pub dirty: OrdSet<UnitId>,
    pub collections: Collections,
    pub output: Output,
    pub problems: OrdMap<ProblemKey, Arc<Problem>>,
    pub wishes: OrdMap<WishKey, Arc<Wish>>,
    entries: OrdMap<UnitId, Arc<Entry>>,
    readers: OrdSet<(Read, UnitId)>,
    claims: OrdMap<Claim, Arc<Layout>>,
    /// Keys whose winner changed, so that all their losers must be judged again.
    contested: BTreeSet<Slot>,
}

fn rank(unit: &UnitId, owner: &Option<Arc<ObjectRef>>) -> Rank {
    let origin = Origin { unit: unit.clone(), owner: owner.clone(), lines: Box::default() };
    Rank { origin: Some(Arc::new(origin)), number: 0 }
}

fn conflict_topic(slot: &Slot, rank: &Rank) -> Option<ProblemKey> {
    let topic = format!("{}\0{}\0{}", slot.collection, slot.key, rank.number);
    Some((rank.origin.as_ref()?.unit.clone(), topic.into()))
}

/// A unit's effects, with each emission's origin attached.
pub struct Contributions {
    effects: Effects,
    emissions: BTreeMap<(Slot, Rank), Contribution>,
}

impl Contributions {
    pub fn new(unit: &UnitId, owner: &Option<Arc<ObjectRef>>, mut effects: Effects) -> Self {
        effects.reads.extend(effects.files.keys().cloned().map(Read::File));
        let emissions =
            std::mem::take(&mut effects.emissions).into_iter().map(|(key, emission)| {
                let (unit, owner) = (unit.clone(), owner.clone());
                let origin = Arc::new(Origin { unit, owner, lines: emission.lines });
                let rank = Rank { origin: Some(origin.clone()), number: key.1 };
                (
                    (key.0, rank),
                    Contribution { value: emission.value, origin, quiet: emission.quiet },
                )
            });
        Self { emissions: emissions.collect(), effects }
    }

    pub fn reads(&mut self) -> &mut BTreeSet<Read> {
        &mut self.effects.reads
    }
}

impl Ledger {
    pub fn is_read(&self, read: &Read) -> bool {
        self.readers_of(read).next().is_some()
    }

    fn readers_of<'a>(&'a self, read: &'a Read) -> impl Iterator<Item = &'a UnitId> {
        let first = UnitId { template: 0, key: Arc::default() };
        let from = self.readers.range((read.clone(), first)..);
        from.take_while(move |(other, _)| other == read).map(|(_, unit)| unit)
    }

    pub fn invalidate(&mut self, read: &Read) {
        let readers: Vec<_> = self.readers_of(read).cloned().collect();
        self.dirty.extend(readers);
    }

    pub fn owner(&self, unit: &UnitId) -> Option<&Arc<ObjectRef>> {
        self.entries.get(unit)?.owner.as_ref()
    }

    pub fn units(&self) -> impl Iterator<Item = &UnitId> {
        self.entries.keys()
    }

    /// Whether these contributions fit their files, and take no file from a unit with a better claim.
    pub fn admit(
        &self,
        program: &Program,
        unit: &UnitId,
        owner: &Option<Arc<ObjectRef>>,
        new: &Contributions,
    ) -> Result<(), Diagnostic> {
        for ((slot, _), contribution) in &new.emissions {
            self.output.admit(program, slot, contribution)?;
        }
        for (path, layout) in &new.effects.files {
            let own = (path.clone(), unit.template, rank(unit, owner));
            let other = |claim: &Claim| claim.2.origin.as_ref().is_some_and(|o| o.unit != *unit);
            let first = self.claims_to(path).find(|(claim, _)| other(claim));
            if first.is_some_and(|(claim, held)| *claim < own && !held.same_content(layout)) {
                return Err(Diagnostic::new(format!("{path} already has different content"))
                    .hint("give each content a name of its own"));
            }
        }
        Ok(())
    }

    fn claims_to<'a>(
        &'a self,
        path: &'a Arc<str>,
    ) -> impl Iterator<Item = (&'a Claim, &'a Arc<Layout>)> {
        let from = self.claims.range((path.clone(), 0, Rank::default())..);
        from.take_while(move |(claim, _)| claim.0 == *path)
    }

    /// Keeps what the unit contributed, and records what it has to wait for.
    pub fn hold(&mut self, unit: &UnitId, reads: BTreeSet<Read>) {
        let mut entry = self.entries.get(unit).map(|old| Entry::clone(old)).unwrap_or_default();
        self.set_reads(unit, &entry.reads, &reads);
        entry.reads = reads.into_iter().collect();
        self.entries.insert(unit.clone(), Arc::new(entry));
    }

    pub fn remove(&mut self, program: &Program, unit: &UnitId) {
        let nothing = Contributions::new(unit, &None, Effects::default());
        self.commit(program, unit, None, nothing, None);
        self.entries.remove(unit);
    }

    /// Replaces all that the unit contributed.
    pub fn commit(
        &mut self,
        program: &Program,
        unit: &UnitId,
        owner: Option<Arc<ObjectRef>>,
        Contributions { effects, emissions }: Contributions,
        quarantine: Option<Problem>,
    ) {
        let old = self.entries.get(unit).cloned().unwrap_or_default();
        self.set_reads(unit, &old.reads, &effects.reads);
        self.set_files(program, unit, &old, &owner, &effects.files);

        let handles = emissions.keys().cloned().collect();
        for key in &old.emissions {
            if old.owner != owner || !emissions.contains_key(key) {
                self.contribute(program, &key.0, &key.1, None);
            }
        }
        for ((slot, rank), contribution) in emissions {
            self.contribute(program, &slot, &rank, Some(contribution));
        }

        for topic in &old.problems {
            self.problems.remove(&(unit.clone(), topic.clone()));
        }
        let warnings = effects.warnings.into_iter().map(|(about, message)| Problem {
            severity: Severity::Warning,
            object: about.or_else(|| owner.clone()),
            diagnostic: Diagnostic::new(message),
        });
        let problems = warnings.chain(quarantine).map(|problem| {
            let topic: Arc<str> = problem.to_string().into();
            self.problems.insert((unit.clone(), topic.clone()), Arc::new(problem));
            topic
        });
        let problems = problems.collect();

        for object in &old.wishes {
            self.wishes.remove(&(object.clone(), unit.clone()));
        }
        let wishes = effects.statuses.into_iter().filter_map(|(of, status)| Wish::new(of, status));
        let wishes = wishes.map(|wish| {
            let object = wish.object.reference.clone();
            self.wishes.insert((object.clone(), unit.clone()), Arc::new(wish));
            object
        });
        let entry = Entry {
            wishes: wishes.collect(),
            reads: effects.reads.into_iter().collect(),
            files: effects.files.keys().cloned().collect(),
            emissions: handles,
            owner,
            problems,
        };
        self.entries.insert(unit.clone(), Arc::new(entry));
    }

    fn set_reads(&mut self, unit: &UnitId, old: &[Read], new: &BTreeSet<Read>) {
        for read in old.iter().filter(|read| !new.contains(read)) {
            self.readers.remove(&(read.clone(), unit.clone()));
        }
        for read in new.iter().filter(|read| old.binary_search(read).is_err()) {
            self.readers.insert((read.clone(), unit.clone()));
        }
    }

    fn set_files(
        &mut self,
        program: &Program,
        unit: &UnitId,
        old: &Entry,
        owner: &Option<Arc<ObjectRef>>,
        files: &OrdMap<Arc<str>, Arc<Layout>>,
    ) {
        let first = |ledger: &Self, path| {
            ledger.claims_to(path).next().map(|(claim, layout)| (claim.clone(), layout.clone()))
        };
        let paths: BTreeSet<_> = old.files.iter().chain(files.keys()).collect();
        for path in paths {
            let before = first(self, path);
            self.claims.remove(&(path.clone(), unit.template, rank(unit, &old.owner)));
            if let Some(layout) = files.get(path) {
                self.claims
                    .insert((path.clone(), unit.template, rank(unit, owner)), layout.clone());
            }
            let after = first(self, path);
            if !before
                .zip(after.as_ref())
                .is_some_and(|(a, b)| a.0 == b.0 && a.1.same_content(&b.1))
            {
                let was_dirty = self.dirty.contains(unit);
                self.invalidate(&Read::File(path.clone()));
                if !was_dirty {
                    self.dirty.remove(unit);
                }
            }
            let layout = after.map(|(_, layout)| layout);
            let unchanged = self
                .output
                .layout(path)
                .zip(layout.as_ref())
                .is_some_and(|(a, b)| Arc::ptr_eq(a, b));
            if !unchanged && self.output.set_file(program, path, layout, &self.collections) {
                // What was emitted must be admitted to its new files.
                let emitters = self.entries.iter().filter(|(_, entry)| !entry.emissions.is_empty());
                let troubled = self.problems.keys().map(|(unit, _)| unit);
                let units: Vec<_> =
                    emitters.map(|(unit, _)| unit).chain(troubled).cloned().collect();
                self.dirty.extend(units.into_iter().chain([unit.clone()]));
            }
        }
    }

    fn contribute(
        &mut self,
        program: &Program,
        slot: &Slot,
        rank: &Rank,
        new: Option<Contribution>,
    ) {
        let wins = self.collections.winner(slot).is_none_or(|(winner, _)| rank <= winner);
        match new {
            Some(new) if !self.collections.insert(slot, rank, new.clone()) => return,
            Some(_) => {}
            None => self.collections.remove(slot, rank),
        }
        let over = Over::Collection(slot.collection.clone());
        let consumers = program.units_over(&over);
        self.dirty.extend(consumers.map(|template| UnitId { template, key: slot.key.clone() }));
        self.invalidate_prefixes(slot);
        self.judge(slot, rank);
        if wins {
            let winner = self.collections.winner(slot).map(|(_, winner)| winner);
            self.output.place(program, slot, winner);
            if self.collections.members(slot).any(|(other, _)| other != rank) {
                self.contested.insert(slot.clone());
            }
        }
    }

    /// Finds each read of a prefix of the key by stepping back through the ordered readers.
    fn invalidate_prefixes(&mut self, slot: &Slot) {
        let last = UnitId { template: u16::MAX, key: Arc::default() };
        let mut probe = slot.clone();
        while let Some((Read::Emitted(found), _)) =
            self.readers.get_prev(&(Read::Emitted(probe), last.clone()))
            && found.collection == slot.collection
        {
            let shared =
                slot.key.bytes().zip(found.key.bytes()).take_while(|(a, b)| a == b).count();
            let mut length = shared;
            if shared == found.key.len() {
                self.invalidate(&Read::Emitted(found.clone()));
                let Some(shorter) = shared.checked_sub(1) else { return };
                length = shorter;
            }
            probe = Slot {
                key: slot.key[..slot.key.floor_char_boundary(length)].into(),
                ..slot.clone()
            };
        }
    }

    /// Warns the owner of a contribution that lost its key to a different value.
    fn judge(&mut self, slot: &Slot, rank: &Rank) {
        let pair = self.collections.get(slot, rank).zip(self.collections.winner(slot));
        let lost = pair.filter(|(one, (_, winner))| !one.quiet && one.value != winner.value);
        if lost.is_none() && self.problems.is_empty() {
            return;
        }
        let Some(key) = conflict_topic(slot, rank) else { return };
        let Some((loser, (_, winner))) = lost else { return drop(self.problems.remove(&key)) };
        let by = match (&winner.origin.owner, &loser.origin.owner) {
            (Some(winner), loser) if Some(winner) != loser.as_ref() => {
                format!("the older {winner}")
            }
            _ => "an earlier entry".to_owned(),
        };
        let message = format!("`{}` in {} is already taken by {by}", slot.key, slot.collection);
        let (object, diagnostic) = (loser.origin.owner.clone(), Diagnostic::new(message));
        let problem = Problem { severity: Severity::Warning, object, diagnostic };
        self.problems.insert(key, Arc::new(problem));
    }

    /// Judges the losers of each key whose winner changed: once a render, however often it changed.
    pub fn settle(&mut self) {
        for slot in std::mem::take(&mut self.contested) {
            let ranks: Vec<_> =
                self.collections.members(&slot).map(|(rank, _)| rank.clone()).collect();
            ranks.iter().for_each(|rank| self.judge(&slot, rank));
        }
    }
}
