//! A map's length, kept as two rising counts at each desk.
//!
//! An entry is added before it is linked, and subtracted once it is unlinked or has failed to go in.
//! Whoever reads a subtraction and then the additions therefore sees its addition too. So a total
//! that overlaps writes may be too high, but never leaves out a key that stays.

use crate::sys::AtomicUsize;
use crate::sys::Ordering::{Acquire, Relaxed, Release};

/// Only the desk's thread writes to it. Both counts wrap.
#[derive(Default)]
pub(super) struct Census {
    added: AtomicUsize,
    subtracted: AtomicUsize,
}

impl Census {
    #[inline]
    pub(super) fn add(&self) {
        // Relaxed: the CAS that links the entry publishes it.
        self.added.store(self.added.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// Returns how many this desk has subtracted.
    #[inline]
    pub(super) fn subtract(&self) -> usize {
        let subtracted = self.subtracted.load(Relaxed).wrapping_add(1);
        // Release: pairs with `total`.
        self.subtracted.store(subtracted, Release);
        subtracted
    }

    /// `desks` gives those that there are when it is called.
    pub(super) fn total<'a, I: Iterator<Item = &'a Self>>(desks: impl Fn() -> I) -> usize {
        let bound = || {
            let gone =
                desks().map(|desk| desk.subtracted.load(Acquire)).fold(0, usize::wrapping_add);
            let came = desks().map(|desk| desk.added.load(Relaxed)).fold(0, usize::wrapping_add);
            came.wrapping_sub(gone)
        };
        // A thread that is preempted between the sums counts every insertion made meanwhile.
        bound().min(bound())
    }
}
