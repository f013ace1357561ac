//! The map without its public face.
//!
//! A key is in the map while the linked leaf for its hash has an entry of it, frozen or not. A slot
//! serves one key for good and is never vacant again, so an insertion passes no slot that its key
//! could come to have, and racing insertions of one key meet at the first vacant one.
//!
//! A write takes effect at its CAS on a slot. That succeeds only on a word that is not frozen, and
//! a leaf is unlinked only once all of it is, so no write is lost. A lookup that finds its key takes
//! effect when it validates the entry. One that does not has searched a leaf that was linked during
//! the call: the key was absent then, or its slot has become a tombstone since.

use std::ptr::NonNull;

use super::entry::{Entry, Held, new_entry};
use super::hash::{Depth, Hash, HashRange};
use super::leaf;
use super::length::Length;
use super::position::{Moved, Position, Search, Trie};
use super::rebuild::rebuild;
use super::trie::{Child, Link};
use super::word::Word;
use crate::hazard::{Domain, Then};
use crate::memory::drop_each;
use crate::sys::{fence_after_rmw, prefetch};

/// How many slots ahead `clear` fetches entries from memory.
const AHEAD: usize = 16;

pub(super) struct Core<K, V> {
    pub(super) trie: Trie<K, V>,
    pub(super) length: Length,
}

/// An entry that is not in the map yet.
pub(super) type Fresh<K, V> = Box<Entry<K, V>>;

/// The entry that was found, and the one that did not go in.
type Refused<'a, K, V> = (Held<'a, K, V>, Fresh<K, V>);

impl<K, V> Core<K, V> {
    pub(super) const fn new(root: Child) -> Self {
        Self { trie: Trie { root: Link::new(root), domain: Domain::new() }, length: Length::new() }
    }

    #[inline(always)]
    pub(super) fn get(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        let mut call = self.trie.enter();
        loop {
            match call.find(hash).search(hash, &is_it) {
                Ok(Search::Found(_, _, held)) => return Some(held),
                Ok(Search::Absent(_)) => return None,
                Err(Moved) => std::hint::cold_path(),
            }
        }
    }

    /// Returns the entry that it replaced.
    #[inline]
    pub(super) fn insert(&self, hash: Hash, key: K, value: V) -> Option<Held<'_, K, V>>
    where
        K: Eq,
    {
        let mut call = self.trie.enter();
        // The entry is made while the leaf is on its way from memory.
        let mut at = call.find(hash);
        let mut new = new_entry(hash, key, value);
        loop {
            new = match at.search(hash, |key| *key == new.key) {
                Ok(Search::Found(index, word, mut old)) => {
                    let Err(new) = Self::replace_at(at, index, word, &mut old, hash, new) else {
                        return Some(old);
                    };
                    // While `new` is a local. Rust would leak it on its way out if a destructor panicked.
                    drop(old);
                    new
                }
                Ok(Search::Absent(vacant)) => self.fill(at, vacant, hash, new).err()?,
                Err(Moved) => new,
            };
            at = call.find(hash);
        }
    }

    /// Inserts unless the key is there. Returns the new entry's address, or else the present entry.
    #[inline]
    pub(super) fn add(
        &self,
        hash: Hash,
        mut new: Fresh<K, V>,
    ) -> Result<NonNull<Entry<K, V>>, Refused<'_, K, V>>
    where
        K: Eq,
    {
        let mut call = self.trie.enter();
        loop {
            let at = call.find(hash);
            new = match at.search(hash, |key| *key == new.key) {
                Ok(Search::Found(_, _, present)) => return Err((present, new)),
                Ok(Search::Absent(vacant)) => match self.fill(at, vacant, hash, new) {
                    Ok(entry) => return Ok(entry),
                    Err(new) => new,
                },
                Err(Moved) => new,
            };
        }
    }

