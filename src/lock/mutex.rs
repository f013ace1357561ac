//! A sleeping lock that lets running threads barge in, but only for so long.
//!
//! The lock word alone gives exclusion. A thread that cannot get it by polling joins a queue and
//! sleeps, and only the head of the queue is ever woken. No wake-up is lost, because whenever the
//! queue is not empty, either the word is `MARKED`, which sends the next unlock to the queue, or the
//! head is awake. A head takes the lock or marks the word before it sleeps, and one that leaves
//! marks the word or wakes the next head.
//!
//! The word moves to and from `MARKED` only under the queue's mutex. While the head is awake it is
//! unmarked, so other threads lock and unlock at full speed. An unlock that finds the head overdue
//! does not free the word: it makes the head the holder. So that a head which is awake but not
//! running is overdue in the end too, the holders count their unlocks down meanwhile.

use std::collections::VecDeque;
use std::fmt;
use std::time::{Duration, Instant};

use lock_api::{GuardSend, RawMutex as _, RawMutexFair, RawMutexTimed};

use crate::backoff::Spinner;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{Arc, AtomicBool, AtomicU8, AtomicU32, Deadline, MODEL, Parker, SystemMutex};

/// The lock for everyday use: its waiters sleep, and none of them starves.
///
/// A running thread may take the lock ahead of sleeping ones, which keeps throughput high with more
/// threads than cores. Sleepers are served in order. The first in line is handed the lock once it
/// has been woken in vain four times, or has been first for half a millisecond and is asleep. While
/// the system is slow to run it, the lock is taken at most 65,536 times.
///
/// It has the methods of parking_lot's mutex. `lock`, `try_lock_for` and `try_lock_until` are
/// blocking, and allocate only to sleep. `try_lock` is wait-free, and so is an unlock with no sleeper.
/// `unlock_fair` is blocking, and hands the lock to the first in line however long that has waited.
/// It and `bump` take an inner mutex even with no sleeper, and may allocate once for each lock.
///
/// ```
/// use std::time::Duration;
/// use unlatched::lock::Mutex;
///
/// static LOG: Mutex<Vec<&str>> = Mutex::new(Vec::new());
///
/// let mut log = LOG.lock();
/// log.push("started");
/// assert!(LOG.try_lock_for(Duration::from_millis(1)).is_none());
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// Access to a [`Mutex`]'s value. Dropping it unlocks.
///
/// ```
/// use unlatched::lock::{Mutex, MutexGuard};
///
/// let lock = Mutex::new(0);
/// MutexGuard::unlock_fair(lock.lock());
/// assert!(!lock.is_locked());
/// ```
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

/// Access to a part of a [`Mutex`]'s value. Dropping it unlocks.
///
/// ```
/// use unlatched::lock::{MappedMutexGuard, Mutex, MutexGuard};
///
/// let lock = Mutex::new((1, "one"));
/// let name: MappedMutexGuard<'_, &str> = MutexGuard::map(lock.lock(), |pair| &mut pair.1);
/// assert_eq!(*name, "one");
/// ```
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawMutex, T>;

/// The algorithm of [`Mutex`]. See [`raw`](super::raw) for an example.
pub struct RawMutex {
    word: AtomicU8,
    spinner: Spinner,
    /// The unlocks until one hands over, or zero if the head has not been woken yet. Relaxed: only
    /// the holder uses it.
    countdown: AtomicU32,
    queue: SystemMutex<Box<Queue>>,
}

const FREE: u8 = 0;
const HELD: u8 = 1;
/// Held, and the unlock must look at the queue.
const MARKED: u8 = 2;

/// How long the head of the queue can be overtaken. With no clock, only the two counts below limit that.
const LONGEST_UNFAIR_WAIT: Duration = Duration::from_micros(500);
/// How often it can be woken in vain.
const WAKE_UPS: u32 = if MODEL { 1 } else { 4 };
/// How often it can be overtaken in all. A hand-over leaves the lock idle until the head runs, which
/// takes as long as thousands of short critical sections do.
const OVERTAKES: u32 = if MODEL { 2 } else { 1 << 16 };

