//! The common cases of a lookup.
//!
//! In a large map a lookup is two cache misses in a row, and it goes as fast as the processor can overlap
//! those with the next calls'. How many calls it can see at once depends on their length, so each
//! instruction here counts, and so does each value that a call for a rare case keeps alive.
//!
//! The leaf and the entry are protected as in a visit, but anything unusual, a frozen slot included,
//! is left to one. The desk need not be marked busy, since no user code runs while the leaf is in use.

use std::{mem, ptr};

use super::entry::Held;
use super::group::{self, Group, Place};
use super::hash::{Depth, Hash, Tag};
use super::leaf::{self, Leaf, prefetch};
use super::protocol::Core;
use super::trie::Node;
use super::visit::MapDesk;
use super::word::Word;
use crate::reclaim::Slot;

/// Where a search begins.
struct Start<'a> {
    /// The calling thread's own, which has no visit.
    desk: &'a MapDesk,
    tag: Tag,
    /// The tag's group, in the leaf that the desk pins.
    home: *mut Place,
}

/// Why it cannot begin.
enum Snag {
    NoShortcut,
    Other,
}

/// A word, where it was, and its entry.
struct Seen {
    /// Not a reference, since user code may free the leaf before a call that has this returns.
    place: *const Place,
    word: Word,
    entry: *mut (),
}

impl<K, V> Core<K, V> {
    #[inline(always)]
    pub(super) fn get(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        'unusual: {
            let Start { desk, tag, home } = loop {
                match self.start(hash) {
                    Ok(start) => break start,
                    // Beginning again keeps less alive across that call than going on would.
                    Err(Snag::NoShortcut) if self.grace.domain.learn() => {}
                    Err(_) => break 'unusual,
                }
            };
            // SAFETY: it is a group of the pinned leaf. The desk is this thread's and has no visit, and
            // none can begin while the leaf is still in use here.
            let group = unsafe { &*home.cast::<Group>() };
            // A narrower address leaves no room for a tag.
            let Some(lane) = group.likely(tag).filter(|_| usize::BITS >= 64) else {
                if usize::BITS >= 64 && group.lacks(tag) {
                    return None;
                }
                break 'unusual;
            };
            let (place, word) = (&raw const group.0[lane], group::load(&group.0[lane]));
            // Before any check, since a few instructions decide whether an earlier call's wait hides this one.
            prefetch(word.likely_entry());
            if !word.is_ordinary() {
                std::hint::cold_path();
                break 'unusual;
            }
            let seen = Seen { place, word, entry: word.likely_entry() };
            return match desk.first_slot() {
                // SAFETY: as for the group. An ordinary word is not frozen, and a guard may stay in that slot.
                Some(slot) => unsafe { self.get_through(slot, seen, hash, is_it) },
                // SAFETY: the same.
                None => aside(move || unsafe { self.get_at(desk, seen, hash, is_it) }),
            };
        }
        aside(move || self.get_further(hash, is_it))
    }

    #[inline(always)]
    fn start(&self, hash: Hash) -> Result<Start<'_>, Snag> {
        let idle_desk = || {
            let desk = self.grace.domain.known().ok_or(Snag::NoShortcut)?;
            if desk.has_no_visit() { Ok(desk) } else { Err(Snag::Other) }
        };
        let top = self.root.load();
        if !top.is_branch() {
            // A map's only leaf stays pinned from one call to the next.
            let (desk, tag) = (idle_desk()?, hash.tag(Depth::ROOT));
            let home = leaf::home_by_class(top.0, tag).filter(|_| desk.pins(top));
            return Ok(Start { desk, tag, home: home.ok_or(Snag::Other)? });
        }
        let (link, _, guess, tag) = self.root.descend_from(top, hash);
        let home = leaf::home_by_class(guess.0, tag).ok_or(Snag::Other)?;
        prefetch(home);
        // Only now, so that it is done while that line is on its way.
        let desk = idle_desk()?;
        // Among several leaves the pin seldom stays, and a load of it would wait for the previous swap.
        let node = desk.move_pin(link, guess).ok_or(Snag::Other)?;
        Ok(Start { desk, tag, home: confirmed(home, node.0) })
    }

    /// For whatever `get` cannot do, such as a key outside its group or a word with no tag. It assumes
    /// nothing of the desk, and finds the leaf again so that `get` need not keep that.
    #[inline(always)]
    fn get_further(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        // A thread's first call is the one that may allocate, whatever it finds.
        let Some(desk) = self.idle_desk() else { return self.get_in_general(hash, is_it) };
        let (_, _, node, tag) = self.root.descend_from(self.root.load(), hash);
        if node == Node::NOTHING {
            return None;
        } else if !desk.pins(node) {
            return self.get_in_general(hash, is_it);
        }
        // SAFETY: the desk pins it and has no visit, and none can begin while it is still in use here.
        let leaf = unsafe { Leaf::at(node.0) };
        let (index, word) = leaf.first_with(tag).ok()?;
        if word.is_frozen() {
            return self.get_in_general(hash, is_it);
        }
        let seen = Seen { place: leaf.slot(index), word, entry: word.entry() };
        // SAFETY: as for the leaf, and only an entry may have a tag.
        unsafe { self.get_at(desk, seen, hash, is_it) }
    }

    /// Like `get_through`, with any slot of the `desk`.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline(always)]
    unsafe fn get_at<'a>(
        &'a self,
        desk: &'a MapDesk,
        seen: Seen,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Held<'a, K, V>> {
        match desk.free_slot() {
            // SAFETY: the caller's promise, and a guard may stay in any slot but the last.
            Some((slot, 1..)) => unsafe { self.get_through(slot, seen, hash, is_it) },
            _ => self.get_in_general(hash, is_it),
        }
    }

    /// Holds the entry that was `seen` if it is still there and is the key's. Otherwise begins again.
    ///
    /// # Safety
    ///
    /// The word must be that entry's and not frozen, and `slot` a free one of the caller's own desk, in
    /// which a guard may stay. That desk must have no visit, and pin the leaf that the place is in.
    #[inline(always)]
    unsafe fn get_through<'a>(
        &'a self,
        slot: &'a Slot,
        Seen { place, word, entry }: Seen,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Held<'a, K, V>> {
        slot.replace(entry);
        // SAFETY: the leaf is pinned.
        let now = group::load(unsafe { &*place });
        if now == word {
            // SAFETY: the entry was in the map after R, so whoever unlinks it will pay the slot.
            let held = unsafe { Held::<K, V>::new(confirmed(entry, now.0), Some(slot)) };
            if is_it(&held.key) {
                return Some(held);
            }
            mem::forget(held);
        }
        aside(move || {
            // SAFETY: it is this thread's announcement, which nothing else will end.
            unsafe { Held::<K, V>::leave(slot) };
            self.get_in_general(hash, is_it)
        })
    }
}

