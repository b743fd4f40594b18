//! What units emit, by collection and key, the oldest object's first.

use std::cmp::Ordering;
use std::sync::Arc;

use imbl::OrdMap;
use minijinja::Value;

use crate::origin::Origin;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub collection: Arc<str>,
    pub key: Arc<str>,
}

/// A contribution's place in line. The default is ahead of every real one.
#[derive(Clone, Debug, Default)]
pub struct Rank {
    pub origin: Option<Arc<Origin>>,
    /// Counts one unit's emissions of one key.
    pub number: u32,
}

impl Ord for Rank {
    fn cmp(&self, other: &Self) -> Ordering {
        fn key(rank: &Rank) -> impl Ord {
            let origin = rank.origin.as_deref();
            let age = origin.and_then(|o| o.owner.as_deref()).map(|o| (o.created, &o.id));
            (age, origin.map(|origin| &origin.unit), rank.number)
        }
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Rank {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Rank {}

#[derive(Clone, Debug)]
pub struct Contribution {
    pub value: Value,
    pub origin: Arc<Origin>,
    pub quiet: bool,
}

#[derive(Clone, Default)]
pub struct Collections {
    all: OrdMap<(Slot, Rank), Contribution>,
    /// For the few keys with several contributions: how many lose.
    losers: OrdMap<Slot, usize>,
}

impl Collections {
    /// Returns whether anything changed.
    pub fn insert(&mut self, slot: &Slot, rank: &Rank, new: Contribution) -> bool {
        let key = (slot.clone(), rank.clone());
        let same = self.all.get(&key).is_some_and(|old| {
            (&old.value, old.value.is_safe(), old.quiet, &old.origin.lines)
                == (&new.value, new.value.is_safe(), new.quiet, &new.origin.lines)
        });
        if !same && self.all.insert(key, new).is_none() && self.members(slot).nth(1).is_some() {
            *self.losers.entry(slot.clone()).or_default() += 1;
        }
        !same
    }

    pub fn remove(&mut self, slot: &Slot, rank: &Rank) {
        if self.all.remove(&(slot.clone(), rank.clone())).is_some()
            && let Some(losers @ 2..) = self.losers.remove(slot)
        {
            self.losers.insert(slot.clone(), losers - 1);
        }
    }

    /// How many contributions one key has, found without visiting them.
    pub fn count(&self, slot: &Slot) -> usize {
        self.winner(slot).map_or(0, |_| 1 + self.losers.get(slot).unwrap_or(&0))
    }

    pub fn get(&self, slot: &Slot, rank: &Rank) -> Option<&Contribution> {
        self.all.get(&(slot.clone(), rank.clone()))
    }

    /// All contributions to one key, the winner first.
    pub fn members(&self, slot: &Slot) -> impl Iterator<Item = (&Rank, &Contribution)> {
        let from = self.all.range((slot.clone(), Rank::default())..);
        from.take_while(move |((other, _), _)| other == slot).map(|((_, rank), one)| (rank, one))
    }

    /// All contributions to the keys that start with that of `prefix`, by key and then by age.
    pub fn under(&self, prefix: &Slot) -> impl Iterator<Item = &Contribution> {
        let inside = |slot: &Slot| {
            slot.collection == prefix.collection && slot.key.starts_with(&*prefix.key)
        };
        let from = self.all.range((prefix.clone(), Rank::default())..);
        from.take_while(move |((slot, _), _)| inside(slot)).map(|(_, one)| one)
    }

    pub fn winner(&self, slot: &Slot) -> Option<(&Rank, &Contribution)> {
        let ((found, rank), winner) = self.all.get_next(&(slot.clone(), Rank::default()))?;
        (found == slot).then_some((rank, winner))
    }

    /// The winner of each key of one collection, in key order.
    pub fn winners(&self, name: &Arc<str>) -> impl Iterator<Item = (&Arc<str>, &Contribution)> {
        let first = Slot { collection: name.clone(), key: Arc::default() };
        let mut previous = None;
        (self.all.range((first, Rank::default())..))
            .take_while(move |((slot, _), _)| slot.collection == *name)
            .map(|((slot, _), one)| (&slot.key, one))
            .filter(move |(key, _)| previous.replace(*key) != Some(*key))
    }
}
