//! Who keeps a block alive: the queue while the block is linked, and each thread that is in it.
//!
//! A thread keeps its shares from one call to the next, so only a change of block costs a fence. A
//! block has no share of its successor, so an idle thread keeps two blocks and not a chain.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ops::Deref;
use core::ptr::{self, NonNull};

use super::block::{Block, Header, Origin, Pusher};
use super::habits::Habits;
use super::slot::Slot;
use crate::reclaim::{Belongings, Desk, Domain, Published, Source, Vacancy};
use crate::sys::Ordering::{AcqRel, Relaxed, SeqCst};
use crate::sys::{AtomicPtr, Cell};

/// Each needs one slot, for the moment between finding a block and having a share of it.
pub(super) type Users<T> = Domain<Kept<T>, 1>;
pub(super) type User<T> = Desk<Kept<T>, 1>;

/// One share of a block. The last frees it.
pub(super) struct Share<T>(NonNull<Block<T>>);

/// # Safety
///
/// `header` must be that of a live block of `T`.
#[inline]
pub(super) unsafe fn block_at<T>(header: NonNull<Header>) -> NonNull<Block<T>> {
    // SAFETY: the caller's promise.
    widen(header, unsafe { header.as_ref() }.capacity)
}

#[inline]
fn widen<T>(header: NonNull<Header>, capacity: usize) -> NonNull<Block<T>> {
    let block = ptr::slice_from_raw_parts_mut(header.as_ptr(), capacity) as *mut Block<T>;
    // SAFETY: it has the address of `header`.
    unsafe { NonNull::new_unchecked(block) }
}

impl<T> Share<T> {
    /// That of the `repr(C)` block.
    fn layout(capacity: usize) -> Layout {
        let whole =
            Layout::array::<Slot<T>>(capacity).and_then(|s| Layout::new::<Header>().extend(s));
        whole.expect("the values are too large for a queue").0.pad_to_align()
    }

    /// A new block that begins with a copy of `value`. `origin` runs after the allocation, which
    /// gives the pushes that are under way in the previous block time to finish.
    ///
    /// # Safety
    ///
    /// As for [`Block::begin`].
    pub(super) unsafe fn new(
        capacity: usize,
        value: &MaybeUninit<T>,
        origin: impl FnOnce() -> Origin,
    ) -> Self {
        let layout = Self::layout(capacity);
        // SAFETY: the size is not zero.
        let header = NonNull::new(unsafe { alloc(layout) });
        let header = header.unwrap_or_else(|| handle_alloc_error(layout)).cast();
        let block = widen::<T>(header, capacity);
        // SAFETY: there is room for the header and so many slots, and nobody else knows of them.
        unsafe {
            header.write(Header::new(capacity));
            let slots = (&raw mut (*block.as_ptr()).slots).cast::<Slot<T>>();
            (0..capacity).for_each(|index| Slot::init(slots.add(index)));
            (*block.as_ptr()).begin(origin(), value);
        }
        Self(block)
    }

    /// # Safety
    ///
    /// `header` must be that of a block of `T`, and the caller must have a share of it to give.
    pub(super) unsafe fn from_raw(header: NonNull<Header>) -> Self {
        // SAFETY: the share keeps it alive.
        Self(unsafe { block_at(header) })
    }

    pub(super) fn as_raw(&self) -> *mut Header {
        self.0.as_ptr().cast()
    }

    /// A share of the block that `end` points to, if there is one yet. Lock-free.
    ///
    /// # Safety
    ///
    /// `user` must be this thread's, and a block of `T` that has been in `end` must lose the queue's
    /// share only after it has left, and through [`Self::retire`] with the domain of `user`.
    pub(super) unsafe fn of(end: &AtomicPtr<Header>, user: &User<T>) -> Option<Self> {
        let (slot, _) = user.free_slot().expect("a queue's slot is free between calls");
        loop {
            // SeqCst: a null is an Empty, and the second load follows the fence R.
            let guess = NonNull::new(end.load(SeqCst))?;
            slot.announce(Source::ONLY, Published::young(guess.as_ptr()));
            // The guess may be of a freed block at the same address, so it is this that is used.
            let linked = NonNull::new(end.load(SeqCst)).filter(|&linked| linked == guess);
            // SAFETY: it was linked after R, so the queue has its share still, or has paid the slot.
            let share = linked.map(|header| unsafe {
                // Relaxed: `leave` publishes it to the scan that comes before the queue lets go.
                header.as_ref().shares.fetch_add(1, Relaxed);
                Self::from_raw(header)
            });
            // SAFETY: a paid slot has a share, and only blocks of this queue are paid for here.
            drop(slot.leave(Vacancy::UNSIGNED).map(|paid| unsafe { Self::from_raw(paid) }));
            if share.is_some() {
                return share;
            }
        }
    }

