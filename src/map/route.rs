//! The order in which a walk takes the hashes.
//!
//! A leaf's homes rise with the hash. If walks went in that order, a cache that evicts whatever it meets
//! first would be left with only the greatest hashes, all in one run of slots. So a leaf's hashes are cut
//! into short *stretches*, which are taken far apart from each other, and removals change where walks begin.
//!
//! A stretch is a range of hashes, and means the same after any rebuild. Branches never go, so the leaves
//! that a route comes to later have no hash in common with those that it has done.

use super::hash::{Depth, Hash, TAG_BITS, scramble};
use super::leaf;
use super::protocol::Core;
use super::trie::Node;
use super::visit::Visit;
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicUsize, MODEL};

/// A stretch has the homes of so many slots, or up to twice as many.
const SLOTS: usize = if MODEL { 2 } else { 8 };

const _: () = assert!(leaf::LARGEST / SLOTS <= 1 << TAG_BITS, "a stretch must have whole tags");

/// Chooses a map's routes. It is odd if one has been chosen since it last moved on, so a map that is
/// not both walked and removed from does not write to it. Relaxed: any number gives a whole route.
pub(super) struct Shuffle(AtomicUsize);

impl Shuffle {
    pub(super) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// For a thread that has just made the last of so many `removals`.
    #[inline]
    pub(super) fn note(&self, removals: usize) {
        // Not every time, since lookups read the same cache line.
        if removals.is_multiple_of(8) {
            let number = self.0.load(Relaxed);
            if number % 2 == 1 {
                self.0.store(number.wrapping_add(1), Relaxed);
            }
        }
    }

    pub(super) fn seed(&self) -> Hash {
        let number = match self.0.load(Relaxed) {
            even if even % 2 == 0 => self.0.fetch_or(1, Relaxed),
            odd => odd,
        };
        Hash::from_label(scramble(number as u64 / 2))
    }
}

/// The hashes from one to another, and both of those.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub(super) first: Hash,
    pub(super) last: Hash,
}

impl Stretch {
    /// What is left of it from `first` on. `None` stands for the hash after the greatest.
    #[inline]
    pub(super) fn onward(self, first: Option<Hash>) -> Option<Self> {
        first.filter(|&first| first <= self.last).map(|first| Self { first, ..self })
    }
}

/// The hashes of one link, as it was when the route came to it.
struct Leg {
    first: Hash,
    depth: Depth,
    /// A power of two, or none if the link had no entry.
    stretches: usize,
    done: usize,
    /// A hash of the stretch that changes places with the seed's, and so comes first.
    lead: Hash,
}

impl Leg {
    fn empty(hash: Hash, depth: Depth) -> Self {
        let first = Hash(hash.0 & !depth.unspent());
        Self { first, depth, stretches: 0, done: 0, lead: first }
    }

    /// It leads with the first entry from a slot of the seed's choosing, so a crowded stretch is the
    /// likelier to come first. If all were as likely, eviction would let their numbers drift apart.
    fn around<K, V>(core: &Core<K, V>, hash: Hash, seed: Hash) -> Self {
        // This needs no desk, so a map that has never had an entry is walked without allocating.
        let (_, depth, node, _) = core.root.descend_from(core.root.load(), hash);
        if node == Node::NOTHING {
            return Self::empty(hash, depth);
        }
        loop {
            let mut visit = Visit::new(core);
            let at = visit.pin(hash);
            let (depth, empty) = (at.depth, Self::empty(hash, at.depth));
            // Not a home, whose slot seldom has an entry that was crowded out of its own.
            let start = seed.tag(depth).place(at.leaf.size());
            let slots = (start..at.leaf.size()).chain(0..start);
            let mut words = slots.map(|index| (index, at.leaf.load(index)));
            let Some((index, word)) = words.find(|(_, word)| word.is_entry()) else {
                return empty;
            };
            if let Ok(tag) = at.tag_at(index, word) {
                let stretches = 1 << (at.leaf.size().min(leaf::LARGEST) / SLOTS).ilog2();
                return Self { stretches, lead: hash.with_tag(depth, tag).0, ..empty };
            }
        }
    }