    /// Like `add`, and keeps the new entry alive. A refused one is fit only to be taken apart.
    #[inline]
    pub(super) fn add_and_hold(
        &self,
        hash: Hash,
        new: Fresh<K, V>,
    ) -> Result<Held<'_, K, V>, Refused<'_, K, V>>
    where
        K: Eq,
    {
        Entry::add_reference(&new);
        // SAFETY: that reference, to an entry that has been linked in this map.
        self.add(hash, new).map(|entry| unsafe { Held::from_reference(entry) })
    }

    #[inline]
    pub(super) fn remove(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        let mut call = self.trie.enter();
        loop {
            let at = call.find(hash);
            match at.search(hash, &is_it) {
                Ok(Search::Found(index, word, mut old)) => {
                    if self.remove_at(at, index, word, &mut old) {
                        return Some(old);
                    }
                }
                Ok(Search::Absent(_)) => return None,
                Err(Moved) => {}
            }
        }
    }

    /// Replaces `old` itself, in whichever leaf it is by now. Fails if it has left the map.
    #[inline]
    pub(super) fn replace_held(
        &self,
        hash: Hash,
        old: &mut Held<'_, K, V>,
        mut new: Fresh<K, V>,
    ) -> Result<(), Fresh<K, V>> {
        let mut call = self.trie.enter();
        loop {
            let at = call.find(hash);
            let Some((index, word)) = at.locate(hash, old) else { return Err(new) };
            match Self::replace_at(at, index, word, old, hash, new) {
                Ok(()) => return Ok(()),
                Err(refused) => new = refused,
            }
        }
    }

    /// Removes `old` itself, as `replace_held` replaces it.
    #[inline]
    pub(super) fn remove_held(&self, hash: Hash, old: &mut Held<'_, K, V>) -> bool {
        let mut call = self.trie.enter();
        loop {
            let at = call.find(hash);
            let Some((index, word)) = at.locate(hash, old) else { return false };
            if self.remove_at(at, index, word, old) {
                return true;
            }
        }
    }

    /// Removes the entries of each leaf in turn, without looking at them. It gives up and returns false at
    /// a leaf that is being rebuilt. Starting that leaf again might never end, since destructors may insert.
    pub(super) fn clear(&self) -> bool {
        let mut from = Some(HashRange::ALL.first);
        while let Some(hash) = from.and_then(|from| self.trie.root.next_leaf(from, Depth::ROOT)) {
            let mut call = self.trie.enter();
            let at = call.find(hash);
            if !(0..at.leaf.size()).all(|index| self.clear_slot(&at, index)) {
                return false;
            }
            from = hash.of_link(at.depth).last.next();
            if at.child != Child::NOTHING && !at.leaf.stays_when_empty(at.depth) {
                rebuild(at);
            }
        }
        true
    }

    /// Returns false if the slot is frozen with an entry.
    fn clear_slot(&self, at: &Position<'_, '_, K, V>, index: usize) -> bool {
        if index + AHEAD < at.leaf.size() {
            prefetch(at.leaf.load(index + AHEAD).entry());
        }
        let mut word = at.leaf.load(index);
        while word.is_entry() && !word.is_frozen() {
            let retirement = at.operation.begin_retirement();
            match at.leaf.exchange(index, word, Word::TOMBSTONE) {
                Ok(old) => {
                    // The writer's fence.
                    fence_after_rmw();
                    self.length.subtract();
                    let old = NonNull::new(old.entry().cast()).expect("it is an entry");
                    // SAFETY: the CAS unlinked whichever entry had that address, from a linked leaf.
                    drop(unsafe { self.trie.domain.retire(retirement, old, Then::Drop) });
                    return true;
                }
                Err(now) => word = now,
            }
        }
        !word.is_entry()
    }

