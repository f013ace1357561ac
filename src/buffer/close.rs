//! Closing a buffer, and what else only a channel needs.

use core::mem;

use super::Buffer;
use super::exchange::WhenFull;
use crate::memory::{InPlace, drop_each};

impl<T> Buffer<T> {
    /// As [`force_push`](Self::force_push), leaving in `value` the one that it displaced, if any.
    /// If the buffer is sealed, it returns false and leaves `value` as it is.
    pub(crate) fn force_push_from(&self, value: &mut InPlace<T>) -> bool {
        let (user, mut displaced) = (self.user(), None);
        let is_open = value.offer(|value| {
            let tail = self.offer(&user, value, WhenFull::Displace, false);
            displaced = (!tail.ready).then_some(tail.cell);
            !self.ring.is_sealed_at(tail)
        });
        if is_open && let Some(cell) = displaced {
            // SAFETY: this thread now owns the cell, which came from a full slot.
            unsafe { value.fill_from(self.cell(cell)) };
        }
        is_open
    }

    /// A number that grows, wrapping, with each value that leaves. Lock-free.
    pub(crate) fn removals(&self) -> u64 {
        let user = self.user();
        self.ring.find(&user.cursors.head);
        user.cursors.head.mark()
    }

    /// Refuses every push from now on. Lock-free; does not allocate.
    pub(crate) fn seal(&self) {
        self.ring.seal();
    }

    /// Drops the values, oldest first. Unlike pops, it needs no spare cell, so it does not allocate.
    ///
    /// # Safety
    ///
    /// The buffer must be sealed, and no pop or other `discard` may run at the same time.
    pub(crate) unsafe fn discard(&self) {
        if mem::needs_drop::<T>() {
            let cursor = self.ring.cursors().head;
            drop_each(|| {
                let head = Some(self.ring.find(&cursor)).filter(|head| head.ready)?;
                self.ring.pass_alone(head, &cursor);
                // SAFETY: its slot was full, nobody else pops, and no push will take the cell.
                Some(unsafe { self.cell(head.cell).take() })
            });
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use std::cell::RefCell;
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::sync::{Arc, Barrier};
    use std::thread;
    use std::vec::Vec;

    use super::*;

    /// Logs its drop, and then panics if it is a bomb.
    struct Logged<'a> {
        id: usize,
        is_bomb: bool,
        log: &'a RefCell<Vec<usize>>,
    }

    impl Drop for Logged<'_> {
        fn drop(&mut self) {
            self.log.borrow_mut().push(self.id);
            assert!(!self.is_bomb, "bomb");
        }
    }

    /// Every capacity to five, number of values passed in three laps, and length.
    fn shapes() -> impl Iterator<Item = (usize, usize, usize)> {
        let of = |capacity: usize| {
            let lens = move |passed| (0..=capacity).map(move |len| (capacity, passed, len));
            (0..=3 * capacity).flat_map(lens)
        };
        (1..=5).flat_map(of)
    }

    /// Holds the values 0 to `len`. No thread has used it, so a first call has old cursors.
    fn filled<T>(shape: (usize, usize, usize), value: impl Fn(usize) -> T) -> Buffer<T> {
        let (capacity, passed, len) = shape;
        let mut buffer = Buffer::new(capacity);
        for _ in 0..passed {
            assert!(buffer.push_mut(value(usize::MAX)).is_ok());
            mem::forget(buffer.pop_mut());
        }
        (0..len).for_each(|id| assert!(buffer.push_mut(value(id)).is_ok()));
        buffer
    }

    /// The displaced value, or as an error the refused one.
    fn force_push<T>(buffer: &Buffer<T>, value: T) -> Result<Option<T>, T> {
        let mut value = InPlace::new(value);
        if !buffer.force_push_from(&mut value) {
            return Err(value.take());
        }
        Ok(value.take_if_full())
    }

    fn close<T>(buffer: &Buffer<T>) {
        buffer.seal();
        // SAFETY: each test closes a buffer once, and from then on only pushes.
        unsafe { buffer.discard() }
    }

    #[test]
    fn values_are_dropped_once_and_oldest_first_even_if_one_panics() {
        for shape @ (_, _, len) in shapes() {
            // The last round has no bomb.
            for bomb in 0..=len {
                let log = RefCell::default();
                let buffer = filled(shape, |id| Logged { id, is_bomb: id == bomb, log: &log });
                let closed = catch_unwind(AssertUnwindSafe(|| close(&buffer)));
                assert_eq!(closed.is_err(), bomb < len, "{shape:?}");
                assert_eq!(log.take(), Vec::from_iter(0..len), "{shape:?}");
                drop(buffer);
                assert_eq!(log.take(), [], "{shape:?}");
            }
        }
    }

    #[test]
    fn every_later_push_is_refused_whatever_the_age_of_its_cursor() {
        for shape @ (capacity, passed, len) in shapes() {
            for last_used in 0..=passed + len {
                let mut buffer = Buffer::new(capacity);
                for n in 0..passed + len {
                    let pushed = if n < last_used { buffer.push(n) } else { buffer.push_mut(n) };
                    assert_eq!(pushed, Ok(()));
                    assert!(n >= passed || buffer.pop_mut() == Some(n));
                }
                close(&buffer);
                for n in 0..2 {
                    assert_eq!(force_push(&buffer, n), Err(n), "{shape:?}");
                    assert_eq!(buffer.push(n), Err(n), "{shape:?}");
                }
            }
        }
    }

    #[test]
    fn a_sealed_buffer_gives_its_values_and_takes_no_more() {
        for shape @ (_, _, len) in shapes() {
            let buffer = filled(shape, |id| id);
            for popped in 0..=len {
                buffer.seal();
                assert_eq!((buffer.push(9), force_push(&buffer, 9)), (Err(9), Err(9)), "{shape:?}");
                assert_eq!(buffer.len(), len - popped, "{shape:?}");
                assert_eq!(buffer.pop(), (popped < len).then_some(popped), "{shape:?}");
            }
        }
    }

    #[test]
    fn an_open_buffer_gives_up_its_oldest_value_only_when_full() {
        for shape @ (capacity, _, len) in shapes() {
            let buffer = filled(shape, |id| id);
            let oldest = (len == capacity).then_some(0);
            assert_eq!(force_push(&buffer, len), Ok(oldest), "{shape:?}");
            assert!(buffer.into_iter().eq(usize::from(len == capacity)..=len), "{shape:?}");
        }
    }

    #[test]
    fn pushes_that_race_with_closing_leave_no_value_behind() {
        for capacity in (1..=5).cycle().take(if cfg!(miri) { 5 } else { 100 }) {
            let (buffer, value, start) = (Buffer::new(capacity), Arc::new(()), Barrier::new(3));
            let push_until_closed = || {
                start.wait();
                while force_push(&buffer, Arc::clone(&value)).is_ok() {
                    _ = buffer.push(Arc::clone(&value));
                }
            };
            thread::scope(|s| {
                s.spawn(push_until_closed);
                s.spawn(push_until_closed);
                start.wait();
                close(&buffer);
            });
            assert_eq!(Arc::strong_count(&value), 1);
        }
    }
}