#[derive(Default)]
struct Waiter {
    parker: Parker,
    /// An unlock made this waiter the holder. Relaxed: it counts only under the queue's mutex.
    granted: AtomicBool,
}

#[derive(Default)]
struct Queue {
    waiters: VecDeque<Arc<Waiter>>,
    /// When the head has waited too long. Counting from when it became the head, not from when it
    /// arrived, keeps a long queue from turning every unlock into a context switch.
    overdue: Deadline,
    /// How often an unlock has woken the head.
    wake_ups: u32,
}

impl Queue {
    fn push(&mut self, waiter: Arc<Waiter>) {
        if self.waiters.is_empty() {
            self.start_over();
        }
        self.waiters.push_back(waiter);
    }

    fn pop(&mut self) -> Option<Arc<Waiter>> {
        self.start_over();
        self.waiters.pop_front()
    }

    fn start_over(&mut self) {
        (self.overdue, self.wake_ups) = (Deadline::after_or_never(LONGEST_UNFAIR_WAIT), 0);
    }

    fn head_is_overdue(&self) -> bool {
        self.wake_ups >= WAKE_UPS || self.overdue.has_passed()
    }

    fn is_head(&self, waiter: &Arc<Waiter>) -> bool {
        self.waiters.front().is_some_and(|head| Arc::ptr_eq(head, waiter))
    }
}

impl RawMutex {
    #[cold]
    fn lock_contended(&self, deadline: Deadline) -> Option<GuardSend> {
        let polled = self.spinner.poll(deadline, || self.take_if_free());
        if polled.is_some() || deadline.has_passed() {
            return polled;
        }
        let me = Arc::<Waiter>::default();
        let granted = || me.granted.load(Relaxed).then(GuardSend::new);
        let mut won = self.queue.with(|queue| {
            queue.push(Arc::clone(&me));
            self.prepare_to_sleep(queue, &me)
        });
        let (mut in_time, mut was_head) = (true, true);
        while won.is_none() && in_time {
            in_time = me.parker.park(deadline);
            let attempt = || granted().or_else(|| self.take_if_free());
            let polled = attempt().or_else(|| self.spinner.poll(deadline, attempt));
            won = self.queue.with(|queue| {
                granted().or_else(|| {
                    if polled.is_none() && in_time {
                        return self.prepare_to_sleep(queue, &me);
                    }
                    was_head = queue.is_head(&me);
                    self.leave(queue, &me);
                    polled
                })
            });
        }
        // The next head has its own count. If there is one, the word is marked.
        if won.is_some() && was_head {
            self.countdown.store(0, Relaxed);
        }
        won
    }

    /// Looks before it writes, so that polling leaves the cache line with the holder.
    #[inline]
    fn take_if_free(&self) -> Option<GuardSend> {
        if self.is_locked() { None } else { self.try_lock() }
    }

    /// Makes sure that `me` will be woken, or else takes the lock and leaves the queue.
    fn prepare_to_sleep(&self, queue: &mut Queue, me: &Arc<Waiter>) -> Option<GuardSend> {
        while queue.is_head(me) && !self.mark() {
            if let Some(guard) = self.try_lock() {
                self.leave(queue, me);
                return Some(guard);
            }
        }
        None
    }

    fn leave(&self, queue: &mut Queue, me: &Arc<Waiter>) {
        if queue.is_head(me) {
            queue.pop();
            if let Some(next) = queue.waiters.front()
                && !self.mark()
            {
                next.parker.unpark();
            }
        } else {
            queue.waiters.retain(|waiter| !Arc::ptr_eq(waiter, me));
        }
    }

    /// Sends the holder's unlock to the queue. Returns false if there is no holder.
    fn mark(&self) -> bool {
        // Relaxed: that unlock takes the queue's mutex, which the caller has.
        self.word.compare_exchange(HELD, MARKED, Relaxed, Relaxed) != Err(FREE)
    }