    /// Gives up the queue's share of a block that has left both ends, after the fence W.
    pub(super) fn retire(self, users: &Users<T>) {
        let shares = &self.header.shares;
        // Relaxed: this share outlasts both, and `pay` publishes the addition.
        let (add, undo) =
            (|| _ = shares.fetch_add(1, Relaxed), || _ = shares.fetch_sub(1, Relaxed));
        users.pay_readers(Source::ONLY, Published::young(self.as_raw()), add, undo);
    }

    /// Puts a new block in `link` with a share for the queue, if that is null. Otherwise frees it.
    pub(super) fn link(self, link: &AtomicPtr<Header>) -> Option<Self> {
        // Relaxed: nobody else knows the block before the CAS.
        self.header.shares.store(2, Relaxed);
        // SeqCst: the push takes effect here. Relaxed on failure: the caller loads it again.
        let linked = link.compare_exchange(ptr::null_mut(), self.as_raw(), SeqCst, Relaxed).is_ok();
        if !linked {
            self.header.shares.store(1, Relaxed);
        }
        linked.then_some(self)
    }
}

impl<T> Deref for Share<T> {
    type Target = Block<T>;

    #[inline]
    fn deref(&self) -> &Block<T> {
        // SAFETY: the share keeps it alive.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Share<T> {
    fn drop(&mut self) {
        let layout = Self::layout(self.slots.len());
        // AcqRel: every other holder's use happens before the last one frees it.
        if self.header.shares.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: that was the last share, and `new` allocated it with this layout.
            unsafe {
                self.0.drop_in_place();
                dealloc(self.0.as_ptr().cast(), layout);
            }
        }
    }
}

/// Room for a share.
pub(super) struct Hold<T>(Cell<Option<NonNull<Block<T>>>>);

impl<T> Hold<T> {
    /// # Safety
    ///
    /// The block must not be used after the next `take` or `put`, nor once the desk is given back.
    #[inline]
    pub(super) unsafe fn peek(&self) -> Option<&Block<T>> {
        // SAFETY: the share stays here for as long as that.
        self.0.get().map(|block| unsafe { block.as_ref() })
    }

    #[inline]
    pub(super) fn take(&self) -> Option<Share<T>> {
        self.0.replace(None).map(Share)
    }

    #[inline]
    pub(super) fn put(&self, share: Share<T>) {
        drop(self.0.replace(Some(ManuallyDrop::new(share).0)).map(Share));
    }
}

impl<T> Drop for Hold<T> {
    fn drop(&mut self) {
        self.take();
    }
}

/// The blocks that a thread last popped from and pushed to.
pub(super) struct Kept<T> {
    pub(super) head: Hold<T>,
    pub(super) tail: Hold<T>,
    pub(super) habits: Habits,
}

impl<T> Kept<T> {
    /// A desk stays where it is for as long as its queue lasts.
    #[inline]
    pub(super) fn pusher(&self) -> Pusher {
        Pusher(NonNull::from(self).addr())
    }
}

// SAFETY: a share touches no value when it is moved or dropped. `Queue` has the bounds for values.
unsafe impl<T> Send for Kept<T> {}
// SAFETY: the cells are used only by the desk's thread, and by `vacate` while it has none.
unsafe impl<T> Sync for Kept<T> {}

impl<T> Default for Kept<T> {
    fn default() -> Self {
        Self { head: Hold(Cell::new(None)), tail: Hold(Cell::new(None)), habits: Habits::new() }
    }
}

impl<T> Belongings for Kept<T> {
    fn vacate(&self) {
        drop((self.head.take(), self.tail.take()));
    }
}
