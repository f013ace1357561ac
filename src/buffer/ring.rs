//! The ring of slots, and the cursors that find its two ends. It moves cell numbers, never values.
//!
//! A slot is one word: a turn in the high bits, and the cell that the slot owns in the low bits. An
//! even turn is empty and an odd one full, and each push or pop advances one slot by one turn.
//! Pushes go round the ring in order, and so do pops, so at any moment each end has one position
//! that is next, and every position before it has been *passed*.
//!
//! A cursor is a position such that all earlier ones have been passed. If its slot is at the turn
//! that it awaits, or one short of that, the position has not been passed, so the cursor is exactly
//! at the end: one load decides Ready, Full or Empty. Any other turn means that the cursor is old.
//!
//! A ring is *sealed* by making its tail's slot look full, and giving that a number which no cell has.
//!
//! Accesses that decide an answer are `SeqCst`. Their Release half hands a cell over, their Acquire
//! half receives one, and the total order makes Full and Empty agree with every other sequentially
//! consistent operation.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::cells::{CellId, MOST_SPARES};
use crate::sys::Ordering::{AcqRel, Relaxed, SeqCst};
use crate::sys::{AtomicU64, Cell};

/// The slots from one prefetch to the next.
pub(super) const STRETCH: usize = 16;

/// A turn number, kept shifted to its place in a slot, so that it wraps with the word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Turn(u64);

impl Turn {
    /// The word of a slot that is at this turn and owns `cell`.
    #[inline]
    fn with(self, cell: CellId) -> u64 {
        self.0 + cell.0 as u64
    }
}

/// A position in the ring: a slot, and the turn at which it is this position's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Position {
    /// Less than the capacity of the ring that made the cursor.
    index: usize,
    /// Even for the tail and odd for the head.
    awaits: Turn,
}

/// A position that moves. Its halves are apart because the turn changes only once a lap, and each
/// store that is saved shortens the next locked instruction.
pub(super) struct Cursor {
    index: Cell<usize>,
    awaits: Cell<Turn>,
    /// The next index at which a step has more to do, so that one test covers both cases: the one
    /// after a stretch's first slot, or else the capacity. It is never more than that.
    stop: Cell<usize>,
}

impl Cursor {
    /// A number that grows by one with each step in a lap, and by more from one lap to the next.
    #[inline]
    pub(super) fn mark(&self) -> u64 {
        self.awaits.get().0 + self.index.get() as u64
    }

    #[inline]
    fn get(&self) -> Position {
        Position { index: self.index.get(), awaits: self.awaits.get() }
    }
}

/// One user's cursors. Both are lower bounds, and may be arbitrarily old.
pub(super) struct Cursors {
    pub(super) head: Cursor,
    pub(super) tail: Cursor,
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Head,
    Tail,
}

impl Cursors {
    #[inline]
    pub(super) fn at(&self, side: Side) -> &Cursor {
        match side {
            Side::Head => &self.head,
            Side::Tail => &self.tail,
        }
    }

    /// Whether the tail is at the slot after the head's, in whichever lap.
    #[inline]
    pub(super) fn are_adjacent(&self) -> bool {
        self.tail.index.get() == self.head.index.get() + 1
    }

    /// Whether both are at one slot, in whichever laps.
    pub(super) fn are_level(&self) -> bool {
        self.tail.index.get() == self.head.index.get()
    }
}

/// An end of the ring, as one load found it.
#[derive(Clone, Copy)]
pub(super) struct End<'a> {
    at: Position,
    slot: &'a AtomicU64,
    word: u64,
    /// The turn of a slot that has passed this position.
    passed: Turn,
    /// The cell that the slot owned.
    pub(super) cell: CellId,
    /// If not, the slot is one turn short: the ring was full (at the tail) or empty (at the head).
    pub(super) ready: bool,
}

impl End<'_> {
    #[inline]
    pub(super) fn index(self) -> usize {
        self.at.index
    }

    /// The slot's word once it has been given `spare`.
    #[inline]
    pub(super) fn passed_with(self, spare: CellId) -> u64 {
        self.passed.with(spare)
    }
}

pub(super) struct Ring {
    slots: Box<[AtomicU64]>,
    /// One turn: a power of two above every cell number, and above the seal.
    unit: u64,
}

