//! When later calls defer to a waiter, and for how long.
//!
//! A waiter *loses* if it is woken, runs, and finds that another call has taken the unit. The first in line
//! is *starving* once it has lost a few times. A later call that then sees a unit leaves it for a *moment*,
//! in which a thread sleeps and a task yields. If the waiter has not come by then, it is passed over until
//! it runs again, so a future that is never polled costs later calls one moment. Like any woken future, it
//! has also used up one wake-up: see `line`.
//!
//! If it does run again and loses, it was only slow, and its next moment is twice as long. So in the end a
//! moment outlasts its delay. Only one waiter is starving at a time, and an earlier one displaces a later
//! one, so each is served in its turn.
//!
//! The longest moment is about a second. A waiter that misses even that one may be waiting for the very calls
//! that defer to it. So it then gets a long run of the shortest, before they begin to double again.

use std::time::Duration;

use super::line::{Kind, Line};
use crate::blocking::wake::Ticket;
use crate::sys::{Deadline, MODEL};
use crate::thread;

/// How often the first in line loses before it is starving.
const LOSSES: u8 = if MODEL { 1 } else { 4 };

/// The first moment, for a thread and for a task.
const SLEEP: Duration = Duration::from_micros(100);
const YIELDS: u32 = if MODEL { 1 } else { 64 };

/// The longest moment is about a second, or half a million yields.
const DOUBLINGS: u8 = if MODEL { 0 } else { 13 };

/// For how many waiters futures keep to their order, once one has starved.
const IN_ORDER_FOR: u8 = 64;

pub(super) struct Starving {
    pub(super) kind: Kind,
    pub(super) ticket: Ticket,
    doublings: u8,
    /// The thread on which it last ran.
    thread: usize,
    /// When the moment ends for all threads. The first of them to defer sets it.
    end: Option<Deadline>,
}

/// How a call lets a waiter go first.
pub(super) enum Deferral {
    Sleep(Deadline),
    Yield,
}

impl Starving {
    /// What a later call of this kind does next, or `None` once the moment is over. It has yielded so
    /// often already, and `has_slept` says that it has slept until the end that it was given.
    pub(super) fn deferral(
        &mut self,
        kind: Kind,
        yields: u32,
        has_slept: bool,
    ) -> Option<Deferral> {
        // If the waiter needs the caller's own thread, a longer moment would not help it. Without this, a
        // loop that polls a future and then takes its unit would take twice as long each time.
        let factor = if self.thread == thread::address() { 1 } else { 1 << self.doublings };
        if kind == Kind::Thread {
            let end = *self.end.get_or_insert_with(|| Deadline::after_or_never(SLEEP * factor));
            // With no clock, a thread yields too.
            if let Deadline::At(_) = end {
                return (!has_slept && !end.has_passed()).then_some(Deferral::Sleep(end));
            }
        }
        (yields < YIELDS * factor).then_some(Deferral::Yield)
    }
}

/// How one waiter has fared.
#[derive(Default)]
pub(super) struct Losses {
    count: u8,
    /// How often it has begun to starve, wrapping.
    moments: u8,
}

impl Losses {
    /// For a waiter that has just lost, and has not yet been put back in `line`.
    pub(super) fn add(&mut self, line: &mut Line, kind: Kind, ticket: Ticket) {
        // A burst wakes many, and one of them may take it all. That is no reason to defer to the last.
        let is_first = line.of(kind).asleep.keys().next().is_none_or(|&first| ticket < first);
        if !is_first || kind == Kind::Stream {
            return;
        }
        self.count = self.count.saturating_add(1);
        let is_earliest = line.starving.as_ref().is_none_or(|other| ticket < other.ticket);
        if self.count >= LOSSES && is_earliest {
            let doublings = if (0..=DOUBLINGS).contains(&self.moments) { self.moments } else { 0 };
            self.moments = self.moments.wrapping_add(1);
            if kind == Kind::Future {
                line.in_order_for = IN_ORDER_FOR;
            }
            line.starving =
                Some(Starving { kind, ticket, doublings, thread: thread::address(), end: None });
        } else if let Some(own) = line.starving.as_mut().filter(|own| own.ticket == ticket) {
            // It came in time, and lost to a call that does not defer. The moment begins again.
            own.end = None;
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_waiter_that_misses_the_longest_moment_gets_short_ones_for_a_while() {
        let (mut line, mut losses) = (Line::default(), Losses::default());
        let lose = || {
            losses.add(&mut line, Kind::Future, Ticket(1));
            line.starving.take().map(|starving| starving.doublings)
        };
        let doublings = Vec::from_iter(std::iter::repeat_with(lose).flatten().take(258));
        assert!(doublings[..14].iter().copied().eq(0..14));
        assert_eq!((&doublings[14..257], doublings[257]), (&[0; 243][..], 1));
    }
}
