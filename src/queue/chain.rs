//! The list of blocks, and the calls that move along it.
//!
//! `head` never passes `tail`, which is the last block or the one before. Whoever finds an end behind
//! moves it on, and protects the block that it moves it from, so no CAS meets a reused address. Whoever
//! moves `head` retires the old block. A thread keeps the blocks that it last popped from and pushed to
//! protected between calls, so only a change of block costs a fence.
//!
//! Values leave in the order of their slots. A push is in the queue once its slot, or any later one,
//! is full, unless it is then abandoned and starts again. A pop takes effect at its CAS on the
//! cursor. A slot is abandoned only when a later one is full or a block is about to be linked, and
//! a block is linked with a value in it: so a push repeats only because another has succeeded.
//!
//! A channel *closes* its queue by deciding the last block's slots and linking [`END`] after it, by the
//! CAS that would link a block. So each push is either in the queue before that, or refused.
//!
//! The ends and the links are `SeqCst`, as a block's words are, and as `hazard` asks.

use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use super::block::{Block, Front, Pusher, Refusal};
use crate::hazard::{Allocation, Counted, Kept, Operation, RawDomain};
use crate::memory::ValueCell;
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicPtr, fence_after_rmw, spin};

/// How long a consumer that has caught up with a stream stays away, in nanoseconds. Right behind the
/// producer, it would take each cache line from it several times, and slow both down.
const HEAD_START: u32 = 1280;

type Link = AtomicPtr<Allocation>;

/// What a closed queue has after its last block, or in `head` if it never had one.
const END: *mut Allocation = ptr::dangling_mut();

/// The block that a link leads to.
fn target(link: *mut Allocation) -> Option<NonNull<Allocation>> {
    NonNull::new(link).filter(|_| link != END)
}

/// It drops no values: its owner must take them out first.
pub(super) struct Chain<T> {
    domain: RawDomain,
    /// Null until the first push.
    head: Link,
    /// Null until just after that.
    tail: Link,
    _blocks: PhantomData<*mut T>,
}

fn address_of<T>(block: Option<&Block<T>>) -> *mut Allocation {
    block.map_or(ptr::null_mut(), Block::address)
}

impl<T> Chain<T> {
    pub(super) const fn new() -> Self {
        Self {
            domain: RawDomain::new(),
            head: AtomicPtr::new(ptr::null_mut()),
            tail: AtomicPtr::new(ptr::null_mut()),
            _blocks: PhantomData,
        }
    }

    /// The block that the operation's record keeps for this queue, or else the one at that end, if
    /// there is one yet. Lock-free.
    ///
    /// # Safety
    ///
    /// The operation must be on this queue, and the block must not be used once that slot has changed.
    #[inline]
    unsafe fn block<'o>(&self, operation: &'o Operation<'_>, which: Kept) -> Option<&'o Block<T>> {
        let end = if matches!(which, Kept::Head) { &self.head } else { &self.tail };
        let memory = operation.kept(which).or_else(|| Self::protect(operation, which, end))?;
        // SAFETY: `protect` leaves only a validated block in the slot, and the caller answers for the rest.
        Some(unsafe { Block::at(memory).as_ref() })
    }

    /// An end that has had a block is never null again, so this never leaves a hazard unvalidated.
    fn protect(operation: &Operation<'_>, which: Kept, end: &Link) -> Option<NonNull<Allocation>> {
        let mut first = NonNull::new(end.load(SeqCst))?;
        loop {
            operation.keep(which, first);
            let second = NonNull::new(end.load(SeqCst)).expect("a queue keeps its last block");
            if second == first {
                operation.renew_kept(which, second);
                return Some(second);
            }
            first = second;
        }
    }

    /// Returns false if the queue is closed.
    ///
    /// # Safety
    ///
    /// `value` must be initialized, and is moved out of unless it is refused.
    #[inline]
    pub(super) unsafe fn push(&self, value: &MaybeUninit<T>) -> bool {
        // SAFETY: a kept block has been validated, and the record's owner is one thread at a time. After
        // a refusal the value is still here.
        unsafe {
            let Some((memory, me)) = self.domain.kept(Kept::Tail) else {
                return self.push_slowly(value);
            };
            Block::<T>::at(memory).as_ref().push(Pusher(me), value).is_ok()
                || self.push_slowly(value)
        }
    }

    /// # Safety
    ///
    /// As for `push`.
    #[cold]
    #[inline(never)]
    unsafe fn push_slowly(&self, value: &MaybeUninit<T>) -> bool {
        let operation = self.domain.enter();
        // SAFETY: each block is used only until the next `last`. After a refusal the value is still here.
        let is_pushed = unsafe {
            loop {
                let (last, false) = self.last(&operation) else { break false };
                match last.map(|block| block.push(Pusher(operation.owner()), value)) {
                    Some(Ok(())) => return true,
                    Some(Err(Refusal::Abandoned)) => {}
                    Some(Err(Refusal::NoRoom)) | None if self.append(&operation, last, value) => {
                        break true;
                    }
                    Some(Err(Refusal::NoRoom)) | None => {}
                }
            }
        };
        // After a refusal too, so that this thread asks the last block for no more slots.
        operation.release_kept(Kept::Tail);
        is_pushed
    }

