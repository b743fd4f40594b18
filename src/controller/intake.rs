//! Fair turns for namespaces, so that one that floods the loop delays only itself.
//!
//! A namespace's changes wait in a queue of its own, where a newer version of an object replaces
//! the older. A turn takes a bounded amount from each, and one that has cost more than its share
//! of the loop's time rests.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::source::{Batch, Event};
use crate::store::Update;

/// What a turn takes from one namespace, in bytes of objects. The first object always fits.
const QUANTUM: usize = 128 << 10;
/// The least that an object counts for.
const SMALLEST: usize = 1 << 10;
/// A namespace may keep the loop busy for one part in this many.
const SHARE: u32 = 4;
/// How far it may run ahead of that share.
const CREDIT: Duration = Duration::from_millis(400);
/// Its own endpoints wait too, so not for long.
const MAX_REST: Duration = Duration::from_secs(1);

/// A subscription, and an object of it.
type Key = (u64, Arc<str>);

#[derive(Default)]
pub struct Intake {
    /// Lists, and all else that no one namespace owns.
    unowned: Batch,
    queues: BTreeMap<String, Queue>,
}

#[derive(Default)]
struct Queue {
    order: VecDeque<Key>,
    latest: HashMap<Key, Update>,
    /// When its share will have paid for the work that it has caused.
    paid_up: Option<Instant>,
    was_served: bool,
}

impl Intake {
    /// For a cluster's events, which unlike a folder's need not be rendered together.
    pub fn push(&mut self, batch: Batch) {
        for (subscription, event) in batch {
            let id = match &event {
                Event::Update(Update::Put(object)) => Some(object.reference.id.clone()),
                Event::Update(Update::Remove(id)) => Some(id.clone()),
                Event::Update(Update::Replace { namespace, .. }) => {
                    self.forget(subscription, namespace.as_deref());
                    None
                }
                _ => None,
            };
            match (id, event) {
                (Some(id), Event::Update(update)) => {
                    let namespace = id.split('\0').next().unwrap_or_default();
                    let queue = self.queues.entry(namespace.to_owned()).or_default();
                    if queue.latest.insert((subscription, id.clone()), update).is_none() {
                        queue.order.push_back((subscription, id));
                    }
                }
                (_, event) => self.unowned.push((subscription, event)),
            }
        }
    }

    /// A new list is newer than whatever still waits.
    fn forget(&mut self, subscription: u64, namespace: Option<&str>) {
        for (name, queue) in &mut self.queues {
            if namespace.is_none_or(|only| only == name) {
                queue.order.retain(|(other, _)| *other != subscription);
                queue.latest.retain(|(other, _), _| *other != subscription);
            }
        }
    }

    pub fn take_turn(&mut self) -> Batch {
        let (now, mut batch) = (Instant::now(), std::mem::take(&mut self.unowned));
        self.queues
            .retain(|_, one| !one.order.is_empty() || one.paid_up.is_some_and(|at| at > now));
        for queue in self.queues.values_mut().filter(|queue| queue.ready_at(now) <= now) {
            let mut room = QUANTUM;
            while room > 0
                && let Some(key) = queue.order.pop_front()
                && let Some(update) = queue.latest.remove(&key)
            {
                let json = if let Update::Put(object) = &update { &object.json } else { &None };
                room = room.saturating_sub(json.as_deref().map_or(0, str::len).max(SMALLEST));
                batch.push((key.0, Event::Update(update)));
                queue.was_served = true;
            }
        }
        batch
    }

    /// Charges the namespaces of the last turn with the time that their units took. The others
    /// were rendered for someone else's sake, such as a new configuration's.
    pub fn charge(&mut self, spent: &BTreeMap<String, Duration>) {
        let now = Instant::now();
        for (namespace, queue) in &mut self.queues {
            if let (true, Some(time)) =
                (std::mem::take(&mut queue.was_served), spent.get(namespace))
            {
                let from = queue.paid_up.map_or(now, |at| at.max(now));
                queue.paid_up = Some((from + *time * SHARE).min(now + CREDIT + MAX_REST));
            }
        }
    }

    /// When something that waits may have its turn.
    pub fn next_turn(&self) -> Option<Instant> {
        let waiting = self.queues.values().filter(|queue| !queue.order.is_empty());
        waiting.map(|queue| queue.ready_at(Instant::now())).min()
    }
}

impl Queue {
    fn ready_at(&self, now: Instant) -> Instant {
        self.paid_up.and_then(|at| at.checked_sub(CREDIT)).unwrap_or(now)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::store::Watch;

    fn put(namespace: &str, name: &str, data: &str) -> Batch {
        let resource = json!({"apiVersion": "v1", "resources": "things"});
        let watch = Watch::new(&serde_json::from_value(resource).unwrap(), &[]).unwrap();
        let body = json!({"metadata": {"namespace": namespace, "name": name}, "data": data});
        vec![(1, Event::Update(Update::Put(watch.admit(&watch.kind("Thing"), body).unwrap())))]
    }

    fn turn(intake: &mut Intake) -> Vec<String> {
        let describe = |(_, event)| match event {
            Event::Update(Update::Put(one)) => {
                format!("{}={:.3}", one.reference.name(), one.body()["data"].as_str().unwrap())
            }
            _ => "other".to_owned(),
        };
        intake.take_turn().into_iter().map(describe).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_is_merged_and_shares_each_turn() {
        let mut intake = Intake::default();
        for version in ["old", "new"] {
            for name in ["a", "b", "c"] {
                intake.push(put("flood", name, &version.repeat(QUANTUM)));
            }
        }
        intake.push(put("quiet", "q", "1"));
        assert_eq!(turn(&mut intake), ["a=new", "q=1"]);
        assert_eq!([turn(&mut intake), turn(&mut intake)], [["b=new"], ["c=new"]]);
        assert_eq!(intake.next_turn(), None);
    }

    #[tokio::test(start_paused = true)]
    async fn only_the_namespace_that_caused_the_work_rests_and_not_for_ever() {
        let mut intake = Intake::default();
        intake.push(put("costly", "a", "1"));
        turn(&mut intake);
        intake.push(put("quiet", "q", "1"));
        intake.charge(&["costly", "quiet"].map(|name| (name.into(), 60 * MAX_REST)).into());
        intake.push(put("costly", "a", "2"));
        assert_eq!(turn(&mut intake), ["q=1"]);
        assert_eq!(intake.next_turn(), Some(Instant::now() + MAX_REST));
        tokio::time::advance(MAX_REST).await;
        assert_eq!(turn(&mut intake), ["a=2"]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_new_list_replaces_what_waits() {
        let mut intake = Intake::default();
        intake.push(put("ns", "stale", "1"));
        intake.push(vec![(1, Event::Update(Update::Replace { namespace: None, objects: vec![] }))]);
        intake.push(put("ns", "later", "1"));
        assert_eq!(turn(&mut intake), ["other", "later=1"]);
    }
}
