//! A bounded queue that stays lock-free for any `T`.

// Values live in `cells`, the slots of the `ring` own those, and `exchange` moves them in and out.

mod backoff;
mod cells;
#[cfg(feature = "blocking")]
mod close;
mod exchange;
mod iter;
mod prefetch;
mod ring;
mod tidy;

use core::fmt;
use core::marker::PhantomData;
use core::mem;
use core::panic::{RefUnwindSafe, UnwindSafe};

pub use crate::memory::CapacityError;
use crate::memory::{TABLE_LIMIT, ValueCell, drop_each, try_reserve};
use crate::sys::Ordering::{Acquire, Release};
use crate::sys::{AtomicU32, Cell, WritePrefetch};
use crate::thread::{Owned, PerThread};
use backoff::StreamBackoff;
use cells::{CellId, Store};
pub use iter::IntoIter;
use ring::{Cursors, Ring};

/// A bounded first-in, first-out queue for many producers and many consumers.
///
/// It is a drop-in for crossbeam's `ArrayQueue`, with one more promise: a thread that stops in the
/// middle of a push or pop holds nobody up, and makes nobody's Full or Empty wrong. A push or a pop
/// is one CAS.
///
/// It takes 8 bytes and one `T` a slot, up to 512 bytes of spares, and a padded line with one more
/// `T` for each [thread](crate#threads) that has used it. A thread's first call on a buffer may
/// allocate that, unless [`reserve_threads`](Self::reserve_threads) has; no other call allocates.
///
/// A call that keeps losing races spins between tries, for up to about 15 µs at a time. One that runs
/// into Full or Empty in a fast stream may spin once, for less, so that the other side gets ahead.
///
/// Slots count their turns, and the count repeats no sooner than every 2<sup>40</sup> operations. A
/// call could get the order wrong only on the one lap that comes a whole number of such periods
/// after the previous call with the same per-thread state, or else after the buffer was made.
///
/// ```
/// use unlatched::Buffer;
///
/// let buffer = Buffer::new(2);
/// assert_eq!(buffer.push('a'), Ok(()));
/// assert_eq!(buffer.push('b'), Ok(()));
/// assert_eq!(buffer.push('c'), Err('c'));
/// assert_eq!(buffer.force_push('c'), Some('a'));
/// assert_eq!(buffer.pop(), Some('b'));
/// ```
#[doc(alias = "ArrayQueue")]
pub struct Buffer<T> {
    ring: Ring,
    cells: Store<T>,
    users: PerThread<User>,
    /// For how many threads there is a reserve, at least.
    reserved: AtomicU32,
    prefetcher: Option<WritePrefetch>,
    /// For the methods that take `&mut self`.
    owner: Cursors,
    _values: PhantomData<T>,
}

/// What a thread keeps for one buffer.
struct User {
    cursors: Cursors,
    backoff: StreamBackoff,
    spare: Cell<CellId>,
}

// SAFETY: the buffer owns its values, and the rest is plain data.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: values move between threads, and are never shared. A cell is used by its one owner, a
// user's cursors and spare by the thread that has that entry, and `owner` only through `&mut self`.
unsafe impl<T: Send> Sync for Buffer<T> {}
impl<T> Unpin for Buffer<T> {}
impl<T> UnwindSafe for Buffer<T> {}
impl<T> RefUnwindSafe for Buffer<T> {}

