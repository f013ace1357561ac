//! Who is waiting, and whom a unit wakes. All of it is under the queue's mutex.
//!
//! A waiter has a ticket, and keeps it until it leaves. It is *asleep*, or *woken* and has not yet run.
//! Only a thread is sure to run once it is woken: a future may never be polled again, and streams often
//! are not for a while. So a wake-up for one kind never counts for another. A future that sleeps behind an
//! abandoned one is woken by the next unit.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use super::starvation::Starving;
use crate::blocking::wake::{Chosen, Ticket, WakeHandle};

/// How many more threads a waiter wakes when it leaves units behind. So a burst reaches `n` sleepers in
/// `log n` steps, and no call pays for more than a few.
const FAN_OUT: usize = 2;

/// More futures than this are a crowd.
const FEW: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::blocking) enum Kind {
    Thread,
    Future,
    #[cfg_attr(not(feature = "stream"), allow(dead_code))]
    Stream,
}

/// What a call that has not taken the mutex knows of the line.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Status(pub(super) u8);

impl Status {
    const STARVING: u8 = 1;
    const WOKEN_FUTURE: u8 = 2;
    const WOKEN_STREAM: u8 = 4;
    const SLEEPING_TASK: u8 = 8;

    /// Whether a call of this kind may have to let a waiter go first.
    #[inline(always)]
    pub(super) fn concerns(self, kind: Kind) -> bool {
        let bits = match kind {
            Kind::Thread => Self::STARVING,
            Kind::Future => Self::STARVING | Self::WOKEN_FUTURE,
            Kind::Stream => Self::STARVING | Self::WOKEN_FUTURE | Self::WOKEN_STREAM,
        };
        self.0 & bits != 0
    }

    pub(super) fn has_starving(self) -> bool {
        self.0 & Self::STARVING != 0
    }

    pub(super) fn has_woken_tasks(self) -> bool {
        self.0 & (Self::WOKEN_FUTURE | Self::WOKEN_STREAM) != 0
    }

    pub(super) fn has_sleeping_tasks(self) -> bool {
        self.0 & Self::SLEEPING_TASK != 0
    }
}

/// The waiters of one kind.
#[derive(Default)]
pub(super) struct Waiters {
    pub(super) asleep: BTreeMap<Ticket, WakeHandle>,
    pub(super) woken: BTreeSet<Ticket>,
}

impl Waiters {
    /// Wakes the earliest sleepers.
    fn wake(&mut self, most: usize, chosen: &mut Chosen) {
        for (ticket, handle) in std::iter::from_fn(|| self.asleep.pop_first()).take(most) {
            self.woken.insert(ticket);
            chosen.push(handle);
        }
    }
}

#[derive(Default)]
pub(super) struct Line {
    pub(super) latest: Ticket,
    threads: Waiters,
    futures: Waiters,
    streams: Waiters,
    /// The waiter to which later calls defer.
    pub(super) starving: Option<Starving>,
    /// Until so many more have left, tasks keep to the order of the line: one that is polled ahead of an
    /// earlier woken one yields. Otherwise a runtime with an order of its own, such as `join!` or a LIFO
    /// slot, would give one task most of the turns. In a crowd that makes most wake-ups vain, and costs
    /// three quarters of the speed. So there it lasts only for a while after a future has starved.
    pub(super) in_order_for: u8,
}

impl Line {
    pub(super) fn of(&mut self, kind: Kind) -> &mut Waiters {
        match kind {
            Kind::Thread => &mut self.threads,
            Kind::Future => &mut self.futures,
            Kind::Stream => &mut self.streams,
        }
    }

    pub(super) fn status(&self) -> Status {
        let bit = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        Status(
            bit(self.starving.is_some(), Status::STARVING)
                | bit(!self.futures.woken.is_empty(), Status::WOKEN_FUTURE)
                | bit(!self.streams.woken.is_empty(), Status::WOKEN_STREAM)
                | bit(self.has_sleeping_tasks(), Status::SLEEPING_TASK),
        )
    }

    fn has_sleeping_tasks(&self) -> bool {
        !self.futures.asleep.is_empty() || !self.streams.asleep.is_empty()
    }

    pub(super) fn must_notify(&self) -> bool {
        self.has_sleeping_tasks()
            || !self.threads.asleep.is_empty() && self.threads.woken.is_empty()
    }

    /// A new unit wakes a future, every stream, and a thread unless one is on its way.
    pub(super) fn wake_for(&mut self, units: usize, chosen: &mut Chosen) {
        self.threads.wake(units.saturating_sub(self.threads.woken.len()), chosen);
        self.futures.wake(units, chosen);
        self.streams.wake(usize::MAX, chosen);
    }

    /// For a waiter that leaves, with so many units `left`. Others may have gone unwoken on its account.
    pub(super) fn pass_on(&mut self, left: impl FnOnce() -> usize, chosen: &mut Chosen) {
        if !self.threads.asleep.is_empty() || !self.futures.asleep.is_empty() {
            let left = left();
            self.threads.wake(left.saturating_sub(self.threads.woken.len()).min(FAN_OUT), chosen);
            self.futures.wake(left.min(1), chosen);
        }
    }

    /// Wakes this very waiter, if it is asleep.
    pub(super) fn wake(&mut self, kind: Kind, ticket: Ticket, chosen: &mut Chosen) {
        if let Some(handle) = self.of(kind).asleep.remove(&ticket) {
            self.of(kind).woken.insert(ticket);
            chosen.push(handle);
        }
    }

    /// Takes a waiter out, to leave or to be put back. Returns its handle, unless it has been woken.
    pub(super) fn remove(&mut self, kind: Kind, ticket: Ticket) -> Option<WakeHandle> {
        let waiters = self.of(kind);
        if waiters.woken.remove(&ticket) { None } else { waiters.asleep.remove(&ticket) }
    }

    /// For a waiter that has been removed, and is not coming back.
    pub(super) fn forget(&mut self, ticket: Ticket) {
        self.starving.take_if(|starving| starving.ticket == ticket);
        let futures = self.futures.asleep.len() + self.futures.woken.len();
        let are_few = (1..=FEW).contains(&futures);
        self.in_order_for = self.in_order_for.saturating_sub(1).max(are_few.into());
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = WakeHandle> + use<> {
        self.starving = None;
        let all = [&mut self.threads, &mut self.futures, &mut self.streams];
        all.map(|waiters| take(waiters).asleep).into_iter().flat_map(BTreeMap::into_values)
    }
}
