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
use super::hash::{Hash, Tag};
use super::leaf::{self, Leaf, prefetch};
use super::protocol::Core;
use super::trie::{Link, Node};
use super::visit::MapDesk;
use super::word::Word;
use crate::reclaim::Slot;

/// Where a search begins.
struct Start<'a> {
    /// The calling thread's own, which has no visit.
    desk: &'a MapDesk,
    tag: Tag,
    /// A group of the leaf that the desk pins.
    home: *mut Place,
}

impl<K, V> Core<K, V> {
    #[inline(always)]
    pub(super) fn get(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        'unusual: {
            let top = self.root.load();
            let start = match self.root.descend_from(top, hash) {
                Ok((link, _, guess, tag)) if top.is_branch() => self.start_in(link, guess, tag),
                Ok((_, _, node, tag)) => self.start_in_only_leaf(node, tag),
                // A thread's first call is the one that may allocate, whatever it finds.
                Err(_) if self.known_idle_desk().is_none() => None,
                Err(_) => return None,
            };
            let Some(Start { desk, tag, home }) = start else { break 'unusual };
            // SAFETY: it is a group of the pinned leaf. The desk is this thread's and has no visit, and
            // none can begin while the leaf is still in use here.
            let group = unsafe { &*home.cast::<Group>() };
            let Some(place) = group.likely(tag).map(|lane| &group.0[lane]) else {
                if group.lacks(tag) {
                    return None;
                }
                break 'unusual;
            };
            let word = group::load(place);
            // Before any check, since a few instructions decide whether an earlier call's wait hides this one.
            prefetch(word.likely_entry());
            if !word.is_ordinary() {
                std::hint::cold_path();
                break 'unusual;
            }
            let place = ptr::from_ref(place);
            return match desk.first_slot() {
                // SAFETY: as for the group. The word is ordinary, and a guard may stay in the first slot.
                Some(slot) => unsafe { self.get_through(slot, place, word, hash, is_it) },
                None => aside(move || match desk.free_slot() {
                    // SAFETY: the same, and one may stay in any but the last.
                    Some((slot, 1..)) => unsafe {
                        self.get_through(slot, place, word, hash, is_it)
                    },
                    _ => self.get_in_general(hash, is_it),
                }),
            };
        }
        aside(move || self.get_in_general(hash, is_it))
    }

    /// Holds `word`'s entry if `place` still has that word and it is the key's. Otherwise begins again.
    ///
    /// # Safety
    ///
    /// `word` must be ordinary, and `slot` a free one of the caller's own desk, in which a guard may
    /// stay. `place` must be alive until `is_it` runs, which may free it.
    #[inline(always)]
    unsafe fn get_through<'a>(
        &'a self,
        slot: &'a Slot,
        place: *const Place,
        word: Word,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Held<'a, K, V>> {
        slot.replace(word.likely_entry());
        // SAFETY: the caller's promise.
        let now = group::load(unsafe { &*place });
        if now == word {
            let entry = confirmed(word.likely_entry(), now.0);
            // SAFETY: the entry was in the map after R, so whoever unlinks it will pay the slot.
            let held = unsafe { Held::<K, V>::new(entry, Some(slot)) };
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

    /// A map's only leaf stays pinned from one call to the next.
    #[inline(always)]
    fn start_in_only_leaf(&self, node: Node, tag: Tag) -> Option<Start<'_>> {
        let home = Leaf::address(node.0, leaf::likely_home(node.0, tag));
        let desk = self.known_idle_desk().filter(|desk| desk.pins(node))?;
        Some(Start { desk, tag, home })
    }

    /// Among several leaves the pin seldom stays, and a load of it would wait for the previous swap.
    #[inline(always)]
    fn start_in(&self, link: &Link, guess: Node, tag: Tag) -> Option<Start<'_>> {
        let home = Leaf::address(guess.0, leaf::likely_home(guess.0, tag));
        prefetch(home);
        // Only now, so that it is done while that line is on its way.
        let desk = self.known_idle_desk()?;
        let node = desk.move_pin(link, guess)?;
        Some(Start { desk, tag, home: confirmed(home, node.0) })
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
