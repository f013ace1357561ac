//! The sole right to something that passes from thread to thread.

use crate::sys::AtomicUsize;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// Counts the takings and the givings back, so it is odd while it is held, and each holding has a
/// number of its own. Giving it back happens before its next taking.
#[derive(Default)]
pub(super) struct Tenure(AtomicUsize);

impl Tenure {
    pub(super) fn held() -> Self {
        Self(1.into())
    }

    /// Fails only if another thread has held it at some moment of the call. Wait-free.
    pub(super) fn try_take(&self) -> bool {
        // SeqCst, so that a refusal is never based on an old value.
        let seen = self.0.load(SeqCst);
        // Acquire: pairs with `give_back`.
        seen.is_multiple_of(2) && self.0.compare_exchange(seen, seen + 1, Acquire, Relaxed).is_ok()
    }

    /// For the holder.
    pub(super) fn give_back(&self) {
        // Relaxed: only the holder writes. Release: pairs with `try_take` and `number`.
        self.0.store(self.0.load(Relaxed).wrapping_add(1), Release);
    }

    #[cfg(feature = "std")]
    #[inline]
    pub(super) fn number(&self) -> usize {
        // Acquire: whoever sees that a holding is over also sees all that was done in it.
        self.0.load(Acquire)
    }
}