impl<T> Buffer<T> {
    /// An empty buffer for exactly `capacity` values.
    ///
    /// # Panics
    ///
    /// With the cause, if [`try_new`](Self::try_new) would fail.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        match Self::try_new(capacity) {
            Ok(buffer) => buffer,
            Err(error) => panic!("{error}"),
        }
    }

    /// An empty buffer for exactly `capacity` values.
    ///
    /// # Errors
    ///
    /// If `capacity` is zero, overflows, or cannot be allocated. No memory is touched before that
    /// is known.
    pub fn try_new(capacity: usize) -> Result<Self, CapacityError> {
        if capacity == 0 {
            return Err(CapacityError::Zero);
        }
        // An overflow in either array is the cause, even if the other could not be allocated.
        Store::<T>::check(capacity)?;
        let slots = try_reserve(capacity)?;
        let cells = Store::try_new(capacity)?;
        let ring = Ring::new(slots, capacity);
        let owner = ring.cursors();
        Ok(Self {
            ring,
            cells,
            users: PerThread::new(),
            reserved: 0.into(),
            prefetcher: prefetch::prefetcher(capacity),
            owner,
            _values: PhantomData,
        })
    }

    /// Allocates now what threads would allocate in their first calls. Afterwards no call on this
    /// buffer uses the allocator, as long as no more than `threads` are inside its calls at once,
    /// however many come and go. Lock-free.
    ///
    /// The first `threads` to come run at full speed. Later ones, and all without `std`, borrow
    /// their state for each call, which costs one more CAS. Without `std`, an interrupt handler counts
    /// as a thread. With `std`, a handler must not use the buffer.
    ///
    /// A thread's first call to this crate also registers work for its exit, and for that the system
    /// may use its own allocator: glibc once the process has 32 POSIX keys, and others at any time.
    /// A real-time thread should make one call, such as [`len`](Self::len), as it starts.
    ///
    /// # Panics
    ///
    /// With the cause, if `threads` is more than 1,048,575.
    ///
    /// ```
    /// let samples = unlatched::Buffer::new(256);
    /// samples.reserve_threads(2);
    /// std::thread::scope(|s| {
    ///     s.spawn(|| samples.push(0.5_f32)); // does not allocate
    /// });
    /// assert_eq!(samples.pop(), Some(0.5));
    /// ```
    #[track_caller]
    pub fn reserve_threads(&self, threads: usize) {
        const MOST: usize = TABLE_LIMIT / 4;
        assert!(threads <= MOST, "cannot reserve for {threads} threads: the most is {MOST}");
        // Acquire: pairs with the store below. Calls that race each add their own.
        if let more @ 1.. = threads.saturating_sub(self.reserved.load(Acquire) as usize) {
            self.users.reserve(more, || self.new_user());
            self.reserved.store(threads as u32, Release);
        }
    }

    /// Like `new`, but threads that seldom come borrow their per-thread state, since a channel may have
    /// very many of those. So any call may allocate.
    #[cfg(feature = "blocking")]
    #[track_caller]
    pub(crate) fn for_a_channel(capacity: usize) -> Self {
        let mut buffer = Self::new(capacity);
        buffer.users.prefer_lending();
        buffer
    }

    fn new_user(&self) -> User {
        let cursors = self.ring.cursors();
        User {
            backoff: StreamBackoff::new(&cursors.head),
            cursors,
            spare: Cell::new(self.cells.add(self.capacity())),
        }
    }

    #[inline]
    fn user(&self) -> Owned<'_, User> {
        self.users.get_or(|| self.new_user())
    }

    #[inline]
    fn cell(&self, id: CellId) -> &ValueCell<T> {
        self.cells.get(id)
    }

    /// Like [`push`](Self::push), without a locked instruction. Wait-free, and never allocates.
    ///
    /// # Errors
    ///
    /// The value, if the buffer is full.
    pub fn push_mut(&mut self, value: T) -> Result<(), T> {
        let tail = self.ring.find(&self.owner.tail);
        if !tail.ready {
            return Err(value);
        }
        // SAFETY: `&mut self` keeps everybody else from every cell.
        unsafe { self.cell(tail.cell).put(value) };
        self.ring.pass_alone(tail, &self.owner.tail);
        Ok(())
    }

    /// Like [`pop`](Self::pop), without a locked instruction. Wait-free, and never allocates.
    pub fn pop_mut(&mut self) -> Option<T> {
        let head = self.ring.find(&self.owner.head);
        head.ready.then(|| {
            self.ring.pass_alone(head, &self.owner.head);
            // SAFETY: the cell's slot was full, and `&mut self` keeps everybody else from it.
            unsafe { self.cell(head.cell).take() }
        })
    }

    /// How many values the buffer held at one moment during the call. Lock-free.
    pub fn len(&self) -> usize {
        self.ring.len(&self.user().cursors)
    }

    /// Whether the buffer was empty at one moment during the call. Lock-free.
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.ring.find(&self.user().cursors.head).ready
    }

    /// Whether the buffer was full at one moment during the call. Lock-free.
    #[inline]
    pub fn is_full(&self) -> bool {
        !self.ring.find(&self.user().cursors.tail).ready
    }

    /// The most values that the buffer can hold. Wait-free.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.ring.capacity()
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        if mem::needs_drop::<T>() {
            drop_each(|| self.pop_mut());
        }
    }
}

impl<T> fmt::Debug for Buffer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (len, capacity) = (self.ring.len(&self.ring.cursors()), self.capacity());
        f.debug_struct("Buffer").field("len", &len).field("capacity", &capacity).finish()
    }
}
