//! The list of waiters, and waking them: no wake-up is lost, and no lock is taken while all are awake.
//!
//! A waiter counts itself asleep, fences and looks again. A notifier makes its change, fences and
//! reads the count. So the waiter sees the change, or the notifier sees the waiter.
//!
//! A woken waiter keeps its place until it leaves. No user code runs under the list's mutex: wakers
//! are cloned, called and dropped outside it. Everything is reached through the signal itself, so
//! the waiter and the notifier may be in different copies of the crate.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;

use super::overtaking::{Overtakes, Standing};
use crate::sys::Ordering::Relaxed;
use crate::sys::{
    AtomicBool, AtomicUsize, CachePadded, OnceBox, Parker, Spinner, SystemMutex, drop_each,
};

/// Where one kind of caller waits.
pub(super) struct Signal {
    /// How many waiters have not been woken. Written under the mutex. Relaxed: see above.
    asleep: AtomicUsize,
    /// Whether there is a waiter, woken or not. Written under the mutex. Relaxed: a caller that
    /// misses a new waiter only overtakes it.
    occupied: AtomicBool,
    pub(super) spinner: Spinner,
    /// Made by the first waiter. On its own line, because the other side reads `asleep` all the time.
    room: OnceBox<CachePadded<Room>>,
}

struct Room {
    overtakes: Overtakes,
    list: SystemMutex<List>,
}

/// A waiter's number, in order of arrival.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

/// How to wake a waiter. The waiter keeps a copy, so a waker is as a rule dropped by its own future.
#[derive(Clone)]
pub(super) enum Bell {
    Thread(Arc<Parker>),
    Task(Arc<Waker>),
}

/// Wakes a waiter when it is dropped.
struct Wakeup(Bell);

impl Drop for Wakeup {
    fn drop(&mut self) {
        match &self.0 {
            Bell::Thread(parker) => parker.unpark(),
            Bell::Task(waker) => waker.wake_by_ref(),
        }
    }
}

#[derive(Default)]
pub(super) struct List {
    latest: Ticket,
    waiters: BTreeSet<Ticket>,
    /// Those of `waiters` that have not been woken.
    asleep: BTreeMap<Ticket, Bell>,
    /// The first waiter's.
    pub(super) standing: Standing,
    /// A task that yielded to this first waiter was cancelled for it. Others may poll only once too,
    /// and would never get what there is to spare.
    pub(super) yields_are_vain: bool,
}

impl List {
    pub(super) fn first(&self) -> Option<Ticket> {
        self.waiters.first().copied()
    }

    pub(super) fn len(&self) -> usize {
        self.waiters.len()
    }

    /// How many are ahead of `ticket`, or of a newcomer, counting no further than `most`.
    pub(super) fn ahead_of(&self, ticket: Option<Ticket>, most: usize) -> usize {
        ticket
            .map_or(self.len().min(most), |ticket| self.waiters.range(..ticket).take(most).count())
    }
}

/// A signal, with its mutex held.
pub(super) struct Locked<'a> {
    signal: &'a Signal,
    pub(super) overtakes: &'a Overtakes,
    pub(super) list: &'a mut List,
}

