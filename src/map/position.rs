//! Finding and protecting the leaf for a hash, and the entries in it.
//!
//! The leaf goes in the slot that a thread keeps between calls, so a call that finds it there already
//! pays nothing. An entry is validated against its slot in the leaf. A frozen slot keeps its word after
//! the entry has been removed from a later leaf, so there the leaf's link is checked too.

use std::ptr::NonNull;

use super::entry::{Held, Pair, hash_of};
use super::hash::{Depth, Hash, Tag};
use super::leaf::{self, Leaf};
use super::trie::{Child, Link};
use super::word::Word;
use crate::hazard::{Domain, Kept, Operation};
use crate::sys::prefetch;

/// The trie, and the domain of its leaves and entries.
pub(super) struct Trie<K, V> {
    pub(super) root: Link,
    pub(super) domain: Domain<Pair<K, V>>,
}

/// A leaf that has been linked, or the lack of one. It is alive for as long as this is in use.
pub(super) struct Position<'o, 'a, K, V> {
    pub(super) trie: &'a Trie<K, V>,
    pub(super) operation: &'o Operation<'a>,
    pub(super) link: &'a Link,
    pub(super) depth: Depth,
    pub(super) child: Child,
    pub(super) leaf: Leaf<'o>,
}

/// Another thread changed the slot or replaced the leaf, so the search must begin again.
pub(super) struct Moved;

pub(super) enum Search<'a, K, V> {
    Found(usize, Word, Held<'a, K, V>),
    /// The first vacant slot, if there is one.
    Absent(Option<usize>),
}

/// One call's use of a map.
pub(super) struct Call<'a, K, V> {
    trie: &'a Trie<K, V>,
    pub(super) operation: Operation<'a>,
}

impl<K, V> Trie<K, V> {
    #[inline(always)]
    pub(super) fn enter(&self) -> Call<'_, K, V> {
        Call { trie: self, operation: self.domain.raw.enter() }
    }
}

impl<'a, K, V> Call<'a, K, V> {
    /// The leaf for `hash`, which was linked at some moment of this call. Lock-free.
    #[inline(always)]
    pub(super) fn find(&mut self, hash: Hash) -> Position<'_, 'a, K, V> {
        let Self { trie, ref operation } = *self;
        loop {
            let (link, depth, first) = trie.root.descend(hash);
            let Some(memory) = first.memory() else {
                std::hint::cold_path();
                return Position { trie, operation, link, depth, child: first, leaf: Leaf::ABSENT };
            };
            // Its loads would otherwise wait for the fence.
            leaf::prefetch_home(first.0, hash.tag(depth));
            let mut child = first;
            if !operation.keeps(Kept::Leaf, memory) {
                operation.keep(Kept::Leaf, memory);
                // `first` may point to a dead leaf at the same address, so this is the pointer to use.
                child = link.load();
            }
            if child == first {
                // SAFETY: it is validated, and the slot stays as it is while `self` is borrowed.
                let leaf = unsafe { Leaf::at(child.0) };
                return Position { trie, operation, link, depth, child, leaf };
            }
        }
    }
}

impl<'a, K, V> Position<'_, 'a, K, V> {
    /// Protects the entry that was seen at `index`, and reads its hash. On failure it may have run a
    /// destructor.
    #[inline(always)]
    pub(super) fn protect(
        &self,
        index: usize,
        word: Word,
    ) -> Result<(Held<'a, K, V>, Hash), Moved> {
        let entry = NonNull::new(word.entry()).ok_or(Moved)?;
        prefetch(entry.as_ptr());
        let load = || {
            let now = self.leaf.load(index);
            let is_linked = now == word && (!word.is_frozen() || self.link.load() == self.child);
            // `word` may point to a dead entry at the same address, so this is the pointer to use.
            NonNull::new(now.0.with_addr(entry.addr().get()).cast()).filter(|_| is_linked)
        };
        // SAFETY: a leaf is unlinked only once all its slots are frozen, so what `load` gives is in the
        // map at that moment. Its loads are `SeqCst`, and whoever takes an entry out retires it.
        let held = unsafe { Domain::try_protect_in(self.operation, load) }.ok_or(Moved)?;
        let hash = hash_of(Held::node(&held)).ok_or(Moved)?;
        Ok((held, hash))
    }

    /// `is_it` is asked only about keys that have this very hash.
    #[inline(always)]
    pub(super) fn search(
        &self,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Search<'a, K, V>, Moved> {
        if let Some((index, word)) = self.leaf.likely(hash.tag(self.depth))
            && let Ok((held, own)) = self.protect(index, word)
            && own == hash
            && is_it(&held.key)
        {
            return Ok(Search::Found(index, word, held));
        }
        // A copy made here keeps the callers' own in registers.
        Self { ..*self }.search_all(hash, is_it)
    }

    #[inline(never)]
    fn search_all(
        &self,
        hash: Hash,
        is_it: impl Fn(&K) -> bool,
    ) -> Result<Search<'a, K, V>, Moved> {
        let tag = hash.tag(self.depth);
        for (index, word) in self.leaf.search(tag) {
            if word.is_vacant() {
                return Ok(Search::Absent(Some(index)));
            } else if word.may_have(tag) {
                let (held, own) = self.protect(index, word)?;
                if own == hash && is_it(&held.key) {
                    return Ok(Search::Found(index, word, held));
                }
            }
        }
        Ok(Search::Absent(None))
    }

    /// The slot that has this very entry, whose address the guard keeps unique.
    #[inline]
    pub(super) fn locate(&self, hash: Hash, held: &Held<'a, K, V>) -> Option<(usize, Word)> {
        let run = self.leaf.search(hash.tag(self.depth));
        let mut run = run.take_while(|(_, word)| !word.is_vacant());
        run.find(|(_, word)| word.entry() == Held::as_ptr(held).cast())
    }

    /// The tag of the entry that was seen at `index`.
    #[inline(always)]
    pub(super) fn tag_at(&self, index: usize, word: Word) -> Result<Tag, Moved> {
        match word.tag() {
            Some(tag) => Ok(tag),
            None => self.read_tag(index, word),
        }
    }

    #[cold]
    #[inline(never)]
    fn read_tag(&self, index: usize, word: Word) -> Result<Tag, Moved> {
        Ok(self.protect(index, word)?.1.tag(self.depth))
    }
}
