//! A bounded queue that stays lock-free for any `T`.

// Values live in cells, and every cell has one owner: a slot of the ring, or a thread, whose spare
// it is. A cell holds a value exactly when a full slot owns it. A push fills its spare and then
// exchanges it for an empty slot's cell; a pop exchanges its spare for a full slot's cell and then
// reads that. Values are only touched in cells that the thread owns, so nothing is ever
// half-published, and a frozen thread keeps nothing but its spare. See `ring` for the slots.

mod cells;
mod iter;
mod pace;
mod ring;

use core::fmt;
use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};
use core::panic::{RefUnwindSafe, UnwindSafe};

pub use crate::sys::CapacityError;
use crate::sys::Ordering::{Acquire, Release};
use crate::sys::{AtomicBool, AtomicU32, Cell, TABLE_LIMIT, ValueCell, drop_each, try_reserve};
use crate::thread::{Mine, Seats};
use cells::{CellId, Store};
pub use iter::IntoIter;
use pace::Pace;
use ring::{Cursors, End, Ring, Side};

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
/// Slots count their turns, and the count repeats no sooner than every 2<sup>40</sup> operations. A
/// call could get the order wrong only on the one lap that comes a whole number of such periods
/// after its thread's previous call, or for a first call, after the buffer was made.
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
pub struct Buffer<T> {
    ring: Ring,
    cells: Store<T>,
    users: Seats<User>,
    /// For how many threads there is a reserve, at least.
    reserved: AtomicU32,
    /// Relaxed: it matters only to `drop`.
    is_closed: AtomicBool,
    /// For the methods that take `&mut self`.
    owner: Cursors,
    _values: PhantomData<T>,
}

#[derive(Clone, Copy)]
enum WhenFull {
    Refuse,
    Displace,
}

/// What a thread keeps for one buffer.
struct User {
    cursors: Cursors,
    pace: Pace,
    spare: Cell<CellId>,
}

