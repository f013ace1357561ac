//! An unbounded first-in, first-out queue.

mod block;
mod chain;
mod iter;
mod slot;

use core::fmt;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::panic::{RefUnwindSafe, UnwindSafe};

#[cfg(feature = "blocking")]
use crate::memory::InPlace;
use crate::memory::drop_each;
use chain::Chain;
pub use iter::IntoIter;

/// An unbounded first-in, first-out queue for any number of producers and consumers.
///
/// It has the methods of crossbeam's `SegQueue`, but no call ever waits for a thread that has
/// stalled in another. Values are kept in blocks, which start small and grow to about 4 KiB, or for
/// large values to at most 64 KiB or one value. A block is freed when it is used up and no thread is
/// in it. A thread stays in the one that it last pushed to and the one that it last popped from, of all
/// queues, until it uses a queue again or exits.
///
/// ```
/// use unlatched::Queue;
///
/// static JOBS: Queue<u32> = Queue::new();
///
/// std::thread::spawn(|| (1..=3).for_each(|job| JOBS.push(job))).join().unwrap();
/// assert_eq!(JOBS.len(), 3);
/// assert!(std::iter::from_fn(|| JOBS.pop()).eq([1, 2, 3]));
/// ```
#[doc(alias = "SegQueue")]
pub struct Queue<T> {
    chain: Chain<T>,
    /// It owns values, and is invariant since they go in through a shared reference.
    _values: PhantomData<(T, *mut T)>,
}

// SAFETY: it owns its values, and nothing else in it belongs to one thread.
unsafe impl<T: Send> Send for Queue<T> {}
// SAFETY: values move between the threads that share it, and none is ever shared.
unsafe impl<T: Send> Sync for Queue<T> {}

// No user code runs while it is being changed.
impl<T> UnwindSafe for Queue<T> {}
impl<T> RefUnwindSafe for Queue<T> {}

impl<T> Queue<T> {
    /// An empty queue, which allocates nothing until the first push.
    pub const fn new() -> Self {
        Self { chain: Chain::new(), _values: PhantomData }
    }

    /// Adds `value` at the back. Lock-free; may allocate.
    #[inline]
    pub fn push(&self, value: T) {
        // It takes effect at a `SeqCst` read-modify-write, so `fence_after_rmw` may follow it.
        // SAFETY: it is initialized, and is not dropped here.
        let is_pushed = unsafe { self.chain.push(&MaybeUninit::new(value)) };
        debug_assert!(is_pushed, "only a channel closes its queue");
    }

    /// Takes the oldest value, or returns `None` if the queue was empty at some moment of the call.
    ///
    /// Lock-free; may allocate on a thread's first use of the library.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        // SAFETY: the cell is full, and this call's alone.
        self.chain.pop(|cell| unsafe { cell.take() })
    }

    /// As [`push`](Self::push), leaving `value` empty. Returns false, and leaves it, if the queue is closed.
    #[cfg(feature = "blocking")]
    #[inline]
    pub(crate) fn push_from(&self, value: &mut InPlace<T>) -> bool {
        // SAFETY: `offer` shows an initialized value, and gives it up when this returns true.
        value.offer(|value| unsafe { self.chain.push(value) })
    }

    /// Makes `push_from` refuse from now on. The other ways to push must not be used again.
    #[cfg(feature = "blocking")]
    pub(crate) fn close(&self) {
        self.chain.close();
    }

    /// As [`pop`](Self::pop), into an empty `room`. Returns whether there was a value.
    #[cfg(feature = "blocking")]
    #[inline]
    pub(crate) fn pop_into(&self, room: &mut InPlace<T>) -> bool {
        // SAFETY: the cell is full, and this call's alone.
        self.chain.pop(|cell| unsafe { room.fill_from(cell) }).is_some()
    }

    /// How many values have left. Lock-free.
    #[cfg(feature = "blocking")]
    pub(crate) fn removals(&self) -> u64 {
        self.chain.popped()
    }

    /// Like [`push`](Self::push), but quicker, as no other thread can be using the queue.
    ///
    /// Wait-free; may allocate.
    #[inline]
    pub fn push_mut(&mut self, value: T) {
        // SAFETY: it is initialized, and is not dropped here.
        unsafe { self.chain.push_mut(&MaybeUninit::new(value)) }
    }

    /// Like [`pop`](Self::pop), but quicker, as no other thread can be using the queue.
    ///
    /// Wait-free; never allocates.
    #[inline]
    pub fn pop_mut(&mut self) -> Option<T> {
        self.chain.pop_mut()
    }

    /// How many values there are.
    ///
    /// It is exact when no other call is running. Otherwise it may leave out the values of pushes
    /// and pops that overlap it, but never counts one too many: a sole consumer can pop that many.
    ///
    /// Lock-free; may allocate on a thread's first use of the library.
    pub fn len(&self) -> usize {
        self.chain.len()
    }

    /// Whether a [`pop`](Self::pop) would have found nothing, at some moment of the call.
    ///
    /// Lock-free; may allocate on a thread's first use of the library.
    pub fn is_empty(&self) -> bool {
        self.chain.is_empty()
    }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        if core::mem::needs_drop::<T>() {
            drop_each(|| self.pop_mut());
        }
    }
}

impl<T> fmt::Debug for Queue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Queue").finish_non_exhaustive()
    }
}
