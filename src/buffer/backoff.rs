//! When a thread keeps away from the ring, and for how long.
//!
//! Every pause is a bounded spin, and no answer depends on one. Lengths are in spin hints, which
//! take 20 to 43 ns on the x86-64 processors measured, and nothing on some targets.

use super::ring::{Cursor, Ring};
use crate::sys::{Cell, MODEL, spin};

/// Repeats `attempt` at the end that `cursor` follows, until it has an answer. `lost` says that an
/// attempt has just failed.
///
/// Most collisions are chance, and an immediate retry settles them. After that a thread pauses, and
/// then tries in a burst, because its first tries only catch up with the end. If it finds that a
/// rival is running flat out, it stays away for much longer: those two would otherwise spend their
/// time on taking lines from each other.
#[inline]
pub(super) fn persist<R>(
    ring: &Ring,
    cursor: &Cursor,
    lost: bool,
    mut attempt: impl FnMut() -> Option<R>,
) -> R {
    const BURST: u32 = 16;
    let (mut tries, mut spins) = (if lost { 1 } else { 2 }, 16);
    loop {
        if let Some(answer) = (0..tries).find_map(|_| attempt()) {
            return answer;
        }
        (tries, spins) = (BURST, stand_back(ring, cursor, spins));
    }
}

/// Returns the length of the next pause.
#[cold]
fn stand_back(ring: &Ring, cursor: &Cursor, spins: u32) -> u32 {
    const LONGEST: u32 = 256;
    const RIVALS_TURN: u32 = 768;
    spin(spins);
    let flat_out = spins as usize * 3 / 4;
    if !MODEL && ring.turns_beyond(cursor, flat_out) > 0 {
        spin(RIVALS_TURN);
    }
    (2 * spins).min(LONGEST)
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
    doubt: Cell<u16>,
}

impl StreamBackoff {
    const LONGEST: usize = 128;
    const SHORTEST: usize = if MODEL { 2 } else { 8 };
    /// So that a pause ends before the other side has crossed the ring.
    const SLOTS_PER_SPIN: usize = if MODEL { 2 } else { 8 };
    /// A stream that takes longer for a value gains nothing.
    const SPINS_PER_VALUE: usize = 8;
    /// Not zero, so that a short-lived buffer never pauses.
    const FIRST_DOUBT: u16 = if MODEL { 0 } else { 15 };
    const MOST_DOUBT: u16 = 1023;
    /// So many values count as one more occasion.
    const VALUES_PER_OCCASION: usize = 16;

    /// `head` is the thread's new cursor.
    pub(super) fn new(head: &Cursor) -> Self {
        let first = || Cell::new(Self::FIRST_DOUBT);
        Self { refused_at: Cell::new(head.mark()), to_skip: first(), doubt: first() }
    }

    /// For a thread that has found Full or Empty at `cursor`. Returns whether it has paused. First,
    /// `chore` may use the time: it takes a number of spins, and returns how many are left.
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
        let spins = (ring.capacity() / Self::SLOTS_PER_SPIN).min(Self::LONGEST);
        let occasions = 1 + ring.steps_in(moved) / Self::VALUES_PER_OCCASION;
        spins >= Self::SHORTEST
            && self.unless_in_doubt(occasions, || {
                spin(chore(spins) as u32);
                MODEL || ring.turns_beyond(cursor, spins / Self::SPINS_PER_VALUE) == 0
            })
    }

    /// Returns whether it has called `pause`, which says whether that was worth while.
    fn unless_in_doubt(&self, occasions: usize, pause: impl FnOnce() -> bool) -> bool {
        let to_skip = usize::from(self.to_skip.get());
        if to_skip > 0 {
            self.to_skip.set(to_skip.saturating_sub(occasions) as u16);
            return false;
        }
        let doubt = self.doubt.get();
        if pause() {
            self.doubt.set(doubt / 2);
        } else {
            self.to_skip.set(doubt);
            self.doubt.set((2 * doubt + 1).min(Self::MOST_DOUBT));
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
            backoff.pause_if_streaming(&ring, &cursors.head, |spins| spins)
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
        let rival_runs = |spins| {
            for cursor in [&rivals.tail, &rivals.head].repeat(20) {
                ring.pass_alone(ring.find(cursor), cursor);
            }
            spins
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
        let count =
            |times, pays| (0..times).filter(|_| backoff.unless_in_doubt(1, || pays)).count();
        count(5000, false);
        assert!(count(1040, true) > 16);
        assert_eq!(count(100, true), 100);
        // One wasted pause among good ones costs nothing more.
        assert_eq!((count(1, false), count(10, true)), (1, 10));
    }
}
