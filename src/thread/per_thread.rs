//! A structure's state for each thread that uses it.
//!
//! An entry belongs to one thread id, and passes with that from thread to thread. Or it belongs to
//! none, and is borrowed for one operation at a time: by threads that have no id, that may not
//! allocate, or that seldom come. Either way one thread has it at a time, and each one's use happens
//! before the next. Entries are freed only with their structure.

use alloc::boxed::Box;
use core::iter;
use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::{self, NonNull};

use super::cache::CacheKey;
use super::id::ThreadId;
use super::ownership::Ownership;
use super::registration;
use super::table::Table;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU8, AtomicUsize, CachePadded};

/// It is `Sync` only if `T` is. A structure whose entries hold plain cells promises for itself that
/// those are reached only through [`Owned`], [`Self::get`], or with exclusive access.
pub(crate) struct PerThread<T> {
    key: CacheKey,
    table: Table<Entry<T>>,
    /// Two lists, so that borrowing does not walk past the entries of every thread there has been.
    owned: List<T>,
    for_lending: List<T>,
    /// Zero without a reserve. Otherwise one more than the number of reserved entries that threads
    /// may still keep for good. Relaxed: it only rations them.
    to_keep: AtomicUsize,
    /// Whether threads beyond the first two borrow, until they turn out to come often.
    prefers_lending: bool,
    _values: PhantomData<T>,
}

// SAFETY: any thread that shares it may make a value, or use one.
unsafe impl<T: Send + Sync> Sync for PerThread<T> {}

/// A value, on cache lines of its own.
#[repr(C)]
struct Entry<T> {
    value: T,
    older: *mut Entry<T>,
    /// Taken for good if the entry is an id's.
    ownership: Ownership,
    /// How often it has been borrowed, wrapping. Relaxed: only the borrower uses it.
    loans: AtomicU8,
    _lines: [CachePadded<()>; 0],
}

/// An entry that no other thread has while this lasts.
pub(crate) struct Owned<'a, T> {
    value: &'a T,
    /// What to give back, if the entry is borrowed.
    loan: Option<&'a Ownership>,
}

impl<T> PerThread<T> {
    pub(crate) const fn new() -> Self {
        Self {
            key: CacheKey::new(),
            table: Table::new(),
            owned: List::new(),
            for_lending: List::new(),
            to_keep: AtomicUsize::new(0),
            prefers_lending: false,
            _values: PhantomData,
        }
    }

    /// From now on a thread beyond the first two borrows, and gets an entry of its own only at one
    /// loan in 256. So memory follows the threads that come often, and any call may allocate.
    #[cfg(feature = "blocking")]
    pub(crate) fn prefer_lending(&mut self) {
        self.prefers_lending = true;
    }

