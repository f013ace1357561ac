//! A list of locks that says at once which of two comes first, and lets a lock move anywhere.
//!
//! This is order maintenance by list labelling (Bender, Cole, Demaine, Farach-Colton and Zito). Each
//! lock has a *rank*, and ranks grow along the list, with gaps. A lock that is put into a gap takes
//! a rank from it. If the gap is used up, the ranks nearby are spread out first, which changes
//! O(log n) ranks for each insertion, amortized.

use std::collections::BTreeMap;

use super::graph::Id;

/// Ranks can be compared only until the list next changes.
pub(super) type Rank = u64;

/// Comes before every lock's rank.
const FRONT: Rank = 0;

/// The most that an insertion takes of a gap, so that appending does not halve the last one.
const STRIDE: Rank = 1 << 24;

/// Where to put a lock.
#[derive(Clone, Copy)]
pub(super) enum Place {
    JustBefore(Id),
    JustAfter(Id),
    Last,
}

#[derive(Default)]
pub(super) struct Order {
    ranks: BTreeMap<Id, Rank>,
    /// The same pairs, in the list's order.
    locks: BTreeMap<Rank, Id>,
}

impl Order {
    /// The lock must be in the list.
    pub(super) fn rank(&self, lock: Id) -> Rank {
        self.ranks[&lock]
    }

    /// Appends `lock`, unless it is in the list.
    pub(super) fn include(&mut self, lock: Id) {
        if !self.ranks.contains_key(&lock) {
            self.put(lock, Place::Last);
        }
    }

    pub(super) fn remove(&mut self, lock: Id) {
        if let Some(rank) = self.ranks.remove(&lock) {
            self.locks.remove(&rank);
        }
    }

    /// Moves `locks` to `place`, in the order that they now have. `place` must name none of them.
    pub(super) fn move_all(&mut self, locks: impl IntoIterator<Item = Id>, mut place: Place) {
        let mut locks = Vec::from_iter(locks);
        locks.sort_by_cached_key(|&lock| self.rank(lock));
        for lock in locks {
            self.remove(lock);
            self.put(lock, place);
            place = Place::JustAfter(lock);
        }
    }

    fn put(&mut self, lock: Id, place: Place) {
        let last_below = |end| self.locks.range(..end).next_back().map_or(FRONT, |(&rank, _)| rank);
        let low = match place {
            Place::JustBefore(next) => last_below(self.rank(next)),
            Place::JustAfter(previous) => self.rank(previous),
            Place::Last => last_below(Rank::MAX),
        };
        let high = self.locks.range(low + 1..).next().map_or(Rank::MAX, |(&rank, _)| rank);
        match (high - low) / 2 {
            0 => self.spread_and_put(lock, low),
            half => self.assign(lock, low + half.min(STRIDE)),
        }
    }

    /// Puts `lock` next after the rank `low`, where there is no gap.
    ///
    /// It spreads out the smallest aligned range of ranks around `low` that is sparse, which a range
    /// of 4^k is if it has fewer than 2^k locks. No memory holds enough locks to crowd the largest.
    fn spread_and_put(&mut self, lock: Id, low: Rank) {
        let around = |k: u32| {
            let mask = Rank::MAX >> (Rank::BITS - 2 * k);
            low & !mask..=low | mask
        };
        let is_sparse = |&k: &u32| (self.locks.range(around(k)).count() as u64) + 1 < 1 << k;
        let range = around((1..Rank::BITS / 2).find(is_sparse).unwrap_or(Rank::BITS / 2));

        let mut members = Vec::from_iter(self.locks.extract_if(range.clone(), |_, _| true));
        members.insert(members.partition_point(|&(rank, _)| rank <= low), (low, lock));
        // There is a gap at each end too, so no lock gets `FRONT` or `Rank::MAX`.
        let gap = (range.end() - range.start()) / (members.len() as Rank + 1);
        for (position, (_, member)) in (1..).zip(members) {
            self.assign(member, range.start() + position * gap);
        }
    }

    fn assign(&mut self, lock: Id, rank: Rank) {
        #[cfg(test)]
        super::graph::count_work();
        self.ranks.insert(lock, rank);
        self.locks.insert(rank, lock);
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        assert_eq!(self.ranks.len(), self.locks.len());
        self.locks.len()
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_vector_while_gaps_are_used_up() {
        let (mut order, mut list) = (Order::default(), vec![0]);
        let mut rng = fastrand::Rng::with_seed(1);
        order.include(0);
        for lock in 1..if cfg!(miri) { 200 } else { 3000 } {
            // Mostly at the same few places, the front among them.
            let index =
                [0, list.len() / 2, list.len() - 1, rng.usize(..list.len())][rng.usize(..4)];
            let (place, index) = match rng.bool() {
                true => (Place::JustBefore(list[index]), index),
                false => (Place::JustAfter(list[index]), index + 1),
            };
            order.include(lock);
            order.move_all([lock], place);
            list.insert(index, lock);
        }
        assert!(order.locks.values().eq(&list));
        assert!(list.is_sorted_by(|&a, &b| order.rank(a) < order.rank(b)));
    }
}