/// Runs a rare case out of line. Its result comes back through memory: were it in a pair of registers,
/// the compiler would merge the common case's with it, and the caller would test that again.
#[inline(always)]
fn aside<R>(case: impl FnOnce() -> Option<R>) -> Option<R> {
    #[cold]
    #[inline(never)]
    fn run<R>(case: impl FnOnce() -> Option<R>, result: &mut Option<R>) {
        *result = case();
    }
    let mut result = None;
    run(case, &mut result);
    result
}

/// `guess` may point to a dead object at the address of the one that is there `now`. This gives its
/// address with the live one's provenance, as `with_addr` would, but need not wait for `now`'s load.
#[inline(always)]
fn confirmed<T>(guess: *mut T, now: *mut ()) -> *mut T {
    now.expose_provenance();
    ptr::with_exposed_provenance_mut(guess.addr())
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    /// No hasher can be made to give these, because of the salt.
    #[test]
    fn keys_are_found_throughout_an_oversize_leaf() {
        const KEYS: usize = 5000;
        // The branches' bits are all zero, and the rest are evenly spread.
        let hash = |key: usize| Hash(key.reverse_bits() >> 18);
        let core = Core::new(Node::NOTHING);
        assert!((0..KEYS).all(|key| core.insert(hash(key), key, key).is_none()));
        let (_, _, leaf, tag) = core.root.descend_from(core.root.load(), hash(0));
        assert!(leaf != Node::NOTHING && leaf::home_by_class(leaf.0, tag).is_none());
        for key in 0..2 * KEYS {
            let found = core.get(hash(key), |&own| own == key).map(|held| held.value);
            assert_eq!(found, (key < KEYS).then_some(key));
        }
    }
}
