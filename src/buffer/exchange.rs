//! Pushing and popping through a shared reference.
//!
//! Values live in cells, and every cell has one owner: a slot of the ring, or a thread, whose spare
//! it is. A cell holds a value exactly when a full slot owns it. A push fills its spare and then
//! exchanges it for an empty slot's cell; a pop exchanges its spare for a full slot's cell and then
//! reads that. Values are only touched in cells that the thread owns, so nothing is ever
//! half-published, and a frozen thread keeps nothing but its spare. See `ring` for the slots.

use core::mem::MaybeUninit;

use super::backoff::retry;
use super::cells::CellId;
use super::ring::{End, Ring, Side};
use super::tidy::tidy;
use super::{Buffer, User};
#[cfg(feature = "blocking")]
use crate::memory::InPlace;
use crate::memory::ValueCell;

#[derive(Clone, Copy)]
pub(super) enum WhenFull {
    Refuse,
    Displace,
}

/// Why a call has to take the general way.
#[derive(PartialEq)]
enum Miss {
    /// The user, the end or the cell is not at hand, or the end is not ready.
    Unusual,
    /// A rival won the CAS.
    Lost,
}

/// Each way out of a common case says for itself that it is rare. Once they have met, the compiler no
/// longer knows, and lays the code out in a zigzag.
#[inline(always)]
fn miss<R>(why: Miss) -> Result<R, Miss> {
    core::hint::cold_path();
    Err(why)
}

impl User {
    /// Spends up to about so many `nanos` on the order of an empty ring's cells, and returns what is left.
    fn tidy(&self, ring: &Ring, nanos: usize) -> usize {
        const NANOS_PER_TRADE: usize = 10;
        let reach = nanos / NANOS_PER_TRADE;
        let (spare, trades) = tidy(ring, &self.cursors.head, self.spare.get(), reach);
        self.spare.set(spare);
        nanos - trades * NANOS_PER_TRADE
    }
}

impl<T> Buffer<T> {
    /// Tries to exchange this thread's `spare` for the cell of the slot at `end`.
    #[inline(always)]
    fn exchange(&self, user: &User, side: Side, end: End<'_>, spare: CellId) -> bool {
        let won = self.ring.exchange(
            end,
            user.cursors.at(side),
            spare,
            #[inline(always)]
            || self.fetch_ahead(side, end, spare),
        );
        if won {
            user.spare.set(end.cell);
        }
        won
    }

