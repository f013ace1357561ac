//! What a spin lock does between two looks at the lock: the type parameter of each [raw](super::raw) lock.

use crate::sys::{MODEL, spin_loop};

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

/// Spins for a random time, below a limit that doubles with each look, up to 1,024 spin hints.
///
/// ```
/// use unlatched::lock::{lock_api::Mutex, raw::RawTas, wait::Backoff};
///
/// let lock = Mutex::<RawTas<Backoff>, _>::new(0);
/// *lock.lock() += 1;
/// ```
#[derive(Debug)]
pub struct Backoff {
    /// The next pause is at most `2^doublings` spin hints.
    doublings: u32,
    random: u32,
}

impl Backoff {
    const MOST_DOUBLINGS: u32 = 10;

    fn next_spins(&mut self) -> u32 {
        // Each waiter's stack address gives it its own sequence, with no thread-local or clock.
        let address = core::ptr::from_ref(self).addr() as u32;
        self.random = (self.random.rotate_left(13) ^ address).wrapping_mul(0x9E37_79B9);
        let spins = 1 + (self.random >> (u32::BITS - self.doublings));
        self.doublings = Self::MOST_DOUBLINGS.min(self.doublings + 1);
        spins
    }
}

impl Wait for Backoff {}

impl Pause for Backoff {
    const START: Self = Self { doublings: 4, random: 0 };

    #[inline]
    fn pause(&mut self) {
        for _ in 0..if MODEL { 1 } else { self.next_spins() } {
            spin_loop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn back_off_grows_to_its_limit_and_differs_between_waiters() {
        let mut waiters = [Backoff::START; 2];
        let [a, b] = waiters.each_mut().map(|w| [(); 200].map(|()| w.next_spins()));
        assert_ne!(a, b);
        assert!(a[0] <= 16 && a[1] <= 32);
        assert!((513..=1024).contains(a.iter().max().unwrap()));
    }
}
