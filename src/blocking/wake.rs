//! How a waiter is known, and how it is woken.
//!
//! No user code runs under a list's mutex: wakers are cloned, called and dropped outside it. Everything is
//! reached through the list itself, so the waiter and the notifier may be in different copies of the crate.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Waker;

use crate::memory::drop_each;
use crate::sys::Ordering::Relaxed;
use crate::sys::{Arc, AtomicBool, Deadline, Parker};

/// A waiter's number, in order of arrival.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

impl Ticket {
    /// For the latest ticket of a list: issues the next one.
    pub(super) fn issue(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// A thread that is inside one call that waits.
#[derive(Default)]
pub(super) struct ThreadWaker {
    pub(super) parker: Parker,
    /// Whether it may be claimed. Relaxed: whoever clears it has the thread, and a claim's value goes
    /// through the rendezvous's mutex.
    is_blocked: AtomicBool,
}

/// How [`ThreadWaker::block`] ended.
#[derive(PartialEq)]
pub(super) enum Unblocked {
    Woken,
    TimedOut,
    Claimed,
}

impl ThreadWaker {
    /// Sleeps. Meanwhile a sender may claim the thread, which must then receive that one's value.
    pub(super) fn block(&self, deadline: Deadline) -> Unblocked {
        self.is_blocked.store(true, Relaxed);
        let is_woken = self.parker.park(deadline);
        match (self.claim(), is_woken) {
            (false, _) => Unblocked::Claimed,
            (true, true) => Unblocked::Woken,
            (true, false) => Unblocked::TimedOut,
        }
    }

    /// Succeeds at most once for each `block`, however many channels the thread waits for.
    pub(super) fn claim(&self) -> bool {
        self.is_blocked.compare_exchange(true, false, Relaxed, Relaxed).is_ok()
    }
}

/// The waiter keeps a copy, so a waker is as a rule dropped by its own future.
#[derive(Clone)]
pub(super) enum WakeHandle {
    Thread(Arc<ThreadWaker>),
    Task(std::sync::Arc<Waker>),
}

impl WakeHandle {
    /// Makes `known` a handle for `waker`, unless it is one. That may run the old waker's destructor.
    pub(super) fn renew<'a>(known: &'a mut Option<Self>, waker: &Waker) -> &'a Self {
        if !matches!(known, Some(Self::Task(known)) if known.will_wake(waker)) {
            *known = Some(Self::Task(waker.clone().into()));
        }
        known.as_ref().expect("it was just set")
    }

    pub(super) fn wake(self) {
        match &self {
            Self::Thread(thread) => thread.parker.unpark(),
            Self::Task(waker) => waker.wake_by_ref(),
        }
    }
}

/// Wakes them all, even if a waker panics.
pub(super) fn wake_each(handles: impl IntoIterator<Item = WakeHandle>) {
    let mut handles = handles.into_iter();
    drop_each(|| handles.next().map(WakeHandle::wake));
}

/// Waiters that were chosen under a mutex, to be woken outside it. One of them needs no allocation.
#[derive(Default)]
pub(super) struct Chosen {
    first: Option<WakeHandle>,
    rest: Vec<WakeHandle>,
}

impl Chosen {
    pub(super) fn push(&mut self, handle: WakeHandle) {
        match self.first {
            None => self.first = Some(handle),
            Some(_) => self.rest.push(handle),
        }
    }

    pub(super) fn wake(self) {
        if let Some(first) = self.first {
            wake_each(std::iter::once(first).chain(self.rest));
        }
    }
}

/// Runs a waker's code, and ends its panic here, for a caller that has a value or a permit which the panic
/// would destroy. The panic hook has reported it by then.
pub(super) fn without_unwinding(work: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
        // The payload's destructor may panic too, and so might that panic's.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