    /// Adds `value` at the back. Lock-free.
    ///
    /// # Errors
    ///
    /// The value, if the buffer is full.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push(&self, value: T) -> Result<(), T> {
        let value = MaybeUninit::new(value);
        let Err(why) = self.offer_at_once(&value) else { return Ok(()) };
        core::hint::cold_path();
        // SAFETY: no copy of it was published.
        unsafe { self.push_in_general(value, why == Miss::Lost) }
    }

    /// As [`push`](Self::push), for a value that stays where it is if the buffer is full. Returns
    /// whether it went in.
    #[cfg(feature = "blocking")]
    #[inline(always)]
    pub(crate) fn push_from(&self, value: &mut InPlace<T>) -> bool {
        value.offer(
            #[inline(always)]
            |value| {
                let Err(why) = self.offer_at_once(value) else { return true };
                core::hint::cold_path();
                self.offer_in_general(value, why == Miss::Lost)
            },
        )
    }

    /// The common case of `offer`, which as a rule calls nothing and so keeps the caller's registers.
    #[inline(always)]
    fn offer_at_once(&self, value: &MaybeUninit<T>) -> Result<(), Miss> {
        let Some(user) = self.users.get() else { return miss(Miss::Unusual) };
        let Some(tail) = self.ring.peek(&user.cursors.tail, self.ring.cell_limit()) else {
            return miss(Miss::Unusual);
        };
        let spare = user.spare.get();
        let Some(cell) = self.cells.array().get(spare.0) else { return miss(Miss::Unusual) };
        // SAFETY: this thread owns its spare.
        unsafe { cell.copy_from(value) };
        if self.exchange(user, Side::Tail, tail, spare) { Ok(()) } else { miss(Miss::Lost) }
    }

    /// # Safety
    ///
    /// `value` must be initialised, and the caller's to give.
    #[inline(never)]
    unsafe fn push_in_general(&self, value: MaybeUninit<T>, lost: bool) -> Result<(), T> {
        if self.offer_in_general(&value, lost) {
            Ok(())
        } else {
            // SAFETY: the caller's promise, and no copy of it was published.
            Err(unsafe { value.assume_init_read() })
        }
    }

    /// Publishes a copy of `value`, unless the buffer is full. Returns whether it did.
    #[inline(never)]
    fn offer_in_general(&self, value: &MaybeUninit<T>, lost: bool) -> bool {
        let user = self.user();
        let offer = |lost| self.offer(&user, value, WhenFull::Refuse, lost);
        self.with_backoff(&user, Side::Tail, lost, offer).ready
    }

    /// Adds `value` at the back. If the buffer is full, takes the oldest value out in the same
    /// step, and returns it. Lock-free.
    pub fn force_push(&self, value: T) -> Option<T> {
        let user = self.user();
        let tail = self.offer(&user, &MaybeUninit::new(value), WhenFull::Displace, false);
        // SAFETY: this thread now owns the cell, which came from a full slot.
        if tail.ready { None } else { Some(unsafe { self.cell(tail.cell).take() }) }
    }

    /// Publishes a copy of `value`, unless it is refused, and returns the tail as it was then.
    /// `lost` says that a CAS has just been lost.
    #[inline]
    pub(super) fn offer(
        &self,
        user: &User,
        value: &MaybeUninit<T>,
        when_full: WhenFull,
        lost: bool,
    ) -> End<'_> {
        retry(&self.ring, &user.cursors.tail, lost, || {
            let (tail, spare) = (self.ring.try_find(&user.cursors.tail)?, user.spare.get());
            if self.ring.is_sealed_at(tail) || !tail.ready && matches!(when_full, WhenFull::Refuse)
            {
                return Some(tail.refused());
            }
            // SAFETY: this thread owns its spare.
            unsafe { self.cell(spare).copy_from(value) };
            self.exchange(user, Side::Tail, tail, spare).then_some(tail)
        })
    }

    /// Takes the oldest value, or `None` if the buffer is empty. Lock-free.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        // Both ways end with a cell to read, so that a large value is not copied by way of the stack.
        let room = ValueCell::empty();
        let cell = match self.claim_at_once() {
            Ok(cell) => cell,
            Err(why) => {
                core::hint::cold_path();
                // SAFETY: the cell is full and this thread's, and `room` is a local.
                let take = |cell: &ValueCell<T>| unsafe { room.put(cell.take()) };
                self.pop_in_general(why == Miss::Lost, take).then_some(&room)?
            }
        };
        // SAFETY: it is `room`, just filled, or this thread now owns it and it came from a full slot.
        Some(unsafe { cell.take() })
    }

    /// As [`pop`](Self::pop), into an empty `room`. Returns whether there was a value.
    #[cfg(feature = "blocking")]
    #[inline(always)]
    pub(crate) fn pop_into(&self, room: &mut InPlace<T>) -> bool {
        // SAFETY: either way this thread now owns the cell, which came from a full slot.
        let mut take = move |cell: &ValueCell<T>| unsafe { room.fill_from(cell) };
        match self.claim_at_once() {
            Ok(cell) => {
                take(cell);
                true
            }
            Err(why) => {
                core::hint::cold_path();
                self.pop_in_general(why == Miss::Lost, take)
            }
        }
    }

    /// The common case of `claim`, as `offer_at_once` is of `offer`.
    #[inline(always)]
    fn claim_at_once(&self) -> Result<&ValueCell<T>, Miss> {
        let Some(user) = self.users.get() else { return miss(Miss::Unusual) };
        let cells = self.cells.array();
        let head = self.ring.peek(&user.cursors.head, cells.len() as u64);
        let Some(head) = head else { return miss(Miss::Unusual) };
        let cell = &cells[head.cell.0];
        if self.exchange(user, Side::Head, head, user.spare.get()) {
            Ok(cell)
        } else {
            miss(Miss::Lost)
        }
    }

    /// If there is a value, calls `take` with the oldest one's cell, which this thread then owns.
    /// `take` must move the value out.
    #[inline(never)]
    fn pop_in_general(&self, lost: bool, take: impl FnOnce(&ValueCell<T>)) -> bool {
        let user = self.user();
        let head = self.with_backoff(&user, Side::Head, lost, |lost| self.claim(&user, lost));
        if head.ready {
            take(self.cell(head.cell));
            self.shed_a_brought_spare(&user, head.index());
        }
        head.ready
    }

    /// A thread that pushes and pops in turn gets the same spare back for ever, so if that is slow
    /// to find, it leaves it in the `emptied` slot instead.
    fn shed_a_brought_spare(&self, user: &User, emptied: usize) {
        let is_quick = |cell: CellId| cell.0 < self.cells.array().len();
        if !is_quick(user.spare.get())
            && user.cursors.are_level()
            && let Some(cell) = self.ring.trade_if(emptied, user.spare.get(), is_quick)
        {
            user.spare.set(cell);
        }
    }

    /// Makes the oldest value's cell this thread's spare, unless there is none, and returns the head
    /// as it was then.
    #[inline]
    fn claim(&self, user: &User, lost: bool) -> End<'_> {
        retry(&self.ring, &user.cursors.head, lost, || {
            let head = self.ring.try_find(&user.cursors.head)?;
            (!head.ready || self.exchange(user, Side::Head, head, user.spare.get())).then_some(head)
        })
    }

    /// Runs `pass`, and once more if it was refused and the thread then paused.
    #[inline]
    fn with_backoff<'a>(
        &self,
        user: &User,
        side: Side,
        lost: bool,
        pass: impl Fn(bool) -> End<'a>,
    ) -> End<'a> {
        let chore = |nanos| match side {
            Side::Head => user.tidy(&self.ring, nanos),
            Side::Tail => nanos,
        };
        // A loop, so that `pass` is inlined only once.
        let mut has_paused = false;
        loop {
            let end = pass(lost && !has_paused);
            if end.ready
                || has_paused
                || !user.backoff.pause_if_streaming(&self.ring, user.cursors.at(side), chore)
            {
                return end;
            }
            has_paused = true;
        }
    }
}