    /// The calling thread's own entry, if it has one that is quick to find. Wait-free.
    #[inline(always)]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: it is this thread's id, and an id's entry stays so for as long as `self` lasts.
        unsafe {
            let search = move || Some(&self.table.find(registration::current())?.as_ref().value);
            self.key.get_or(search)
        }
    }

    /// An entry for the calling thread. If it needs a new one, `init` makes the value. Lock-free.
    #[inline]
    pub(crate) fn get_or(&self, init: impl FnOnce() -> T) -> Owned<'_, T> {
        self.get().map_or_else(|| self.find_or_add(init), |value| Owned { value, loan: None })
    }

    /// The rest of `get_or`, for a caller to whom `get` gave nothing.
    #[cold]
    #[inline(never)]
    pub(crate) fn find_or_add(&self, init: impl FnOnce() -> T) -> Owned<'_, T> {
        // Now, since a thread's first call is the one that may allocate.
        self.key.prepare();
        let is_reserved = self.to_keep.load(Relaxed) > 0;
        let id = registration::acquire(!is_reserved);
        // SAFETY: it is this thread's id.
        let known = id.and_then(|id| unsafe {
            self.table.find(id).or_else(|| self.table.find_left_behind(id))
        });
        if let Some(entry) = known {
            // SAFETY: entries last as long as `self`.
            return unsafe { entry.as_ref() }.for_good();
        }
        if is_reserved && let Some(entry) = self.borrow() {
            let is_kept = id.is_some_and(|id| self.keep_reserved(id, entry));
            return if is_kept { entry.for_good() } else { entry.on_loan() };
        }
        let (id, entry) = match registration::acquire(true) {
            // It has only now got an id, which may have an entry from an earlier thread.
            Some(_) if id.is_none() => return self.find_or_add(init),
            Some(id) if self.prefers_lending && self.owned.iter().nth(1).is_some() => {
                let Some(entry) = self.borrow() else {
                    return self.for_lending.add(init()).on_loan();
                };
                let loan = entry.on_loan();
                if !entry.count_loan() {
                    return loan;
                }
                (id, self.owned.add(init()))
            }
            Some(id) => (id, self.owned.add(init())),
            None => return self.borrow().unwrap_or_else(|| self.for_lending.add(init())).on_loan(),
        };
        self.table.insert(id, entry.into());
        entry.for_good()
    }

    /// Makes a borrowed entry the caller's own, if the reserve can spare it.
    fn keep_reserved(&self, id: ThreadId, entry: &Entry<T>) -> bool {
        let left = self.to_keep.load(Relaxed);
        left > 1
            && self.to_keep.compare_exchange(left, left - 1, Relaxed, Relaxed).is_ok()
            && self.table.try_insert(id, entry.into())
    }

    /// Takes the first free entry of those for lending. Wait-free, and never allocates.
    ///
    /// All try the entries in one order, so a thread passes `n` of them only if `n` others are taken
    /// or being looked for at once.
    fn borrow(&self) -> Option<&Entry<T>> {
        self.for_lending.iter().find(|entry| entry.ownership.try_take())
    }

    /// Adds entries, so that `threads` more at once need no new one: that many to lend, and as many
    /// again for the first comers to keep, which saves them a CAS in every call.
    pub(crate) fn reserve(&self, threads: usize, mut init: impl FnMut() -> T) {
        self.key.prepare();
        let to_keep = if cfg!(feature = "std") { threads } else { 0 };
        (0..threads + to_keep).for_each(|_| self.for_lending.add(init()).ownership.give_back());
        if to_keep > 0 {
            registration::prepare();
            self.table.reserve(self.iter().count());
        }
        let _ = self.to_keep.compare_exchange(0, 1, Relaxed, Relaxed);
        self.to_keep.fetch_add(to_keep, Relaxed);
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.owned.iter().chain(self.for_lending.iter()).map(|entry| &entry.value)
    }
}

impl<T> Entry<T> {
    fn for_good(&self) -> Owned<'_, T> {
        Owned { value: &self.value, loan: None }
    }

    fn on_loan(&self) -> Owned<'_, T> {
        Owned { value: &self.value, loan: Some(&self.ownership) }
    }

    /// For the borrower. Returns whether the count has come round.
    fn count_loan(&self) -> bool {
        let loans = self.loans.load(Relaxed).wrapping_add(1);
        self.loans.store(loans, Relaxed);
        loans == 0
    }
}

struct List<T> {
    newest: AtomicPtr<Entry<T>>,
}

impl<T> List<T> {
    const fn new() -> Self {
        Self { newest: AtomicPtr::new(ptr::null_mut()) }
    }

    /// The new entry is taken, by the caller.
    fn add(&self, value: T) -> &Entry<T> {
        let (ownership, older) = (Ownership::taken(), ptr::null_mut());
        let entry = Entry { value, older, ownership, loans: 0.into(), _lines: [] };
        let entry = Box::into_raw(Box::new(entry));
        // SAFETY: nobody else knows the entry until the CAS, and it then lasts as long as `self`.
        unsafe {
            // Release: pairs with `iter`, and continues the release sequences of the older entries.
            while let Err(newest) =
                self.newest.compare_exchange((*entry).older, entry, Release, Relaxed)
            {
                (*entry).older = newest;
            }
            &*entry
        }
    }

    #[inline]
    fn iter(&self) -> impl Iterator<Item = &Entry<T>> {
        // SAFETY: entries last as long as `self`. Acquire pairs with the CAS in `add`.
        unsafe { iter::successors(self.newest.load(Acquire).as_ref(), |one| one.older.as_ref()) }
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        let mut next = NonNull::new(*self.newest.get_mut());
        while let Some(entry) = next {
            // SAFETY: `add` boxed each entry and linked it once, and nobody else is left.
            next = NonNull::new(unsafe { Box::from_raw(entry.as_ptr()) }.older);
        }
    }
}

impl<T> Deref for Owned<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value
    }
}

impl<T> Drop for Owned<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(loan) = self.loan {
            loan.give_back();
        }
    }
}
