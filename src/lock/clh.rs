//! The queue lock of Craig, Landin and Hagersten: each waiter watches the node of the one before.
//!
//! The swap on `tail` fixes the order. A node belongs to its locker until the unlock, and then to
//! the successor that watches it. With no successor, the unlock takes it back and leaves `tail`
//! null. So a free lock has no node, `new` is `const`, and `try_lock` follows no pointer.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use lock_api::RawMutex;

use super::wait::{self, Spin, Wait};
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicBool, AtomicPtr, CachePadded};
use crate::thread::{self, Client};

/// A first-come, first-served spin lock in one word, whose waiters each have their own cache line.
///
/// Locking takes a node from the heap. Each thread keeps one for reuse, so an uncontended lock
/// allocates only on a thread's first use, or while the thread holds another.
///
/// ```
/// let lock = unlatched::lock::ClhLock::new(0);
/// *lock.lock() += 1;
/// assert_eq!(lock.into_inner(), 1);
/// ```
pub type ClhLock<T> = lock_api::Mutex<RawClh, T>;

/// The algorithm of [`ClhLock`]. See [`raw`](super::raw) for an example.
pub struct RawClh<W = Spin> {
    /// The latest arrival's node, or null when the lock is free.
    tail: AtomicPtr<Node>,
    policy: PhantomData<W>,
}

#[derive(Default)]
struct Node {
    released: CachePadded<AtomicBool>,
}

/// Room for the node that a thread keeps for reuse. It is in a box, attached to the thread.
#[derive(Default)]
struct Spare(Cell<Option<Box<Node>>>);

impl Spare {
    /// Swaps this thread's spare node for `node`. Gives `node` back if the thread has no room for one.
    #[inline]
    fn replace(node: Option<Box<Node>>) -> Option<Box<Node>> {
        match thread::attached(Client::Lock) {
            // SAFETY: only `attach` sets this attachment, and it is unset before its box is freed.
            Some(spare) => unsafe { spare.cast::<Self>().as_ref() }.0.replace(node),
            None => node,
        }
    }

    /// Gives this thread room for a node, unless it has that already or is past its exit work.
    fn attach() {
        let new = || NonNull::from(Box::leak(Box::<Self>::default())).cast();
        // SAFETY: the attachment is always a box from `new`, which only the exit work frees.
        unsafe {
            let free = |spare: NonNull<()>| drop(Box::from_raw(spare.cast::<Self>().as_ptr()));
            thread::attach(Client::Lock, |known| known.unwrap_or_else(new), free);
        }
    }
}

impl Node {
    #[cold]
    fn allocate() -> Box<Self> {
        Spare::attach();
        Box::default()
    }

    #[inline]
    fn take() -> NonNull<Self> {
        let node = Spare::replace(None).unwrap_or_else(Self::allocate);
        // Relaxed: the write to `tail` publishes it.
        node.released.store(false, Relaxed);
        NonNull::from(Box::leak(node))
    }

    /// # Safety
    ///
    /// `node` must come from `take`, and nobody may use it again.
    #[inline]
    unsafe fn recycle(node: NonNull<Self>) {
        // SAFETY: `take` leaked this box, and the caller is its last user.
        let node = unsafe { Box::from_raw(node.as_ptr()) };
        drop(Spare::replace(Some(node)));
    }
}

/// The holder's node.
#[derive(Debug)]
pub struct Queued(NonNull<Node>);

// SAFETY: a node is an atomic on the heap, tied to no thread.
unsafe impl Send for Queued {}
// SAFETY: a shared `Queued` gives access to nothing.
unsafe impl Sync for Queued {}

// SAFETY: a thread enters when it found `tail` null, or when the one just before it has left. A
// forgotten guard's node is on the heap, so the lock can be moved. Nothing unwinds once queued.
unsafe impl<W: Wait> RawMutex for RawClh<W> {
    const INIT: Self = Self { tail: AtomicPtr::new(ptr::null_mut()), policy: PhantomData };

    type Guard = Queued;

    #[inline]
    fn lock(&self) -> Queued {
        let node = Node::take();
        // Release publishes the node to the next swap. Acquire takes the previous node, or pairs
        // with the CAS in `unlock`.
        if let Some(previous) = NonNull::new(self.tail.swap(node.as_ptr(), AcqRel)) {
            // SAFETY: a node that has a successor is freed only by that successor, this thread.
            // Acquire: pairs with the store in `unlock`.
            wait::until::<W>(|| unsafe { previous.as_ref() }.released.load(Acquire));
            // SAFETY: that store was its locker's last use of it.
            unsafe { Node::recycle(previous) };
        }
        Queued(node)
    }

    #[inline]
    fn try_lock(&self) -> Option<Queued> {
        let node = Node::take();
        // AcqRel: as in `lock`.
        if self.tail.compare_exchange(ptr::null_mut(), node.as_ptr(), AcqRel, Relaxed).is_ok() {
            return Some(Queued(node));
        }
        // SAFETY: the node was never shared.
        unsafe { Node::recycle(node) };
        None
    }

    #[inline]
    unsafe fn unlock(&self, Queued(node): Queued) {
        // Release: pairs with the Acquire on `tail` in `lock` and `try_lock`.
        if self.tail.compare_exchange(node.as_ptr(), ptr::null_mut(), Release, Relaxed).is_ok() {
            // SAFETY: the node was still the tail, so no other thread has taken its address.
            unsafe { Node::recycle(node) };
        } else {
            // SAFETY: the successor frees the node only after this store.
            let released: &AtomicBool = unsafe { &node.as_ref().released };
            // Release: pairs with the load in `lock`.
            released.store(true, Release);
        }
    }

    #[inline]
    fn is_locked(&self) -> bool {
        // Relaxed: a hint, which gives no access to the data.
        !self.tail.load(Relaxed).is_null()
    }
}

impl<W> Drop for RawClh<W> {
    fn drop(&mut self) {
        let forgotten = *self.tail.get_mut();
        if !forgotten.is_null() {
            // SAFETY: waiters and guards borrow the lock, so this node's guard was forgotten.
            drop(unsafe { Box::from_raw(forgotten) });
        }
    }
}

impl<W> fmt::Debug for RawClh<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawClh").field("tail", &self.tail.load(Relaxed)).finish()
    }
}
