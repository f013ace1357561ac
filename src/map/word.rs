//! What a leaf's slot holds.
//!
//! ```text
//! vacant -> an entry -> another of the same key -> ... -> tombstone
//! ```
//!
//! Any of them can be frozen, though a tombstone need not be. Otherwise neither ever changes.

use std::ptr;

use super::hash::{TAG_BITS, Tag};
use crate::sys::MODEL;

pub(super) const FROZEN: usize = 1;
/// The word has no tag. An address may leave no room for one, as on 32-bit targets and tagged heaps.
const UNTAGGED: usize = 2;

const TAG_SHIFT: u32 = usize::BITS - TAG_BITS;

/// An entry's address, with its tag in the top bits and two flags in the bottom ones.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Word(pub(super) *mut ());

impl Word {
    pub(super) const VACANT: Self = Self(ptr::null_mut());
    /// No address, and no flag. Its tag only tells it from a vacant one.
    pub(super) const TOMBSTONE: Self = Self(ptr::without_provenance_mut(1 << TAG_SHIFT));

    /// `entry` must be aligned to four bytes.
    #[inline]
    pub(super) fn new(entry: *mut (), tag: Tag) -> Self {
        // A leak checker would not know a tagged word for a pointer. Tests meet both forms.
        let is_left_out = cfg!(unlatched_leak_sanitizer) && !MODEL
            || (MODEL || cfg!(unlatched_stress)) && tag.0 % 4 == 3;
        let has_room = entry.addr() >> TAG_SHIFT == 0 && !is_left_out;
        Self(entry.map_addr(|at| at | if has_room { tag.0 << TAG_SHIFT } else { UNTAGGED }))
    }

    /// Frozen or not.
    #[inline]
    pub(super) fn is_vacant(self) -> bool {
        self.0.addr() <= FROZEN
    }

    /// Frozen or not.
    #[inline]
    pub(super) fn is_tombstone(self) -> bool {
        self.frozen() == Self::TOMBSTONE.frozen()
    }

    #[inline]
    pub(super) fn is_entry(self) -> bool {
        self.0.addr() << TAG_BITS > FROZEN << TAG_BITS
    }

    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.0.addr() & FROZEN != 0
    }

    #[inline]
    pub(super) fn frozen(self) -> Self {
        Self(self.0.map_addr(|at| at | FROZEN))
    }

    /// An entry's tag, if the word has it.
    #[inline]
    pub(super) fn tag(self) -> Option<Tag> {
        (self.0.addr() & UNTAGGED == 0).then_some(Tag(self.0.addr() >> TAG_SHIFT))
    }

    /// Whether it is an entry that may have this tag.
    #[inline]
    pub(super) fn may_have(self, tag: Tag) -> bool {
        if !self.begins_with(tag) && self.tag().is_some() {
            return false;
        }
        // Keeps a search's loop tight for the slots that it passes.
        std::hint::cold_path();
        self.is_entry()
    }

    /// Whether its top bits are `tag`, whatever it is.
    #[inline(always)]
    pub(super) fn begins_with(self, tag: Tag) -> bool {
        self.0.addr() >> TAG_SHIFT == tag.0
    }

    /// Whether it has neither flag, so that it is not frozen and has its tag.
    #[inline(always)]
    pub(super) fn is_ordinary(self) -> bool {
        self.0.addr() & (FROZEN | UNTAGGED) == 0
    }

    /// Null if it is not an entry.
    #[inline]
    pub(super) fn entry(self) -> *mut () {
        if self.tag().is_none() {
            std::hint::cold_path();
            return self.0.map_addr(|at| at & !(FROZEN | UNTAGGED));
        }
        self.0.map_addr(|at| at & usize::MAX >> TAG_BITS & !FROZEN)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn any_address_comes_back_whole() {
        for address in [4, 0x1000, (1 << TAG_SHIFT) - 4, 1 << TAG_SHIFT, usize::MAX - 3] {
            for tag in [Tag(0), Tag(6), Tag::LAST] {
                let word = Word::new(ptr::without_provenance_mut(address), tag);
                for word in [word, word.frozen()] {
                    assert_eq!(word.entry().addr(), address);
                    assert!(word.may_have(tag) && !word.is_vacant());
                }
            }
        }
        let others = [Word::VACANT, Word::VACANT.frozen(), Word::TOMBSTONE];
        assert!(others.iter().all(|word| word.entry().is_null() && !word.is_entry()));
        assert!(others.iter().all(|word| !word.may_have(Tag(0)) && !word.may_have(Tag(1))));
    }
}
