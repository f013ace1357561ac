//! A leaf: an array of words, searched from a tag's home to the first vacant slot.
//!
//! It does not own its entries, and keeps no count of them, so a write touches one cache line. A
//! long search or a bare run is what prompts a writer to count.

use std::alloc::Layout;
use std::hint::select_unpredictable;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use super::hash::{Depth, Tag};
use super::word::{FROZEN, Word};
use crate::hazard::Allocation;
use crate::sys::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sys::{AtomicPtr, MODEL, fetch_or, prefetch};

type Slot = AtomicPtr<()>;

/// A leaf's address has room for its class: one more than its size's place here, or [`OVERSIZE`].
const SIZES: &[u16] = match () {
    () if MODEL => &[2, 4],
    () if cfg!(unlatched_stress) => &[8, 12, 20, 32],
    () => &[8, 16, 24, 40, 64, 104, 168, 272, 432, 696, 1112, 1768, 2680, 4088],
};
pub(super) const CLASS_MASK: usize = 15;
/// The size is only in the header. It takes a poor hasher to make one.
pub(super) const OVERSIZE: usize = CLASS_MASK;

/// How many slots a search looks at together.
const WINDOW: usize = if MODEL { 2 } else { 5 };

/// A search of so many steps may prompt a count.
const LONG: usize = 8;
/// So does a run of so many slots with no entry.
const BARE: usize = 24;

/// The size of each class, or zero if the class does not say.
const SIZE_OF_CLASS: [u16; CLASS_MASK + 1] = {
    assert!(SIZES.len() < OVERSIZE);
    let (mut sizes, mut class) = ([0; _], 1);
    while class <= SIZES.len() {
        sizes[class] = SIZES[class - 1];
        class += 1;
    }
    sizes
};

/// A leaf that is not freed during `'a`. Its slots follow an [`Allocation`].
#[derive(Clone, Copy)]
pub(super) struct Leaf<'a> {
    slots: *mut Slot,
    size: usize,
    _slots: PhantomData<&'a Slot>,
}

fn layout(size: usize) -> Layout {
    const { assert!(align_of::<Slot>() <= align_of::<Allocation>()) };
    // The models' allocator reuses blocks of that alignment in the same order in every execution.
    let align = if MODEL { 256 } else { CLASS_MASK + 1 };
    let slots = size.checked_mul(size_of::<Slot>());
    let bytes = slots.and_then(|slots| slots.checked_add(size_of::<Allocation>()));
    let whole = bytes.and_then(|bytes| Layout::from_size_align(bytes, align).ok());
    whole.expect("the entries are larger than their slots, and fit in memory")
}

/// The memory of what `build` returned, which need not be alive.
#[inline(always)]
pub(super) fn memory_of(leaf: *mut ()) -> *mut Allocation {
    leaf.map_addr(|at| at & !CLASS_MASK).cast()
}

#[inline(always)]
fn slots_of(leaf: *mut ()) -> *mut Slot {
    memory_of(leaf).wrapping_add(1).cast()
}

#[inline(always)]
fn size_by_class(leaf: *mut ()) -> usize {
    SIZE_OF_CLASS[leaf.addr() & CLASS_MASK].into()
}

