//! What a spin lock does between two looks at the lock: the type parameter of each [raw](super::raw) lock.

use crate::backoff::Random;
use crate::sys::{spin_for_another, spin_loop};

/// A waiting policy.
///
/// It is sealed: a waiter cannot leave a queue lock's queue, so its pause must never panic.
///
/// ```
/// use unlatched::lock::{lock_api::Mutex, raw::RawMcs, wait::{Backoff, Wait}};
///
/// fn bump<W: Wait>(lock: &Mutex<RawMcs<W>, u32>) {
///     *lock.lock() += 1;
/// }
/// bump::<Backoff>(&Mutex::new(0));
/// ```
pub trait Wait: sealed::Pause + Send + Sync + 'static {}

mod sealed {
    /// The state of one wait.
    pub trait Pause {
        const START: Self;

        fn pause(&mut self);
    }
}
pub(super) use sealed::Pause;

/// Polls until `done`, pausing as `W` does.
#[inline]
pub(super) fn until<W: Wait>(mut done: impl FnMut() -> bool) {
    let mut policy = W::START;
    while !done() {
        policy.pause();
    }
}

/// Looks again at once, after the processor's spin hint. The quickest to notice a release.
///
/// ```
/// use unlatched::lock::{TasLock, lock_api::Mutex, raw::RawTas, wait::Spin};
///
/// let lock: TasLock<u32> = Mutex::<RawTas<Spin>, _>::new(0);
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Spin;

impl Wait for Spin {}

impl Pause for Spin {
    const START: Self = Self;

    #[inline]
    fn pause(&mut self) {
        spin_loop();
    }
}

/// Offers the core to another thread, which may be the one that is being waited for.
///
/// ```
/// use unlatched::lock::{lock_api::Mutex, raw::RawMcs, wait::Yield};
///
/// // First come, first served, and usable with more threads than cores.
/// let lock = Mutex::<RawMcs<Yield>, _>::new(0);
/// *lock.lock() += 1;
/// ```
#[cfg(feature = "std")]
#[derive(Debug)]
#[non_exhaustive]
pub struct Yield;

#[cfg(feature = "std")]
impl Wait for Yield {}

#[cfg(feature = "std")]
impl Pause for Yield {
    const START: Self = Self;

    #[inline]
    fn pause(&mut self) {
        crate::sys::yield_now();
    }
}

/// Spins for a random time, below a limit that doubles with each look, up to about 20 µs.
///
/// ```
/// use unlatched::lock::{lock_api::Mutex, raw::RawTas, wait::Backoff};
///
/// let lock = Mutex::<RawTas<Backoff>, _>::new(0);
/// *lock.lock() += 1;
/// ```
#[derive(Debug)]
pub struct Backoff {
    /// The next pause is at most so many nanoseconds.
    limit: u32,
    random: Random,
}

impl Backoff {
    const FIRST_LIMIT: u32 = 320;
    const LAST_LIMIT: u32 = 64 * Self::FIRST_LIMIT;

    fn next_pause(&mut self) -> u32 {
        // Each waiter's stack address gives it its own sequence, with no thread-local or clock.
        self.random.0 ^= core::ptr::from_ref(self).addr() as u32;
        let pause = 1 + self.random.below(self.limit);
        self.limit = Self::LAST_LIMIT.min(2 * self.limit);
        pause
    }
}

impl Wait for Backoff {}

impl Pause for Backoff {
    const START: Self = Self { limit: Self::FIRST_LIMIT, random: Random(0) };

    #[inline]
    fn pause(&mut self) {
        spin_for_another(self.next_pause());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn back_off_grows_to_its_limit_and_differs_between_waiters() {
        let mut waiters = [Backoff::START; 2];
        let [a, b] = waiters.each_mut().map(|w| [(); 200].map(|()| w.next_pause()));
        assert_ne!(a, b);
        assert!(a[0] <= 320 && a[1] <= 640);
        assert!((10_241..=20_480).contains(a.iter().max().unwrap()));
    }
}
