//! How often the first in line may be overtaken.
//!
//! Others take what they find, without a lock, until they have done so `LIMIT` times. From then on
//! one unit (a value, a slot or a permit) is *kept* for the first in line: the others go through the
//! list's mutex, and take only if there are two. No clock is involved, and a first waiter that is
//! slow to run, or never does, holds up that one unit and no more.
//!
//! Units to spare buy further overtakes, so that a busy channel does not take the mutex every time.
//! A `try_` call spends one too. Two callers can race for the last of those and get the kept unit as
//! well. If the first in line finds it gone, no more are sold until it has been served.
//!
//! A thread that waits costs a context switch, and the system shares the cores out among threads. A
//! task costs little, and nothing else makes it share. So tasks are stricter: each leaves a unit for
//! every waiter ahead of it, none spends more than the last `LIMIT` of what a thread has bought in bulk,
//! and one that is served may go on only for a small part of what is left.

use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicUsize, MODEL};

/// The overtakes that are free, and the most that a task buys at once.
pub(super) const LIMIT: usize = if MODEL { 1 } else { 32 };

/// The most that a thread buys at once. Counting a backlog takes the other side's cache lines from it.
pub(super) const BULK: usize = if MODEL { 2 } else { 1024 };

/// For how many of the waiters ahead a task leaves a unit. It has to count them.
pub(super) const PLACES: usize = 32;

/// How many of the `available` units a task may take in a row while `waiters` others are in line.
/// Several turns each, so that it matters little whose turn the units run out in.
pub(super) fn turn(available: usize, waiters: usize) -> usize {
    (available / (waiters + 1) / 4).min(LIMIT)
}

/// How far the first in line has come. Kept under the list's mutex.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Standing {
    #[default]
    Patient,
    /// The overtakes that are left were bought with spare units.
    Owed,
    /// It then found nothing.
    Robbed,
}

/// The count for the first in line, which runs out at `BULK`. Relaxed, but for a purchase: it decides
/// who may try, and guards no data.
pub(super) struct Overtakes(AtomicUsize);

/// The count, from before the units for a purchase were counted.
pub(super) struct Reading(usize);

impl Overtakes {
    pub(super) const fn new() -> Self {
        Self(AtomicUsize::new(BULK - LIMIT))
    }

    /// Another waiter has become the first.
    pub(super) fn restart(&self, standing: &mut Standing) {
        *standing = Standing::Patient;
        self.0.store(BULK - LIMIT, Relaxed);
    }

    /// Whether some are left, and no more than the `most` that the caller could have bought.
    #[inline]
    pub(super) fn are_allowed(&self, most: usize) -> bool {
        (BULK - most..BULK).contains(&self.0.load(Relaxed))
    }

    /// For a caller that has taken a unit.
    #[inline]
    pub(super) fn count_one(&self) {
        // Release: pairs with `read`.
        self.0.fetch_add(1, Release);
    }

    pub(super) fn read(&self) -> Reading {
        // Acquire: the units of the calls that this includes are then seen to have gone.
        Reading(self.0.load(Acquire))
    }

    /// Allows only as many as there are `spare` units, up to `BULK`, less the calls that have been counted
    /// `since`. The list's mutex must have been held all that time.
    pub(super) fn allow(&self, standing: &mut Standing, since: Reading, spare: usize) {
        if *standing != Standing::Robbed {
            *standing = Standing::Owed;
            self.0.fetch_add(BULK.saturating_sub(spare).wrapping_sub(since.0), Relaxed);
        }
    }

    /// The first in line has found nothing.
    pub(super) fn disappoint(&self, standing: &mut Standing) {
        if *standing == Standing::Owed {
            *standing = Standing::Robbed;
            self.0.store(BULK, Relaxed);
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn calls_that_are_counted_during_a_purchase_are_taken_off_it() {
        let overtakes = Overtakes::new();
        (0..5000).for_each(|_| overtakes.count_one());
        let before = overtakes.read();
        (0..90).for_each(|_| overtakes.count_one());
        overtakes.allow(&mut Standing::default(), before, 100);
        let left = (0..BULK).take_while(|_| overtakes.are_allowed(BULK));
        assert_eq!(left.inspect(|_| overtakes.count_one()).count(), 10);
    }

    #[test]
    fn none_is_sold_after_the_kept_unit_was_lost_until_another_waiter_is_first() {
        let (overtakes, mut standing) = (Overtakes::new(), Standing::default());
        let buy = |standing: &mut Standing| {
            overtakes.allow(standing, overtakes.read(), 5);
            overtakes.are_allowed(BULK)
        };
        overtakes.disappoint(&mut standing);
        assert!(buy(&mut standing));
        overtakes.disappoint(&mut standing);
        assert!(!buy(&mut standing));
        overtakes.restart(&mut standing);
        assert!(buy(&mut standing));
    }
}