    /// Refuses every push from now on. Lock-free. Any number of threads may call it.
    #[cfg(feature = "blocking")]
    pub(super) fn close(&self) {
        // SeqCst: the closing takes effect here. Its Release half lets a refused sender see why.
        // Relaxed on failure: `last` loads it again.
        let end = |link: &Link| link.compare_exchange(ptr::null_mut(), END, SeqCst, Relaxed);
        // A queue that has never had a value is closed without giving the caller a record.
        if end(&self.head).is_ok() || !self.has_blocks() {
            return;
        }
        let operation = self.domain.enter();
        // SAFETY: each block is used only until the next `last`.
        while let (Some(last), false) = unsafe { self.last(&operation) } {
            last.abandon_open_slots();
            _ = end(&last.header.next);
        }
        operation.release_kept(Kept::Tail);
    }

    /// Links a new block that has `value` in it after `last`, unless another thread links one first.
    ///
    /// # Safety
    ///
    /// As for `push`, if it succeeds.
    unsafe fn append(
        &self,
        operation: &Operation<'_>,
        last: Option<&Block<T>>,
        value: &MaybeUninit<T>,
    ) -> bool {
        // With `last` and the new block, a thread that is frozen here would otherwise keep three.
        operation.release_kept(Kept::Head);
        // SAFETY: the caller's promise.
        let new = unsafe { Block::after(last, Some(Pusher(operation.owner())), value) };
        // SeqCst: the push takes effect here. Relaxed on failure: the caller loads it again.
        if self
            .link_after(last)
            .compare_exchange(ptr::null_mut(), new.as_ptr(), SeqCst, Relaxed)
            .is_err()
        {
            // SAFETY: its only reference.
            unsafe { Allocation::drop_reference(new.cast()) };
            return false;
        }
        // We do not protect `new`. But if this succeeds, `head` has not reached it, so it is alive.
        self.move_tail(address_of(last), new.as_ptr());
        true
    }

    /// While `tail` is null no block has a successor, so `head` is the first.
    fn link_after<'a>(&'a self, block: Option<&'a Block<T>>) -> &'a Link {
        block.map_or(&self.head, |block| &block.header.next)
    }

