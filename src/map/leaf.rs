//! A leaf: an array of words, searched from a tag's home to the first vacant slot.
//!
//! It does not own its entries, and keeps no count of them, so a write touches one cache line. A
//! long search or a bare stretch is what prompts a writer to count.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use super::group::{self, GROUP, GROUP_BYTES, Group, Place};
use super::hash::Tag;
use super::word::Word;
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use crate::sys::{AtomicUsize, MODEL};

/// A leaf's address has room for its class: one more than its size's place here, or [`OVERSIZE`].
const SIZES: &[u16] = match () {
    () if MODEL => &[2, 4],
    () if cfg!(unlatched_stress) => &[8, 12, 20, 32],
    () => &[8, 16, 24, 40, 64, 104, 168, 272, 432, 696, 1112, 1768, 2680, 4088],
};
pub(super) const LARGEST: usize = SIZES[SIZES.len() - 1] as usize;
pub(super) const CLASS_MASK: usize = 15;
/// The size is only in the header. It takes a poor hasher to make one.
pub(super) const OVERSIZE: usize = CLASS_MASK;

/// A search of so many steps may prompt a count.
const LONG: usize = 8;
/// So does a stretch of so many slots with no entry.
const BARE: usize = 24;

/// How many groups a leaf of each class has, or zero if the class does not say.
const GROUPS: [u16; CLASS_MASK + 1] = {
    let (mut groups, mut class) = ([0; _], 1);
    while class <= SIZES.len() {
        groups[class] = SIZES[class - 1] / GROUP as u16;
        class += 1;
    }
    groups
};

const _: () = assert!(GROUP <= SIZES[0] as usize && SIZES.len() < OVERSIZE);

/// At how many places in its allocation a header may be.
const SKIPS: usize = 4;

/// The slots follow it at once, so it is placed to end at a multiple of `GROUP_BYTES`.
#[repr(align(16))]
pub(super) struct Header {
    /// One for the trie, and one for each paid slot.
    shares: AtomicUsize,
    /// The number of slots times [`SKIPS`], plus how many headers would fit before it in its allocation.
    extent: usize,
}

/// A leaf that is not freed during `'a`.
#[derive(Clone, Copy)]
pub(super) struct Leaf<'a> {
    header: *mut Header,
    size: usize,
    _slots: PhantomData<&'a Place>,
}

fn layout(size: usize) -> Layout {
    // The models' allocator reuses blocks of that alignment in the same order in every execution.
    let align = if MODEL { 256 } else { CLASS_MASK + 1 };
    // Asking the allocator for more alignment would be slower than skipping a few bytes.
    let before = size_of::<Header>() + GROUP_BYTES.saturating_sub(align);
    let bytes = size.checked_mul(size_of::<Place>()).and_then(|slots| slots.checked_add(before));
    let whole = bytes.and_then(|bytes| Layout::from_size_align(bytes, align).ok());
    whole.expect("the entries are larger than their slots, and fit in memory")
}

