//! Cursors, which find the two ends of a ring, and how they move.
//!
//! A cursor is a position such that all earlier ones have been passed. If its slot is at the turn
//! that it awaits, or one short of that, the position has not been passed, so the cursor is exactly
//! at the end: one load decides Ready, Full or Empty. Any other turn means that the cursor is old.

use super::{Ring, Turn};
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicU64, Cell};

/// The slots from one prefetch to the next.
pub(in crate::buffer) const BATCH: usize = 16;

/// A position in the ring: a slot, and the turn at which it is this position's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Position {
    /// Less than the capacity of the ring that made the cursor.
    pub(super) index: usize,
    /// Even for the tail and odd for the head.
    pub(super) awaits: Turn,
}

/// A position that moves. Its halves are apart because the turn changes only once a lap, and each
/// store that is saved shortens the next locked instruction.
pub(in crate::buffer) struct Cursor {
    index: Cell<usize>,
    awaits: Cell<Turn>,
    /// The next index at which a step has more to do, so that one test covers both cases: the one
    /// after a batch's first slot, or else the capacity. It is never more than that.
    stop: Cell<usize>,
}

impl Cursor {
    /// A number that grows by one with each step in a lap, and by more from one lap to the next.
    #[inline]
    pub(in crate::buffer) fn mark(&self) -> u64 {
        self.awaits.get().0 + self.index.get() as u64
    }

    #[inline]
    pub(super) fn get(&self) -> Position {
        Position { index: self.index.get(), awaits: self.awaits.get() }
    }
}

/// One user's cursors. Both are lower bounds, and may be arbitrarily old.
pub(in crate::buffer) struct Cursors {
    pub(in crate::buffer) head: Cursor,
    pub(in crate::buffer) tail: Cursor,
}

#[derive(Clone, Copy)]
pub(in crate::buffer) enum Side {
    Head,
    Tail,
}

impl Cursors {
    #[inline]
    pub(in crate::buffer) fn at(&self, side: Side) -> &Cursor {
        match side {
            Side::Head => &self.head,
            Side::Tail => &self.tail,
        }
    }

    /// Whether both are at one slot, in whichever laps.
    pub(in crate::buffer) fn are_level(&self) -> bool {
        self.tail.index.get() == self.head.index.get()
    }
}

impl Ring {
    /// Cursors at the very beginning, which are lower bounds for ever.
    pub(in crate::buffer) fn cursors(&self) -> Cursors {
        let first = Self::first_turn(self.unit);
        let at =
            |awaits| Cursor { index: Cell::new(0), awaits: Cell::new(awaits), stop: Cell::new(0) };
        Cursors { tail: at(first), head: at(self.later(first, 1)) }
    }

    /// The position `steps` after `at`, for at most a lap.
    #[inline]
    pub(super) fn ahead(&self, at: Position, steps: usize) -> Position {
        let index = at.index + steps;
        if index < self.capacity() {
            Position { index, ..at }
        } else {
            Position { index: index - self.capacity(), awaits: self.later(at.awaits, 2) }
        }
    }

    #[inline(always)]
    fn place(&self, cursor: &Cursor, at: Position) {
        cursor.index.set(at.index);
        cursor.awaits.set(at.awaits);
        cursor.stop.set((at.index.next_multiple_of(BATCH) + 1).min(self.capacity()));
    }

    /// Moves `cursor`, which is at `from`, to the next position. Calls `now_and_then` if `from`
    /// begins a batch.
    #[inline(always)]
    pub(super) fn step(&self, cursor: &Cursor, from: Position, now_and_then: impl FnOnce()) {
        let index = from.index + 1;
        if index < cursor.stop.get() {
            return cursor.index.set(index);
        }
        core::hint::cold_path();
        if index == self.capacity() {
            core::hint::cold_path();
            return self.place(cursor, Position { index: 0, awaits: self.later(from.awaits, 2) });
        }
        cursor.index.set(index);
        cursor.stop.set((index + BATCH).min(self.capacity()));
        now_and_then();
    }

    #[inline(always)]
    pub(super) fn slot_of(&self, cursor: &Cursor) -> (Position, &AtomicU64) {
        let at = cursor.get();
        // SAFETY: only `cursors`, `ahead` and `step` make indices, a cursor's stop is never beyond the
        // capacity, and a buffer has one ring to use them on.
        (at, unsafe { self.slots.get_unchecked(at.index) })
    }

    /// How many steps, up to a lap, make a cursor's mark grow by `marks`.
    pub(in crate::buffer) fn steps_in(&self, marks: u64) -> usize {
        let capacity = self.capacity() as u64;
        let across_the_wrap = marks.wrapping_sub(2 * self.unit).wrapping_add(capacity);
        (if marks < capacity { marks } else { across_the_wrap.min(capacity) }) as usize
    }

