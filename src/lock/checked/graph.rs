//! Which thread holds which lock, and which locks have been waited for while which were held.
//!
//! A *step* goes from a held lock to one that its thread then waited for. Threads can deadlock only
//! along a cycle of steps, and a step that would close one is refused, so the graph never has any.
//!
//! The locks are kept in a topological order: every step goes from an earlier lock to a later one.
//! A new step that agrees with the order cannot close a cycle, and needs no search. For one that
//! does not, only the locks between its two ends matter, as in Pearce and Kelly's algorithm. They
//! are searched from both ends in turn, as in that of Haeupler, Kavitha, Mathew, Sen and Tarjan, and
//! the locks found by the search that runs out first move past the other end.
//!
//! Every collection is a B-tree. It shrinks as it empties, and unlike a hash table it never points
//! into the image of the code that made it, which may be a plug-in that has been unloaded.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::order::{Order, Place};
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
    /// Has both ends of every step, the held one first.
    order: Order,
}

/// What it takes to make the order agree with some new steps.
enum Reordering {
    Needless,
    Move(BTreeSet<Id>, Place),
    /// They would close a cycle.
    Impossible,
}

/// The keys that start with `id`.
fn under(id: Id) -> std::ops::RangeInclusive<(Id, Id)> {
    (id, Id::MIN)..=(id, Id::MAX)
}

/// A breadth-first search. It gives each step as it is looked at, as where it was followed from and
/// where it led, but goes on only from the locks that are `within` its bounds.
struct Search<I, N, W> {
    /// The starts, and the locks reached so far that are within bounds.
    found: BTreeSet<Id>,
    queue: VecDeque<(Id, I)>,
    neighbours: N,
    within: W,
}

impl<I, N: Fn(Id) -> I, W: Fn(Id) -> bool> Search<I, N, W> {
    fn new(starts: impl IntoIterator<Item = Id>, neighbours: N, within: W) -> Self {
        let found = BTreeSet::from_iter(starts);
        let queue = VecDeque::from_iter(found.iter().map(|&lock| (lock, neighbours(lock))));
        Self { found, queue, neighbours, within }
    }
}

impl<I: Iterator<Item = Id>, N: Fn(Id) -> I, W: Fn(Id) -> bool> Iterator for Search<I, N, W> {
    type Item = (Id, Id);

