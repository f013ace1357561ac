//! A structure's state for each thread that uses it.
//!
//! A seat belongs to one identity, and passes with that from thread to thread. Or it belongs to
//! none, and is lent for one operation at a time to threads that have no identity or may not
//! allocate. Either way one thread has it at a time, and each holder's use happens before the next.
//! Seats are freed only with their structure.

use alloc::boxed::Box;
use core::iter;
use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::{self, NonNull};

use super::directory::{Directory, Name};
use super::identity;
use super::tenure::Tenure;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicUsize, CachePadded};

/// It is `Sync` only if `T` is. An owner whose seats hold plain cells promises for itself that those
/// are reached only through [`Mine`], [`Self::ready`], or with exclusive access.
pub(crate) struct Seats<T> {
    directory: Directory<Seat<T>>,
    /// Two lists, so that borrowing does not walk past the seats of every thread there has been.
    owned: List<T>,
    for_lending: List<T>,
    /// Zero without a reserve. Otherwise one more than the number of reserved seats that threads
    /// may still keep for good. Relaxed: it only rations them.
    to_keep: AtomicUsize,
    _values: PhantomData<T>,
}

// SAFETY: any thread that shares the seats may make a value, or use one.
unsafe impl<T: Send + Sync> Sync for Seats<T> {}

/// A value, on cache lines of its own.
#[repr(C)]
pub(crate) struct Seat<T> {
    value: T,
    /// Held for good if the seat is an identity's.
    loan: Tenure,
    #[cfg_attr(not(feature = "std"), allow(dead_code))]
    identity: Option<&'static Tenure>,
    older: *mut Seat<T>,
    _lines: [CachePadded<()>; 0],
}

/// The calling thread's seat. No other thread has it while this lasts.
pub(crate) struct Mine<'a, T> {
    seat: &'a Seat<T>,
    is_borrowed: bool,
}

impl<T> Seats<T> {
    pub(crate) const fn new() -> Self {
        Self {
            directory: Directory::new(),
            owned: List::new(),
            for_lending: List::new(),
            to_keep: AtomicUsize::new(0),
            _values: PhantomData,
        }
    }

    /// The calling thread's own seat, if it has one that is quick to find. Wait-free.
    #[inline(always)]
    pub(crate) fn ready(&self) -> Option<&Seat<T>> {
        // SAFETY: it is this thread's name, and seats last as long as `self`.
        unsafe { self.directory.find(identity::name()).map(|seat| seat.as_ref()) }
    }

    /// A seat for the calling thread. If it needs a new one, `init` makes the value.
    #[inline]
    pub(crate) fn mine(&self, init: impl FnOnce() -> T) -> Mine<'_, T> {
        match self.ready() {
            Some(seat) => Mine { seat, is_borrowed: false },
            None => self.find_or_add(init),
        }
    }

    /// `mine`, for a caller whose seat is not ready.
    #[cold]
    #[inline(never)]
    pub(super) fn find_or_add(&self, init: impl FnOnce() -> T) -> Mine<'_, T> {
        let is_reserved = self.to_keep.load(Relaxed) > 0;
        let name = identity::acquire(!is_reserved).map(Name::of);
        // SAFETY: it is this thread's name, and seats last as long as `self`.
        let known = name.and_then(|name| unsafe {
            let seat = self.directory.find(name).or_else(|| self.directory.find_left_behind(name));
            seat.map(|seat| seat.as_ref())
        });
        if let Some(seat) = known {
            return Mine { seat, is_borrowed: false };
        }
        if is_reserved && let Some(mut loan) = self.borrow_if(|_| true) {
            loan.is_borrowed = !name.is_some_and(|name| self.keep(name, loan.seat));
            return loan;
        }
        match identity::acquire(true) {
            // It has only now got an identity, which may have a seat from an earlier thread.
            Some(_) if name.is_none() => self.find_or_add(init),
            Some(identity) => {
                let seat = self.owned.add(init(), Some(identity));
                self.directory.insert(Name::of(identity), seat.into());
                Mine { seat, is_borrowed: false }
            }
            None => self.borrow_if(|_| true).unwrap_or_else(|| self.borrow_new(init())),
        }
    }

    /// Makes a borrowed seat the caller's own, if the reserve can spare it.
    fn keep(&self, name: Name, seat: &Seat<T>) -> bool {
        let left = self.to_keep.load(Relaxed);
        left > 1
            && self.to_keep.compare_exchange(left, left - 1, Relaxed, Relaxed).is_ok()
            && self.directory.try_insert(name, seat.into())
    }

    /// Borrows the first free seat that `suits`. Wait-free, and never allocates.
    ///
    /// All try the seats in one order, so a thread passes `n` of them only if `n` others are held
    /// or being looked for at once.
    pub(crate) fn borrow_if(&self, mut suits: impl FnMut(&Seat<T>) -> bool) -> Option<Mine<'_, T>> {
        let free = self.for_lending.iter().filter(|seat| seat.loan.try_take());
        free.map(|seat| Mine { seat, is_borrowed: true }).find(|loan| suits(loan.seat))
    }

    /// Adds a seat for lending, and borrows it.
    pub(crate) fn borrow_new(&self, value: T) -> Mine<'_, T> {
        Mine { seat: self.for_lending.add(value, None), is_borrowed: true }
    }

    /// Adds seats, so that `threads` more at once need no new one: that many to lend, and as many
    /// again for the first comers to keep, which saves them a CAS in every call.
    pub(crate) fn reserve(&self, threads: usize, mut init: impl FnMut() -> T) {
        let to_keep = if cfg!(feature = "std") { threads } else { 0 };
        (0..threads + to_keep).for_each(|_| drop(self.borrow_new(init())));
        if to_keep > 0 {
            identity::prepare();
            self.directory.reserve(self.iter().count());
        }
        let _ = self.to_keep.compare_exchange(0, 1, Relaxed, Relaxed);
        self.to_keep.fetch_add(to_keep, Relaxed);
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Seat<T>> {
        self.owned.iter().chain(self.for_lending.iter())
    }
}

