//! Where a channel keeps its values, and how the last receiver gets rid of them.
//!
//! A buffer is sealed before it is emptied. Making room first would let a sender that had just seen
//! a receiver succeed on a channel that was full to the end.
//!
//! A queue refuses nothing, so such a sender's value can arrive at any later time. The receiver empties
//! the queue, raises a flag, fences and empties it again. A sender pushes, fences and reads the flag.
//! So the receiver sees the value, or the sender sees the flag and empties the queue itself.

use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicBool, InPlace, drop_while, fence};
use crate::{Buffer, Queue};

/// A push that succeeds takes effect at a `SeqCst` read-modify-write, and so does a buffer's pop.
#[cfg_attr(any(unlatched_loom, unlatched_shuttle), allow(clippy::large_enum_variant))]
pub(super) enum Store<T> {
    Bounded(Buffer<T>),
    Unbounded {
        queue: Queue<T>,
        /// Relaxed: see above.
        emptied: AtomicBool,
    },
}

impl<T> Store<T> {
    pub(super) fn unbounded() -> Self {
        Self::Unbounded { queue: Queue::new(), emptied: AtomicBool::new(false) }
    }

    /// Returns whether `value` went in. If not, it is still there.
    #[inline(always)]
    pub(super) fn push(&self, value: &mut InPlace<T>) -> bool {
        match self {
            Self::Bounded(buffer) => return buffer.push_from(value),
            Self::Unbounded { queue, .. } => queue.push_from(value),
        }
        true
    }

    /// As `push`, but fails only if the store is closed. Leaves in `value` the one that it displaced.
    pub(super) fn force_push(&self, value: &mut InPlace<T>) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.force_push_from(value),
            Self::Unbounded { .. } => self.push(value),
        }
    }

    /// Drops what came too late for the last receiver. Must follow each push, after a `SeqCst` fence.
    #[inline(always)]
    pub(super) fn sweep(&self) {
        #[cold]
        fn empty<T>(queue: &Queue<T>) {
            drop_while(|| drop_oldest(queue));
        }

        if let Self::Unbounded { queue, emptied } = self
            && emptied.load(Relaxed)
        {
            empty(queue);
        }
    }

    /// Moves the oldest value to an empty `room`. Returns whether there was one.
    #[inline(always)]
    pub(super) fn pop(&self, room: &mut InPlace<T>) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.pop_into(room),
            Self::Unbounded { queue, .. } => queue.pop_into(room),
        }
    }

    /// Drops the values. The length means nothing afterwards.
    ///
    /// # Safety
    ///
    /// No `pop` or other `close` may run at the same time or later.
    pub(super) unsafe fn close(&self) {
        match self {
            // SAFETY: the caller's promise.
            Self::Bounded(buffer) => unsafe { buffer.close() },
            Self::Unbounded { queue, emptied } => drop_while(|| {
                drop_oldest(queue) || {
                    emptied.store(true, Relaxed);
                    // SeqCst: pairs with the fence before `sweep`.
                    fence(SeqCst);
                    drop_oldest(queue)
                }
            }),
        }
    }

    /// A queue may leave out pushes that overlap this call. Their notifications are still to come.
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bounded(buffer) => buffer.len(),
            Self::Unbounded { queue, .. } => queue.len(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.is_empty(),
            Self::Unbounded { queue, .. } => queue.is_empty(),
        }
    }

    pub(super) fn is_full(&self) -> bool {
        matches!(self, Self::Bounded(buffer) if buffer.is_full())
    }

    pub(super) fn capacity(&self) -> usize {
        if let Self::Bounded(buffer) = self { buffer.capacity() } else { usize::MAX }
    }
}

/// Returns whether there was a value. Not inlined, or its callers would always keep room for one on
/// the stack.
#[inline(never)]
fn drop_oldest<T>(queue: &Queue<T>) -> bool {
    queue.pop_into(&mut InPlace::empty())
}
