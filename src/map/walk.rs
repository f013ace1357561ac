//! Going through a map, one stretch of its [route](super::route) after another.
//!
//! What is left to do is ranges of hashes, which mean the same however the leaves are rebuilt. A stretch
//! is first narrowed to the tags that its leaf has, among which is that of each key that stays in the map.
//! Each step then takes the least hash of one such range, and all its entries from one leaf. So such a
//! key is met once, and no key twice.

use std::mem::take;

use super::entry::Held;
use super::hash::Hash;
use super::leaf::prefetch;
use super::protocol::Core;
use super::route::{Route, Stretch};
use super::visit::{Moved, Pinned, Visit};
use super::word::Word;

/// An entry, its hash, and the slot that it was in.
type Met<'a, K, V> = (Held<'a, K, V>, Hash, usize);

pub(super) struct Walk<'a, K, V> {
    core: &'a Core<K, V>,
    route: Route<'a, K, V>,
    /// What is left of the route's latest stretch, and has not been narrowed.
    wide: Option<Stretch>,
    /// The parts of it that have been.
    narrow: Vec<Stretch>,
    /// The rest of the latest hash's entries.
    equals: Vec<Met<'a, K, V>>,
}

impl<'a, K, V> Walk<'a, K, V> {
    pub(super) fn new(core: &'a Core<K, V>) -> Self {
        let route = Route::new(core, core.shuffle.seed());
        Self { core, route, wide: None, narrow: Vec::new(), equals: Vec::new() }
    }
}

impl<'a, K, V> Iterator for Walk<'a, K, V> {
    type Item = (Held<'a, K, V>, Hash);

    fn next(&mut self) -> Option<Self::Item> {
        // A list is filled apart from `self`, so that a step that fails or panics leaves nothing behind.
        while self.equals.is_empty() {
            if let Some(&part) = self.narrow.last() {
                let mut met = take(&mut self.equals);
                if let Ok(next) = Visit::new(self.core).pin(part.first).step(part.first, &mut met) {
                    self.narrow.pop();
                    self.narrow.extend(part.onward(next));
                    self.equals = met;
                }
            } else {
                self.wide = self.wide.or_else(|| self.route.next());
                let (wide, mut parts) = (self.wide?, take(&mut self.narrow));
                if let Ok(next) = Visit::new(self.core).pin(wide.first).narrow(wide, &mut parts) {
                    (self.wide, self.narrow) = (wide.onward(next), parts);
                }
            }
        }
        self.equals.pop().map(|(held, hash, _)| (held, hash))
    }
}

impl<'a, K, V> Pinned<'_, 'a, K, V> {
    /// Puts in `parts` the hashes of each tag that the leaf has in `wide`. Returns the first hash that
    /// this does not account for, which is still in `wide` if the leaf that it was cut from has burst.
    fn narrow(&self, wide: Stretch, parts: &mut Vec<Stretch>) -> Result<Option<Hash>, Moved> {
        let last = wide.last.min(Hash(wide.first.0 | self.depth.unspent()));
        let tags = wide.first.tag(self.depth)..=last.tag(self.depth);
        let (start, last_home) = (self.leaf.home(*tags.start()), self.leaf.home(*tags.end()));
        for position in start..start + self.leaf.size() {
            let index = self.leaf.wrap(position);
            let word = self.leaf.load(index);
            if word.is_entry() {
                let tag = self.tag_at(index, word)?;
                if tags.contains(&tag) {
                    prefetch(word.entry());
                    let (first, last) = last.with_tag(self.depth, tag);
                    parts.push(Stretch { first, last });
                }
            } else if word.is_vacant() && last_home <= position {
                // No entry lies beyond a vacant slot from its home.
                break;
            }
        }
        parts.sort_unstable_by_key(|part| part.first);
        parts.dedup_by_key(|part| part.first);
        Ok(last.next())
    }

    /// Puts in `met` the entries of the least hash `from` on that has its tag. Returns the next hash to try.
    fn step(&self, from: Hash, met: &mut Vec<Met<'a, K, V>>) -> Result<Option<Hash>, Moved> {
        let tag = from.tag(self.depth);
        let mut next = from.with_tag(self.depth, tag).1.next();
        let mut put_off = |hash: Hash| next = Some(next.map_or(hash, |next| next.min(hash)));
        for index in self.leaf.search(tag) {
            let word = self.leaf.load(index);
            if word.is_vacant() {
                break;
            } else if !word.may_have(tag) {
                continue;
            }
            // SAFETY: only an entry may have a tag.
            let (held, hash) = unsafe { self.hold_with_hash(index, word) }?;
            match met.first().map(|&(_, least, _)| least) {
                _ if hash < from || hash.tag(self.depth) != tag => {}
                Some(least) if hash > least => put_off(hash),
                Some(least) if hash < least => {
                    put_off(least);
                    met.clear();
                    met.push((held, hash, index));
                }
                _ => met.push((held, hash, index)),
            }
        }
        if met.len() > 1 {
            // A key that was removed and inserted again may have been met in two slots.
            met.retain(|&(_, _, index)| self.leaf.load(index) != Word::TOMBSTONE);
        }
        Ok(next)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use super::super::trie::Node;
    use super::*;

    /// How many slots the search for a key passes, on average.
    fn mean_detour(core: &Core<usize, ()>) -> usize {
        let detour = |(held, hash): (Held<'_, _, _>, Hash)| {
            let mut visit = Visit::new(core);
            let Pinned { leaf, depth, .. } = visit.pin(hash);
            let is_another = |&index: &usize| leaf.load(index).entry() != held.address();
            leaf.search(hash.tag(depth)).take_while(is_another).count()
        };
        Walk::new(core).map(detour).sum::<usize>() / core.len()
    }

    #[test]
    fn evicting_the_first_or_the_last_entries_that_are_met_leaves_searches_short() {
        const KEYS: usize = 1000;
        let mut rng = fastrand::Rng::with_seed(1);
        for (kept, evicted) in [(0, 1), (0, 10), (0, KEYS / 4), (KEYS / 4 * 3, KEYS / 4)] {
            let core = Core::new(Node::NOTHING);
            let mut add = || {
                let key = rng.usize(..);
                assert!(core.insert(Hash(key), key, ()).is_none());
            };
            (0..KEYS).for_each(|_| add());
            for _ in 0..10 * KEYS / evicted {
                let victims = Walk::new(&core).skip(kept).take(evicted);
                for key in Vec::from_iter(victims.map(|(held, _)| held.key)) {
                    assert!(core.remove(Hash(key), |&own| own == key).is_some());
                    add();
                }
            }
            // In the order of the hashes it would be about half the keys.
            let detour = mean_detour(&core);
            assert!(detour < 32, "{detour} slots, keeping {kept} and evicting {evicted}");
        }
    }
}