impl Ring {
    /// A ring whose slot `i` owns cell `i`, built in `room`, which has space for `capacity` slots.
    pub(super) fn new(mut room: Vec<AtomicU64>, capacity: usize) -> Self {
        let unit = (capacity as u64 + MOST_SPARES as u64 + 1).next_power_of_two();
        let first = Self::first_turn(unit);
        room.extend((0..capacity).map(|cell| AtomicU64::from(first.with(CellId(cell)))));
        Self { slots: room.into_boxed_slice(), unit }
    }

    /// Turns start one lap short of wrapping, so that every use of a buffer tests the wrap.
    fn first_turn(unit: u64) -> Turn {
        Turn((2 * unit).wrapping_neg())
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.slots.len()
    }

    /// Where a slot is, or would be.
    #[inline]
    pub(super) fn address(&self, index: usize) -> *const AtomicU64 {
        self.slots.as_ptr().wrapping_add(index)
    }

    /// Cursors at the very beginning, which are lower bounds for ever.
    pub(super) fn cursors(&self) -> Cursors {
        let first = Self::first_turn(self.unit);
        let at =
            |awaits| Cursor { index: Cell::new(0), awaits: Cell::new(awaits), stop: Cell::new(0) };
        Cursors { tail: at(first), head: at(self.later(first, 1)) }
    }

    #[inline]
    fn later(&self, turn: Turn, turns: i64) -> Turn {
        Turn(turn.0.wrapping_add(self.unit.wrapping_mul(turns as u64)))
    }

    /// The position `steps` after `at`, for at most a lap.
    #[inline]
    fn ahead(&self, at: Position, steps: usize) -> Position {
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
        cursor.stop.set((at.index.next_multiple_of(STRETCH) + 1).min(self.capacity()));
    }

    /// Moves `cursor`, which is at `from`, to the next position. Calls `now_and_then` if `from`
    /// begins a stretch.
    #[inline(always)]
    fn step(&self, cursor: &Cursor, from: Position, now_and_then: impl FnOnce()) {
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
        cursor.stop.set((index + STRETCH).min(self.capacity()));
        now_and_then();
    }

    #[inline(always)]
    fn slot_of(&self, cursor: &Cursor) -> (Position, &AtomicU64) {
        let at = cursor.get();
        // SAFETY: only `cursors`, `ahead` and `step` make indices, a cursor's stop is never beyond the
        // capacity, and a buffer has one ring to use them on.
        (at, unsafe { self.slots.get_unchecked(at.index) })
    }