    /// Puts `new` in a vacant slot, or else makes way for the next attempt.
    #[inline(always)]
    fn fill(
        &self,
        at: Position<'_, '_, K, V>,
        vacant: Option<usize>,
        hash: Hash,
        new: Fresh<K, V>,
    ) -> Result<NonNull<Entry<K, V>>, Fresh<K, V>> {
        self.length.add();
        let (tag, entry) = (hash.tag(at.depth), Box::into_raw(new));
        // An error says whether to rebuild.
        let outcome = match vacant {
            Some(index) if !at.leaf.is_crowded(tag, index) => {
                let word = Word::new(entry.cast(), tag);
                at.leaf.exchange(index, Word::VACANT, word).map(drop).map_err(Word::is_frozen)
            }
            None if at.child == Child::NOTHING => {
                let first = Child(leaf::build(1, [(entry.cast(), tag)]));
                // SAFETY: it was built just now.
                if unsafe { at.link.exchange(Child::NOTHING, first) } { Ok(()) } else { Err(false) }
            }
            _ => Err(true),
        };
        let Err(must_rebuild) = outcome else {
            return Ok(NonNull::new(entry).expect("it was a box"));
        };
        // SAFETY: it came from a box just now, and was not published.
        let new = unsafe { Box::from_raw(entry) };
        self.length.subtract();
        if must_rebuild {
            rebuild(at);
        }
        Err(new)
    }

    /// Puts `new` in place of `old`, which is `word`'s entry, or else makes way for the next attempt.
    #[inline(always)]
    fn replace_at(
        at: Position<'_, '_, K, V>,
        index: usize,
        word: Word,
        old: &mut Held<'_, K, V>,
        hash: Hash,
        new: Fresh<K, V>,
    ) -> Result<(), Fresh<K, V>> {
        let entry = Box::into_raw(new);
        let new_word = Word::new(entry.cast(), hash.tag(at.depth));
        let Err(now) = Self::unlink(&at, index, word, old, new_word) else { return Ok(()) };
        // SAFETY: it came from a box just now, and was not published.
        let new = unsafe { Box::from_raw(entry) };
        if now.is_frozen() {
            rebuild(at);
        }
        Err(new)
    }

    /// Like `replace_at`, with a tombstone.
    #[inline(always)]
    fn remove_at(
        &self,
        at: Position<'_, '_, K, V>,
        index: usize,
        word: Word,
        old: &mut Held<'_, K, V>,
    ) -> bool {
        let outcome = Self::unlink(&at, index, word, old, Word::TOMBSTONE);
        let must_rebuild = match outcome {
            Ok(()) => {
                self.length.subtract();
                // The writer's fence came first, so of two that empty a leaf between them, one sees it empty.
                !at.leaf.stays_when_empty(at.depth) && at.leaf.is_sparse(index)
            }
            Err(now) => now.is_frozen(),
        };
        if must_rebuild {
            rebuild(at);
        }
        outcome.is_ok()
    }

    /// Swaps `word` for `new`, and retires its entry `old`. On failure, returns the slot's word.
    #[inline(always)]
    fn unlink(
        at: &Position<'_, '_, K, V>,
        index: usize,
        word: Word,
        old: &mut Held<'_, K, V>,
        new: Word,
    ) -> Result<(), Word> {
        if word.is_frozen() {
            return Err(word);
        }
        let retirement = at.operation.begin_retirement();
        at.leaf.exchange(index, word, new)?;
        // The writer's fence.
        fence_after_rmw();
        // SAFETY: the CAS unlinked the entry, since the guard keeps its address unique, and a leaf with a
        // slot that is not frozen is linked.
        unsafe { at.trie.domain.retire_and_keep(retirement, old) };
        Ok(())
    }
}

impl<K, V> Drop for Core<K, V> {
    /// The domain then drops the entries that have been retired.
    fn drop(&mut self) {
        let mut entries = self.trie.root.take();
        // SAFETY: each was boxed and is linked once. Guards borrow the map, so none is usable.
        drop_each(|| entries.next().map(|at| unsafe { Box::from_raw(at.cast::<Entry<K, V>>()) }));
    }
}
