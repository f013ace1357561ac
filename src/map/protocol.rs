//! The map without its public face.
//!
//! A key is in the map while the linked leaf for its hash has an entry of it, frozen or not. A slot
//! serves one key for good and is never vacant again, so an insertion passes no slot that its key
//! could come to have, and racing insertions of one key meet at the first vacant one.
//!
//! A write takes effect at its CAS on a slot. That succeeds only on a word that is not frozen, and
//! a leaf is unlinked only once all of it is, so no write is lost. A lookup that finds its key takes
//! effect when it confirms the entry. One that does not has searched a leaf that was linked during
//! the call: the key was absent then, or its slot has become a tombstone since.

use std::marker::PhantomData;

use super::census::Census;
use super::entry::{Entry, Held};
use super::hash::Hash;
use super::leaf;
use super::route::Shuffle;
use super::trie::{Link, Node};
use super::visit::{Moved, Pinned, SLOTS, Station, Visit};
use super::word::Word;
use crate::reclaim::{Container, Grace, Source};
use crate::sys::{drop_each, fence_after_rmw};

pub(super) struct Core<K, V> {
    pub(super) root: Link,
    pub(super) grace: Grace<Station, SLOTS>,
    pub(super) container: Container,
    pub(super) shuffle: Shuffle,
    /// Invariant, since a shared map takes keys and values in.
    _entries: PhantomData<*mut Entry<K, V>>,
}

// SAFETY: it owns its keys and values, and no guard is usable while it moves.
unsafe impl<K: Send, V: Send> Send for Core<K, V> {}
// SAFETY: any thread that shares it may read a key or a value, or drop one that another put in.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Core<K, V> {}

/// An entry that is not in the map yet.
pub(super) type Fresh<K, V> = Box<Entry<K, V>>;

/// The entry that was found, and the one that did not go in.
type Refused<'a, K, V> = (Held<'a, K, V>, Fresh<K, V>);

/// Lets go of the entry that was found while the other is still a local. Rust would leak a value on
/// its way out if a destructor panicked.
fn only_new<K, V>((found, new): Refused<'_, K, V>) -> Fresh<K, V> {
    drop(found);
    new
}

enum Search<'a, K, V> {
    Found(usize, Word, Held<'a, K, V>),
    /// The first vacant slot, if there is one.
    Absent(Option<usize>),
}

impl<K, V> Core<K, V> {
    pub(super) const fn new(root: Node) -> Self {
        Self {
            root: Link::new(root),
            grace: Grace::new(),
            container: Container::new(Source::ONLY),
            shuffle: Shuffle::new(),
            _entries: PhantomData,
        }
    }

    pub(super) fn len(&self) -> usize {
        Census::total(|| self.grace.domain.desks().map(|desk| &desk.census))
    }

    #[cold]
    #[inline(never)]
    pub(super) fn get_in_general(
        &self,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Option<Held<'_, K, V>> {
        let mut visit = Visit::new(self);
        loop {
            match visit.pin(hash).search(hash, &is_it) {
                Ok(Search::Found(_, _, held)) => return Some(held),
                Ok(Search::Absent(_)) => return None,
                Err(Moved) => {}
            }
        }
    }

    /// Returns the entry that it replaced.
    #[inline]
    pub(super) fn insert(&self, hash: Hash, key: K, value: V) -> Option<Held<'_, K, V>>
    where
        K: Eq,
    {
        let mut visit = Visit::new(self);
        // The entry is made while the leaf is on its way from memory.
        let mut at = visit.pin(hash);
        // SAFETY: the visit has the desk.
        let mut new = unsafe { Self::fresh_at(Some(at.desk), hash, key, value) };
        loop {
            new = match at.search(hash, |key| *key == new.key) {
                Ok(Search::Found(index, word, old)) => {
                    match at.replace(index, word, old, hash, new) {
                        Ok(old) => return Some(old),
                        Err(refused) => only_new(refused),
                    }
                }
                Ok(Search::Absent(vacant)) => at.fill(vacant, hash, new).err()?,
                Err(Moved) => new,
            };
            at = visit.pin(hash);
        }
    }