    /// With its number's bits reversed, so that those which are done are always evenly spaced.
    #[inline]
    fn stretch(&self, seed: Hash) -> Stretch {
        let (unspent, within) =
            (self.depth.unspent(), self.depth.unspent() >> self.stretches.ilog2());
        let first_of = |place: usize| self.first.0 | place & unspent & !within;
        let (lead, seeds) = (first_of(self.lead.0), first_of(seed.0));
        let first = match seeds ^ self.done.reverse_bits() >> unspent.leading_zeros() {
            first if first == seeds => lead,
            first if first == lead => seeds,
            first => first,
        };
        Stretch { first: Hash(first), last: Hash(first | within) }
    }
}

/// Stretches that have no hash twice, and leave out only the links that had no entry. It goes round the
/// links from the one that has its seed.
pub(super) struct Route<'a, K, V> {
    core: &'a Core<K, V>,
    seed: Hash,
    /// Where the first leg began, and the latest leg.
    under_way: Option<(Hash, Leg)>,
}

impl<'a, K, V> Route<'a, K, V> {
    pub(super) fn new(core: &'a Core<K, V>, seed: Hash) -> Self {
        Self { core, seed, under_way: None }
    }
}

impl<K, V> Iterator for Route<'_, K, V> {
    type Item = Stretch;

    #[inline]
    fn next(&mut self) -> Option<Stretch> {
        let (start, leg) = self.under_way.get_or_insert_with(|| {
            let leg = Leg::around(self.core, self.seed, self.seed);
            (leg.first, leg)
        });
        while leg.done == leg.stretches {
            let next = Hash((leg.first.0 | leg.depth.unspent()).wrapping_add(1));
            *leg = (next != *start).then(|| Leg::around(self.core, next, self.seed))?;
        }
        let stretch = leg.stretch(self.seed);
        leg.done += 1;
        Some(stretch)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_route_has_each_steady_hash_and_none_twice_while_leaves_grow_and_burst() {
        fastrand::seed(1);
        for (steady, later) in [(0, 0), (3, 3000), (300, 0), (1500, 3000), (3000, 9000)].repeat(4) {
            let core = Core::new(Node::NOTHING);
            // Denser towards zero, so that the leaves are at several depths.
            let any = || Hash(fastrand::usize(..) >> fastrand::u32(..12));
            let fill = |keys| {
                let hashes = Vec::from_iter(std::iter::repeat_with(any).take(keys));
                hashes.iter().for_each(|&hash| drop(core.insert(hash, hash.0, ())));
                hashes
            };
            let (hashes, mut route) = (fill(steady), Route::new(&core, any()));
            let mut all = Vec::from_iter(route.by_ref().take(fastrand::usize(..40)));
            fill(later);
            all.extend(&mut route);
            assert!(route.next().is_none());
            all.sort_by_key(|stretch| stretch.first);
            assert!(all.windows(2).all(|pair| pair[0].last < pair[1].first));
            let has = |&hash: &Hash| all[all.partition_point(|s| s.last < hash)].first <= hash;
            assert!(hashes.iter().all(has));
        }
    }

    #[test]
    #[cfg(not(unlatched_stress))]
    fn a_crowded_stretch_comes_first_as_often_as_it_has_slots() {
        let (core, mut rng) = (Core::new(Node::NOTHING), fastrand::Rng::with_seed(1));
        let crowd = Hash(usize::MAX / 2 + 1);
        for key in 0..1000 {
            let hash = if key % 2 == 0 { rng.usize(..) } else { crowd.0 + (rng.usize(..) >> 10) };
            assert!(core.insert(Hash(hash), key, ()).is_none());
        }
        let firsts = (0..1000).filter_map(|_| Route::new(&core, Hash(rng.usize(..))).next());
        let led = firsts.filter(|stretch| stretch.first == crowd).count();
        // It has under a hundredth of the homes, but 500 slots.
        let share = 1000 * 500 / Visit::new(&core).pin(crowd).leaf.size();
        assert!(led.abs_diff(share) < share / 3, "{led}, not about {share}");
    }

    #[test]
    fn a_leaf_with_no_entry_has_no_stretches() {
        let core = Core::<u8, ()>::new(Node(leaf::build(1000, std::iter::empty())));
        assert_eq!(Route::new(&core, Hash(0)).count(), 0);
    }

    #[test]
    fn the_seed_changes_only_after_it_has_been_used_and_entries_have_been_removed() {
        let (shuffle, other) = (Shuffle::new(), Shuffle::new());
        (1..100).for_each(|removals| shuffle.note(removals));
        let first = shuffle.seed();
        assert!(first == other.seed() && first == shuffle.seed());
        (1..=8).for_each(|removals| shuffle.note(removals));
        assert!(first != shuffle.seed());
    }
}