    /// Unlocks, and wakes the head. If `hand_over` says so, the head becomes the holder.
    #[cold]
    fn unlock_to_queue(&self, hand_over: fn(&Queue) -> bool) {
        let head = self.queue.with(|queue| {
            let head = queue.waiters.front().cloned();
            if let Some(head) = &head
                && hand_over(queue)
            {
                queue.pop();
                // Relaxed: the new holder takes the queue's mutex before it enters.
                self.word.store(if queue.waiters.is_empty() { HELD } else { MARKED }, Relaxed);
                head.granted.store(true, Relaxed);
            } else {
                queue.wake_ups += u32::from(head.is_some());
                if head.is_none() || self.countdown.load(Relaxed) == 0 {
                    self.countdown.store(if head.is_some() { OVERTAKES } else { 0 }, Relaxed);
                }
                // Release: pairs with the Acquire in `try_lock`.
                self.word.store(FREE, Release);
            }
            head
        });
        if let Some(head) = head {
            head.parker.unpark();
        }
    }
}

// SAFETY: a thread enters by moving the word from `FREE`, or when the holder names it and leaves the
// word held. Waiters are on the heap, and nothing points at the lock.
unsafe impl lock_api::RawMutex for RawMutex {
    const INIT: Self = Self {
        word: AtomicU8::new(FREE),
        spinner: Spinner::new(),
        countdown: AtomicU32::new(0),
        queue: SystemMutex::new(),
    };

    type Guard = GuardSend;

    #[inline]
    fn lock(&self) -> GuardSend {
        if self.try_lock().is_none() {
            let won = self.lock_contended(Deadline::Never);
            debug_assert!(won.is_some(), "a wait with no deadline ends only with the lock");
        }
        GuardSend::new()
    }

    #[inline]
    fn try_lock(&self) -> Option<GuardSend> {
        // Acquire: pairs with the Release in `unlock` or `unlock_to_queue`.
        self.word.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok().then(GuardSend::new)
    }

    #[inline]
    unsafe fn unlock(&self, _: GuardSend) {
        if let Some(left) = self.countdown.load(Relaxed).checked_sub(1) {
            self.countdown.store(left, Relaxed);
            if left == 0 {
                return self.unlock_to_queue(|_| true);
            }
        }
        // Release: pairs with the Acquire in `try_lock`.
        if self.word.compare_exchange(HELD, FREE, Release, Relaxed).is_err() {
            self.unlock_to_queue(Queue::head_is_overdue);
        }
    }

    #[inline]
    fn is_locked(&self) -> bool {
        // Relaxed: a hint, which gives no access to the data.
        self.word.load(Relaxed) != FREE
    }
}

// SAFETY: as for `RawMutex`.
unsafe impl RawMutexFair for RawMutex {
    #[inline]
    unsafe fn unlock_fair(&self, _: GuardSend) {
        // An unmarked word does not mean an empty queue: the head may be awake.
        self.unlock_to_queue(|_| true);
    }
}

// SAFETY: as for `RawMutex`.
unsafe impl RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    fn try_lock_for(&self, timeout: Duration) -> Option<GuardSend> {
        self.try_lock().or_else(|| self.lock_contended(Deadline::after(timeout)))
    }

    #[inline]
    fn try_lock_until(&self, deadline: Instant) -> Option<GuardSend> {
        self.try_lock().or_else(|| self.lock_contended(Deadline::At(deadline)))
    }
}

impl fmt::Debug for RawMutex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let queued = self.queue.with(|queue| queue.waiters.len());
        f.debug_struct("RawMutex")
            .field("locked", &self.is_locked())
            .field("queued", &queued)
            .finish()
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_timed_waiter_that_passes_the_head_leaves_it_its_count() {
        let lock = RawMutex::INIT;
        let _held = lock.lock();
        std::thread::scope(|s| {
            // A head that the system never runs.
            lock.queue.with(|queue| queue.push(Arc::default()));
            assert!(lock.mark());
            let timed = s.spawn(|| lock.try_lock_for(Duration::from_millis(50)).is_some());
            while lock.queue.with(|queue| queue.waiters.len()) < 2 && !timed.is_finished() {
                std::thread::yield_now();
            }
            lock.unlock_to_queue(|_| false);
        });
        assert_eq!(lock.countdown.load(Relaxed), OVERTAKES);
    }
}