// SAFETY: the buffer owns its values, and the rest is plain data.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: values move between threads, and are never shared. A cell is used by its one owner, a
// user's cursors and spare by the thread in that seat, and `owner` only through `&mut self`.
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
            users: Seats::new(),
            reserved: 0.into(),
            is_closed: false.into(),
            owner,
            _values: PhantomData,
        })
    }

    /// Allocates now what threads would allocate in their first calls. Afterwards no call on this
    /// buffer uses the allocator, as long as no more than `threads` are inside its calls at once,
    /// however many come and go. Lock-free.
    ///
    /// The first `threads` to come run at full speed. Later ones, and all without `std`, borrow
    /// their state for each call, which costs one more CAS. An interrupt handler counts as a thread.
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

    fn new_user(&self) -> User {
        User {
            cursors: self.ring.cursors(),
            pace: Pace::new(),
            spare: Cell::new(self.cells.add(self.capacity())),
        }
    }

    #[inline]
    fn user(&self) -> Mine<'_, User> {
        self.users.mine(|| self.new_user())
    }

    #[inline]
    fn cell(&self, id: CellId) -> &ValueCell<T> {
        self.cells.get(id)
    }

    /// This thread's state and one end of the ring, if the cursor is there and the end is ready.
    #[inline(always)]
    fn ready(&self, side: Side) -> Option<(&User, End<'_>)> {
        let user = &**self.users.ready()?;
        let end = self.ring.look(user.cursors.at(side)).ok()?;
        end.ready.then_some((user, end))
    }

    /// Tries to exchange this thread's `spare` for the cell of the slot at `end`.
    #[inline(always)]
    fn exchange(&self, user: &User, side: Side, end: End<'_>, spare: CellId) -> bool {
        let won = self.ring.exchange(end, user.cursors.at(side), spare);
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
        // The common case, which calls nothing and so keeps the caller's registers.
        let (value, mut lost) = (MaybeUninit::new(value), false);
        if let Some((user, tail)) = self.ready(Side::Tail) {
            let spare = user.spare.get();
            // SAFETY: this thread owns its spare.
            unsafe { self.cell(spare).copy_from(&value) };
            if self.exchange(user, Side::Tail, tail, spare) {
                return Ok(());
            }
            lost = true;
        }
        core::hint::cold_path();
        // SAFETY: no copy of it was published.
        unsafe { self.push_in_general(value, lost) }
    }

    /// # Safety
    ///
    /// `value` must be initialised, and the caller's to give.
    #[inline(never)]
    unsafe fn push_in_general(&self, value: MaybeUninit<T>, lost: bool) -> Result<(), T> {
        if self.offer(&self.user(), &value, WhenFull::Refuse, lost).ready {
            Ok(())
        } else {
            // SAFETY: the caller's promise, and no copy of it was published.
            Err(unsafe { value.assume_init_read() })
        }
    }

    /// Adds `value` at the back. If the buffer is full, takes the oldest value out in the same
    /// step, and returns it. Lock-free.
    pub fn force_push(&self, value: T) -> Option<T> {
        let user = self.user();
        let tail = self.offer(&user, &MaybeUninit::new(value), WhenFull::Displace, false);
        // SAFETY: this thread now owns the cell, which came from a full slot.
        if tail.ready { None } else { Some(unsafe { self.cell(tail.cell).take() }) }
    }

    /// Like [`force_push`](Self::force_push), for a buffer that may be closed.
    #[cfg(feature = "blocking")]
    pub(crate) fn force_push_unless_closed(&self, value: T) -> Result<Option<T>, T> {
        let (user, value) = (self.user(), MaybeUninit::new(value));
        let tail = self.offer(&user, &value, WhenFull::Displace, false);
        if self.ring.is_sealed_at(tail) {
            // SAFETY: no copy of it was published.
            return Err(unsafe { value.assume_init_read() });
        }
        // SAFETY: this thread now owns the cell, which came from a full slot.
        Ok((!tail.ready).then(|| unsafe { self.cell(tail.cell).take() }))
    }

    /// Refuses every push from now on, without ever making room, and drops the values. Lock-free,
    /// in time proportional to their number. The buffer's length then means nothing.
    ///
    /// # Safety
    ///
    /// No pop, `force_push` or other `close` may run at the same time or later.
    #[cfg(feature = "blocking")]
    pub(crate) unsafe fn close(&self) {
        self.is_closed.store(true, crate::sys::Ordering::Relaxed);
        let mut left = self.ring.seal();
        if mem::needs_drop::<T>() {
            // SAFETY: each is the cell of a full slot, which nobody will ever take.
            drop_each(|| left.next().map(|cell| unsafe { self.cell(cell).take() }));
        }
    }

    /// Publishes a copy of `value`, unless it is refused, and returns the tail as it was then.
    /// `lost` says that a CAS has just been lost.
    #[inline]
    fn offer(
        &self,
        user: &User,
        value: &MaybeUninit<T>,
        when_full: WhenFull,
        lost: bool,
    ) -> End<'_> {
        user.pace.persist(lost, || {
            let (tail, spare) = (self.ring.try_find(&user.cursors.tail)?, user.spare.get());
            if !tail.ready
                && (matches!(when_full, WhenFull::Refuse) || self.ring.is_sealed_at(tail))
            {
                return Some(tail);
            }
            // SAFETY: this thread owns its spare.
            unsafe { self.cell(spare).copy_from(value) };
            self.exchange(user, Side::Tail, tail, spare).then_some(tail)
        })
    }

    /// Takes the oldest value, or `None` if the buffer is empty. Lock-free.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop(&self) -> Option<T> {
        // The common case, as in `push`.
        let mut lost = false;
        if let Some((user, head)) = self.ready(Side::Head) {
            if self.exchange(user, Side::Head, head, user.spare.get()) {
                // SAFETY: this thread now owns the cell, which came from a full slot.
                return Some(unsafe { self.cell(head.cell).take() });
            }
            lost = true;
        }
        core::hint::cold_path();
        self.pop_in_general(lost)
    }

    #[inline(never)]
    fn pop_in_general(&self, lost: bool) -> Option<T> {
        let user = self.user();
        let head = user.pace.persist(lost, || {
            let head = self.ring.try_find(&user.cursors.head)?;
            (!head.ready || self.exchange(&user, Side::Head, head, user.spare.get()))
                .then_some(head)
        });
        // SAFETY: this thread now owns the cell, which came from a full slot.
        if head.ready { Some(unsafe { self.cell(head.cell).take() }) } else { None }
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
        if mem::needs_drop::<T>() && !*self.is_closed.get_mut() {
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
