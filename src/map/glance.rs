//! The common cases of a lookup.
//!
//! In a large map a lookup is two cache misses, and it goes as fast as the processor can overlap
//! those with the next calls'. So each instruction here counts.
//!
//! The leaf and the entry are protected as in a visit, but anything unusual, a frozen slot included,
//! is left to one. The desk need not be marked busy, since no user code runs while the leaf is in use.

use std::ptr;

use super::entry::Held;
use super::group::{self, Group, Place};
use super::hash::{Depth, Hash, Tag};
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
    /// The leaf, which the desk pins.
    node: Node,
    tag: Tag,
    home: *mut Place,
}

impl<K, V> Core<K, V> {
    #[inline(always)]
    pub(super) fn get(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        let top = self.root.load();
        let start = if top.is_leaf() {
            self.start_in_only_leaf(top, hash.tag(Depth::ROOT))
        } else {
            match self.root.descend_from(top, hash) {
                Ok((link, _, guess, tag)) => self.start_in(link, guess, tag),
                // A thread's first call is the one that may allocate, whatever it finds.
                Err(_) if self.idle_desk().is_none() => None,
                Err(_) => return None,
            }
        };
        let Some(Start { desk, node, tag, home }) = start else {
            return self.get_in_general(hash, is_it);
        };
        // SAFETY: it is a group of the pinned leaf. The desk is this thread's and has no visit, and
        // none can begin while the leaf is still in use here.
        let group = unsafe { &*home.cast::<Group>() };
        // A narrower address leaves no room for a tag.
        if usize::BITS >= 64
            && let Some(place) = group::likely(group, tag).map(|lane| &group.0[lane])
            && let word = group::load(place)
            && let Some(entry) = word.plain_entry()
            && let Some(slot) = desk.first_slot()
        {
            // SAFETY: a plain entry is not frozen, and the slot is a free one of this desk.
            return match unsafe { hold(place, word, entry, slot) } {
                Some(held) if is_it(&held.key) => Some(held),
                other => {
                    drop(other);
                    self.get_in_general(hash, is_it)
                }
            };
        }
        // SAFETY: as for the group.
        unsafe { self.get_further(desk, node, tag, hash, is_it) }
    }

    /// A map's only leaf stays pinned from one call to the next.
    #[inline(always)]
    fn start_in_only_leaf(&self, node: Node, tag: Tag) -> Option<Start<'_>> {
        let home = Leaf::address(node.0, leaf::likely_home(node.0, tag));
        let desk = self.idle_desk().filter(|desk| desk.pins(node))?;
        Some(Start { desk, node, tag, home })
    }

    /// Among several leaves the pin seldom stays, and a load of it would wait for the previous swap.
    #[inline(always)]
    fn start_in(&self, link: &Link, guess: Node, tag: Tag) -> Option<Start<'_>> {
        let home = Leaf::address(guess.0, leaf::likely_home(guess.0, tag));
        prefetch(home);
        // Only now, so that it is done while that line is on its way.
        let desk = self.idle_desk()?;
        let node = desk.move_pin(link, guess)?;
        Some(Start { desk, node, tag, home: confirmed(home, node.0) })
    }

    /// For a key that is absent, away from its home or not plain, or a thread that has a guard already.
    ///
    /// # Safety
    ///
    /// `desk` must be the caller's own and have no visit. It must pin `node`, the leaf for `hash`.
    #[cold]
    #[inline(never)]
    unsafe fn get_further<'a>(
        &'a self,
        desk: &'a MapDesk,
        node: Node,
        tag: Tag,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Held<'a, K, V>> {
        // SAFETY: the caller's promise.
        let leaf = unsafe { Leaf::at(node.0) };
        let (index, word) = leaf.first_with(tag).ok()?;
        let slot = desk.free_slot().filter(|&(_, more)| more > 0 && !word.is_frozen());
        // SAFETY: only an entry may have a tag, and the rest has just been checked.
        let held =
            slot.and_then(|(slot, _)| unsafe { hold(leaf.slot(index), word, word.entry(), slot) });
        held.filter(|held| is_it(&held.key)).or_else(|| self.get_in_general(hash, is_it))
    }
}

/// Holds `word`'s `entry` if `place` still has that word. On failure it may have run a destructor.
///
/// # Safety
///
/// `word` must be an entry that is not frozen, and `slot` a free one of the caller's own desk in
/// that map, in which a guard may stay.
#[inline(always)]
unsafe fn hold<'a, K, V>(
    place: &Place,
    word: Word,
    entry: *mut (),
    slot: &'a Slot,
) -> Option<Held<'a, K, V>> {
    prefetch(entry);
    slot.replace(entry);
    let now = group::load(place);
    if now != word {
        std::hint::cold_path();
        // SAFETY: this thread's announcement, of an entry of this map.
        unsafe { Held::<K, V>::leave(slot) };
        return None;
    }
    // SAFETY: the entry was in the map after R, so whoever unlinks it will pay the slot.
    Some(unsafe { Held::new(confirmed(entry, now.0), Some(slot)) })
}

/// `guess` may point to a dead object at the address of the one that is there `now`. This gives its
/// address with the live one's provenance, as `with_addr` would, but need not wait for `now`'s load.
#[inline(always)]
fn confirmed<T>(guess: *mut T, now: *mut ()) -> *mut T {
    now.expose_provenance();
    ptr::with_exposed_provenance_mut(guess.addr())
}