    /// Inserts unless the key is there. Returns the new entry's address, or else the present entry.
    #[inline]
    pub(super) fn add(&self, hash: Hash, mut new: Fresh<K, V>) -> Result<*mut (), Refused<'_, K, V>>
    where
        K: Eq,
    {
        let mut visit = Visit::new(self);
        loop {
            let at = visit.pin(hash);
            new = match at.search(hash, |key| *key == new.key) {
                Ok(Search::Found(_, _, present)) => return Err((present, new)),
                Ok(Search::Absent(vacant)) => match at.fill(vacant, hash, new) {
                    Ok(entry) => return Ok(entry),
                    Err(new) => new,
                },
                Err(Moved) => new,
            };
        }
    }

    /// Like `add`, and holds the new entry. A refused one is fit only to be taken apart.
    #[inline]
    pub(super) fn add_and_hold(
        &self,
        hash: Hash,
        new: Fresh<K, V>,
    ) -> Result<Held<'_, K, V>, Refused<'_, K, V>>
    where
        K: Eq,
    {
        // SAFETY: it is not linked yet.
        unsafe { new.shares.add() };
        // SAFETY: that share.
        self.add(hash, new).map(|entry| unsafe { Held::new(entry, None) })
    }

    #[inline]
    pub(super) fn remove(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Option<Held<'_, K, V>> {
        let mut visit = Visit::new(self);
        loop {
            let at = visit.pin(hash);
            match at.search(hash, &is_it) {
                Ok(Search::Found(index, word, old)) => {
                    if let Ok(old) = at.remove(index, word, old) {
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
    pub(super) fn replace_held<'a>(
        &'a self,
        hash: Hash,
        mut old: Held<'a, K, V>,
        mut new: Fresh<K, V>,
    ) -> Result<Held<'a, K, V>, Fresh<K, V>> {
        let mut visit = Visit::new(self);
        loop {
            let at = visit.pin(hash);
            let Some((index, word)) = at.locate(hash, &old) else {
                return Err(only_new((old, new)));
            };
            match at.replace(index, word, old, hash, new) {
                Ok(old) => return Ok(old),
                Err(both) => (old, new) = both,
            }
        }
    }

    /// Removes `old` itself, as `replace_held` replaces it. Gives it back either way.
    #[inline]
    pub(super) fn remove_held<'a>(
        &'a self,
        hash: Hash,
        mut old: Held<'a, K, V>,
    ) -> Result<Held<'a, K, V>, Held<'a, K, V>> {
        let mut visit = Visit::new(self);
        loop {
            let at = visit.pin(hash);
            let Some((index, word)) = at.locate(hash, &old) else { return Err(old) };
            match at.remove(index, word, old) {
                Ok(old) => return Ok(old),
                Err(again) => old = again,
            }
        }
    }
}

impl<K, V> Drop for Core<K, V> {
    fn drop(&mut self) {
        // SAFETY: guards borrow the map, so none is usable.
        let left = unsafe { self.close() };
        let mut entries = left.chain(self.root.take());
        // SAFETY: each was boxed, and is either linked once or left by `close`.
        drop_each(|| entries.next().map(|at| unsafe { Box::from_raw(at.cast::<Entry<K, V>>()) }));
    }
}

impl<'a, K, V> Pinned<'_, 'a, K, V> {
    #[inline(always)]
    fn search(&self, hash: Hash, is_it: impl Fn(&K) -> bool) -> Result<Search<'a, K, V>, Moved> {
        let tag = hash.tag(self.depth);
        let (index, word) = match self.leaf.candidate(tag) {
            Ok(candidate) => candidate,
            Err(vacant) => return Ok(Search::Absent(vacant)),
        };
        // SAFETY: a candidate is an entry.
        let held = unsafe { self.hold(index, word) }?;
        if is_it(&held.key) {
            return Ok(Search::Found(index, word, held));
        }
        std::hint::cold_path();
        drop(held);
        for index in self.leaf.search(tag) {
            let word = self.leaf.load(index);
            if word.may_have(tag) {
                // SAFETY: only an entry may have a tag.
                let held = unsafe { self.hold(index, word) }?;
                if is_it(&held.key) {
                    return Ok(Search::Found(index, word, held));
                }
            } else if word.is_vacant() {
                return Ok(Search::Absent(Some(index)));
            }
        }
        Ok(Search::Absent(None))
    }

