//! When a thread keeps away from the ring, and for how long.
//!
//! Every pause is a bounded spin, and no answer depends on one. Lengths are in nanoseconds.

use super::ring::{Cursor, Ring};
use crate::backoff::Backoff;
use crate::sys::{Cell, MODEL, spin};

/// Repeats `attempt` at the end that `cursor` follows, until it has an answer. `lost` says that an
/// attempt has just failed.
///
/// Most collisions are chance, and an immediate retry settles them. After that a thread pauses, and
/// then tries in a burst, because its first tries only catch up with the end.
#[inline]
pub(super) fn retry<R>(
    ring: &Ring,
    cursor: &Cursor,
    lost: bool,
    mut attempt: impl FnMut() -> Option<R>,
) -> R {
    const BURST: u32 = 16;
    let (mut tries, mut backoff) = (if lost { 1 } else { 2 }, Backoff::new());
    loop {
        if let Some(answer) = (0..tries).find_map(|_| attempt()) {
            return answer;
        }
        core::hint::cold_path();
        backoff.stand_back(|steps| ring.turns_beyond(cursor, steps) > 0);
        tries = BURST;
    }
}

/// Keeps a thread off the heels of a fast stream.
///
/// A consumer that has caught up with its producer shares a line with it, and each of their
/// operations then waits for that line. So does a producer at a full ring. One pause puts many
/// lines between them, and both run at full speed until they meet again. It is wasted on a slow
/// stream, where the other side is this very thread, and where rivals take what comes. So each that
/// gains little doubles the number of occasions that go by without one. An occasion that ends a long
/// run of values counts for several: a wasted pause is little beside that run, and a crowd that yields
/// at every Full and Empty would otherwise seldom find out that pausing pays.
///
/// Without `std` there are none: the caller may be an interrupt handler, and have the only core.
pub(super) struct StreamBackoff {
    /// The cursor's mark at the latest Full or Empty.
    refused_at: Cell<u64>,
    to_skip: Cell<u16>,
    /// How many occasions to skip after the next wasted pause.
    next_skips: Cell<u16>,
}

impl StreamBackoff {
    /// So that a pause ends before the other side has crossed the ring.
    const NANOS_PER_SLOT: usize = if MODEL { 10 } else { 3 };
    const LONGEST: usize = 2560;
    /// A smaller ring would allow no useful pause.
    const FEWEST_SLOTS: usize = if MODEL { 4 } else { 64 };
    /// A stream that takes longer for a value gains nothing.
    const NANOS_PER_VALUE: usize = 160;
    /// Not zero, so that a short-lived buffer never pauses.
    const FIRST_SKIPS: u16 = if MODEL { 0 } else { 15 };
    const MOST_SKIPS: u16 = 1023;
    /// So many values count as one more occasion.
    const VALUES_PER_OCCASION: usize = 16;

    /// `head` is the thread's new cursor.
    pub(super) fn new(head: &Cursor) -> Self {
        let first = || Cell::new(Self::FIRST_SKIPS);
        Self { refused_at: Cell::new(head.mark()), to_skip: first(), next_skips: first() }
    }

    /// For a thread that has found Full or Empty at `cursor`. Returns whether it has paused. First,
    /// `chore` may use the time: it is given the pause's length, and returns what is left.
    #[inline]
    pub(super) fn pause_if_streaming(
        &self,
        ring: &Ring,
        cursor: &Cursor,
        chore: impl FnOnce(usize) -> usize,
    ) -> bool {
        let moved = cursor.mark().wrapping_sub(self.refused_at.replace(cursor.mark()));
        // Polling an idle buffer is no occasion, and nor is taking requests one at a time, but once a lap.
        cfg!(feature = "std") && moved > 1 && self.pause(ring, cursor, moved, chore)
    }

