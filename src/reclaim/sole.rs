//! Slots of a domain that serves one container, whose objects never settle.

use core::ptr::NonNull;

use super::slot::{PAID, Slot, Vacancy};
use crate::sys::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sys::fence_after_rmw;

impl Slot {
    /// Leaves and announces in one step, and makes the fence R. It leaves the source alone.
    /// If it was paid, returns the object that the caller now has a share of.
    #[inline(always)]
    pub(crate) fn replace<T>(&self, guess: *mut T) -> Option<NonNull<T>> {
        // Acquire pairs with `pay`. SeqCst makes it R on x86.
        let word = self.word.swap(guess.cast(), SeqCst);
        fence_after_rmw();
        if word.addr() & PAID == 0 {
            return None;
        }
        core::hint::cold_path();
        NonNull::new(word.map_addr(|at| at & !PAID).cast())
    }

    /// For the desk's thread: whether its last `replace` announced `object`. Once the slot has been
    /// paid, either answer may come.
    #[inline(always)]
    pub(crate) fn names<T>(&self, object: *mut T) -> bool {
        // Relaxed: this thread wrote it, or acquired it with the desk.
        self.word.load(Relaxed) == object.cast()
    }

    /// For a scan: the slot's word, unless it is free. Only ever compared.
    #[inline(always)]
    pub(super) fn announced(&self) -> Option<*mut ()> {
        // Acquire: as in `naming`.
        Some(self.word.load(Acquire)).filter(|word| !word.is_null())
    }

    /// Frees a slot that nobody can mark as paid: the caller has itself unlinked the object, or its
    /// readers get deposits.
    #[inline]
    pub(crate) fn withdraw(&self) {
        self.vacate(Vacancy::UNSIGNED);
    }
}
