//! Which thread holds which lock, and which locks have been waited for while which were held.
//!
//! A *step* goes from a held lock to one that its thread then waited for. Threads can deadlock only
//! along a cycle of steps, and a step that would close one is refused, so the graph never has any.
//!
//! Every collection is a B-tree. It shrinks as it empties, and unlike a hash table it never points
//! into the image of the code that made it, which may be a plug-in that has been unloaded.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::iter;

use super::report::{Cycle, Site, Step};
use crate::sys::MODEL;

/// Names a lock, a thread or a hold. None is used twice, and later ones are greater.
pub(super) type Id = u64;

/// A new lock gets a step from each held lock, newest first, until this many of those were waited
/// for. Older ones have a path through them, so holding n locks makes O(n) steps, and not n².
const DIRECT_STEPS: usize = if MODEL { 2 } else { 16 };

/// A lock that is held.
#[derive(Clone, Copy)]
pub(super) struct Hold {
    pub(super) lock: Id,
    pub(super) site: Site,
    /// Whether steps lead to it from the locks that were held before. A `try_lock` makes none.
    pub(super) waited: bool,
}

#[derive(Default)]
pub(super) struct Graph {
    last_id: Id,
    /// By the thread, and then from oldest to newest.
    holds: BTreeMap<(Id, Id), Hold>,
    /// Each held lock's key in `holds`.
    holders: BTreeMap<Id, (Id, Id)>,
    /// Where each step was first made, by the held lock and then the wanted one.
    steps: BTreeMap<(Id, Id), Step>,
    /// The keys of `steps`, each turned round.
    steps_back: BTreeSet<(Id, Id)>,
}

/// The keys that start with `id`.
fn under(id: Id) -> std::ops::RangeInclusive<(Id, Id)> {
    (id, Id::MIN)..=(id, Id::MAX)
}

/// Searches breadth first from `starts`. Gives each step as it is looked at, as where it was
/// followed from and where it led.
fn search<I: Iterator<Item = Id>>(
    starts: impl IntoIterator<Item = Id>,
    neighbours: impl Fn(Id) -> I,
) -> impl Iterator<Item = (Id, Id)> {
    let mut seen = BTreeSet::from_iter(starts);
    let mut queue = VecDeque::from_iter(seen.iter().map(|&lock| (lock, neighbours(lock))));
    iter::from_fn(move || {
        loop {
            let (from, rest) = queue.front_mut()?;
            let (from, Some(to)) = (*from, rest.next()) else {
                queue.pop_front();
                continue;
            };
            if seen.insert(to) {
                queue.push_back((to, neighbours(to)));
            }
            return Some((from, to));
        }
    })
}

impl Graph {
    pub(super) fn new_id(&mut self) -> Id {
        self.last_id += 1;
        self.last_id
    }

    fn after(&self, lock: Id) -> impl Iterator<Item = Id> {
        self.steps.range(under(lock)).map(|(&(_, later), _)| later)
    }

    fn before(&self, lock: Id) -> impl Iterator<Item = Id> {
        self.steps_back.range(under(lock)).map(|&(_, earlier)| earlier)
    }

    fn held_by(&self, thread: Id, lock: Id) -> Option<&Hold> {
        self.holders.get(&lock).filter(|key| key.0 == thread).map(|key| &self.holds[key])
    }

    /// Records that `thread` is about to wait for `lock`, unless that would close a cycle.
    pub(super) fn wait(&mut self, thread: Id, lock: Id, site: Site) -> Result<(), Cycle> {
        if let Some(hold) = self.held_by(thread, lock) {
            return Err(Cycle(vec![Step { held: hold.site, wanted: site }]));
        }
        let new = self.new_steps(thread, lock);
        if new.is_empty() {
            return Ok(());
        }
        // Either search finds any cycle, so the first to run out settles it. One of them is short
        // when a lock has thousands before it, or thousands after it.
        let onward = search([lock], |lock| self.after(lock));
        let backward = search(new.iter().map(|hold| hold.lock), |lock| self.before(lock));
        let closes =
            |((_, later), (_, earlier))| earlier == lock || self.held_by(thread, later).is_some();
        if onward.zip(backward).any(closes) {
            return Err(self.shortest_cycle(thread, lock, site));
        }
        for hold in new {
            self.steps.insert((hold.lock, lock), Step { held: hold.site, wanted: site });
            self.steps_back.insert((lock, hold.lock));
        }
        Ok(())
    }