struct List<T> {
    newest: AtomicPtr<Seat<T>>,
}

impl<T> List<T> {
    const fn new() -> Self {
        Self { newest: AtomicPtr::new(ptr::null_mut()) }
    }

    fn add(&self, value: T, identity: Option<&'static Tenure>) -> &Seat<T> {
        let (loan, older) = (Tenure::held(), ptr::null_mut());
        let seat = Box::into_raw(Box::new(Seat { value, loan, identity, older, _lines: [] }));
        // SAFETY: nobody else knows the seat until the CAS, and it then lasts as long as `self`.
        unsafe {
            // Release: pairs with `iter`, and continues the release sequences of the older seats.
            while let Err(newest) =
                self.newest.compare_exchange((*seat).older, seat, Release, Relaxed)
            {
                (*seat).older = newest;
            }
            &*seat
        }
    }

    #[inline]
    fn iter(&self) -> impl Iterator<Item = &Seat<T>> {
        // SAFETY: seats last as long as `self`. Acquire pairs with the CAS in `add`.
        unsafe { iter::successors(self.newest.load(Acquire).as_ref(), |seat| seat.older.as_ref()) }
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        let mut next = NonNull::new(*self.newest.get_mut());
        while let Some(seat) = next {
            // SAFETY: `add` boxed each seat and linked it once, and nobody else is left.
            next = NonNull::new(unsafe { Box::from_raw(seat.as_ptr()) }.older);
        }
    }
}

#[cfg(feature = "std")]
impl<T> Seat<T> {
    /// An odd number that is the same for as long as one thread has the seat, and never again.
    /// Whoever sees it change also sees all that the thread did. Not for seats of a reserve.
    #[inline]
    pub(crate) fn tenure(&self) -> usize {
        self.identity.unwrap_or(&self.loan).number()
    }
}

impl<T> Deref for Seat<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

#[cfg(feature = "std")]
impl<'a, T> Mine<'a, T> {
    /// # Safety
    ///
    /// It must be the seat of the calling thread's identity.
    #[inline]
    pub(super) unsafe fn own(seat: &'a Seat<T>) -> Self {
        Self { seat, is_borrowed: false }
    }

    /// The seat, for longer than it is certain to be this thread's.
    #[inline]
    pub(crate) fn seat(&self) -> &'a Seat<T>
    where
        T: Sync,
    {
        self.seat
    }

    /// If not, the seat is this thread's for as long as it has its identity.
    pub(crate) fn is_borrowed(&self) -> bool {
        self.is_borrowed
    }
}

impl<T> Deref for Mine<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.seat
    }
}

impl<T> Drop for Mine<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_borrowed {
            self.seat.loan.give_back();
        }
    }
}