    /// A block that was the last at some moment of the call, unless there has been no push, and whether
    /// the queue was closed then.
    ///
    /// # Safety
    ///
    /// As for `block`.
    unsafe fn last<'o>(&self, operation: &'o Operation<'_>) -> (Option<&'o Block<T>>, bool) {
        loop {
            // SAFETY: the caller's promise.
            let block = unsafe { self.block(operation, Kept::Tail) };
            let next = self.link_after(block).load(SeqCst);
            if target(next).is_none() {
                return (block, next == END);
            }
            self.move_tail(address_of(block), next);
            operation.release_kept(Kept::Tail);
        }
    }

    /// Afterwards `tail` is past `from`, whoever moved it.
    fn move_tail(&self, from: *mut Allocation, to: *mut Allocation) {
        // Relaxed on failure: the writer's fence orders what it saw with a reader's.
        let _ = self.tail.compare_exchange(from, to, SeqCst, Relaxed);
    }

    /// Claims the oldest value, and calls `take` with its cell, which is full and that call's alone.
    /// `take` must move the value out, and do nothing else.
    #[inline]
    pub(super) fn pop<R>(&self, take: impl FnOnce(&ValueCell<T>) -> R) -> Option<R> {
        // SAFETY: a kept block has been validated, and nothing changes the slot while it is in use.
        let block =
            self.domain.kept(Kept::Head).map(|(at, _)| unsafe { Block::<T>::at(at).as_ref() });
        match block.map_or(Err(false), Block::claim) {
            Ok(slot) => Some(take(slot.value())),
            Err(lost) => self.pop_slowly(block.filter(|_| lost).map(NonNull::from), take),
        }
    }

    /// `lost` is the kept block, if another pop has just won a CAS there.
    #[inline(never)]
    fn pop_slowly<R>(
        &self,
        lost: Option<NonNull<Block<T>>>,
        take: impl FnOnce(&ValueCell<T>) -> R,
    ) -> Option<R> {
        // SAFETY: its slot has not changed yet.
        lost.inspect(|block| unsafe { block.as_ref() }.let_rival_pop());
        let operation = self.has_blocks().then(|| self.domain.enter())?;
        loop {
            // SAFETY: the block is used only until the next turn.
            let (block, false) = (unsafe { self.first(&operation, true) }) else { return None };
            match block.claim() {
                Ok(slot) => return Some(take(slot.value())),
                Err(true) => block.let_rival_pop(),
                Err(false) => {}
            }
        }
    }

    /// A queue that has never had a value answers without giving the caller a record.
    fn has_blocks(&self) -> bool {
        target(self.head.load(SeqCst)).is_some()
    }

    pub(super) fn is_empty(&self) -> bool {
        // SAFETY: the block is not used.
        !self.has_blocks() || unsafe { self.first(&self.domain.enter(), false).1 }
    }

    /// The first block that is not used up, or else the last, and whether the queue is empty. To a pop,
    /// which clears the way here, false means only that it should try to claim a slot.
    ///
    /// # Safety
    ///
    /// As for `block`. There must have been a push.
    #[inline]
    unsafe fn first<'o>(&self, operation: &'o Operation<'_>, is_pop: bool) -> (&'o Block<T>, bool) {
        loop {
            // SAFETY: the caller's promise.
            let block = unsafe { self.block(operation, Kept::Head) };
            let block = block.expect("a queue keeps its last block");
            let is_empty = match block.front() {
                Front::Hole(slot) if is_pop => {
                    slot.decide_soon();
                    false
                }
                Front::Value | Front::Hole(_) => false,
                Front::Empty { is_coming } => {
                    let waits = is_pop && block.is_in_a_stream() && is_coming;
                    if waits {
                        spin(HEAD_START);
                    }
                    !waits
                }
                Front::UsedUp => match target(block.header.next.load(SeqCst)) {
                    Some(next) => {
                        self.move_head(operation, block.address(), next.as_ptr());
                        continue;
                    }
                    None => true,
                },
            };
            return (block, is_empty);
        }
    }

    /// Moves `head` past the block that the operation keeps there, and lets go of that.
    #[cold]
    fn move_head(&self, operation: &Operation<'_>, old: *mut Allocation, next: *mut Allocation) {
        self.move_tail(old, next);
        // Relaxed on failure: the caller loads it again.
        let unlinked = self.head.compare_exchange(old, next, SeqCst, Relaxed).ok();
        if unlinked.is_some() {
            // The writer's fence.
            fence_after_rmw();
        }
        operation.release_kept(Kept::Head);
        if let Some(unlinked) = unlinked.and_then(NonNull::new) {
            // SAFETY: it has left both ends, and the queue's reference goes to whoever unlinks it.
            unsafe { self.domain.retire_kept(unlinked) };
        }
    }

    /// How many values had been popped at some moment of the call.
    #[cfg(feature = "blocking")]
    pub(super) fn popped(&self) -> u64 {
        let Some(operation) = self.has_blocks().then(|| self.domain.enter()) else { return 0 };
        // SAFETY: there has been a push, and the block is used at once.
        unsafe { self.first(&operation, false).0.popped() }
    }

    /// Never more than the queue held during the call, and less only by the pops that overlap it.
    pub(super) fn len(&self) -> usize {
        let Some(operation) = self.has_blocks().then(|| self.domain.enter()) else { return 0 };
        // SAFETY: there has been a push, and each block is used at once.
        let (pushed, popped) = unsafe {
            let pushed = self.last(&operation).0.expect("a queue keeps its last block").pushed();
            (pushed, self.first(&operation, false).0.popped())
        };
        // Each value has a slot in memory, so the difference fits.
        pushed.saturating_sub(popped) as usize
    }

    /// # Safety
    ///
    /// As for `push`. The queue must not be closed.
    #[inline]
    pub(super) unsafe fn push_mut(&mut self, value: &MaybeUninit<T>) {
        // SAFETY: the caller's promise. No call is running, so `tail` is the last block, and the queue's
        // reference keeps it.
        unsafe {
            let last = NonNull::new(*self.tail.get_mut()).map(|last| Block::at(last).as_ref());
            if !last.is_some_and(|last| last.push_alone(value)) {
                self.append_alone(last, value);
            }
        }
    }

    /// # Safety
    ///
    /// As for `push`. `last` must be the last block, and no other call may be running.
    #[cold]
    unsafe fn append_alone(&self, last: Option<&Block<T>>, value: &MaybeUninit<T>) {
        // SAFETY: the caller's promise.
        let new = unsafe { Block::after(last, None, value) }.as_ptr();
        // Relaxed: the queue is borrowed exclusively.
        self.link_after(last).store(new, Relaxed);
        self.tail.store(new, Relaxed);
    }

    #[inline]
    pub(super) fn pop_mut(&mut self) -> Option<T> {
        loop {
            let first = target(*self.head.get_mut())?;
            // SAFETY: the queue's reference keeps the block, and the queue is borrowed exclusively. So a
            // block with a successor and no value is used up.
            unsafe {
                let block = Block::<T>::at(first).as_ref();
                if let Some(slot) = block.claim_alone() {
                    return Some(slot.value().take());
                }
                let next = target(block.header.next.load(Relaxed))?;
                self.head.store(next.as_ptr(), Relaxed);
                // Threads that have kept it will come back to it.
                self.domain.retire_kept(first);
            }
        }
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        let mut next = target(*self.head.get_mut());
        while let Some(memory) = next {
            // SAFETY: the queue has a reference to each linked block, and no thread will come back to one.
            // Relaxed: the queue is borrowed exclusively.
            unsafe {
                next = target(Block::<T>::at(memory).as_ref().header.next.load(Relaxed));
                Allocation::drop_reference(memory.cast());
            }
        }
    }
}
