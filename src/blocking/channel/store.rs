//! Where a channel keeps its values.

use super::rendezvous::Rendezvous;
use crate::blocking::wake::WakeHandle;
use crate::memory::{InPlace, drop_while};
use crate::{Buffer, Queue};

/// A push to a buffer or a queue takes effect at a `SeqCst` read-modify-write, and so does a buffer's pop.
#[cfg_attr(any(unlatched_loom, unlatched_shuttle), allow(clippy::large_enum_variant))]
pub(super) enum Store<T> {
    Bounded(Buffer<T>),
    Unbounded(Queue<T>),
    Rendezvous(Rendezvous<T>),
}

impl<T> Store<T> {
    #[inline(always)]
    pub(super) fn rendezvous(&self) -> Option<&Rendezvous<T>> {
        if let Self::Rendezvous(rendezvous) = self { Some(rendezvous) } else { None }
    }

    /// Returns whether `value` went in. If not, it is still there.
    #[inline(always)]
    pub(super) fn push(&self, value: &mut InPlace<T>) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.push_from(value),
            Self::Unbounded(queue) => queue.push_from(value),
            Self::Rendezvous(rendezvous) => rendezvous.hand_over(value),
        }
    }

    /// As `push`, but a full buffer takes it, and leaves in `value` the one that it displaced.
    pub(super) fn force_push(&self, value: &mut InPlace<T>) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.force_push_from(value),
            _ => self.push(value),
        }
    }

    /// Moves the oldest value to an empty `room`. Returns whether there was one. A rendezvous may give
    /// its `sender` to wake.
    #[inline(always)]
    pub(super) fn pop(&self, room: &mut InPlace<T>, sender: &mut Option<WakeHandle>) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.pop_into(room),
            Self::Unbounded(queue) => queue.pop_into(room),
            Self::Rendezvous(rendezvous) => rendezvous.take(room, sender),
        }
    }

    /// Makes every later push fail, in one step. It wakes nobody, and may be repeated.
    #[cold]
    pub(super) fn close(&self) {
        match self {
            Self::Bounded(buffer) => buffer.seal(),
            Self::Unbounded(queue) => queue.close(),
            Self::Rendezvous(rendezvous) => rendezvous.close(),
        }
    }

    /// Drops the values. Those of a rendezvous go back to their senders.
    ///
    /// # Safety
    ///
    /// It must be closed, and no `pop` or other `discard` may run at the same time.
    pub(super) unsafe fn discard(&self) {
        match self {
            // SAFETY: the caller's promise.
            Self::Bounded(buffer) => unsafe { buffer.discard() },
            Self::Unbounded(queue) => drop_while(|| drop_oldest(queue)),
            Self::Rendezvous(_) => {}
        }
    }

    /// How many pops would succeed. A queue may leave out pushes that overlap this call, whose
    /// notifications are still to come.
    pub(super) fn available(&self) -> usize {
        self.rendezvous().map_or_else(|| self.len(), Rendezvous::offered)
    }

    /// A number that grows, wrapping, with each value that leaves.
    pub(super) fn removals(&self) -> u64 {
        match self {
            Self::Bounded(buffer) => buffer.removals(),
            Self::Unbounded(queue) => queue.removals(),
            Self::Rendezvous(rendezvous) => rendezvous.removals(),
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bounded(buffer) => buffer.len(),
            Self::Unbounded(queue) => queue.len(),
            Self::Rendezvous(_) => 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.is_empty(),
            Self::Unbounded(queue) => queue.is_empty(),
            Self::Rendezvous(_) => true,
        }
    }

    pub(super) fn is_full(&self) -> bool {
        match self {
            Self::Bounded(buffer) => buffer.is_full(),
            Self::Unbounded(_) => false,
            Self::Rendezvous(_) => true,
        }
    }

    pub(super) fn capacity(&self) -> usize {
        match self {
            Self::Bounded(buffer) => buffer.capacity(),
            Self::Unbounded(_) => usize::MAX,
            Self::Rendezvous(_) => 0,
        }
    }
}

/// Returns whether there was a value. Not inlined, or its callers would always keep room for one on
/// the stack.
#[inline(never)]
fn drop_oldest<T>(queue: &Queue<T>) -> bool {
    queue.pop_into(&mut InPlace::empty())
}
