//! Going through a map in the order of its hashes.
//!
//! The position is a hash, which means the same however the leaves are rebuilt. Each step takes the
//! least hash from there on, and all its entries from one leaf. So a key that stays in the map is
//! met once, and no key twice.

use super::entry::Held;
use super::hash::{Hash, Tag};
use super::protocol::Core;
use super::visit::{Moved, Pinned, Visit};
use super::word::Word;

/// An entry, its hash, and the slot that it was in.
type Met<'a, K, V> = (Held<'a, K, V>, Hash, usize);

pub(super) struct Walk<'a, K, V> {
    core: &'a Core<K, V>,
    /// Lesser hashes are done. `None` when all are.
    position: Option<Hash>,
    /// The rest of the latest hash's entries.
    equals: Vec<Met<'a, K, V>>,
}

impl<'a, K, V> Walk<'a, K, V> {
    pub(super) fn new(core: &'a Core<K, V>) -> Self {
        Self { core, position: Some(Hash(0)), equals: Vec::new() }
    }
}

impl<'a, K, V> Iterator for Walk<'a, K, V> {
    type Item = (Held<'a, K, V>, Hash);

    fn next(&mut self) -> Option<Self::Item> {
        while self.equals.is_empty() {
            let from = self.position?;
            // Apart from `self`, so that a step that fails or panics leaves nothing behind.
            let mut met = std::mem::take(&mut self.equals);
            match Visit::new(self.core).pin(from).step(from, &mut met) {
                Ok(position) => self.position = position,
                Err(Moved) => met.clear(),
            }
            self.equals = met;
        }
        self.equals.pop().map(|(held, hash, _)| (held, hash))
    }
}

impl<'a, K, V> Pinned<'_, 'a, K, V> {
    /// Puts in `met` the entries of one hash at most, and returns the next position.
    fn step(&self, from: Hash, met: &mut Vec<Met<'a, K, V>>) -> Result<Option<Hash>, Moved> {
        let Some(tag) = self.least_tag(from.tag(self.depth))? else {
            return Ok(from.after(self.depth, Tag::LAST));
        };
        let mut next = from.after(self.depth, tag);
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

    /// The least tag in the leaf that is not below `from`.
    fn least_tag(&self, from: Tag) -> Result<Option<Tag>, Moved> {
        let (start, mut least) = (self.leaf.home(from), None);
        for position in start..start + self.leaf.size() {
            let index = self.leaf.wrap(position);
            let word = self.leaf.load(index);
            if word.is_entry() {
                let tag = self.tag_at(index, word)?;
                if tag >= from && least.is_none_or(|least| tag < least) {
                    least = Some(tag);
                }
            } else if word.is_vacant() && self.leaf.home(least.unwrap_or(Tag::LAST)) <= position {
                // No entry lies beyond a vacant slot from its home.
                break;
            }
        }
        Ok(least)
    }
}
