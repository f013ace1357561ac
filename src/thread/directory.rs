//! Finding a thread's seat by the name of its identity.
//!
//! The first two users have entries in the directory itself. The rest are in a hash table, which
//! is replaced by a copy of twice the size when a name finds no room near its place, unless it
//! is still sparse and has room further on. Old tables stay until the directory is dropped, so nothing
//! needs protecting, and an entry that the copy missed is still found there.
//!
//! Only a name's holder adds it or looks for it, and a change of holder is ordered by the identity.
//! So entries are Relaxed.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::ptr::{self, NonNull};
use core::{iter, slice};

use super::tenure::Tenure;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicUsize, MODEL};

/// Stands for the address of an identity, and is its hash too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Name(usize);

impl Name {
    /// What an entry has until it is claimed.
    const VACANT: Self = Self(0);
    /// In no directory, so a lookup needs no separate test for it.
    pub(super) const NOBODY: Self = Self(1);

    /// Knuth's multiplicative hash, whose top bits spread neighbouring identities evenly. The factor
    /// is odd, so names differ as addresses do, and are even and not zero as those are.
    pub(super) fn of(identity: &Tenure) -> Self {
        const GOLDEN: usize = (0x9E37_79B9_7F4A_7C15_u64 >> (64 - usize::BITS)) as usize;
        Self(ptr::from_ref(identity).addr().wrapping_mul((GOLDEN / size_of::<Tenure>()) | 1))
    }

    #[inline]
    fn hash(self) -> usize {
        // A model must take the same steps in every execution, whatever the addresses.
        if MODEL { 0 } else { self.0 }
    }
}

struct Entry<S> {
    name: AtomicUsize,
    seat: AtomicPtr<S>,
}

impl<S> Entry<S> {
    const fn vacant() -> Self {
        Self { name: AtomicUsize::new(Name::VACANT.0), seat: AtomicPtr::new(ptr::null_mut()) }
    }

    #[inline]
    fn name(&self) -> Name {
        Name(self.name.load(Relaxed))
    }

    /// # Safety
    ///
    /// The entry must have the caller's name.
    #[inline]
    unsafe fn seat(&self) -> NonNull<S> {
        // SAFETY: `claim` set it before the name's holder did anything else.
        unsafe { NonNull::new_unchecked(self.seat.load(Relaxed)) }
    }

    fn claim(&self, name: Name, seat: NonNull<S>) -> bool {
        let won = self.name() == Name::VACANT
            && self.name.compare_exchange(Name::VACANT.0, name.0, Relaxed, Relaxed).is_ok();
        if won {
            self.seat.store(seat.as_ptr(), Relaxed);
        }
        won
    }
}

/// How far from its place a name may be, unless the table is sparse.
const REACH: usize = if MODEL { 1 } else { 8 };

/// A pointer to a table's entries, with the shift that turns a hash into a place in its low bits.
///
/// After the places come `REACH` more entries. The last is never claimed, which ends every search,
/// and its seat is the previous table. It must not be used once its directory is gone.
struct Table<S>(NonNull<Entry<S>>);

impl<S> Clone for Table<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Table<S> {}

impl<S> Table<S> {
    const ALIGN: usize = 64;
    const FEWEST_PLACES: usize = if MODEL { 2 } else { 8 };

    fn layout(places: usize) -> Layout {
        let array = Layout::array::<Entry<S>>(places + REACH).and_then(|a| a.align_to(Self::ALIGN));
        array.expect("too many threads use `unlatched` at once").pad_to_align()
    }

    /// An empty table of `places`, a power of two, that comes after `older`.
    fn new(places: usize, older: Option<Self>) -> Self {
        let layout = Self::layout(places);
        // SAFETY: the size is not zero.
        let first = NonNull::new(unsafe { alloc(layout) });
        let first = first.unwrap_or_else(|| handle_alloc_error(layout)).cast::<Entry<S>>();
        for index in 0..places + REACH {
            let link = older.filter(|_| index == places + REACH - 1);
            let seat = AtomicPtr::from(Self::into_raw(link).cast());
            // SAFETY: there is room for so many entries.
            unsafe { first.add(index).write(Entry { name: Name::VACANT.0.into(), seat }) };
        }
        Self(first.map_addr(|at| at | (usize::BITS - places.ilog2()) as usize))
    }

    fn into_raw(table: Option<Self>) -> *mut Entry<S> {
        table.map_or(ptr::null_mut(), |table| table.0.as_ptr())
    }

    #[inline]
    fn shift(self) -> u32 {
        (self.0.addr().get() % Self::ALIGN) as u32
    }