    /// The end that `cursor` is at, or if the cursor is old, what its slot holds.
    #[inline]
    pub(super) fn look(&self, cursor: &Cursor) -> Result<End<'_>, u64> {
        let (at, slot) = self.slot_of(cursor);
        let word = slot.load(SeqCst);
        let beyond = word.wrapping_sub(at.awaits.0);
        let (unit, passed) = (self.unit, self.later(at.awaits, 1));
        let end =
            |cell: u64, ready| End { at, slot, word, passed, cell: CellId(cell as usize), ready };
        if beyond < unit {
            Ok(end(beyond, true))
        } else if beyond >= unit.wrapping_neg() {
            Ok(end(beyond.wrapping_add(unit), false))
        } else {
            Err(word)
        }
    }

    /// The tail, if it seems ready. Relaxed: only `exchange` may act on the result, and its CAS checks
    /// the word.
    #[inline(always)]
    pub(super) fn glance_at_tail(&self, cursors: &Cursors) -> Option<End<'_>> {
        let (at, slot) = self.slot_of(&cursors.tail);
        self.if_ready(at, slot, slot.load(Relaxed), self.unit)
    }

    /// The end `at`, if `word` says that it is ready and has one of the first so many `cells`.
    #[inline(always)]
    fn if_ready<'a>(
        &self,
        at: Position,
        slot: &'a AtomicU64,
        word: u64,
        cells: u64,
    ) -> Option<End<'a>> {
        let (beyond, passed) = (word.wrapping_sub(at.awaits.0), self.later(at.awaits, 1));
        if beyond >= cells {
            core::hint::cold_path();
            return None;
        }
        Some(End { at, slot, word, passed, cell: CellId(beyond as usize), ready: true })
    }

    /// The head, if it seems ready and has one of the first so many `cells`.
    ///
    /// If the tail's cursor is just past the head's, this goes by the word that was last `pushed`
    /// through it, since a load would wait for that CAS. Relaxed: as in `glance_at_tail`.
    #[inline(always)]
    pub(super) fn glance_at_head(
        &self,
        cursors: &Cursors,
        pushed: u64,
        cells: usize,
    ) -> Option<End<'_>> {
        debug_assert!((cells as u64) < self.unit);
        let (at, slot) = self.slot_of(&cursors.head);
        let word = if cursors.are_adjacent() { pushed } else { slot.load(Relaxed) };
        self.if_ready(at, slot, word, cells as u64)
    }

    /// How many steps, up to a lap, make a cursor's mark grow by `marks`.
    pub(super) fn steps_in(&self, marks: u64) -> usize {
        let capacity = self.capacity() as u64;
        let across_the_wrap = marks.wrapping_sub(2 * self.unit).wrapping_add(capacity);
        (if marks < capacity { marks } else { across_the_wrap.min(capacity) }) as usize
    }

    /// How the position `steps` after `cursor` stands: zero if it is ready, and more if passed.
    pub(super) fn turns_beyond(&self, cursor: &Cursor, steps: usize) -> i64 {
        let at = self.ahead(cursor.get(), steps % self.capacity());
        let awaits = self.later(at.awaits, 2 * (steps / self.capacity()) as i64);
        // Relaxed: the answer only sets a pace.
        self.slots[at.index].load(Relaxed).wrapping_sub(awaits.0) as i64 >> self.unit.ilog2()
    }

    /// Brings `cursor` up to its end of the ring. Fails only if another thread passes that end.
    #[inline]
    pub(super) fn try_find(&self, cursor: &Cursor) -> Option<End<'_>> {
        let again = |word: u64| {
            if self.is_seal(word) {
                return Ok(self.at_seal(cursor.get(), word));
            }
            self.catch_up(cursor, word);
            self.look(cursor)
        };
        self.look(cursor).or_else(again).ok()
    }

    #[inline]
    pub(super) fn find(&self, cursor: &Cursor) -> End<'_> {
        loop {
            if let Some(end) = self.try_find(cursor) {
                return end;
            }
        }
    }

    /// Where a search ends if it meets the seal, whose turn says nothing of the head.
    #[cold]
    fn at_seal(&self, at: Position, word: u64) -> End<'_> {
        let slot = &self.slots[at.index];
        End { at, slot, word, passed: at.awaits, cell: CellId(0), ready: false }
    }

    #[inline]
    fn is_seal(&self, word: u64) -> bool {
        word | self.unit.wrapping_neg() == u64::MAX
    }

    #[inline]
    pub(super) fn is_sealed_at(&self, end: End<'_>) -> bool {
        self.is_seal(end.word)
    }

    /// Keeps the tail where it is for good, and returns the cells of the full slots, oldest first.
    /// The ring must not be sealed yet, and nobody may pop.
    #[cfg(feature = "blocking")]
    pub(super) fn seal(&self) -> impl Iterator<Item = CellId> {
        let cursor = self.cursors().tail;
        let tail = loop {
            let tail = self.find(&cursor);
            let sealed = self.later(tail.at.awaits, -1).0 + (self.unit - 1);
            // Relaxed on failure: the loop looks again.
            if tail.slot.compare_exchange(tail.word, sealed, SeqCst, Relaxed).is_ok() {
                break tail;
            }
        };
        // Nothing changes any more, so the head is where the run of full slots behind the tail ends.
        let behind = move |steps| {
            let word = self.slots[self.ahead(tail.at, self.capacity() - steps).index].load(SeqCst);
            self.is_full(word).then_some(self.cell_of(word))
        };
        let run = (1..self.capacity()).map_while(behind).count();
        (!tail.ready).then_some(tail.cell).into_iter().chain((1..=run).rev().filter_map(behind))
    }

    /// Moves an old cursor, whose slot was seen to hold `word`, to the end or near it.
    fn catch_up(&self, cursor: &Cursor, word: u64) {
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

    /// Passes `end` by giving its slot `spare`, after which the caller owns `end.cell`. Fails if
    /// another thread changed the slot first.
    ///
    /// This CAS is the linearization point of every push and pop that succeeds. At a tail that is
    /// not ready it advances the slot two turns, which is a pop and a push in one.
    ///
    /// If it has passed the first slot of a stretch of several, it calls `now_and_then`.
    #[inline(always)]
    pub(super) fn exchange(
        &self,
        end: End<'_>,
        cursor: &Cursor,
        spare: CellId,
        now_and_then: impl FnOnce(),
    ) -> bool {
        // Relaxed on failure: the caller looks again.
        let won =
            end.slot.compare_exchange(end.word, end.passed_with(spare), SeqCst, Relaxed).is_ok();
        if won {
            self.step(cursor, end.at, now_and_then);
        } else {
            core::hint::cold_path();
        }
        won
    }

    /// Gives slot `index` the `spare` for its cell, if the slot is empty and that cell is `wanted`.
    /// The turn stays, so all that others can notice is a lost CAS.
    pub(super) fn trade_if(
        &self,
        index: usize,
        spare: CellId,
        wanted: impl FnOnce(CellId) -> bool,
    ) -> Option<CellId> {
        // Relaxed, and so is a failure: only a CAS that succeeds counts.
        let word = self.slots[index].load(Relaxed);
        let (turn, cell) = (Turn(word & self.unit.wrapping_neg()), self.cell_of(word));
        // AcqRel: hands over a cell and receives one. It pairs with itself and with `exchange`.
        let trade = || self.slots[index].compare_exchange(word, turn.with(spare), AcqRel, Relaxed);
        (!self.is_full(word) && wanted(cell) && trade().is_ok()).then_some(cell)
    }

    /// The cell of slot `index`, if there is such a slot and it is full. Relaxed: it is only a hint.
    #[inline]
    pub(super) fn value_at(&self, index: usize) -> Option<CellId> {
        let word = self.slots.get(index)?.load(Relaxed);
        self.is_full(word).then(|| self.cell_of(word))
    }

    fn is_full(&self, word: u64) -> bool {
        word & self.unit != 0
    }

    fn cell_of(&self, word: u64) -> CellId {
        CellId((word & (self.unit - 1)) as usize)
    }

    /// How often `cursor` has been round the ring, until the count wraps, and the slot that it is at.
    pub(super) fn laps_and_index(&self, cursor: &Cursor) -> (u64, usize) {
        let at = cursor.get();
        (at.awaits.0.wrapping_sub(Self::first_turn(self.unit).0) / (2 * self.unit), at.index)
    }

    /// Passes `end` and leaves its slot the cell that it has. Only for the ring's sole user.
    #[inline]
    pub(super) fn pass_alone(&self, end: End<'_>, cursor: &Cursor) {
        // Relaxed: whatever ends the exclusive access orders this.
        end.slot.store(end.passed.with(end.cell), Relaxed);
        self.step(cursor, end.at, || ());
    }

    /// How many slots were full at one moment: when the head was found, between two looks at a tail
    /// that did not move.
    pub(super) fn len(&self, cursors: &Cursors) -> usize {
        let mut tail = self.find(&cursors.tail).at;
        loop {
            let head = self.find(&cursors.head).at;
            let before = core::mem::replace(&mut tail, self.find(&cursors.tail).at);
            if tail == before {
                let same_lap = head.awaits == self.later(tail.awaits, 1);
                let end = tail.index + if same_lap { 0 } else { self.capacity() };
                // A sealed ring has no true head.
                return end.saturating_sub(head.index);
            }
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn turns_outlast_two_to_the_fortieth_operations() {
        for capacity in [1, 2, 3, 1 << 10, 1 << 22] {
            let ring = Ring::new(Vec::new(), capacity);
            let turns = (1_u128 << 64) / u128::from(ring.unit);
            assert!(turns * capacity as u128 >= 1 << 42, "capacity {capacity}");
        }
    }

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
    fn a_cursor_stops_once_in_each_stretch_and_at_the_end_of_each_lap() {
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
            assert_eq!(stops, Vec::from_iter((0..capacity - 1).step_by(STRETCH)).repeat(3));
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
        for laps in [1, 2, 1 << 38, 1 << 39, (1 << 39) + 1, (1 << 40) - 2] {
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