    fn next(&mut self) -> Option<(Id, Id)> {
        #[cfg(test)]
        count_work();
        loop {
            let (from, rest) = self.queue.front_mut()?;
            let (from, Some(to)) = (*from, rest.next()) else {
                self.queue.pop_front();
                continue;
            };
            if (self.within)(to) && self.found.insert(to) {
                self.queue.push_back((to, (self.neighbours)(to)));
            }
            return Some((from, to));
        }
    }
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
        new.iter().rev().for_each(|hold| self.order.include(hold.lock));
        self.order.include(lock);
        match self.reordering(&new, lock) {
            Reordering::Needless => {}
            Reordering::Move(locks, place) => self.order.move_all(locks, place),
            Reordering::Impossible => return Err(self.shortest_cycle(thread, lock, site)),
        }
        for hold in new {
            self.steps.insert((hold.lock, lock), Step { held: hold.site, wanted: site });
            self.steps_back.insert((lock, hold.lock));
        }
        Ok(())
    }

    /// How to get every lock of `holds` before `wanted`, with all the existing steps still in order.
    fn reordering(&self, holds: &[Hold], wanted: Id) -> Reordering {
        let rank = |lock| self.order.rank(lock);
        let low = rank(wanted);
        let too_late = || holds.iter().map(|hold| hold.lock).filter(|&lock| rank(lock) > low);
        let Some(latest) = too_late().max_by_key(|&lock| rank(lock)) else {
            return Reordering::Needless;
        };
        let high = rank(latest);
        // A path from `wanted` to a held lock stays between the two in the order. Either search
        // finds any such path, so the first to run out settles it. One of them is short when a lock
        // has thousands before it, or thousands after it.
        let mut onward = Search::new([wanted], |lock| self.after(lock), |lock| rank(lock) < high);
        let mut backward =
            Search::new(too_late(), |lock| self.before(lock), |lock| rank(lock) > low);
        loop {
            // Steps out of what it found lead beyond `latest`, so they still go forward after the move.
            let Some((_, later)) = onward.next() else {
                return Reordering::Move(onward.found, Place::JustAfter(latest));
            };
            // In the same way, steps into what this one found come from before `wanted`.
            let Some((_, earlier)) = backward.next() else {
                return Reordering::Move(backward.found, Place::JustBefore(wanted));
            };
            // Where the searches meet there is a path. Each has found its own starts from the outset.
            if backward.found.contains(&later) || onward.found.contains(&earlier) {
                return Reordering::Impossible;
            }
        }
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
        let hold = Search::new([lock], |lock| self.after(lock), |_| true).find_map(|(from, to)| {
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
        self.order.remove(lock);
        for ((_, later), _) in self.steps.extract_if(under(lock), |_, _| true) {
            self.steps_back.remove(&(later, lock));
        }
        for (_, earlier) in self.steps_back.extract_if(under(lock), |_| true) {
            self.steps.remove(&(earlier, lock));
        }
    }
}

#[cfg(test)]
thread_local! {
    /// How many steps this thread's searches have looked at, and how many ranks it has assigned.
    static WORK: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

#[cfg(test)]
pub(super) fn count_work() {
    WORK.set(WORK.get() + 1);
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use fastrand::Rng;

    use super::super::{CheckedMutex, GRAPH};
    use super::*;

    /// Takes `locks` in turn and releases them. Returns whether all were allowed.
    fn nest(graph: &mut Graph, locks: &[Id]) -> bool {
        let (thread, site) = (0, Site::caller());
        let allowed = locks.iter().all(|&lock| {
            let allowed = graph.wait(thread, lock, site).is_ok();
            if allowed {
                graph.hold(thread, Hold { lock, site, waited: true });
            }
            allowed
        });
        locks.iter().for_each(|&lock| _ = graph.release(lock));
        allowed
    }

    /// The mean work for each of `nests`, in a new graph.
    fn mean_work<const N: usize>(nests: impl ExactSizeIterator<Item = [Id; N]>) -> usize {
        let (mut graph, before, count) = (Graph::default(), WORK.get(), nests.len());
        nests.for_each(|locks| assert!(nest(&mut graph, &locks)));
        (WORK.get() - before).div_ceil(count)
    }

    #[test]
    #[cfg_attr(miri, ignore = "too long")]
    fn the_work_for_a_pair_does_not_grow_with_the_pairs_that_are_ordered() {
        let mut rng = Rng::with_seed(1);
        let mut pair = |_| {
            let (a, offset) = (rng.u64(..1000), rng.u64(1..1000));
            let b = (a + offset) % 1000;
            [a.min(b), a.max(b)]
        };
        let [few, many] = [4_000, 40_000].map(|pairs| mean_work((0..pairs).map(&mut pair)));
        assert!(few <= 20 && many <= 20, "{few} for a pair among few, and {many} among many");
    }

    #[test]
    #[cfg_attr(miri, ignore = "too long")]
    fn the_work_stays_small_beside_a_lock_with_thousands_on_each_side() {
        let around = |n: u32| [1, 2, 0, 3, 4].map(|k| if k == 0 { 0 } else { 4 * Id::from(n) + k });
        let work = mean_work((0..5_000).map(around));
        assert!(work <= 50, "{work}");
    }

    #[test]
    fn exactly_the_waits_that_close_a_cycle_are_refused_and_the_order_stays_topological() {
        for seed in 0..if cfg!(miri) { 1 } else { 50 } {
            let (mut rng, mut graph) = (Rng::with_seed(seed), Graph::default());
            for _ in 0..100 {
                let mut locks = rng.choose_multiple(0..30, 3);
                rng.shuffle(&mut locks);
                // The first two are held in turn, but with no step between them.
                let (site, wanted) = (Site::caller(), locks.pop().unwrap());
                locks.iter().for_each(|&lock| graph.hold(0, Hold { lock, site, waited: false }));
                let closes = Search::new([wanted], |lock| graph.after(lock), |_| true)
                    .any(|(_, later)| locks.contains(&later));
                assert_eq!(graph.wait(0, wanted, site).is_err(), closes);
                locks.iter().for_each(|&lock| _ = graph.release(lock));
                if rng.u8(..8) == 0 {
                    graph.forget(wanted);
                }
                let rank = |lock| graph.order.rank(lock);
                assert!(graph.steps.keys().all(|&(held, later)| rank(held) < rank(later)));
            }
        }
    }

    fn sizes() -> [usize; 5] {
        GRAPH.with(|g| {
            [g.holds.len(), g.holders.len(), g.steps.len(), g.steps_back.len(), g.order.len()]
        })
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
        assert_eq!(sizes(), [0, 0, 1, 1, 2]);
        drop((before, after));

        let stripes = [(); 1000].map(CheckedMutex::new);
        let guards = stripes.each_ref().map(CheckedMutex::lock);
        let steps = (0..1000).map(|older| DIRECT_STEPS.min(older)).sum();
        assert_eq!(sizes(), [1000, 1000, steps, steps, 1000]);
        drop(guards);
        drop(stripes);
        assert_eq!(sizes(), [0; 5]);
    }
}