    #[inline]
    fn first(self) -> *mut Entry<S> {
        self.0.as_ptr().map_addr(|at| at & !(Self::ALIGN - 1))
    }

    fn places(self) -> usize {
        1 << (usize::BITS - self.shift())
    }

    fn entries(&self) -> &[Entry<S>] {
        // SAFETY: `new` made so many, and they last as long as the directory.
        unsafe { slice::from_raw_parts(self.first(), self.places() + REACH) }
    }

    fn older(&self) -> Option<Self> {
        NonNull::new(self.entries().last()?.seat.load(Relaxed).cast()).map(Self)
    }

    /// # Safety
    ///
    /// `name` must be the caller's, or `NOBODY`.
    #[inline]
    unsafe fn find(self, name: Name) -> Option<NonNull<S>> {
        // SAFETY: the shift leaves a place of this table, and the last entry is vacant.
        unsafe {
            let mut entry = self.first().add(name.hash() >> self.shift());
            loop {
                match (*entry).name() {
                    found if found == name => return Some((*entry).seat()),
                    Name::VACANT => return None,
                    _ => entry = entry.add(1),
                }
            }
        }
    }

    /// The entries in which a search would find `name`.
    fn onward(&self, name: Name) -> &[Entry<S>] {
        &self.entries()[name.hash() >> self.shift()..self.places() + REACH - 1]
    }

    fn insert_near(self, name: Name, seat: NonNull<S>) -> bool {
        self.onward(name)[..REACH].iter().any(|entry| entry.claim(name, seat))
    }

    /// It may read the whole table.
    fn insert(self, name: Name, seat: NonNull<S>) -> bool {
        let far = &self.onward(name)[REACH..];
        // Some layouts of the heap make names cluster. Growing for that would leave memory to luck.
        self.insert_near(name, seat)
            || self.is_sparse() && far.iter().any(|entry| entry.claim(name, seat))
    }

    #[cold]
    fn is_sparse(self) -> bool {
        let taken = self.entries().iter().filter(|entry| entry.name() != Name::VACANT);
        taken.count() < self.places() / 4
    }

    /// Returns the previous table.
    ///
    /// # Safety
    ///
    /// Nobody may use this one again.
    unsafe fn free(self) -> Option<Self> {
        let len = self.places() + REACH;
        // SAFETY: `new` made these entries, with this layout.
        unsafe {
            let older = *(*self.first().add(len - 1)).seat.get_mut();
            ptr::slice_from_raw_parts_mut(self.first(), len).drop_in_place();
            dealloc(self.first().cast(), Self::layout(self.places()));
            NonNull::new(older.cast()).map(Self)
        }
    }
}

/// It does not own the seats.
pub(super) struct Directory<S> {
    earliest: [Entry<S>; if MODEL { 1 } else { 2 }],
    newest_table: AtomicPtr<Entry<S>>,
}

impl<S> Directory<S> {
    pub(super) const fn new() -> Self {
        Self {
            earliest: [const { Entry::vacant() }; _],
            newest_table: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    fn table(&self) -> Option<Table<S>> {
        // Acquire: pairs with the CAS in `replace_table`.
        NonNull::new(self.newest_table.load(Acquire)).map(Table)
    }

    /// The seat of `name`, unless it is only in an old table. Wait-free.
    ///
    /// # Safety
    ///
    /// `name` must be the caller's, or `NOBODY`.
    #[inline(always)]
    pub(super) unsafe fn find(&self, name: Name) -> Option<NonNull<S>> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.earliest.iter().find(|entry| entry.name() == name) {
                Some(entry) => Some(entry.seat()),
                None => self.table()?.find(name),
            }
        }
    }

    /// The seat of `name`, if it is in an old table. It is then added to the newest, if it fits.
    ///
    /// # Safety
    ///
    /// As for `find`.
    pub(super) unsafe fn find_left_behind(&self, name: Name) -> Option<NonNull<S>> {
        let newest = self.table()?;
        let mut tables = iter::successors(Some(newest), Table::older).enumerate();
        // SAFETY: the caller's promise.
        let (age, seat) =
            tables.find_map(|(age, table)| Some((age, unsafe { table.find(name) }?)))?;
        if age > 0 {
            // A name that does not fit comes here on every call.
            newest.insert_near(name, seat);
        }
        Some(seat)
    }

    /// Adds a name that is not there yet, if there is room. Wait-free, and never allocates.
    pub(super) fn try_insert(&self, name: Name, seat: NonNull<S>) -> bool {
        self.try_insert_in(self.table(), name, seat)
    }