    /// The holds of `thread` that need a step to `lock`, and have none yet.
    fn new_steps(&self, thread: Id, lock: Id) -> Vec<Hold> {
        let mut waited = 0;
        let newest_first = self.holds.range(under(thread)).rev().map(|(_, &hold)| hold);
        let direct = newest_first.take_while(|hold| {
            let is_direct = waited < DIRECT_STEPS;
            waited += usize::from(hold.waited);
            is_direct
        });
        direct.filter(|hold| !self.steps.contains_key(&(hold.lock, lock))).collect()
    }

    /// There must be a path from `lock` to one that `thread` holds.
    fn shortest_cycle(&self, thread: Id, lock: Id, site: Site) -> Cycle {
        let mut reached_from = BTreeMap::new();
        let hold = search([lock], |lock| self.after(lock)).find_map(|(from, to)| {
            reached_from.entry(to).or_insert(from);
            self.held_by(thread, to)
        });
        let hold = hold.expect("the thread holds a lock that comes after this one");
        let (mut steps, mut to) = (vec![Step { held: hold.site, wanted: site }], hold.lock);
        while let Some(&from) = reached_from.get(&to) {
            steps.push(self.steps[&(from, to)]);
            to = from;
        }
        steps.reverse();
        Cycle(steps)
    }

    pub(super) fn hold(&mut self, thread: Id, hold: Hold) {
        let key = (thread, self.new_id());
        self.holders.insert(hold.lock, key);
        self.holds.insert(key, hold);
    }

    /// Ends the hold on `lock`, whichever thread has it.
    pub(super) fn release(&mut self, lock: Id) -> Option<Hold> {
        self.holds.remove(&self.holders.remove(&lock)?)
    }

    /// Removes every trace of `lock`. Nobody can wait for it now, so no path through it is a danger.
    pub(super) fn forget(&mut self, lock: Id) {
        self.release(lock);
        for ((_, later), _) in self.steps.extract_if(under(lock), |_, _| true) {
            self.steps_back.remove(&(later, lock));
        }
        for (_, earlier) in self.steps_back.extract_if(under(lock), |_| true) {
            self.steps.remove(&(earlier, lock));
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::super::{CheckedMutex, GRAPH};
    use super::DIRECT_STEPS;

    fn sizes() -> [usize; 4] {
        GRAPH.with(|g| [g.holds.len(), g.holders.len(), g.steps.len(), g.steps_back.len()])
    }

    /// No other unit test may use a checked lock, since they would share the graph.
    #[test]
    fn the_record_follows_the_locks_that_are_alive() {
        let [before, after] = [(); 2].map(CheckedMutex::new);
        for _ in 0..10_000 {
            let brief = CheckedMutex::new(());
            let (_before, forgotten, _after) = (before.lock(), brief.lock(), after.lock());
            std::mem::forget(forgotten);
        }
        assert_eq!(sizes(), [0, 0, 1, 1]);
        drop((before, after));

        let stripes = [(); 1000].map(CheckedMutex::new);
        let guards = stripes.each_ref().map(CheckedMutex::lock);
        let steps = (0..1000).map(|older| DIRECT_STEPS.min(older)).sum();
        assert_eq!(sizes(), [1000, 1000, steps, steps]);
        drop(guards);
        drop(stripes);
        assert_eq!(sizes(), [0; 4]);
    }
}
