//! Fair turns for namespaces, so that one that floods the loop delays only itself.
//!
//! A namespace's changes wait in a queue of its own, where a newer version of an object replaces
//! the older. A turn takes a bounded amount from each, and one that has cost more than its share
//! of the loop's time rests. A change too heavy for a turn is set aside, to be rendered off the
//! loop, and holds up only its own queue.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::source::{Batch, Event, Notice};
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
    aside: Option<Aside>,
}

#[derive(Clone)]
struct Waiting {
    subscription: u64,
    update: Update,
    /// When the oldest of the versions that it stands for came.
    at: Instant,
}

impl From<Waiting> for Notice {
    fn from(Waiting { subscription, update, at }: Waiting) -> Self {
        Self { subscription, event: Event::Update(update), at }
    }
}

struct Aside {
    namespace: String,
    /// Gone if a new list has overtaken it.
    change: Option<Waiting>,
}

#[derive(Default)]
struct Queue {
    order: VecDeque<Key>,
    latest: HashMap<Key, Waiting>,
    /// When its share will have paid for the work that it has caused.
    paid_up: Option<Instant>,
    was_served: bool,
    /// Since when it has waited for a heavy change.
    held_since: Option<Instant>,
}

impl Intake {
    /// For a cluster's events, which unlike a folder's need not be rendered together.
    pub fn push(&mut self, batch: Batch) {
        for Notice { subscription, event, at } in batch {
            let id = if let Event::Update(update) = &event { update.id().cloned() } else { None };
            if let Event::Update(Update::Replace { namespace, .. }) = &event {
                self.forget(subscription, namespace.as_deref());
            }
            match (id, event) {
                (Some(id), Event::Update(update)) => {
                    let namespace = id.split('\0').next().unwrap_or_default();
                    let queue = self.queues.entry(namespace.to_owned()).or_default();
                    let key = (subscription, id);
                    let earlier = queue.latest.get(&key).map(|earlier| earlier.at);
                    queue.order.extend(earlier.is_none().then(|| key.clone()));
                    let at = earlier.unwrap_or(at);
                    queue.latest.insert(key, Waiting { subscription, update, at });
                }
                (_, event) => self.unowned.push(Notice { subscription, event, at }),
            }
        }
    }

    /// A new list is newer than whatever still waits.
    fn forget(&mut self, subscription: u64, namespace: Option<&str>) {
        for (name, queue) in &mut self.queues {
            if namespace.is_none_or(|only| only == name) {
                queue.order.retain(|(other, _)| *other != subscription);
                queue.latest.retain(|(other, _), _| *other != subscription);
                match self.aside.as_mut().filter(|aside| aside.namespace == *name) {
                    Some(aside) => {
                        drop(aside.change.take_if(|one| one.subscription == subscription))
                    }
                    None => queue.held_since = None,
                }
            }
        }
    }

    pub fn take_turn(&mut self, is_heavy: impl Fn(u64, &Update) -> bool) -> Batch {
        let (now, mut batch) = (Instant::now(), std::mem::take(&mut self.unowned));
        self.queues.retain(|_, queue| !queue.is_forgettable(now));
        for queue in self.queues.values_mut().filter(|queue| queue.ready_at(now) == Some(now)) {
            let mut room = QUANTUM;
            while room > 0
                && let Some(key) = queue.order.front()
            {
                if queue.latest.get(key).is_some_and(|one| is_heavy(key.0, &one.update)) {
                    queue.held_since = Some(now);
                    break;
                }
                let Some(change) = queue.pop() else { break };
                room = room.saturating_sub(change.update.size().max(SMALLEST));
                batch.push(change.into());
                queue.was_served = true;
            }
        }
        batch
    }

    /// The heavy change that has waited longest, unless one is aside already.
    pub fn set_aside(&mut self) -> Option<(u64, Update)> {
        let held = self.queues.iter_mut().filter(|(_, queue)| queue.held_since.is_some());
        let longest = held.min_by_key(|(_, queue)| queue.held_since);
        let (namespace, queue) = longest.filter(|_| self.aside.is_none())?;
        let change = queue.pop()?;
        self.aside = Some(Aside { namespace: namespace.clone(), change: Some(change.clone()) });
        Some((change.subscription, change.update))
    }

    /// Gives that change, and lets its queue move on.
    pub fn admit_aside(&mut self) -> Batch {
        let Some(Aside { namespace, change }) = self.aside.take() else { return Batch::new() };
        if let Some(queue) = self.queues.get_mut(&namespace) {
            (queue.held_since, queue.was_served) = (None, true);
        }
        change.into_iter().map(Notice::from).collect()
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
        let now = Instant::now();
        self.queues.values().filter_map(|queue| queue.ready_at(now)).min()
    }
}

impl Queue {
    /// No earlier than `now`, and never while it is empty or held.
    fn ready_at(&self, now: Instant) -> Option<Instant> {
        let rested = self.paid_up.and_then(|at| at.checked_sub(CREDIT)).unwrap_or(now);
        (!self.order.is_empty() && self.held_since.is_none()).then(|| rested.max(now))
    }

    fn is_forgettable(&self, now: Instant) -> bool {
        let is_idle = self.order.is_empty() && self.held_since.is_none() && !self.was_served;
        is_idle && self.paid_up.is_none_or(|at| at <= now)
    }

    fn pop(&mut self) -> Option<Waiting> {
        self.latest.remove(&self.order.pop_front()?)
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
        batch(Update::Put(watch.admit(&watch.kind("Thing"), body).unwrap()))
    }

    fn batch(update: Update) -> Batch {
        vec![Waiting { subscription: 1, update, at: Instant::now() }.into()]
    }

    fn turn(intake: &mut Intake) -> Vec<String> {
        let describe = |notice: Notice| match notice.event {
            Event::Update(Update::Put(one)) => {
                format!("{}={:.3}", one.reference.name(), one.body()["data"].as_str().unwrap())
            }
            _ => "other".to_owned(),
        };
        let is_heavy =
            |_, update: &Update| matches!(update, Update::Put(one) if one.body()["data"] == "big");
        intake.take_turn(is_heavy).into_iter().map(describe).collect()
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
    async fn a_heavy_change_holds_up_only_what_follows_it_in_its_namespace() {
        let mut intake = Intake::default();
        intake.push(put("z", "first", "big"));
        intake.push(put("z", "after", "1"));
        assert!(turn(&mut intake).is_empty());
        tokio::time::advance(CREDIT).await;
        intake.push(put("a", "second", "big"));
        intake.push(put("quiet", "q", "1"));
        assert_eq!(turn(&mut intake), ["q=1"]);
        assert_eq!(intake.next_turn(), None);

        assert!(intake.set_aside().is_some() && intake.set_aside().is_none());
        let first = intake.admit_aside().pop().unwrap();
        assert!(
            matches!(first.event, Event::Update(Update::Put(one)) if one.reference.name() == "first")
        );
        assert_eq!(turn(&mut intake), ["after=1"]);

        assert!(intake.set_aside().is_some());
        intake.push(batch(Update::Replace { namespace: None, objects: vec![] }));
        assert!(intake.admit_aside().is_empty());
        assert_eq!(turn(&mut intake), ["other"]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_new_list_replaces_what_waits() {
        let mut intake = Intake::default();
        intake.push(put("ns", "stale", "1"));
        intake.push(batch(Update::Replace { namespace: None, objects: vec![] }));
        intake.push(put("ns", "later", "1"));
        assert_eq!(turn(&mut intake), ["other", "later=1"]);
    }
}
