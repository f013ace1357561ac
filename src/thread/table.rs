//! Finding a thread's entry by its id.
//!
//! The first two ids have places in the table itself. The rest are in an open-addressed array, which
//! is replaced by a copy of twice the size when an id finds no room near its home, unless it is still
//! sparse and has room further on. Old arrays stay until the table is dropped, so nothing needs
//! protecting, and an id that the copy missed is still found there.
//!
//! Only the thread that has an id adds it or looks for it, and that thread's giving it back happens
//! before the next one's taking it. So places are Relaxed.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::ptr::{self, NonNull};
use core::{iter, slice};

use super::id::ThreadId;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicUsize, MODEL};

struct Place<S> {
    id: AtomicUsize,
    entry: AtomicPtr<S>,
}

impl<S> Place<S> {
    const fn vacant() -> Self {
        Self { id: AtomicUsize::new(ThreadId::VACANT.0), entry: AtomicPtr::new(ptr::null_mut()) }
    }

    #[inline]
    fn id(&self) -> ThreadId {
        ThreadId(self.id.load(Relaxed))
    }

    /// # Safety
    ///
    /// The place must have the caller's id.
    #[inline]
    unsafe fn entry(&self) -> NonNull<S> {
        // SAFETY: `claim` set it before the id's thread did anything else.
        unsafe { NonNull::new_unchecked(self.entry.load(Relaxed)) }
    }

    fn claim(&self, id: ThreadId, entry: NonNull<S>) -> bool {
        let won = self.id() == ThreadId::VACANT
            && self.id.compare_exchange(ThreadId::VACANT.0, id.0, Relaxed, Relaxed).is_ok();
        if won {
            self.entry.store(entry.as_ptr(), Relaxed);
        }
        won
    }
}

/// How far from its home an id may be, unless the array is sparse.
const REACH: usize = if MODEL { 1 } else { 8 };

/// A pointer to an array's places, with the shift that turns a hash into a home in its low bits.
///
/// After the homes come `REACH` more places. The last is never claimed, which ends every search,
/// and its entry is the previous array. It must not be used once its table is gone.
struct Array<S>(NonNull<Place<S>>);

impl<S> Clone for Array<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Array<S> {}

impl<S> Array<S> {
    const ALIGN: usize = 64;
    const FEWEST_HOMES: usize = if MODEL { 2 } else { 8 };

    fn layout(homes: usize) -> Layout {
        let array = Layout::array::<Place<S>>(homes + REACH).and_then(|a| a.align_to(Self::ALIGN));
        array.expect("too many threads use `unlatched` at once").pad_to_align()
    }

    /// An empty array of `homes`, a power of two, that comes after `older`.
    fn new(homes: usize, older: Option<Self>) -> Self {
        let layout = Self::layout(homes);
        // SAFETY: the size is not zero.
        let first = NonNull::new(unsafe { alloc(layout) });
        let first = first.unwrap_or_else(|| handle_alloc_error(layout)).cast::<Place<S>>();
        for index in 0..homes + REACH {
            let link = older.filter(|_| index == homes + REACH - 1);
            let entry = AtomicPtr::from(Self::into_raw(link).cast());
            // SAFETY: there is room for so many places.
            unsafe { first.add(index).write(Place { id: ThreadId::VACANT.0.into(), entry }) };
        }
        Self(first.map_addr(|at| at | (usize::BITS - homes.ilog2()) as usize))
    }

    fn into_raw(array: Option<Self>) -> *mut Place<S> {
        array.map_or(ptr::null_mut(), |array| array.0.as_ptr())
    }

    #[inline]
    fn shift(self) -> u32 {
        (self.0.addr().get() % Self::ALIGN) as u32
    }

    #[inline]
    fn first(self) -> *mut Place<S> {
        self.0.as_ptr().map_addr(|at| at & !(Self::ALIGN - 1))
    }

    fn homes(self) -> usize {
        1 << (usize::BITS - self.shift())
    }

    fn all(&self) -> &[Place<S>] {
        // SAFETY: `new` made so many, and they last as long as the table.
        unsafe { slice::from_raw_parts(self.first(), self.homes() + REACH) }
    }

    fn older(&self) -> Option<Self> {
        NonNull::new(self.all().last()?.entry.load(Relaxed).cast()).map(Self)
    }

