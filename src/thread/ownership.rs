//! The sole right to something that passes from thread to thread.

use crate::sys::AtomicBool;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// A flag that is only ever tried, never waited for. Giving it back happens before its next taking.
#[derive(Default)]
pub(super) struct Ownership(AtomicBool);

impl Ownership {
    pub(super) fn taken() -> Self {
        Self(true.into())
    }

    /// Fails only if another thread has had it at some moment of the call. Wait-free.
    pub(super) fn try_take(&self) -> bool {
        // SeqCst: a refusal must not rest on an old value, or a caller with reserved entries could
        // find none free. Acquire: pairs with `give_back`, so we see what the last owner did.
        !self.0.load(SeqCst) && self.0.compare_exchange(false, true, Acquire, Relaxed).is_ok()
    }

    /// For the owner.
    pub(super) fn give_back(&self) {
        // Release: pairs with `try_take`.
        self.0.store(false, Release);
    }
}