    /// How the position `steps` after `cursor` stands: zero if it is ready, and more if passed.
    pub(in crate::buffer) fn turns_beyond(&self, cursor: &Cursor, steps: usize) -> i64 {
        let at = self.ahead(cursor.get(), steps % self.capacity());
        let awaits = self.later(at.awaits, 2 * (steps / self.capacity()) as i64);
        // Relaxed: the answer only decides a back-off.
        self.slots[at.index].load(Relaxed).wrapping_sub(awaits.0) as i64 >> self.unit.ilog2()
    }

    /// Moves an old cursor, whose slot was seen to hold `word`, to the end or near it.
    pub(super) fn catch_up(&self, cursor: &Cursor, word: u64) {
        // The cursor's own turn may be too old to compare, so take the lap from the slot: the
        // latest turn of this end's parity that the slot has left behind.
        let old = cursor.get();
        let turn = Turn(word & self.unit.wrapping_neg());
        let same_parity = (turn.0 ^ old.awaits.0) & self.unit == 0;
        let awaits = self.later(turn, if same_parity { -2 } else { -1 });
        let mut at = self.ahead(Position { awaits, ..old }, 1);

        // The end was then less than a lap away. Gallop past it, and bisect.
        let mut skip = |steps: usize| {
            let last = self.ahead(at, steps - 1);
            let beyond = self.slots[last.index].load(SeqCst).wrapping_sub(last.awaits.0);
            let passed = beyond as i64 >= self.unit as i64;
            if passed {
                at = self.ahead(last, 1);
            }
            passed
        };
        let mut steps = 1;
        while steps < self.capacity() && skip(steps) {
            steps *= 2;
        }
        while steps > 1 {
            steps /= 2;
            skip(steps);
        }
        self.place(cursor, at);
    }

    /// How often `cursor` has been round the ring, until the count wraps, and the slot that it is at.
    pub(in crate::buffer) fn laps_and_index(&self, cursor: &Cursor) -> (u64, usize) {
        let at = cursor.get();
        (at.awaits.0.wrapping_sub(Self::first_turn(self.unit).0) / (2 * self.unit), at.index)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn positions_any_number_of_laps_ahead_are_passed_ready_or_neither() {
        let ring = Ring::new(Vec::new(), 3);
        let (old, new) = (ring.cursors(), ring.cursors());
        for end in [&new.tail, &new.head].repeat(7).into_iter().chain([&new.tail; 2]) {
            ring.pass_alone(ring.find(end), end);
        }
        let signs = Vec::from_iter((0..12).map(|n| ring.turns_beyond(&old.head, n).signum()));
        assert_eq!(signs, [1, 1, 1, 1, 1, 1, 1, 0, 0, -1, -1, -1]);
    }

    #[test]
    fn a_cursor_stops_once_in_each_batch_and_at_the_end_of_each_lap() {
        for capacity in [1, 2, 15, 16, 17, 18, 65] {
            let (ring, mut stops) = (Ring::new(Vec::new(), capacity), Vec::new());
            let Cursors { head, tail } = ring.cursors();
            for index in (0..capacity).cycle().take(3 * capacity) {
                let end = ring.find(&tail);
                assert_eq!((end.index(), end.ready), (index, true));
                assert!(ring.exchange(end, &tail, end.cell, || stops.push(index)));
                ring.pass_alone(ring.find(&head), &head);
            }
            // The last slot's step is the wrap.
            assert_eq!(stops, Vec::from_iter((0..capacity - 1).step_by(BATCH)).repeat(3));
        }
    }

    #[test]
    fn a_cursor_of_any_age_finds_the_end() {
        let ring = Ring::new(Vec::new(), 5);
        let fresh = ring.cursors();
        for end in [&fresh.tail; 4].into_iter().chain([&fresh.head; 2]) {
            ring.pass_alone(ring.find(end), end);
        }
        // Among these ages are some that look like the future, if turns are compared by size.
        for laps in [1, 2, 1 << 37, 1 << 38, (1 << 38) + 1, (1 << 39) - 2] {
            let old = ring.cursors();
            for cursor in [&old.head, &old.tail] {
                let awaits = ring.later(cursor.get().awaits, -2 * laps);
                ring.place(cursor, Position { index: 1, awaits });
            }
            assert_eq!(ring.find(&old.head).at, fresh.head.get(), "{laps} laps old");
            assert_eq!(ring.find(&old.tail).at, fresh.tail.get(), "{laps} laps old");
        }
    }
}