#[cfg(all(test, feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use alloc::boxed::Box;

    use super::super::ring::BATCH;
    use super::*;

    /// Pops values that count up from zero, and says before how many it would prefetch.
    fn drain(buffer: &Buffer<Box<usize>>) -> usize {
        let mut batches = 0;
        for expected in 0..buffer.len() {
            let (spare, head) = {
                let user = buffer.user();
                (user.spare.get(), buffer.ring.find(&user.cursors.head))
            };
            assert_ne!(head.cell.0, spare.0 + 1);
            batches += usize::from(head.index() % BATCH == 0 && buffer.has_a_backlog(head));
            assert_eq!(buffer.pop(), Some(Box::new(expected)));
        }
        batches
    }

    #[test]
    fn a_thread_whose_spare_is_slow_to_find_soon_has_a_quick_one() {
        let buffer = Buffer::new(4);
        let is_quick = || buffer.user().spare.get().0 < buffer.cells.array().len();
        assert!(!is_quick());
        for round in 0..20_u8 {
            buffer.push([round; 1000]).unwrap();
            assert_eq!((buffer.pop(), is_quick()), (Some([round; 1000]), true));
        }
    }

    #[test]
    fn a_backlog_in_scattered_cells_is_prefetched_up_to_its_last_whole_batch() {
        let buffer = Buffer::new(100);
        let user = buffer.user();
        // Reverses the cells, so that none follows its neighbour's.
        for index in (0..50).flat_map(|index| [index, 99 - index, index]) {
            user.spare.set(buffer.ring.trade_if(index, user.spare.get(), |_| true).unwrap());
        }
        drop(user);
        (0..100).for_each(|n| buffer.push(Box::new(n)).unwrap());
        assert_eq!(drain(&buffer), 6);
        (0..31).for_each(|n| buffer.push(Box::new(n)).unwrap());
        assert_eq!(drain(&buffer), 1);
    }
}
