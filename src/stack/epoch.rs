//! Treiber's stack on a single-word CAS.
//!
//! A popper pins the epoch before it loads the head, and a popped node is freed only when every
//! thread pinned at that time has unpinned. So while a popper holds a node's address, that address
//! cannot come back as another node: no ABA, and no use after free. Each operation takes effect at
//! its successful CAS, or at the load that finds the stack empty.
//!
//! Those accesses are `SeqCst`: a push's Release half pairs with a popper's Acquire load, and the
//! total order makes Empty agree with every other sequentially consistent operation.

mod participant;

use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{fmt, ptr};

use crate::backoff::Backoff;
use crate::memory::{ValueCell, drop_each};
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicPtr, CachePadded, Cell};

struct Node<T> {
    /// Never changes once the node is published.
    next: Cell<*mut Node<T>>,
    value: ValueCell<T>,
}

/// A last-in, first-out stack that returns memory to the allocator while it is shared.
///
/// It needs no double-width CAS, but is slower than [`Stack`](super::Stack): every push allocates,
/// and `crossbeam-epoch` frees the nodes. A thread that stalls inside a push or pop, or while pinned by
/// other code, delays all that freeing, though never another thread's push or pop. Values are
/// moved out at once either way.
///
/// It is the one type that cannot be shared with a [plug-in](crate#plug-ins): `push` and `pop` panic,
/// before they touch the stack, in any copy of the crate but the one that made it.
///
/// Under Miri it is reported to fail Stacked Borrows, inside `crossbeam-epoch`.
///
/// ```
/// use unlatched::EpochStack;
///
/// let stack = EpochStack::new();
/// stack.push("a");
/// stack.push("b");
/// assert_eq!(stack.pop(), Some("b"));
/// ```
pub struct EpochStack<T> {
    head: CachePadded<AtomicPtr<Node<T>>>,
    /// The address of the collector that every pin must be in. Each copy of the crate has its own.
    collector: usize,
    _values: PhantomData<T>,
}

// SAFETY: the stack owns its values and its nodes.
unsafe impl<T: Send> Send for EpochStack<T> {}
// SAFETY: values move between threads, and are never shared.
unsafe impl<T: Send> Sync for EpochStack<T> {}
impl<T> UnwindSafe for EpochStack<T> {}
impl<T> RefUnwindSafe for EpochStack<T> {}

impl<T> EpochStack<T> {
    /// An empty stack.
    pub fn new() -> Self {
        // Setting the collector up takes a lock, once in a process. Keep that out of `push` and `pop`.
        let collector = ptr::from_ref(crossbeam_epoch::default_collector()).addr();
        participant::prepare();
        let head = CachePadded::new(AtomicPtr::from(ptr::null_mut()));
        Self { head, collector, _values: PhantomData }
    }

    #[inline]
    fn pin(&self) -> crossbeam_epoch::Guard {
        assert!(
            ptr::from_ref(crossbeam_epoch::default_collector()).addr() == self.collector,
            "this `EpochStack` was made by another copy of `unlatched`, such as a plug-in's, whose \
             epochs this copy cannot join: share a `Stack` instead"
        );
        participant::pin()
    }

    /// Puts `value` on top. Lock-free; allocates.
    pub fn push(&self, value: T) {
        // The head is not followed here, but unpinned it could be freed and its address reused, and
        // the link would then have the provenance of the dead node.
        let _pin = self.pin();
        let raw = Box::into_raw(Box::new(Node {
            next: Cell::new(ptr::null_mut()),
            value: ValueCell::empty(),
        }));
        // SAFETY: nobody else knows the node yet.
        unsafe { (*raw).value.put(value) };
        let mut backoff = Backoff::new();
        loop {
            // Relaxed, here and on failure: a guess, which the CAS checks.
            let head = self.head.load(Relaxed);
            // SAFETY: nobody else knows the node until the CAS succeeds.
            unsafe { (*raw).next.set(head) };
            if self.head.compare_exchange(head, raw, SeqCst, Relaxed).is_ok() {
                return;
            }
            backoff.pause();
        }
    }

    /// Takes the top value, or `None` if the stack is empty. Lock-free; may allocate and free.
    pub fn pop(&self) -> Option<T> {
        let pin = self.pin();
        let mut backoff = Backoff::new();
        loop {
            let head = self.head.load(SeqCst);
            // SAFETY: the node was in the stack after this thread pinned, so it is not freed yet.
            let node = unsafe { head.as_ref() }?;
            // Relaxed on failure: the loop loads again.
            if self.head.compare_exchange(head, node.next.get(), SeqCst, Relaxed).is_ok() {
                // SAFETY: winning the CAS gave this thread the value, and the duty to free the
                // node. Freeing it runs no code of `T`'s, so any thread may do it, at any time.
                unsafe {
                    pin.defer_unchecked(move || drop(Box::from_raw(head)));
                    return Some(node.value.take());
                }
            }
            backoff.pause();
        }
    }

    /// Whether the stack was empty at one moment during the call. Wait-free, and never allocates.
    pub fn is_empty(&self) -> bool {
        self.head.load(SeqCst).is_null()
    }

    fn pop_mut(&mut self) -> Option<T> {
        let head = ptr::NonNull::new(*self.head.get_mut())?;
        // SAFETY: the stack owns the node, and `&mut self` means that no pop is looking at it.
        let node = unsafe { Box::from_raw(head.as_ptr()) };
        // Relaxed: whatever ends the exclusive access orders this.
        self.head.store(node.next.get(), Relaxed);
        // SAFETY: the node was in the stack, so it has a value, and now it is ours.
        Some(unsafe { node.value.take() })
    }
}

impl<T> Drop for EpochStack<T> {
    fn drop(&mut self) {
        drop_each(|| self.pop_mut());
    }
}

impl<T> Default for EpochStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for EpochStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EpochStack").field("is_empty", &self.is_empty()).finish_non_exhaustive()
    }
}

/// The values of an [`EpochStack`], newest first.
///
/// ```
/// assert!(unlatched::EpochStack::from([1, 2, 3]).into_iter().eq([3, 2, 1]));
/// ```
pub struct EpochIntoIter<T>(EpochStack<T>);

impl<T> IntoIterator for EpochStack<T> {
    type Item = T;
    type IntoIter = EpochIntoIter<T>;

    fn into_iter(self) -> EpochIntoIter<T> {
        EpochIntoIter(self)
    }
}

impl<T> Iterator for EpochIntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop_mut()
    }
}

impl<T> FusedIterator for EpochIntoIter<T> {}

impl<T> fmt::Debug for EpochIntoIter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EpochIntoIter").field(&self.0).finish()
    }
}
