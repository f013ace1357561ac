//! A word whose halves are used one at a time, with room for writes between.

use crate::sys::{AtomicU128, Ordering, Probed};

pub(crate) struct Halves<'a>(&'a AtomicU128);

impl<'a> Halves<'a> {
    pub(crate) fn new(word: &'a AtomicU128, _: Option<Probed>) -> Self {
        Self(word)
    }

    pub(crate) fn is_probed() -> bool {
        true
    }

    /// The high half first.
    #[track_caller]
    pub(crate) fn load(&self, order: Ordering) -> u128 {
        self.high(order) | u128::from(self.0.load(order) as u64)
    }

    #[track_caller]
    pub(crate) fn compare_exchange(
        &self,
        current: u128,
        new: u128,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u128, u128> {
        self.0.compare_exchange(current, new, success, failure)
    }

    /// A CAS that changes only the low half, whatever `current` has in the high one. Unlike the real
    /// one it fails if that changes meanwhile, which only makes its caller try again.
    #[track_caller]
    pub(crate) fn compare_exchange_low(
        &self,
        current: u128,
        low: usize,
        success: Ordering,
        failure: Ordering,
    ) -> bool {
        let high = self.high(Ordering::Relaxed);
        let [current, new] = [current as usize, low].map(|low| high | low as u128);
        self.0.compare_exchange(current, new, success, failure).is_ok()
    }

    #[track_caller]
    fn high(&self, order: Ordering) -> u128 {
        self.0.load(order) >> 64 << 64
    }
}