/// Starts to fetch a cache line, which need not be alive. Its loads would otherwise wait for a fence.
#[inline(always)]
pub(super) fn prefetch<T>(_address: *mut T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
    // SAFETY: the target has the instruction, which accepts any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// The size of what `build` returned, unless it is oversize.
#[inline]
fn size_by_class(leaf: *mut ()) -> Option<usize> {
    SIZES.get((leaf.addr() & CLASS_MASK).wrapping_sub(1)).map(|&size| size.into())
}

/// The tag's home in what `build` returned, which need not be alive. `None` if that is oversize.
#[inline(always)]
pub(super) fn home_by_class(leaf: *mut (), tag: Tag) -> Option<*mut Place> {
    let class = Some(leaf.addr() & CLASS_MASK).filter(|&class| class != OVERSIZE)?;
    Some(Leaf::address(leaf, tag.place(GROUPS[class].into()) * GROUP))
}

/// The class and size of a leaf that so many entries fill to a half at most.
fn class_for(entries: usize) -> (usize, usize) {
    let mut classes = (1..).zip(SIZES.iter().map(|&size| usize::from(size)));
    classes.find(|&(_, size)| size / 2 >= entries).unwrap_or((OVERSIZE, entries.saturating_mul(2)))
}

/// Whether so many entries are better kept under a branch.
pub(super) fn are_too_many(entries: usize) -> bool {
    class_for(entries).0 == OVERSIZE
}

/// A new leaf with `room` for so many entries, among them these. Returns its slots' address and its class.
pub(super) fn build(room: usize, entries: impl IntoIterator<Item = (*mut (), Tag)>) -> *mut () {
    let (class, size) = class_for(room);
    let layout = layout(size);
    // SAFETY: the header makes the size non-zero.
    let start = NonNull::new(unsafe { alloc(layout) });
    let start = start.unwrap_or_else(|| handle_alloc_error(layout)).as_ptr();
    let earliest = start.addr() + size_of::<Header>();
    let skipped = earliest.next_multiple_of(GROUP_BYTES) - earliest;
    let header = start.wrapping_add(skipped).cast::<Header>();
    let leaf = Leaf { header, size, _slots: PhantomData };
    // SAFETY: the layout has room for the header and the slots.
    unsafe {
        header.write(Header {
            shares: 1.into(),
            extent: size * SKIPS + skipped / align_of::<Header>(),
        });
        (0..size).for_each(|index| leaf.first().add(index).write(Word::VACANT.0.into()));
    }
    for (entry, tag) in entries {
        // Relaxed: the CAS that links the leaf publishes it.
        let mut slots = leaf.search(tag).map(|index| leaf.slot(index));
        let vacant = slots.find(|slot| slot.load(Relaxed).is_null()).expect("there is room");
        vacant.store(Word::new(entry, tag).0, Relaxed);
    }
    leaf.first().map_addr(|at| at | class).cast()
}

impl<'a> Leaf<'a> {
    /// Stands for a child that has no leaf.
    pub(super) const ABSENT: Self = Self { header: ptr::null_mut(), size: 0, _slots: PhantomData };

    /// The header of what `build` returned, with or without its class.
    #[inline]
    pub(super) fn header_of(leaf: *mut ()) -> *mut Header {
        Self::address(leaf, 0).cast::<Header>().wrapping_sub(1)
    }

    /// # Safety
    ///
    /// `leaf` must be from `build`, and must not be freed while the result is in use.
    #[inline]
    pub(super) unsafe fn at(leaf: *mut ()) -> Self {
        let header = Self::header_of(leaf);
        // SAFETY: the caller keeps it alive.
        let size = size_by_class(leaf).unwrap_or_else(|| unsafe { (*header).size() });
        Self { header, size, _slots: PhantomData }
    }

    #[inline]
    pub(super) fn size(self) -> usize {
        self.size
    }

    /// Where a slot is in what `build` returned, which need not be alive.
    #[inline(always)]
    pub(super) fn address(leaf: *mut (), index: usize) -> *mut Place {
        leaf.map_addr(|at| at & !CLASS_MASK).cast::<Place>().wrapping_add(index)
    }

    #[inline]
    fn first(self) -> *mut Place {
        self.header.wrapping_add(1).cast()
    }

    #[inline]
    pub(super) fn slot(self, index: usize) -> &'a Place {
        assert!(index < self.size);
        // SAFETY: it has so many slots, and lasts for `'a`.
        unsafe { &*self.first().add(index) }
    }

    #[inline]
    pub(super) fn load(self, index: usize) -> Word {
        group::load(self.slot(index))
    }

    /// On failure, returns what is there.
    #[inline]
    pub(super) fn exchange(self, index: usize, old: Word, new: Word) -> Result<(), Word> {
        // Release publishes an entry to `load`. SeqCst makes it W on x86.
        self.slot(index).compare_exchange(old.0, new.0, SeqCst, Relaxed).map(drop).map_err(Word)
    }

    /// The index for a `position` that may have gone round once.
    #[inline]
    pub(super) fn wrap(self, position: usize) -> usize {
        if position < self.size { position } else { position - self.size }
    }

    /// Where the search for `tag` begins. It leaves room for a group.
    #[inline]
    pub(super) fn home(self, tag: Tag) -> usize {
        tag.place(self.size / GROUP) * GROUP
    }

    /// Every index, from the tag's home round.
    #[inline]
    pub(super) fn search(self, tag: Tag) -> impl Iterator<Item = usize> {
        let home = self.home(tag);
        (home..home + self.size).map(move |position| self.wrap(position))
    }

    /// An entry worth trying for `tag`, and its index. If none can have that tag, the first vacant slot.
    #[inline(always)]
    pub(super) fn candidate(self, tag: Tag) -> Result<(usize, Word), Option<usize>> {
        if self.size == 0 {
            return Err(None);
        }
        let home = self.home(tag);
        // SAFETY: a home leaves room for a group in every size.
        let group = unsafe { &*self.first().add(home).cast::<Group>() };
        match group.likely(tag).map(|lane| (home + lane, group::load(&group.0[lane]))) {
            Some(likely) if likely.1.is_entry() => Ok(likely),
            _ => group
                .vacancy(tag)
                .map_or_else(|| self.first_with(tag), |lane| Err(Some(home + lane))),
        }
    }

    /// Like `candidate`, and it is the first from the tag's home that may have the tag.
    #[inline(always)]
    pub(super) fn first_with(self, tag: Tag) -> Result<(usize, Word), Option<usize>> {
        for index in self.search(tag) {
            match self.load(index) {
                word if word.may_have(tag) => return Ok((index, word)),
                word if word.is_vacant() => return Err(Some(index)),
                _ => {}
            }
        }
        Err(None)
    }

    pub(super) fn words(self) -> impl Iterator<Item = Word> {
        (0..self.size).map(move |index| self.load(index))
    }

    /// Returns the slot's last word. Lock-free.
    #[inline]
    pub(super) fn freeze(self, index: usize) -> Word {
        let (slot, mut word) = (self.slot(index), self.load(index));
        while !word.is_frozen() && word != Word::TOMBSTONE {
            // Acquire takes the entry from `exchange`, to pass it on with the new leaf.
            word = match slot.compare_exchange(word.0, word.frozen().0, Acquire, Acquire) {
                Ok(_) => word.frozen(),
                Err(now) => Word(now),
            };
        }
        word
    }

    /// Whether to rebuild rather than put `tag` in the vacant slot at `index`. A new leaf never is.
    #[inline]
    pub(super) fn is_crowded(self, tag: Tag, index: usize) -> bool {
        let distance = self.wrap(index + self.size - self.home(tag));
        // The index alone would choose homes, where long searches seldom end.
        distance >= (self.size / 2).min(LONG)
            && self.is_chosen(index ^ tag.0)
            && self.is_used_up(tag, distance)
    }

    /// The longer a leaf takes to count, the fewer of its occasions lead to that.
    #[inline]
    fn is_chosen(self, occasion: usize) -> bool {
        occasion & (self.size.next_power_of_two() / 128).saturating_sub(1) == 0
    }

    /// A key that comes and goes leaves a trail of tombstones, which makes each of its searches long
    /// while the leaf has room. At this length, walking it has cost about as much as a rebuild.
    #[inline(never)]
    fn is_used_up(self, tag: Tag, distance: usize) -> bool {
        let run = self.search(tag).take(distance);
        run.filter(|&index| self.load(index) == Word::TOMBSTONE).count() > 3 * self.size.isqrt() / 2
            || self.words().filter(|word| !word.is_vacant()).count() > self.size / 2 + self.size / 8
    }

    /// Whether to rebuild after a removal at `index`. One with no entries always is.
    #[inline]
    pub(super) fn is_sparse(self, index: usize) -> bool {
        let reach = BARE.min(self.size / 2);
        let is_bare = |from| !(from..from + reach).any(|at| self.load(self.wrap(at)).is_entry());
        // Removals that work their way along leave bare stretches behind them, and need not count at
        // every step. They also have the entries ahead of them, so counting from here ends soonest.
        let ahead = (index..self.size).chain(0..index).map(|at| self.load(at));
        let looks_back = self.size > BARE && self.is_chosen(index);
        (is_bare(index + 1) || looks_back && is_bare(self.wrap(index + self.size - reach)))
            && ahead.filter(|word| word.is_entry()).nth((self.size - 1) / 6).is_none()
    }

    #[inline]
    pub(super) fn is_smallest(self) -> bool {
        self.size == SIZES[0].into()
    }
}