/// Starts to fetch the first slots for `tag` in what `build` returned, which need not be alive.
#[inline(always)]
pub(super) fn prefetch_home(leaf: *mut (), tag: Tag) {
    let home = slots_of(leaf).wrapping_add(tag.place(size_by_class(leaf)));
    prefetch(home);
    prefetch(home.wrapping_add(WINDOW - 1));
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

/// A new leaf of at least twice `room` slots, which must be more than there are `entries`. Returns its
/// address and its class.
pub(super) fn build(room: usize, entries: impl IntoIterator<Item = (*mut (), Tag)>) -> *mut () {
    let (class, size) = class_for(room);
    // SAFETY: the layout has room for the header and the slots, which are initialized at once.
    let (built, leaf) = unsafe {
        let memory = Allocation::new(layout(size), drop_slots);
        let built = memory.as_ptr().map_addr(|at| at | class).cast();
        (0..size).for_each(|index| slots_of(built).add(index).write(Word::VACANT.0.into()));
        (built, Leaf::at(built))
    };
    for (entry, tag) in entries {
        let (vacant, _) =
            leaf.search(tag).find(|(_, word)| word.is_vacant()).expect("there is room");
        // Relaxed: the CAS that links the leaf publishes it.
        leaf.slot(vacant).store(Word::new(entry, tag).0, Relaxed);
    }
    built
}

/// # Safety
///
/// It must be a leaf that nobody will use again.
unsafe fn drop_slots(memory: NonNull<Allocation>) {
    // SAFETY: the caller's promise.
    unsafe {
        let Leaf { slots, size, .. } = Leaf::at(memory.as_ptr().cast());
        ptr::slice_from_raw_parts_mut(slots, size).drop_in_place();
    }
}

impl<'a> Leaf<'a> {
    /// Stands for a link that has no leaf.
    pub(super) const ABSENT: Self = Self { slots: ptr::null_mut(), size: 0, _slots: PhantomData };

    /// # Safety
    ///
    /// `leaf` must be from `build`, and must not be freed while the result is in use.
    #[inline(always)]
    pub(super) unsafe fn at(leaf: *mut ()) -> Self {
        let mut size = size_by_class(leaf);
        if size == 0 {
            std::hint::cold_path();
            // SAFETY: the caller keeps it alive.
            let bytes = unsafe { (*memory_of(leaf)).size() };
            size = (bytes - size_of::<Allocation>()) / size_of::<Slot>();
        }
        Self { slots: slots_of(leaf), size, _slots: PhantomData }
    }

    #[inline]
    pub(super) fn size(self) -> usize {
        self.size
    }

    #[inline(always)]
    fn slot(self, index: usize) -> &'a Slot {
        assert!(index < self.size);
        // SAFETY: it has so many slots, and lasts for `'a`.
        unsafe { &*self.slots.add(index) }
    }

    #[inline(always)]
    pub(super) fn load(self, index: usize) -> Word {
        // Acquire pairs with `exchange`. SeqCst gives calls on different keys one order, and is what
        // `hazard` asks of a load that finds an entry.
        Word(self.slot(index).load(SeqCst))
    }

    /// Returns what was there.
    #[inline]
    pub(super) fn exchange(self, index: usize, old: Word, new: Word) -> Result<Word, Word> {
        // Release publishes an entry to `load`. SeqCst makes it the writer's fence on x86.
        self.slot(index).compare_exchange(old.0, new.0, SeqCst, Relaxed).map(Word).map_err(Word)
    }

    /// The index for a `position` that may have gone round once.
    #[inline]
    fn wrap(self, position: usize) -> usize {
        if position < self.size { position } else { position - self.size }
    }

    /// Where the search for `tag` begins.
    #[inline(always)]
    fn home(self, tag: Tag) -> usize {
        tag.place(self.size)
    }

    /// Every slot's index and word, from the tag's home round.
    #[inline(always)]
    pub(super) fn search(self, tag: Tag) -> impl Iterator<Item = (usize, Word)> {
        let home = self.home(tag);
        // The end of the leaf, and then of the search. So a step has one test.
        let (mut index, mut end) = (home, self.size);
        std::iter::from_fn(move || {
            if index == end {
                std::hint::cold_path();
                if end == home || home == 0 {
                    return None;
                }
                (index, end) = (0, home);
            }
            index += 1;
            // SAFETY: it was less than `end`, which is the size at most.
            Some((index - 1, Word(unsafe { &*self.slots.add(index - 1) }.load(SeqCst))))
        })
    }

    /// A slot near the tag's home that has an [ordinary](Word::is_ordinary) entry with that tag. It is only
    /// a hint. A third of the keys are not at their homes, and a processor cannot guess which, so this looks
    /// at a few slots with no branch.
    #[inline(always)]
    pub(super) fn likely(self, tag: Tag) -> Option<(usize, Word)> {
        let first = self.home(tag).min(self.size.checked_sub(WINDOW)?);
        // SAFETY: every index here is less than the size. Relaxed: an entry is loaded again to protect it.
        let load = |index| Word(unsafe { &*self.slots.add(index) }.load(Relaxed));
        let nearer = |best, index| select_unpredictable(load(index).begins_with(tag), index, best);
        let index = (0..WINDOW - 1).map(|offset| first + offset).rfold(first + WINDOW - 1, nearer);
        let word = load(index);
        // SAFETY: it is one of the window's.
        unsafe { std::hint::assert_unchecked(index < self.size) };
        (word.begins_with(tag) && word.is_ordinary()).then_some((index, word))
    }

    #[inline(always)]
    pub(super) fn words(self) -> impl Iterator<Item = Word> {
        (0..self.size).map(move |index| self.load(index))
    }

    /// Returns the slot's last word.
    #[inline(always)]
    pub(super) fn freeze(self, index: usize) -> Word {
        let word = self.load(index);
        if word.is_frozen() || word.is_tombstone() {
            return word;
        }
        // Acquire takes the entry from `exchange`, to pass it on with the new leaf.
        Word(fetch_or(self.slot(index), FROZEN, Acquire)).frozen()
    }

    /// Whether to rebuild rather than put `tag` in the vacant slot at `index`. A leaf that is half
    /// vacant never is, and a second rebuild in a row leaves it so.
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
        let tombstones = run.filter(|(_, word)| word.is_tombstone()).count();
        // Such a trail says nothing of how full the leaf is, so it is no reason to count again and again.
        if tombstones > 2 * LONG {
            return tombstones > 2 * self.size.isqrt();
        }
        self.words().filter(|word| !word.is_vacant()).count() > self.size / 2 + self.size / 8
    }

    /// Whether to rebuild after a removal at `index`. One with no entries always is.
    #[inline]
    pub(super) fn is_sparse(self, index: usize) -> bool {
        let reach = BARE.min(self.size / 2);
        let is_bare = |from| !(from..from + reach).any(|at| self.load(self.wrap(at)).is_entry());
        // Removals that work their way along leave bare runs behind them, and need not count at
        // every step. They also have the entries ahead of them, so counting from here ends soonest.
        let ahead = (index..self.size).chain(0..index).map(|at| self.load(at));
        let looks_back = self.size > BARE && self.is_chosen(index);
        (is_bare(index + 1) || looks_back && is_bare(self.wrap(index + self.size - reach)))
            && ahead.filter(|word| word.is_entry()).nth((self.size - 1) / 6).is_none()
    }

    /// The least leaf at the root does, so that a small map does not make one for every key.
    #[inline]
    pub(super) fn stays_when_empty(self, depth: Depth) -> bool {
        depth == Depth::ROOT && self.size == SIZES[0].into()
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use super::*;
    use crate::hazard::Counted;

    #[test]
    fn leaves_of_every_size_are_rebuilt_long_before_they_are_full() {
        let mut rng = fastrand::Rng::with_seed(1);
        for size in SIZES[4..].repeat(20).into_iter().map(usize::from) {
            let built = build(size / 2, []);
            // SAFETY: it is freed only at the end.
            let leaf = unsafe { Leaf::at(built) };
            let fits = |&tag: &Tag| {
                let index = leaf.search(tag).find(|(_, word)| word.is_vacant());
                let word = Word::new(ptr::dangling_mut::<u32>().cast(), tag);
                index.is_some_and(|(index, _)| {
                    !leaf.is_crowded(tag, index) && leaf.exchange(index, Word::VACANT, word).is_ok()
                })
            };
            let used = std::iter::repeat_with(|| Tag(rng.usize(..=Tag::LAST.0))).take_while(fits);
            let percent = 100 * used.count() / size;
            assert!(
                (62..=if size < 500 { 95 } else { 85 }).contains(&percent),
                "{percent}% of {size}"
            );
            // SAFETY: the only reference.
            unsafe { Allocation::drop_reference(NonNull::new_unchecked(memory_of(built)).cast()) };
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
        assert_eq!((leaf.size(), (0..leaf.size()).find(rebuilds)), (4088, Some(128)));
        // SAFETY: the only reference.
        unsafe { Allocation::drop_reference(NonNull::new_unchecked(memory_of(built)).cast()) };
    }
}
