//! The few slots at which a search begins. They lie in one cache line, and are looked at together.
//!
//! Most keys are found here, or found to be absent. With no branch to guess wrong, and few instructions,
//! the processor goes on to the next call while this one waits for memory.

use super::hash::Tag;
use super::word::Word;
use crate::sys::Ordering::SeqCst;
use crate::sys::{AtomicPtr, MODEL};

pub(super) const GROUP: usize = if MODEL { 2 } else { LANES };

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

impl Group {
    /// Which slot seems to begin with `tag`. It is only a hint, and orders nothing.
    #[inline(always)]
    pub(super) fn likely(&self, tag: Tag) -> Option<usize> {
        first_to_begin_with(self, tag)
    }

    /// If this is true, a search for `tag` from here has ended at a vacant slot, and met no entry that
    /// may have it. Slots are filled in order, so the last is vacant if any is.
    #[inline(never)]
    pub(super) fn lacks(&self, tag: Tag) -> bool {
        load(&self.0[GROUP - 1]).is_vacant()
            && Word::all_rule_out(self.0[..GROUP - 1].iter().map(load), tag)
    }

    /// The first vacant slot, if no slot may have `tag`.
    #[inline(never)]
    pub(super) fn vacancy(&self, tag: Tag) -> Option<usize> {
        let words = self.0.each_ref().map(load);
        first(words, Word::is_vacant).filter(|_| Word::all_rule_out(words.into_iter(), tag))
    }
}

/// With no branch on which it is.
#[inline(always)]
fn first(words: [Word; GROUP], is_it: impl Fn(Word) -> bool) -> Option<usize> {
    let nearer = |best, (lane, word)| std::hint::select_unpredictable(is_it(word), lane, best);
    Some(words.into_iter().enumerate().rfold(GROUP, nearer)).filter(|&lane| lane < GROUP)
}

cfg_select! {
    all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        target_feature = "sse2",
        not(any(miri, unlatched_loom, unlatched_shuttle))
    ) => {
        /// A whole cache line. Among two million keys it leaves one in seventy outside its group, and half a line one in 22.
        const LANES: usize = 8;

        #[inline(always)]
        fn first_to_begin_with(group: &Group, tag: Tag) -> Option<usize> {
            use std::arch::x86_64::{
                __m128i, _mm_cmpeq_epi16, _mm_movemask_epi8, _mm_packs_epi16, _mm_set1_epi32,
            };
            const { assert!(super::hash::TAG_BITS == u16::BITS) };
            // SAFETY: the target has SSE2. The assembly reads only the group, which is aligned, as a
            // Relaxed load of each slot would, and any bits that it may get are harmless.
            let two_bits_each = unsafe {
                // The slots' high halves.
                let (early, late): (__m128i, __m128i);
                // Among AVX instructions, one in the older encoding is slow on some processors.
                std::arch::asm!(
                    #[cfg(target_feature = "avx")]
                    "vmovups {early}, [{group}]
                     vshufps {early}, {early}, [{group} + 16], 0xdd
                     vmovups {late}, [{group} + 32]
                     vshufps {late}, {late}, [{group} + 48], 0xdd",
                    #[cfg(not(target_feature = "avx"))]
                    "movups {early}, [{group}]
                     shufps {early}, [{group} + 16], 0xdd
                     movups {late}, [{group} + 32]
                     shufps {late}, [{group} + 48], 0xdd",
                    group = in(reg) group,
                    early = out(xmm_reg) early,
                    late = out(xmm_reg) late,
                    options(nostack, readonly, preserves_flags),
                );
                let tags = _mm_set1_epi32((tag.0 << 16) as i32);
                let [early, late] = [early, late].map(|halves| _mm_cmpeq_epi16(halves, tags));
                _mm_movemask_epi8(_mm_packs_epi16(early, late))
            };
            // The lower bit of each two is for a part of the address.
            let matches = two_bits_each as u16 & 0xaaaa;
            (matches != 0).then(|| matches.trailing_zeros() as usize / 2)
        }
    }
    _ => {
        /// Each costs a lookup three or four instructions.
        const LANES: usize = 4;

        #[inline(always)]
        fn first_to_begin_with(group: &Group, tag: Tag) -> Option<usize> {
            let load = |place: &Place| Word(place.load(crate::sys::Ordering::Relaxed));
            first(group.0.each_ref().map(load), |word| word.begins_with(tag))
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use std::{array, ptr};

    use super::*;

    fn entry(address: usize, tag: Tag) -> Word {
        Word::new(ptr::without_provenance_mut(address), tag)
    }

    fn group(word: impl Fn(usize) -> Word) -> Group {
        Group(array::from_fn(|lane| Place::new(word(lane).0)))
    }

    #[test]
    fn the_first_slot_that_begins_with_the_tag_is_likely() {
        for (lane, tag) in (0..GROUP).flat_map(|lane| [(lane, Tag(7)), (lane, Tag::LAST)]) {
            let group = group(|at| entry(4, if at < lane { Tag(3) } else { tag }));
            assert_eq!(group.likely(tag), Some(lane));
            assert!(load(&group.0[lane]).begins_with(tag));
            // Zero is in every word, and so is four, but not at the top.
            assert_eq!([Tag(0), Tag(4)].map(|tag| group.likely(tag)), [None; 2]);
        }
    }

    #[test]
    fn a_vacancy_is_given_only_if_no_slot_may_have_the_tag() {
        let (tag, other) = (Tag(7), entry(4, Tag(6)));
        for (lane, used) in (0..GROUP).flat_map(|lane| (lane + 1..=GROUP).map(move |n| (lane, n))) {
            let vacancy = |word| {
                let rest = |at| if at < used { other } else { Word::VACANT };
                let group = group(|at| if at == lane { word } else { rest(at) });
                assert_eq!(group.lacks(tag), group.vacancy(tag).is_some());
                group.vacancy(tag)
            };
            let end = Some(used).filter(|&used| used < GROUP);
            assert_eq!([other, other.frozen(), Word::TOMBSTONE].map(vacancy), [end; 3]);
            let (own, untagged) = (entry(4, tag), entry(usize::MAX - 3, Tag(6)));
            assert_eq!([own, own.frozen(), untagged, untagged.frozen()].map(vacancy), [None; 4]);
        }
    }
}
