//! A condition variable. A waiter joins the list while it still holds the caller's lock, so whoever
//! changes the data afterwards finds it there.

use std::fmt;
use std::time::{Duration, Instant};

use lock_api::{MutexGuard, RawMutex};

use super::wait_list::WaitList;
use super::wake::{ThreadWaker, WakeHandle};
use crate::sys::{Arc, Deadline};

/// A condition variable for the guard of any lock_api mutex, with the methods of parking_lot's.
///
/// Waiters are woken in order, and never spuriously. Another thread may still change the data
/// before a woken one has the lock back, so check the condition again, as `wait_while` does.
///
/// ```
/// use unlatched::{blocking::Condvar, lock::Mutex};
///
/// let (ready, changed) = (Mutex::new(false), Condvar::new());
/// std::thread::scope(|s| {
///     s.spawn(|| {
///         *ready.lock() = true;
///         changed.notify_one();
///     });
///     changed.wait_while(&mut ready.lock(), |ready| !*ready);
/// });
/// ```
pub struct Condvar {
    waiters: WaitList,
}

impl Condvar {
    /// A condition variable with no waiters. Does not allocate.
    pub const fn new() -> Self {
        Self { waiters: WaitList::new() }
    }

    /// Wakes the longest waiter, and says whether there was one. Wait-free if not, else blocking.
    #[inline]
    pub fn notify_one(&self) -> bool {
        self.waiters.wake_one()
    }

    /// Wakes those waiting now, and says how many they are. Wait-free if none, else blocking.
    pub fn notify_all(&self) -> usize {
        self.waiters.wake_all()
    }

    /// Unlocks, sleeps until notified, and locks again. Blocking; allocates.
    pub fn wait<R: RawMutex, T: ?Sized>(&self, guard: &mut MutexGuard<'_, R, T>) {
        self.sleep(guard, Deadline::Never);
    }

    /// As [`wait`](Self::wait), sleeping for at most `timeout`.
    pub fn wait_for<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.sleep(guard, Deadline::after(timeout))
    }

    /// As [`wait`](Self::wait), sleeping no later than `deadline`.
    pub fn wait_until<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.sleep(guard, Deadline::At(deadline))
    }

    /// Waits for as long as `condition` holds. Blocking; allocates only to sleep.
    pub fn wait_while<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        condition: impl FnMut(&mut T) -> bool,
    ) {
        self.sleep_while(guard, condition, Deadline::Never);
    }

    /// As [`wait_while`](Self::wait_while), timing out if `condition` still holds after `timeout`.
    pub fn wait_while_for<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        condition: impl FnMut(&mut T) -> bool,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.sleep_while(guard, condition, Deadline::after(timeout))
    }

    /// As [`wait_while`](Self::wait_while), timing out if `condition` still holds at `deadline`.
    pub fn wait_while_until<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        condition: impl FnMut(&mut T) -> bool,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.sleep_while(guard, condition, Deadline::At(deadline))
    }

    fn sleep<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        deadline: Deadline,
    ) -> WaitTimeoutResult {
        let thread = Arc::<ThreadWaker>::default();
        let listed = self.waiters.join(WakeHandle::Thread(Arc::clone(&thread)));
        MutexGuard::unlocked(guard, || {
            thread.parker.park(deadline);
            // A notification that came with the deadline was counted by its sender, so it stands.
            WaitTimeoutResult { timed_out: !listed.leave() }
        })
    }

    fn sleep_while<R: RawMutex, T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        deadline: Deadline,
    ) -> WaitTimeoutResult {
        let mut timed_out = false;
        while condition(guard) {
            if timed_out {
                return WaitTimeoutResult { timed_out };
            }
            timed_out = self.sleep(guard, deadline).timed_out || deadline.has_passed();
        }
        WaitTimeoutResult { timed_out: false }
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}

/// How a timed wait on a [`Condvar`] ended.
///
/// ```
/// use std::time::Duration;
/// use unlatched::{blocking::Condvar, lock::Mutex};
///
/// let lock = Mutex::new(());
/// assert!(Condvar::new().wait_for(&mut lock.lock(), Duration::ZERO).timed_out());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult {
    timed_out: bool,
}

impl WaitTimeoutResult {
    /// Whether the time ran out first.
    pub const fn timed_out(self) -> bool {
        self.timed_out
    }
}