impl Header {
    fn size(&self) -> usize {
        self.extent / SKIPS
    }

    /// How far into its allocation it is.
    fn skipped(&self) -> usize {
        const { assert!(GROUP_BYTES <= SKIPS * align_of::<Self>()) };
        self.extent % SKIPS * align_of::<Self>()
    }

    /// For the thread that has the trie's share. Relaxed: that share is given up after this.
    pub(super) fn add_share(&self) {
        self.shares.fetch_add(1, Relaxed);
    }

    /// As `add_share`.
    pub(super) fn take_back_share(&self) {
        self.shares.fetch_sub(1, Relaxed);
    }

    /// Frees the leaf if the share was the last.
    ///
    /// # Safety
    ///
    /// The caller must have a share. If it is the trie's, every reader must have been paid.
    #[cold]
    pub(super) unsafe fn give_up(this: *mut Self) {
        // SAFETY: the share keeps the leaf until here. AcqRel: the last follows all the others.
        if unsafe { &(*this).shares }.fetch_sub(1, AcqRel) != 1 {
            return;
        }
        // SAFETY: nobody else is left, and `build` made it with this layout.
        unsafe {
            let leaf = Leaf { header: this, size: (*this).size(), _slots: PhantomData };
            let start = this.byte_sub((*this).skipped());
            for slot in (0..leaf.size).map(|index| leaf.first().add(index)) {
                // A model checks here that every use came before.
                (*slot).get_mut();
                slot.drop_in_place();
            }
            this.drop_in_place();
            dealloc(start.cast(), layout(leaf.size));
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use super::*;

    #[test]
    fn leaves_of_every_size_are_rebuilt_long_before_they_are_full() {
        let mut rng = fastrand::Rng::with_seed(1);
        for size in SIZES[4..].repeat(20).into_iter().map(usize::from) {
            let built = build(size / 2, []);
            // SAFETY: it is freed only at the end.
            let leaf = unsafe { Leaf::at(built) };
            let fits = |&tag: &Tag| {
                let index = leaf.search(tag).find(|&index| leaf.load(index).is_vacant());
                let word = Word::new(ptr::dangling_mut::<u32>().cast(), tag);
                index.is_some_and(|index| {
                    !leaf.is_crowded(tag, index) && leaf.exchange(index, Word::VACANT, word).is_ok()
                })
            };
            let used = std::iter::repeat_with(|| Tag(rng.usize(..=Tag::LAST.0))).take_while(fits);
            let percent = 100 * used.count() / size;
            assert!(
                (62..=if size < 500 { 95 } else { 85 }).contains(&percent),
                "{percent}% of {size}"
            );
            // SAFETY: the only share.
            unsafe { Header::give_up(Leaf::header_of(built)) };
        }
    }

    #[test]
    fn a_key_that_comes_and_goes_has_a_roomy_leaf_rebuilt_before_its_trail_is_long() {
        let (built, tag) = (build(2000, []), Tag(0));
        // SAFETY: it is freed only at the end.
        let leaf = unsafe { Leaf::at(built) };
        let rebuilds = |&index: &usize| {
            leaf.is_crowded(tag, index)
                || leaf.exchange(index, Word::VACANT, Word::TOMBSTONE).is_err()
        };
        assert_eq!((leaf.size(), leaf.search(tag).find(rebuilds)), (4088, Some(96)));
        // SAFETY: the only share.
        unsafe { Header::give_up(Leaf::header_of(built)) };
    }
}
