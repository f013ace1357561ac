//! A count of permits, taken by CAS, and a queue for those who find none.
//!
//! A call that finds no permit takes effect at its load of the count. That load is `SeqCst`, as is every
//! write. So if one thread sets an atomic flag and then finds no permit, while another gives one back
//! and then reads the flag, the second sees the flag.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use super::wait_queue::{Request, WaitQueue, Waiter};
use crate::backoff::Backoff;
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicUsize, Deadline, fence_after_rmw};

/// A counting semaphore, for threads and tasks.
///
/// A running call may go ahead of waiters, but [one that keeps losing is let in](super#who-is-served-first).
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
    released: WaitQueue,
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
        Self { available: AtomicUsize::new(Self::sum(0, permits)), released: WaitQueue::new() }
    }

    #[track_caller]
    const fn sum(available: usize, more: usize) -> usize {
        let sum = available.saturating_add(more);
        assert!(sum <= Self::MAX_PERMITS, "more than `Semaphore::MAX_PERMITS` permits");
        sum
    }

    /// Takes a permit if one is available. Lock-free; does not allocate.
    #[inline]
    pub fn try_acquire(&self) -> Option<Permit<'_>> {
        self.take().then(|| Permit { semaphore: self })
    }

    #[inline]
    fn take(&self) -> bool {
        let mut backoff = Backoff::new();
        loop {
            // SeqCst: no CAS checks a zero, so this load must not pass the caller's earlier stores.
            let seen = self.available.load(SeqCst);
            let Some(left) = seen.checked_sub(1) else { return false };
            // Its Acquire half pairs with the writes in `add_permits` and in `release`. SeqCst
            // keeps the caller's later loads behind it. Relaxed on failure: the loop loads again.
            if self.available.compare_exchange(seen, left, SeqCst, Relaxed).is_ok() {
                return true;
            }
            backoff.pause();
        }
    }

    #[inline]
    fn release(&self) {
        // Its Release half pairs with the CAS in `take`, and SeqCst with the load there.
        self.available.fetch_add(1, SeqCst);
        // Pairs with a waiter's fence.
        fence_after_rmw();
        self.released.notify(1);
    }

    /// Blocks the thread until it has a permit. A task wants [`acquire_async`](Self::acquire_async). It
    /// allocates only to sleep.
    #[doc(alias = "acquire_blocking")]
    #[inline]
    pub fn acquire(&self) -> Permit<'_> {
        let is_taken = self.released.wait(|| Deadline::Never, self);
        assert!(is_taken, "a wait with no deadline ends only with a permit");
        Permit { semaphore: self }
    }

    /// As [`acquire`](Self::acquire), waiting for at most `timeout`.
    pub fn acquire_timeout(&self, timeout: Duration) -> Option<Permit<'_>> {
        self.released.wait(|| Deadline::after(timeout), self).then(|| Permit { semaphore: self })
    }

    /// Waits for a permit without blocking the thread. To wait, it allocates and takes a mutex.
    ///
    /// Dropping the future takes no permit, and passes its wake-up to the next waiter.
    pub async fn acquire_async(&self) -> Permit<'_> {
        let (mut waiter, mut request) = (Waiter::new(&self.released), self);
        poll_fn(|context| waiter.poll(context.waker(), &mut request)).await;
        Permit { semaphore: self }
    }

    /// As [`try_acquire`](Self::try_acquire), for a permit that keeps the semaphore alive.
    #[doc(alias = "try_acquire_arc")]
    pub fn try_acquire_owned(self: Arc<Self>) -> Option<OwnedPermit> {
        self.try_acquire()?.forget();
        Some(OwnedPermit { semaphore: Some(self) })
    }

    /// As [`acquire`](Self::acquire), for a permit that keeps the semaphore alive. It blocks the thread: a
    /// task wants [`acquire_owned_async`](Self::acquire_owned_async).
    #[doc(alias = "acquire_arc_blocking")]
    pub fn acquire_owned(self: Arc<Self>) -> OwnedPermit {
        self.acquire().forget();
        OwnedPermit { semaphore: Some(self) }
    }

    /// As [`acquire_async`](Self::acquire_async), for a permit that keeps the semaphore alive.
    #[doc(alias = "acquire_arc")]
    pub async fn acquire_owned_async(self: Arc<Self>) -> OwnedPermit {
        self.acquire_async().await.forget();
        OwnedPermit { semaphore: Some(self) }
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

impl Request for &Semaphore {
    #[inline]
    fn attempt(&mut self) -> bool {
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
        self.semaphore.release();
    }
}

/// A [`Permit`] that keeps its semaphore alive, so that it can go to a spawned thread or task.
///
/// ```
/// use std::sync::Arc;
///
/// let limit = Arc::new(unlatched::blocking::Semaphore::new(1));
/// let permit = Arc::clone(&limit).acquire_owned();
/// std::thread::spawn(move || drop(permit));
/// let _next = limit.acquire();
/// ```
#[derive(Debug)]
#[doc(alias = "OwnedSemaphorePermit", alias = "SemaphoreGuardArc")]
#[must_use = "the permit goes back as soon as it is dropped"]
pub struct OwnedPermit {
    /// `None` once it has been used up.
    semaphore: Option<Arc<Semaphore>>,
}

impl OwnedPermit {
    /// Uses the permit up, so that it does not go back, and lets go of the semaphore. Wait-free.
    pub fn forget(mut self) {
        self.semaphore = None;
    }
}

impl Drop for OwnedPermit {
    #[inline]
    fn drop(&mut self) {
        self.semaphore.as_ref().inspect(|semaphore| semaphore.release());
    }
}