    /// The slot that has this very entry, whose address the hold keeps unique.
    #[inline]
    fn locate(&self, hash: Hash, held: &Held<'a, K, V>) -> Option<(usize, Word)> {
        let search = self.leaf.search(hash.tag(self.depth));
        let words = search.map(|index| (index, self.leaf.load(index)));
        words.take_while(|(_, word)| !word.is_vacant()).find(|(_, w)| w.entry() == held.address())
    }

    /// Puts `new` in a vacant slot, or else makes way for the next attempt.
    #[inline(always)]
    fn fill(
        self,
        vacant: Option<usize>,
        hash: Hash,
        new: Fresh<K, V>,
    ) -> Result<*mut (), Fresh<K, V>> {
        let (tag, entry) = (hash.tag(self.depth), Box::into_raw(new).cast());
        self.desk.census.add();
        // An error says whether to rebuild.
        let outcome = match vacant {
            Some(index) if !self.leaf.is_crowded(tag, index) => {
                let word = Word::new(entry, tag);
                self.leaf.exchange(index, Word::VACANT, word).map_err(Word::is_frozen)
            }
            None if self.node == Node::NOTHING => {
                let first = Node(leaf::build(1, [(entry, tag)]));
                // SAFETY: it was built just now.
                if unsafe { self.link.exchange(Node::NOTHING, first) } {
                    Ok(())
                } else {
                    Err(false)
                }
            }
            _ => Err(true),
        };
        let Err(must_rebuild) = outcome else { return Ok(entry) };
        self.desk.census.subtract();
        // SAFETY: it came from a box just now, and was not published.
        let new = unsafe { Box::from_raw(entry.cast()) };
        if must_rebuild {
            self.rebuild();
        }
        Err(new)
    }

    /// Puts `new` in place of `old`, which is `word`'s entry, or else makes way for the next attempt.
    #[inline(always)]
    fn replace(
        self,
        index: usize,
        word: Word,
        old: Held<'a, K, V>,
        hash: Hash,
        new: Fresh<K, V>,
    ) -> Result<Held<'a, K, V>, Refused<'a, K, V>> {
        let entry = Box::into_raw(new);
        match self.unlink(index, word, old, Word::new(entry.cast(), hash.tag(self.depth))) {
            Ok(old) => Ok(old),
            Err((old, now)) => {
                // SAFETY: it came from a box just now, and was not published.
                let new = unsafe { Box::from_raw(entry) };
                if now.is_frozen() {
                    self.rebuild();
                }
                Err((old, new))
            }
        }
    }

    /// Like `replace`, with a tombstone.
    #[inline(always)]
    fn remove(
        self,
        index: usize,
        word: Word,
        old: Held<'a, K, V>,
    ) -> Result<Held<'a, K, V>, Held<'a, K, V>> {
        let outcome = self.unlink(index, word, old, Word::TOMBSTONE);
        let must_rebuild = match &outcome {
            Ok(_) => {
                self.core.shuffle.note(self.desk.census.subtract());
                // W came first, so of two that empty a leaf between them, one sees it empty.
                !self.is_least_root() && self.leaf.is_sparse(index)
            }
            Err((_, now)) => now.is_frozen(),
        };
        if must_rebuild {
            self.rebuild();
        }
        outcome.map_err(|(old, _)| old)
    }

    /// Swaps `word` for `new`, and retires its entry `old`. On failure, returns the slot's word too.
    #[inline(always)]
    fn unlink(
        &self,
        index: usize,
        word: Word,
        old: Held<'a, K, V>,
        new: Word,
    ) -> Result<Held<'a, K, V>, (Held<'a, K, V>, Word)> {
        if word.is_frozen() {
            return Err((old, word));
        }
        // W
        let swap = || self.leaf.exchange(index, word, new).inspect(|()| fence_after_rmw());
        // SAFETY: the visit has the desk. The swap unlinks the entry, since the hold keeps its address
        // unique and a leaf with a slot that is not frozen is linked.
        unsafe { self.core.dispose(self.desk, old, swap) }
    }
}
