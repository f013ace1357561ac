//! Paying a reader that leaves by a plain store, in a domain that serves one container.
//!
//! That store would wipe out a mark in the slot's word. So the share is *deposited* beside it, in place
//! of the source, and any thread may *collect* it once the slot no longer announces its object. The reader
//! does so as it leaves. Having no fence it can miss one, which then waits for a later scan, so this is
//! only for objects that have no destructor.
//!
//! A deposit is taken out before it is judged, since otherwise its address could pass to another object
//! meanwhile. Whoever has put one in looks at the slot again, and takes it back unless it is still
//! announced. So none is left at a desk that has been found idle.

use core::ptr::{self, NonNull};

use super::slot::{Slot, Source};
use super::tally::Tally;
use crate::sys::Ordering::{AcqRel, Relaxed, Release};

// A slot that has no deposit still has the source that it was made with.
const _: () = assert!(Source::ONLY.0 == 0);

impl Slot {
    /// Leaves the caller's share of `object` here, unless that is null, and gives up each share that is
    /// no longer needed. Lock-free.
    ///
    /// # Safety
    ///
    /// As for `collect`. The caller must have the share, and have seen the object announced here.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn deposit<T: AsRef<Tally>>(&self, object: *mut ()) {
        let mut put = object;
        loop {
            // AcqRel: passes on the share, and what its last holder has seen of the slot's word.
            let taken = self.source.swap(put.expose_provenance(), AcqRel);
            let taken = NonNull::new(ptr::with_exposed_provenance_mut(taken));
            let announced = self.announced();
            let is_needed = |object| announced == Some(object);
            match taken {
                // A scan may visit a desk twice, and one share is enough.
                Some(taken) if is_needed(taken.as_ptr()) && taken.as_ptr() != put => {
                    put = taken.as_ptr();
                    continue;
                }
                // SAFETY: the swap gave this thread the share. Its reader has gone, or has another.
                Some(taken) => unsafe { Tally::let_go::<T>(taken) },
                None => {}
            }
            if put.is_null() || is_needed(put) {
                return;
            }
            put = ptr::null_mut();
        }
    }

    /// Gives up the deposit if its reader has gone. Lock-free.
    ///
    /// # Safety
    ///
    /// The slot's source must only ever be zero or a deposit, of a boxed `T` whose container is still there.
    #[inline(always)]
    pub(crate) unsafe fn collect<T: AsRef<Tally>>(&self) {
        // Relaxed: it is only a hint.
        let deposit = self.source.load(Relaxed);
        if deposit != 0 {
            core::hint::cold_path();
            if self.announced().is_none_or(|object| object.addr() != deposit) {
                // SAFETY: the caller's promise, and there is no object.
                unsafe { self.deposit::<T>(ptr::null_mut()) };
            }
        }
    }

    /// For a slot that has been seen free. If it has none, none stays until it is taken again.
    pub(super) fn has_deposit(&self) -> bool {
        // It adds nothing. Release: a later `deposit` sees the slot free too.
        self.source.fetch_add(0, Release) != 0
    }
}
