//! [`Halves`] where there is no assembly: Rust forbids atomics of two sizes on one word.

use crate::sys::{Ordering, Probed};

cfg_select! {
    target_pointer_width = "64" => {
        use crate::sys::AtomicU128 as AtomicPair;
        type Pair = u128;
    }
    _ => {
        use crate::sys::AtomicU64 as AtomicPair;
        type Pair = u64;
    }
}

/// A word whose halves may be used one at a time. Here it is always used whole.
pub(crate) struct Halves<'a>(&'a AtomicPair);

impl<'a> Halves<'a> {
    #[inline]
    pub(crate) fn new(word: &'a AtomicPair, _: Option<Probed>) -> Self {
        Self(word)
    }

    pub(crate) fn is_probed() -> bool {
        true
    }

    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> Pair {
        self.0.load(order)
    }

    #[inline]
    pub(crate) fn compare_exchange(
        &self,
        current: Pair,
        new: Pair,
        success: Ordering,
        failure: Ordering,
    ) -> Result<Pair, Pair> {
        self.0.compare_exchange(current, new, success, failure)
    }

    /// A CAS that changes only the low half.
    #[inline]
    pub(crate) fn compare_exchange_low(
        &self,
        current: Pair,
        low: usize,
        success: Ordering,
        failure: Ordering,
    ) -> bool {
        let new = current >> usize::BITS << usize::BITS | low as Pair;
        self.0.compare_exchange(current, new, success, failure).is_ok()
    }
}