impl Locked<'_> {
    /// Another waiter has become the first.
    fn restart(&mut self) {
        self.overtakes.restart(&mut self.list.standing);
        self.list.yields_are_vain = false;
    }

    /// Takes the last place, awake.
    pub(super) fn join(&mut self) -> Ticket {
        if self.list.waiters.is_empty() {
            self.restart();
            self.signal.occupied.store(true, Relaxed);
        }
        self.list.latest.0 += 1;
        self.list.waiters.insert(self.list.latest);
        self.list.latest
    }

    /// Counts a waiter asleep. Returns its previous bell, to be dropped outside the mutex.
    pub(super) fn sleep(&mut self, ticket: Ticket, bell: &Bell) -> Option<Bell> {
        let previous = self.list.asleep.insert(ticket, bell.clone());
        self.count();
        previous
    }

    /// Gives a place up. Returns its bell, unless it has been woken.
    pub(super) fn leave(&mut self, ticket: Ticket) -> Option<Bell> {
        let was_first = self.list.first() == Some(ticket);
        self.list.waiters.remove(&ticket);
        if self.list.waiters.is_empty() {
            self.signal.occupied.store(false, Relaxed);
        } else if was_first {
            self.restart();
        }
        self.list.asleep.remove(&ticket).inspect(|_| self.count())
    }

    /// Takes the first of those that are asleep, to be woken outside the mutex.
    fn wake_next(&mut self) -> Option<Wakeup> {
        self.list.asleep.pop_first().map(|(_, bell)| Wakeup(bell)).inspect(|_| self.count())
    }

    fn count(&self) {
        self.signal.asleep.store(self.list.asleep.len(), Relaxed);
    }
}

impl Signal {
    pub(super) const fn new() -> Self {
        Self {
            asleep: AtomicUsize::new(0),
            occupied: AtomicBool::new(false),
            spinner: Spinner::new(),
            room: OnceBox::new(),
        }
    }

    #[inline]
    fn room(&self) -> &Room {
        self.room
            .get_or_init(|| Room { overtakes: Overtakes::new(), list: SystemMutex::new() }.into())
    }

    pub(super) fn lock<R>(&self, work: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        let Room { overtakes, list } = self.room();
        list.with(|list| work(&mut Locked { signal: self, overtakes, list }))
    }

    /// The count for the first in line, if there is a line. It does not allocate.
    #[inline]
    pub(super) fn overtakes(&self) -> Option<&Overtakes> {
        self.occupied.load(Relaxed).then(|| self.room.get())?.map(|room| &room.overtakes)
    }

    /// Gives a place up, and passes on a wake-up that it has not used.
    #[cold]
    pub(super) fn cancel(&self, ticket: Ticket, is_yielding: bool) {
        // No fence: the notifier's happened before this.
        drop(self.lock(|locked| {
            locked.list.yields_are_vain |= is_yielding;
            locked.leave(ticket).ok_or_else(|| locked.wake_next())
        }));
    }

    /// Wakes the first waiter that is asleep, if there is one. A `SeqCst` fence, or a lock that the
    /// waiters hold while they join, must come between the change and this call.
    #[inline]
    pub(super) fn notify_one(&self) -> bool {
        self.asleep.load(Relaxed) != 0 && self.wake_next()
    }

    /// As `notify_one`, for a caller with a value in its hands, which a waker's panic would destroy.
    #[inline]
    pub(super) fn notify_one_without_unwinding(&self) {
        if self.asleep.load(Relaxed) != 0 {
            without_unwinding(|| _ = self.wake_next());
        }
    }

    #[cold]
    #[inline(never)]
    fn wake_next(&self) -> bool {
        self.lock(|locked| locked.wake_next()).is_some()
    }

    /// As `notify_one`, for up to `most` waiters, all chosen at one moment. A waker that panics does
    /// not stop the rest.
    #[inline]
    pub(super) fn notify(&self, most: usize) -> usize {
        if self.asleep.load(Relaxed) == 0 { 0 } else { self.wake(most) }
    }

    #[cold]
    fn wake(&self, most: usize) -> usize {
        let chosen = self.lock(|locked| {
            let asleep = &mut locked.list.asleep;
            let chosen = if most >= asleep.len() {
                std::mem::take(asleep)
            } else {
                std::iter::from_fn(|| asleep.pop_first()).take(most).collect()
            };
            locked.count();
            chosen
        });
        let (count, mut bells) = (chosen.len(), chosen.into_values());
        drop_each(|| bells.next().map(Wakeup));
        count
    }
}

/// Runs a waker's code, and ends its panic here. The panic hook has reported it by then.
#[cold]
#[inline(never)]
pub(super) fn without_unwinding(work: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
        // The payload's destructor may panic too, and so might that panic's.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
