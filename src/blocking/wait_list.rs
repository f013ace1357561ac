//! Waiters that do not compete for anything, and only need to be woken: a `Condvar`'s, and a watch's.

use std::collections::BTreeMap;
use std::mem::take;

use super::wake::{Ticket, WakeHandle, wake_each};
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicBool, SystemMutex};

pub(super) struct WaitList {
    /// Written under the mutex. Relaxed: a waiter joins before its last look, and a notifier reads this
    /// after its change. The callers put a lock or a fence on each side, so one sees the other.
    has_waiters: AtomicBool,
    list: SystemMutex<Box<List>>,
}

#[derive(Default)]
struct List {
    latest: Ticket,
    waiters: BTreeMap<Ticket, WakeHandle>,
}

/// A place in the list, which is given up when this is dropped.
pub(super) struct Listed<'a>(&'a WaitList, Ticket);

impl WaitList {
    pub(super) const fn new() -> Self {
        Self { has_waiters: AtomicBool::new(false), list: SystemMutex::new() }
    }

    fn change<R>(&self, work: impl FnOnce(&mut List) -> R) -> R {
        self.list.with(|list| {
            let result = work(list);
            self.has_waiters.store(!list.waiters.is_empty(), Relaxed);
            result
        })
    }

    pub(super) fn join(&self, handle: WakeHandle) -> Listed<'_> {
        self.change(|list| {
            list.waiters.insert(list.latest.issue(), handle);
            Listed(self, list.latest)
        })
    }

    /// Wakes the longest waiter, and returns whether there was one.
    #[inline]
    pub(super) fn wake_one(&self) -> bool {
        self.has_waiters.load(Relaxed) && self.wake_first()
    }

    #[cold]
    fn wake_first(&self) -> bool {
        self.change(|list| list.waiters.pop_first()).map(|(_, handle)| handle.wake()).is_some()
    }

    /// Wakes those that were waiting at one moment, and returns how many they were.
    pub(super) fn wake_all(&self) -> usize {
        if !self.has_waiters.load(Relaxed) {
            return 0;
        }
        let waiters = self.change(|list| take(&mut list.waiters));
        let count = waiters.len();
        wake_each(waiters.into_values());
        count
    }

    /// Returns whether a notifier had taken the waiter off the list.
    fn remove(&self, ticket: Ticket) -> bool {
        self.change(|list| list.waiters.remove(&ticket)).is_none()
    }
}

impl Listed<'_> {
    /// Returns whether it has been notified.
    pub(super) fn leave(self) -> bool {
        let this = std::mem::ManuallyDrop::new(self);
        this.0.remove(this.1)
    }
}

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.0.remove(self.1);
    }
}
