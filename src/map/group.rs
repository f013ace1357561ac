//! The few slots at which a search begins. They lie in one cache line, and are looked at together.
//!
//! Most keys are found here. With no branch to guess wrong, and few instructions, the processor goes
//! on to the next call while this one waits for memory.

use super::hash::Tag;
use super::word::Word;
use crate::sys::Ordering::SeqCst;
use crate::sys::{AtomicPtr, MODEL};

pub(super) const GROUP: usize = if MODEL { 2 } else { 4 };

/// A group's address is a multiple of this.
pub(super) const GROUP_BYTES: usize = if MODEL { 1 } else { GROUP * size_of::<Place>() };

/// A leaf's header is aligned like this, and so are the homes after it.
#[repr(C, align(16))]
pub(super) struct Group(pub(super) [Place; GROUP]);

/// A slot of a leaf.
pub(super) type Place = AtomicPtr<()>;

#[inline(always)]
pub(super) fn load(place: &Place) -> Word {
    // Acquire pairs with `Leaf::exchange`. SeqCst gives calls on different keys one order.
    Word(place.load(SeqCst))
}

/// Which slot seems to begin with `tag`. It is only a hint, and orders nothing.
#[inline(always)]
pub(super) fn likely(group: &Group, tag: Tag) -> Option<usize> {
    cfg_select! {
        all(
            target_arch = "x86_64",
            target_pointer_width = "64",
            target_feature = "sse2",
            not(any(miri, unlatched_loom, unlatched_shuttle))
        ) => {
            use std::arch::x86_64::{
                __m128, _mm_castps_si128, _mm_castsi128_ps, _mm_cmpeq_epi16, _mm_movemask_ps,
                _mm_set1_epi16,
            };
            const { assert!(super::hash::TAG_BITS == u16::BITS) };
            // SAFETY: the target has SSE2. The assembly reads only the group, which is aligned, as a
            // Relaxed load of each slot would, and any bits that it may get are harmless.
            let matches = unsafe {
                let high_halves: __m128;
                // Among AVX instructions, one in the older encoding is slow on some processors.
                std::arch::asm!(
                    #[cfg(target_feature = "avx")]
                    "vmovups {halves}, [{group}]",
                    #[cfg(target_feature = "avx")]
                    "vshufps {halves}, {halves}, [{group} + 16], 0xdd",
                    #[cfg(not(target_feature = "avx"))]
                    "movups {halves}, [{group}]",
                    #[cfg(not(target_feature = "avx"))]
                    "shufps {halves}, [{group} + 16], 0xdd",
                    group = in(reg) group,
                    halves = out(xmm_reg) high_halves,
                    options(nostack, readonly, preserves_flags),
                );
                let tags = _mm_set1_epi16(tag.0 as i16);
                let equal = _mm_cmpeq_epi16(_mm_castps_si128(high_halves), tags);
                _mm_movemask_ps(_mm_castsi128_ps(equal))
            };
            (matches != 0).then(|| matches.trailing_zeros() as usize)
        }
        _ => {
            let nearer = |best, (index, place): (usize, &Place)| {
                let word = Word(place.load(crate::sys::Ordering::Relaxed));
                std::hint::select_unpredictable(word.begins_with(tag), index, best)
            };
            Some(group.0.iter().enumerate().rfold(GROUP, nearer)).filter(|&index| index < GROUP)
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use super::*;

    #[test]
    fn the_first_slot_that_begins_with_the_tag_is_likely() {
        let word = |tag| Word::new(std::ptr::dangling_mut::<u32>().cast(), tag);
        let tags = [Tag(7), Tag::LAST, Tag(7), Tag(1)];
        let group = Group(tags.map(|tag| Place::new(word(tag).0)));
        assert_eq!(tags.map(|tag| likely(&group, tag)), [0, 1, 0, 3].map(Some));
        assert!(word(Tag(1)).begins_with(Tag(1)));
        // Zero is in every word, but not at the top.
        assert_eq!([Tag(0), Tag(4)].map(|tag| likely(&group, tag)), [None; 2]);
    }
}
