//! The list of blocks, and the calls that move along it.
//!
//! `head` never passes `tail`, which is the last block or the one before. Whoever finds an end
//! behind moves it on, and has a share of the block that it moves it from, so no CAS meets a reused
//! address. Whoever moves `head` retires the old block.
//!
//! Values leave in the order of their slots. A push is in the queue once its slot, or any later one,
//! is full, unless it is then abandoned and starts again. A pop takes effect at its CAS on the
//! cursor. A slot is abandoned only when a later one is full or a block is about to be linked, and
//! a block is linked with a value in it: so a push repeats only because another has succeeded.
//!
//! The ends and the links are `SeqCst`, as a block's words are, and for the fences R and W.

use core::mem::{self, MaybeUninit};
use core::ptr::{self, NonNull};

use super::block::{Block, Front, Header, Origin, Refusal};
use super::share::{Share, User, Users, block_at};
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicPtr, HEAD_START, ValueCell, fence_after_rmw, spin};

/// It drops no values: its owner must take them out first.
pub(super) struct Chain<T> {
    users: Users<T>,
    /// Null until the first push.
    head: AtomicPtr<Header>,
    /// Null until just after that.
    tail: AtomicPtr<Header>,
}

impl<T> Chain<T> {
    pub(super) const fn new() -> Self {
        Self {
            users: Users::new(),
            head: AtomicPtr::new(ptr::null_mut()),
            tail: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// # Safety
    ///
    /// `value` must be initialized, and is moved out of.
    #[inline]
    pub(super) unsafe fn push(&self, value: &MaybeUninit<T>) {
        // SAFETY: it is this thread's desk, and nothing else is done with it while the block is in
        // use. After a refusal the value is still here.
        unsafe {
            if let Some(user) = self.users.ready()
                && user.tail.peek().is_some_and(|block| block.push(user.pusher(), value).is_ok())
            {
                return user.habits.count_push();
            }
            self.push_slowly(value);
        }
    }

    /// # Safety
    ///
    /// As for `push`.
    #[cold]
    #[inline(never)]
    unsafe fn push_slowly(&self, value: &MaybeUninit<T>) {
        let user = self.users.desk(|_| true);
        let landed_in = loop {
            let last = self.last(&user);
            // SAFETY: it is this thread's desk. After a refusal the value is still here.
            match last.map(|block| (unsafe { block.push(user.pusher(), value) }, block)) {
                Some((Ok(()), block)) => break block,
                Some((Err(Refusal::Abandoned), block)) => user.tail.put(block),
                full => {
                    // SAFETY: the caller's promise. If this fails, the value is still here.
                    let new = unsafe { self.append(full.map(|(_, block)| block), &user, value) };
                    if let Some(new) = new {
                        break new;
                    }
                }
            }
        };
        user.tail.put(landed_in);
        user.habits.count_push();
    }

    /// Links a new block that has `value` in it after `last`, unless another thread links one first.
    ///
    /// # Safety
    ///
    /// As for `push`, if it succeeds.
    unsafe fn append(
        &self,
        last: Option<Share<T>>,
        user: &User<T>,
        value: &MaybeUninit<T>,
    ) -> Option<Share<T>> {
        // With `last` and the new block, a thread that is frozen here would otherwise keep three.
        drop(user.head.take());
        let capacity = last.as_deref().map_or(Block::<T>::FEWEST, Block::next_capacity);
        let follow = |last: &Block<T>| {
            let earlier = last.seal();
            let owner = user.habits.pushes_alone(earlier, capacity).then(|| user.pusher());
            Origin { earlier, owner }
        };
        let origin = || last.as_deref().map(follow).unwrap_or_default();
        // SAFETY: the caller's promise.
        let new = unsafe { Share::new(capacity, value, origin) };
        let new = new.link(self.link_after(last.as_deref()))?;
        self.move_tail(last.as_ref().map_or(ptr::null_mut(), Share::as_raw), new.as_raw());
        Some(new)
    }

    /// While `tail` is null no block has a successor, so `head` is the first.
    fn link_after<'a>(&'a self, block: Option<&'a Block<T>>) -> &'a AtomicPtr<Header> {
        block.map_or(&self.head, |block| &block.header.next)
    }

    /// A block that was the last at some moment of the call, unless there has been no push.
    fn last(&self, user: &User<T>) -> Option<Share<T>> {
        loop {
            // SAFETY: it is this thread's desk, and `move_head` is what retires blocks.
            let block = user.tail.take().or_else(|| unsafe { Share::of(&self.tail, user) });
            let next = self.link_after(block.as_deref()).load(SeqCst);
            if next.is_null() {
                return block;
            }
            self.move_tail(block.as_ref().map_or(ptr::null_mut(), Share::as_raw), next);
        }
    }

    /// Afterwards `tail` is past `from`, whoever moved it.
    fn move_tail(&self, from: *mut Header, to: *mut Header) {
        // Relaxed on failure: the fence W orders what it saw with a reader's R.
        let _ = self.tail.compare_exchange(from, to, SeqCst, Relaxed);
    }

    /// Claims the oldest value, and calls `take` with its cell, which is full and that call's alone.
    /// `take` must move the value out, and do nothing else.
    #[inline]
    pub(super) fn pop<R>(&self, take: impl FnOnce(&ValueCell<T>) -> R) -> Option<R> {
        // SAFETY: nothing else is done with the desk while the block is in use.
        let block = self.users.ready().and_then(|user| unsafe { user.head.peek() });
        match block.map_or(Err(false), Block::claim) {
            Ok(slot) => Some(take(slot.value())),
            Err(lost) => self.pop_slowly(lost, take),
        }
    }

    #[inline(never)]
    fn pop_slowly<R>(&self, mut lost: bool, take: impl FnOnce(&ValueCell<T>) -> R) -> Option<R> {
        let user = self.has_blocks().then(|| self.users.desk(|_| true))?;
        loop {
            // SAFETY: nothing else is done with the desk while the block is in use.
            if lost && let Some(block) = unsafe { user.head.peek() } {
                block.let_rival_pop();
            }
            if self.is_empty_at(&user, true) {
                return None;
            }
            // SAFETY: nothing else is done with the desk while the block is in use.
            match unsafe { user.head.peek() }.map_or(Err(false), Block::claim) {
                Ok(slot) => return Some(take(slot.value())),
                Err(to_another) => lost = to_another,
            }
        }
    }

    /// A queue that has never had a value answers without giving the caller a desk.
    fn has_blocks(&self) -> bool {
        !self.head.load(SeqCst).is_null()
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.has_blocks() || self.is_empty_at(&self.users.desk(|_| true), false)
    }

    /// Leaves `user` with a share of the block that gave the answer. There must have been a push.
    /// To a pop, which clears the way here, false means only that it should try to claim a slot.
    #[inline]
    fn is_empty_at(&self, user: &User<T>, is_pop: bool) -> bool {
        loop {
            // SAFETY: it is this thread's desk, and `move_head` is what retires blocks.
            let block = user.head.take().or_else(|| unsafe { Share::of(&self.head, user) });
            let block = block.expect("a queue keeps its last block");
            let is_empty = match block.front() {
                Front::Hole(slot) if is_pop => {
                    slot.decide_soon();
                    false
                }
                Front::Value | Front::Hole(_) => false,
                Front::Empty { is_coming } => {
                    let waits = is_pop && user.habits.is_in_a_stream(block.popped()) && is_coming;
                    if waits {
                        spin(HEAD_START);
                    }
                    !waits
                }
                Front::UsedUp if self.move_head(&block) => continue,
                Front::UsedUp => true,
            };
            user.head.put(block);
            return is_empty;
        }
    }

    /// Moves `head` past a block that is used up. Returns false if that is the last.
    #[cold]
    fn move_head(&self, block: &Share<T>) -> bool {
        let (old, next) = (block.as_raw(), block.header.next.load(SeqCst));
        if next.is_null() {
            return false;
        }
        self.move_tail(old, next);
        // Relaxed on failure: the caller loads it again.
        if let Ok(unlinked) = self.head.compare_exchange(old, next, SeqCst, Relaxed) {
            fence_after_rmw(); // W
            // SAFETY: it is `block`, and the queue's share goes to whoever unlinks it.
            unsafe { Share::from_raw(NonNull::new_unchecked(unlinked)) }.retire(&self.users);
        }
        true
    }

    /// Never more than the queue held during the call, and less only by the pops that overlap it.
    pub(super) fn len(&self) -> usize {
        let Some(user) = self.has_blocks().then(|| self.users.desk(|_| true)) else { return 0 };
        let last = self.last(&user).expect("a queue keeps its last block");
        let pushed = last.pushed();
        user.tail.put(last);
        self.is_empty_at(&user, false);
        // SAFETY: nothing else is done with the desk while the block is in use.
        let popped = unsafe { user.head.peek() }.map_or(0, Block::popped);
        // Each value has a slot in memory, so the difference fits.
        pushed.saturating_sub(popped) as usize
    }

    /// # Safety
    ///
    /// As for `push`.
    #[inline]
    pub(super) unsafe fn push_mut(&mut self, value: &MaybeUninit<T>) {
        // SAFETY: the caller's promise. No call is running, so `tail` is the last block, and the
        // queue's share keeps it.
        unsafe {
            let last = NonNull::new(*self.tail.get_mut()).map(|last| block_at(last).as_ref());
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
        let capacity = last.map_or(Block::<T>::FEWEST, Block::next_capacity);
        let origin = || Origin { earlier: last.map_or(0, Block::seal), owner: None };
        // SAFETY: the caller's promise.
        let new = unsafe { Share::new(capacity, value, origin) };
        // Relaxed: the queue is borrowed exclusively.
        self.link_after(last).store(new.as_raw(), Relaxed);
        self.tail.store(new.as_raw(), Relaxed);
        // Its one share is now the queue's.
        mem::forget(new);
    }

    #[inline]
    pub(super) fn pop_mut(&mut self) -> Option<T> {
        loop {
            let first = NonNull::new(*self.head.get_mut())?;
            // SAFETY: the queue's share keeps the block, and the queue is borrowed exclusively. So
            // no slot is announced, and a block with a successor and no value is used up.
            unsafe {
                let block = block_at::<T>(first).as_ref();
                if let Some(slot) = block.claim_alone() {
                    return Some(slot.value().take());
                }
                let next = NonNull::new(block.header.next.load(Relaxed))?;
                self.head.store(next.as_ptr(), Relaxed);
                drop(Share::<T>::from_raw(first));
            }
        }
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        let mut next = NonNull::new(*self.head.get_mut());
        while let Some(header) = next {
            // SAFETY: the queue has a share of each linked block.
            let block = unsafe { Share::<T>::from_raw(header) };
            // Relaxed: the queue is borrowed exclusively.
            next = NonNull::new(block.header.next.load(Relaxed));
        }
    }
}