    fn try_insert_in(&self, table: Option<Table<S>>, name: Name, seat: NonNull<S>) -> bool {
        self.earliest.iter().any(|entry| entry.claim(name, seat))
            || table.is_some_and(|table| table.insert(name, seat))
    }

    /// Adds a name that is not there yet. Lock-free.
    pub(super) fn insert(&self, name: Name, seat: NonNull<S>) {
        loop {
            let old = self.table();
            if self.try_insert_in(old, name, seat) {
                return;
            }
            let new = Table::new(old.map_or(Table::<S>::FEWEST_PLACES, |t| 2 * t.places()), old);
            // Before the others, so that there is room for it.
            new.insert(name, seat);
            if self.replace_table(old, new) {
                return;
            }
        }
    }

    /// Makes it likely that so many names find room.
    pub(super) fn reserve(&self, names: usize) {
        let (old, places) = (self.table(), (2 * names).max(Table::<S>::FEWEST_PLACES));
        if old.is_none_or(|old| old.places() < places) {
            self.replace_table(old, Table::new(places.next_power_of_two(), old));
        }
    }

    /// Copies what fits of `old` to `new`, and publishes that. Fails if `old` is not the newest.
    fn replace_table(&self, old: Option<Table<S>>, new: Table<S>) -> bool {
        for entry in old.iter().flat_map(Table::entries) {
            if let (name, Some(seat)) = (entry.name(), NonNull::new(entry.seat.load(Relaxed)))
                && name != Name::VACANT
            {
                new.insert(name, seat);
            }
        }
        // Release: pairs with `table`. Relaxed on failure: the caller looks again.
        let swapped = self.newest_table.compare_exchange(
            Table::into_raw(old),
            new.0.as_ptr(),
            Release,
            Relaxed,
        );
        // SAFETY: it was never shared.
        swapped.inspect_err(|_| _ = unsafe { new.free() }).is_ok()
    }
}

impl<S> Drop for Directory<S> {
    fn drop(&mut self) {
        let mut next = NonNull::new(*self.newest_table.get_mut()).map(Table);
        while let Some(table) = next {
            // SAFETY: nobody else is left.
            next = unsafe { table.free() };
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn names_that_cluster_do_not_make_a_sparse_table_grow() {
        let (directory, seat) = (Directory::<u8>::new(), NonNull::dangling());
        let names = || (1..=1000).map(|n| Name(((n % 20) << (usize::BITS - 5)) | (2 * n)));
        names().for_each(|name| directory.insert(name, seat));
        // SAFETY: this thread stands for every name's holder.
        let find =
            |name| unsafe { directory.find(name).or_else(|| directory.find_left_behind(name)) };
        assert!(names().all(|name| find(name) == Some(seat)));
        assert_eq!(directory.table().unwrap().places(), 4096);
    }

    /// To go further it would have to count the table, which costs too much for every call.
    #[test]
    fn a_name_that_was_left_behind_is_added_again_only_near_its_place() {
        for (rivals, is_added) in [(REACH - 1, true), (REACH, false)] {
            let (directory, seat) = (Directory::<u8>::new(), NonNull::dangling());
            // All of these have the first place.
            let name = |number: usize| Name(2 * number + 2);
            directory.reserve(1);
            let old = directory.table().unwrap();
            directory.reserve(1000);
            let newest = directory.table().unwrap();
            assert!(old.insert(name(rivals), seat));
            assert!(
                (0..rivals).all(|rival| newest.insert(name(rival), seat)) && newest.is_sparse()
            );
            // SAFETY: this thread stands for the name's holder.
            unsafe {
                assert_eq!(directory.find_left_behind(name(rivals)), Some(seat));
                assert_eq!(directory.find(name(rivals)).is_some(), is_added);
            }
        }
    }

    #[test]
    fn ten_thousand_names_are_found_in_a_table_of_a_few_times_their_number() {
        let chunks =
            Vec::from_iter((0..160).map(|_| Vec::from_iter((0..63).map(|_| Tenure::held()))));
        let directory = Directory::new();
        let identities = || chunks.iter().flatten().map(|id| (Name::of(id), NonNull::from(id)));
        identities().for_each(|(name, seat)| directory.insert(name, seat));
        // SAFETY: this thread stands for every name's holder.
        let find =
            |name| unsafe { directory.find(name).or_else(|| directory.find_left_behind(name)) };
        assert!(identities().all(|(name, seat)| find(name) == Some(seat)));
        assert_eq!(find(Name::NOBODY), None);
        assert!(directory.table().unwrap().places() <= 1 << 16);
    }
}
