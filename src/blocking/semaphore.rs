//! A count of permits, taken by CAS, and a signal for those who find none.
//!
//! A call that finds no permit takes effect at its load of the count. That load is `SeqCst`, as is every
//! write. So if one thread sets an atomic flag and then finds no permit, while another gives one back
//! and then reads the flag, the second sees the flag.

use std::fmt;
use std::future::poll_fn;
use std::time::Duration;

use super::signal::Signal;
use super::waiter::Claim;
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicUsize, Backoff, Deadline, fence_after_rmw};

/// A counting semaphore, for threads and tasks.
///
/// Waiters are served in order, and [overtaken at most 32 times](super#who-is-served-first) when first.
///
/// ```
/// use unlatched::blocking::Semaphore;
///
/// static CONNECTIONS: Semaphore = Semaphore::new(2);
///
/// let (first, second) = (CONNECTIONS.acquire(), CONNECTIONS.acquire());
/// assert!(CONNECTIONS.try_acquire().is_none());
/// drop(first);
/// assert!(CONNECTIONS.try_acquire().is_some());
/// ```
pub struct Semaphore {
    available: AtomicUsize,
    released: Signal,
}

impl Semaphore {
    /// The most permits that can be added. The rest of the range is room for those that are out.
    pub const MAX_PERMITS: usize = usize::MAX / 2;

    /// A semaphore with `permits` available. Does not allocate.
    ///
    /// # Panics
    ///
    /// If `permits` is more than [`Self::MAX_PERMITS`].
    #[track_caller]
    pub const fn new(permits: usize) -> Self {
        Self { available: AtomicUsize::new(Self::sum(0, permits)), released: Signal::new() }
    }

    #[track_caller]
    const fn sum(available: usize, more: usize) -> usize {
        let sum = available.saturating_add(more);
        assert!(sum <= Self::MAX_PERMITS, "more than `Semaphore::MAX_PERMITS` permits");
        sum
    }

    /// Takes a permit if one is available, even one kept for a waiter. Lock-free; does not allocate.
    #[inline]
    pub fn try_acquire(&self) -> Option<Permit<'_>> {
        self.take().inspect(|_| self.released.count_barger())
    }

    #[inline]
    fn take(&self) -> Option<Permit<'_>> {
        let mut backoff = Backoff::new();
        loop {
            // SeqCst: no CAS checks a zero, so this load must not pass the caller's earlier stores.
            let seen = self.available.load(SeqCst);
            // Its Acquire half pairs with the writes in `add_permits` and in a permit's `drop`. SeqCst
            // keeps the caller's later loads behind it. Relaxed on failure: the loop loads again.
            if self.available.compare_exchange(seen, seen.checked_sub(1)?, SeqCst, Relaxed).is_ok()
            {
                return Some(Permit { semaphore: self });
            }
            backoff.pause();
        }
    }

    /// Waits for a permit. Blocking; allocates only to sleep.
    #[inline]
    pub fn acquire(&self) -> Permit<'_> {
        let permit = self.released.wait(|| Deadline::Never, self);
        permit.expect("a wait with no deadline ends only with a permit")
    }

    /// Waits for a permit, for at most `timeout`. Blocking; allocates only to sleep.
    pub fn acquire_timeout(&self, timeout: Duration) -> Option<Permit<'_>> {
        self.released.wait(|| Deadline::after(timeout), self)
    }

    /// Waits for a permit without blocking the thread. To wait, it allocates and takes a mutex.
    ///
    /// Dropping the future takes no permit, and passes one that was kept for it to the next waiter.
    pub async fn acquire_async(&self) -> Permit<'_> {
        let (mut waiter, mut claim) = (self.released.waiter(), self);
        poll_fn(|context| waiter.poll(context.waker(), &mut claim)).await
    }

    /// Makes `count` more permits available. Lock-free unless there is a waiter to wake.
    ///
    /// # Panics
    ///
    /// If more than [`Self::MAX_PERMITS`] would be available. None is added then.
    pub fn add_permits(&self, count: usize) {
        // Relaxed: a guess, which the CAS checks.
        let mut seen = self.available.load(Relaxed);
        // Its Release half pairs with the CAS in `take`, and SeqCst with the load there.
        while let Err(actual) =
            self.available.compare_exchange(seen, Self::sum(seen, count), SeqCst, Relaxed)
        {
            seen = actual;
        }
        // Pairs with a waiter's fence.
        fence_after_rmw();
        self.released.notify(count);
    }

    /// How many permits are available at this moment. Wait-free.
    pub fn available_permits(&self) -> usize {
        // SeqCst: as the load in `take`.
        self.available.load(SeqCst)
    }
}

impl<'a> Claim for &'a Semaphore {
    type Outcome = Permit<'a>;

    #[inline]
    fn attempt(&mut self) -> Option<Permit<'a>> {
        self.take()
    }

    fn available(&self) -> usize {
        self.available_permits()
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").field("available", &self.available_permits()).finish()
    }
}

/// One permit of a [`Semaphore`]. Dropping it gives it back: wait-free, unless there is a waiter to wake.
///
/// ```
/// let items = unlatched::blocking::Semaphore::new(0);
/// items.add_permits(1);
/// items.acquire().forget();
/// assert_eq!(items.available_permits(), 0);
/// ```
#[derive(Debug)]
#[must_use = "the permit goes back as soon as it is dropped"]
pub struct Permit<'a> {
    semaphore: &'a Semaphore,
}

impl Permit<'_> {
    /// Uses the permit up, so that it does not go back. Wait-free.
    pub fn forget(self) {
        std::mem::forget(self);
    }
}

impl Drop for Permit<'_> {
    #[inline]
    fn drop(&mut self) {
        // Its Release half pairs with the CAS in `take`, and SeqCst with the load there.
        self.semaphore.available.fetch_add(1, SeqCst);
        // Pairs with a waiter's fence.
        fence_after_rmw();
        self.semaphore.released.notify_one();
    }
}