    /// # Safety
    ///
    /// `id` must be the caller's, or `NONE`.
    #[inline]
    unsafe fn find(self, id: ThreadId) -> Option<NonNull<S>> {
        // SAFETY: the shift leaves a home of this array, and the last place is vacant.
        unsafe {
            let mut place = self.first().add(id.hash() >> self.shift());
            loop {
                match (*place).id() {
                    found if found == id => return Some((*place).entry()),
                    ThreadId::VACANT => return None,
                    _ => place = place.add(1),
                }
            }
        }
    }

    /// The places in which a search would find `id`.
    fn onward(&self, id: ThreadId) -> &[Place<S>] {
        &self.all()[id.hash() >> self.shift()..self.homes() + REACH - 1]
    }

    fn insert_near(self, id: ThreadId, entry: NonNull<S>) -> bool {
        self.onward(id)[..REACH].iter().any(|place| place.claim(id, entry))
    }

    /// It may read the whole array.
    fn insert(self, id: ThreadId, entry: NonNull<S>) -> bool {
        let far = &self.onward(id)[REACH..];
        // Some layouts of the heap make ids cluster. Growing for that would leave memory to luck.
        self.insert_near(id, entry)
            || self.is_sparse() && far.iter().any(|place| place.claim(id, entry))
    }

    #[cold]
    fn is_sparse(self) -> bool {
        let taken = self.all().iter().filter(|place| place.id() != ThreadId::VACANT);
        taken.count() < self.homes() / 4
    }

    /// Returns the previous array.
    ///
    /// # Safety
    ///
    /// Nobody may use this one again.
    unsafe fn free(self) -> Option<Self> {
        let len = self.homes() + REACH;
        // SAFETY: `new` made these places, with this layout.
        unsafe {
            let older = *(*self.first().add(len - 1)).entry.get_mut();
            ptr::slice_from_raw_parts_mut(self.first(), len).drop_in_place();
            dealloc(self.first().cast(), Self::layout(self.homes()));
            NonNull::new(older.cast()).map(Self)
        }
    }
}

/// It does not own the entries.
pub(super) struct Table<S> {
    earliest: [Place<S>; if MODEL { 1 } else { 2 }],
    newest_array: AtomicPtr<Place<S>>,
}

impl<S> Table<S> {
    pub(super) const fn new() -> Self {
        Self {
            earliest: [const { Place::vacant() }; _],
            newest_array: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    fn array(&self) -> Option<Array<S>> {
        // Acquire: pairs with the CAS in `replace_array`.
        NonNull::new(self.newest_array.load(Acquire)).map(Array)
    }

    /// The entry of `id`, unless it is only in an old array. Wait-free.
    ///
    /// # Safety
    ///
    /// `id` must be the caller's, or `NONE`.
    #[inline(always)]
    pub(super) unsafe fn find(&self, id: ThreadId) -> Option<NonNull<S>> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.earliest.iter().find(|place| place.id() == id) {
                Some(place) => Some(place.entry()),
                None => self.array()?.find(id),
            }
        }
    }

    /// The entry of `id`, if it is in an old array. It is then added to the newest, if it fits.
    ///
    /// # Safety
    ///
    /// As for `find`.
    pub(super) unsafe fn find_left_behind(&self, id: ThreadId) -> Option<NonNull<S>> {
        let newest = self.array()?;
        let mut arrays = iter::successors(Some(newest), Array::older).enumerate();
        // SAFETY: the caller's promise.
        let (age, entry) =
            arrays.find_map(|(age, array)| Some((age, unsafe { array.find(id) }?)))?;
        if age > 0 {
            // An id that does not fit comes here on every call.
            newest.insert_near(id, entry);
        }
        Some(entry)
    }

    /// Adds an id that is not there yet, if there is room. Wait-free, and never allocates.
    pub(super) fn try_insert(&self, id: ThreadId, entry: NonNull<S>) -> bool {
        self.try_insert_in(self.array(), id, entry)
    }

    fn try_insert_in(&self, array: Option<Array<S>>, id: ThreadId, entry: NonNull<S>) -> bool {
        self.earliest.iter().any(|place| place.claim(id, entry))
            || array.is_some_and(|array| array.insert(id, entry))
    }