    #[cold]
    fn pause(
        &self,
        ring: &Ring,
        cursor: &Cursor,
        moved: u64,
        chore: impl FnOnce(usize) -> usize,
    ) -> bool {
        let nanos = ring.capacity().saturating_mul(Self::NANOS_PER_SLOT).min(Self::LONGEST);
        let occasions = 1 + ring.steps_in(moved) / Self::VALUES_PER_OCCASION;
        ring.capacity() >= Self::FEWEST_SLOTS
            && self.unless_skipped(occasions, || {
                spin(chore(nanos) as u32);
                // To a model the look would only be one more step to interleave.
                MODEL || ring.turns_beyond(cursor, nanos / Self::NANOS_PER_VALUE) == 0
            })
    }

    /// Returns whether it has called `pause`, which says whether that was worth while.
    fn unless_skipped(&self, occasions: usize, pause: impl FnOnce() -> bool) -> bool {
        let to_skip = usize::from(self.to_skip.get());
        if to_skip > 0 {
            self.to_skip.set(to_skip.saturating_sub(occasions) as u16);
            return false;
        }
        let next_skips = self.next_skips.get();
        if pause() {
            self.next_skips.set(next_skips / 2);
        } else {
            self.to_skip.set(next_skips);
            self.next_skips.set((2 * next_skips + 1).min(Self::MOST_SKIPS));
        }
        true
    }
}

#[cfg(all(test, feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    /// The pauses of a lone thread that pushes `batch` values and pops until Empty, so many times.
    fn pauses(capacity: usize, batch: usize, times: usize) -> usize {
        let ring = Ring::new(Vec::new(), capacity);
        let cursors = ring.cursors();
        let backoff = StreamBackoff::new(&cursors.head);
        let drain = |_: &usize| {
            for cursor in [&cursors.tail, &cursors.head] {
                (0..batch).for_each(|_| ring.pass_alone(ring.find(cursor), cursor));
            }
            backoff.pause_if_streaming(&ring, &cursors.head, |nanos| nanos)
        };
        (0..times).filter(drain).count()
    }

    #[test]
    fn idle_polls_single_requests_and_small_or_new_buffers_do_not_pause() {
        assert_eq!(pauses(1024, 0, 1000), 0);
        assert_eq!(pauses(1024, 1, 1000), 0);
        assert_eq!(pauses(63, 8, 1000), 0);
        assert_eq!(pauses(1024, 8, 15), 0);
    }

    #[test]
    fn a_thread_that_drains_its_own_values_soon_pauses_once_in_a_thousand_times() {
        let early = pauses(64, 2, 1024);
        assert_eq!((early, pauses(64, 2, 4 * 1024) - early), (7, 3));
    }

    #[test]
    fn after_long_runs_a_wasted_pause_is_tried_again_in_about_sixteen_thousand_values() {
        for (batch, period) in [(1024, 17), (1000, 18), (240, 65)] {
            let later = pauses(1024, batch, 20 * period) - pauses(1024, batch, 10 * period);
            assert_eq!(later, 10, "runs of {batch}");
        }
    }

    #[test]
    fn a_poller_seldom_pauses_when_a_rival_takes_all_that_comes() {
        let ring = Ring::new(Vec::new(), 64);
        let (rivals, mine) = (ring.cursors(), ring.cursors());
        let backoff = StreamBackoff::new(&mine.head);
        let rival_runs = |nanos| {
            for cursor in [&rivals.tail, &rivals.head].repeat(20) {
                ring.pass_alone(ring.find(cursor), cursor);
            }
            nanos
        };
        let poll = |_: &u32| {
            rival_runs(0);
            assert!(!ring.find(&mine.head).ready);
            backoff.pause_if_streaming(&ring, &mine.head, rival_runs)
        };
        assert_eq!((0..1024).filter(poll).count(), 7);
    }

    #[test]
    fn pauses_come_back_when_they_are_worth_while() {
        let backoff = StreamBackoff::new(&Ring::new(Vec::new(), 64).cursors().head);
        let count = |times, pays| (0..times).filter(|_| backoff.unless_skipped(1, || pays)).count();
        count(5000, false);
        assert!(count(1040, true) > 16);
        assert_eq!(count(100, true), 100);
        // One wasted pause among good ones costs nothing more.
        assert_eq!((count(1, false), count(10, true)), (1, 10));
    }
}
