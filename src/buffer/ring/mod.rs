//! The ring of slots. It moves cell numbers, never values.
//!
//! A slot is one word: a turn in the high bits, and the cell that the slot owns in the low bits. An
//! even turn is empty and an odd one full, and each push or pop advances one slot by one turn.
//! Pushes go round the ring in order, and so do pops, so at any moment each end has one position
//! that is next, and every position before it has been *passed*. A [`cursor`] finds that one.
//!
//! A ring is *sealed* by setting a bit between the two, in its tail's slot. No push passes that slot, and
//! pops go on as before.
//!
//! Accesses that decide an answer are `SeqCst`. Their Release half hands a cell over, their Acquire
//! half receives one, and the total order makes Full and Empty agree with every other sequentially
//! consistent operation.

mod cursor;

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::cells::{CellId, MOST_SPARES};
use crate::sys::AtomicU64;
use crate::sys::Ordering::{AcqRel, Relaxed, SeqCst};
use cursor::Position;
pub(super) use cursor::{BATCH, Cursor, Cursors, Side};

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

/// An end of the ring, as one load found it.
#[derive(Clone, Copy)]
pub(super) struct End<'a> {
    at: Position,
    slot: &'a AtomicU64,
    word: u64,
    /// The turn of a slot that has passed this position, and its seal if it has one.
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

    #[inline]
    pub(super) fn refused(mut self) -> Self {
        self.ready = false;
        self
    }
}

pub(super) struct Ring {
    slots: Box<[AtomicU64]>,
    /// One turn: a power of two. Half of it is the seal, which is above every cell number.
    unit: u64,
}

impl Ring {
    /// A ring whose slot `i` owns cell `i`, built in `room`, which has space for `capacity` slots.
    pub(super) fn new(mut room: Vec<AtomicU64>, capacity: usize) -> Self {
        let unit = 2 * (capacity as u64 + MOST_SPARES as u64).next_power_of_two();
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

    #[inline]
    fn later(&self, turn: Turn, turns: i64) -> Turn {
        Turn(turn.0.wrapping_add(self.unit.wrapping_mul(turns as u64)))
    }

    /// The end that `cursor` is at, or if the cursor is old, what its slot holds.
    #[inline]
    pub(super) fn look(&self, cursor: &Cursor) -> Result<End<'_>, u64> {
        let (at, slot) = self.slot_of(cursor);
        let word = slot.load(SeqCst);
        let beyond = word.wrapping_sub(at.awaits.0);
        let passed = Turn(self.later(at.awaits, 1).0 | word & self.seal_bit());
        let end = |ready| End { at, slot, word, passed, cell: self.cell_of(word), ready };
        if beyond < self.unit {
            Ok(end(true))
        } else if beyond >= self.unit.wrapping_neg() {
            Ok(end(false))
        } else {
            Err(word)
        }
    }

    /// The end that `cursor` is at, if it seems ready, is not sealed, and has one of the first so many
    /// `cells`. Relaxed: only `exchange` may act on the result, and its CAS checks the word.
    #[inline(always)]
    pub(super) fn peek(&self, cursor: &Cursor, cells: u64) -> Option<End<'_>> {
        debug_assert!(cells <= self.cell_limit());
        let (at, slot) = self.slot_of(cursor);
        let word = slot.load(Relaxed);
        let (beyond, passed) = (word.wrapping_sub(at.awaits.0), self.later(at.awaits, 1));
        if beyond >= cells {
            core::hint::cold_path();
            return None;
        }
        Some(End { at, slot, word, passed, cell: CellId(beyond as usize), ready: true })
    }

    /// Every cell's number is below this.
    #[inline]
    pub(super) fn cell_limit(&self) -> u64 {
        self.seal_bit()
    }

    /// Brings `cursor` up to its end of the ring. Fails only if another thread passes that end.
    #[inline]
    pub(super) fn try_find(&self, cursor: &Cursor) -> Option<End<'_>> {
        let again = |word: u64| {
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

    #[inline]
    fn seal_bit(&self) -> u64 {
        self.unit / 2
    }

    #[inline]
    pub(super) fn is_sealed_at(&self, end: End<'_>) -> bool {
        end.word & self.seal_bit() != 0
    }

    /// Keeps the tail where it is for good. Lock-free. Any number of threads may call it.
    #[cfg(feature = "blocking")]
    pub(super) fn seal(&self) {
        let cursor = self.cursors().tail;
        loop {
            let tail = self.find(&cursor);
            let sealed = tail.word | self.seal_bit();
            // A push would have changed the word, so this is still the tail. Its Release half lets a
            // refused sender see why. Relaxed on failure: the loop looks again.
            if self.is_sealed_at(tail)
                || tail.slot.compare_exchange(tail.word, sealed, SeqCst, Relaxed).is_ok()
            {
                return;
            }
        }
    }

    /// Passes `end` by giving its slot `spare`, after which the caller owns `end.cell`. Fails if
    /// another thread changed the slot first.
    ///
    /// This CAS is the linearization point of every push and pop that succeeds. At a tail that is
    /// not ready it advances the slot two turns, which is a pop and a push in one.
    ///
    /// If it has passed the first slot of a batch of several, it calls `now_and_then`.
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
            end.slot.compare_exchange(end.word, end.passed.with(spare), SeqCst, Relaxed).is_ok();
        if won {
            self.step(cursor, end.at, now_and_then);
        } else {
            core::hint::cold_path();
        }
        won
    }

    /// Gives slot `index` the `spare` for its cell, if the slot is empty and that cell is `wanted`.
    /// The turn and a seal stay, so all that others can notice is a lost CAS.
    pub(super) fn trade_if(
        &self,
        index: usize,
        spare: CellId,
        wanted: impl FnOnce(CellId) -> bool,
    ) -> Option<CellId> {
        // Relaxed, and so is a failure: only a CAS that succeeds counts.
        let word = self.slots[index].load(Relaxed);
        let (turn, cell) = (Turn(word & self.seal_bit().wrapping_neg()), self.cell_of(word));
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
        CellId((word & (self.seal_bit() - 1)) as usize)
    }

    /// Passes `end` and leaves its slot the cell that it has. Only if nobody else can change that slot.
    #[inline]
    pub(super) fn pass_alone(&self, end: End<'_>, cursor: &Cursor) {
        // Relaxed: it hands nothing over. Whatever ends the exclusive access orders it.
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
                return end - head.index;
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
            assert!(turns * capacity as u128 >= 1 << 41, "capacity {capacity}");
        }
    }
}