    /// Adds an id that is not there yet. Lock-free.
    pub(super) fn insert(&self, id: ThreadId, entry: NonNull<S>) {
        loop {
            let old = self.array();
            if self.try_insert_in(old, id, entry) {
                return;
            }
            let new = Array::new(old.map_or(Array::<S>::FEWEST_HOMES, |t| 2 * t.homes()), old);
            // Before the others, so that there is room for it.
            new.insert(id, entry);
            if self.replace_array(old, new) {
                return;
            }
        }
    }

    /// Makes it likely that so many ids find room.
    pub(super) fn reserve(&self, ids: usize) {
        let (old, homes) = (self.array(), (2 * ids).max(Array::<S>::FEWEST_HOMES));
        if old.is_none_or(|old| old.homes() < homes) {
            self.replace_array(old, Array::new(homes.next_power_of_two(), old));
        }
    }

    /// Copies what fits of `old` to `new`, and publishes that. Fails if `old` is not the newest.
    fn replace_array(&self, old: Option<Array<S>>, new: Array<S>) -> bool {
        for place in old.iter().flat_map(Array::all) {
            if let (id, Some(entry)) = (place.id(), NonNull::new(place.entry.load(Relaxed)))
                && id != ThreadId::VACANT
            {
                new.insert(id, entry);
            }
        }
        // Release: pairs with `array`. Relaxed on failure: the caller looks again.
        let swapped = self.newest_array.compare_exchange(
            Array::into_raw(old),
            new.0.as_ptr(),
            Release,
            Relaxed,
        );
        // SAFETY: it was never shared.
        swapped.inspect_err(|_| _ = unsafe { new.free() }).is_ok()
    }
}

impl<S> Drop for Table<S> {
    fn drop(&mut self) {
        let mut next = NonNull::new(*self.newest_array.get_mut()).map(Array);
        while let Some(array) = next {
            // SAFETY: nobody else is left.
            next = unsafe { array.free() };
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn ids_that_cluster_do_not_make_a_sparse_table_grow() {
        let (table, entry) = (Table::<u8>::new(), NonNull::dangling());
        let ids = || (1..=1000).map(|n| ThreadId(((n % 20) << (usize::BITS - 5)) | (2 * n)));
        ids().for_each(|id| table.insert(id, entry));
        // SAFETY: this thread stands for every id's thread.
        let find = |id| unsafe { table.find(id).or_else(|| table.find_left_behind(id)) };
        assert!(ids().all(|id| find(id) == Some(entry)));
        assert_eq!(table.array().unwrap().homes(), 4096);
    }

    /// To go further it would have to count the array, which costs too much for every call.
    #[test]
    fn an_id_that_was_left_behind_is_added_again_only_near_its_home() {
        for (rivals, is_added) in [(REACH - 1, true), (REACH, false)] {
            let (table, entry) = (Table::<u8>::new(), NonNull::dangling());
            // All of these have the first home.
            let id = |number: usize| ThreadId(2 * number + 2);
            table.reserve(1);
            let old = table.array().unwrap();
            table.reserve(1000);
            let newest = table.array().unwrap();
            assert!(old.insert(id(rivals), entry));
            assert!((0..rivals).all(|rival| newest.insert(id(rival), entry)) && newest.is_sparse());
            // SAFETY: this thread stands for the id's thread.
            unsafe {
                assert_eq!(table.find_left_behind(id(rivals)), Some(entry));
                assert_eq!(table.find(id(rivals)).is_some(), is_added);
            }
        }
    }

    #[test]
    fn ten_thousand_ids_are_found_in_a_table_of_a_few_times_their_number() {
        let chunks =
            Vec::from_iter((0..160).map(|_| Vec::from_iter((0..63).map(|_| [0_usize; 3]))));
        let table = Table::new();
        let ids = || chunks.iter().flatten().map(|id| (ThreadId::of(id), NonNull::from(id)));
        ids().for_each(|(id, entry)| table.insert(id, entry));
        // SAFETY: this thread stands for every id's thread.
        let find = |id| unsafe { table.find(id).or_else(|| table.find_left_behind(id)) };
        assert!(ids().all(|(id, entry)| find(id) == Some(entry)));
        assert_eq!(find(ThreadId::NONE), None);
        assert!(table.array().unwrap().homes() <= 1 << 16);
    }
}
