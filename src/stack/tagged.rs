//! The stack: a tagged list whose nodes each hold a value, and a pool of nodes that do not.
//!
//! A value is written before its node is pushed and read only after its node has been popped, so
//! only a node's owner ever touches it.

use alloc::vec::Vec;
use core::marker::PhantomData;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::{fmt, iter, mem};

use super::TakeAll;
use super::list::{Link, List};
use super::pool::{Cache, Pool};
use crate::memory::drop_each;
use crate::sys::CachePadded;

/// A last-in, first-out stack: Treiber's, with a version tag against the ABA problem.
///
/// A push or a pop is one double-width CAS, and is lock-free where
/// [`AtomicTagged`](crate::atomic::AtomicTagged) is. Nodes are reused and not freed, so the stack
/// keeps the memory of its peak length, and up to 64 nodes for each thread, until
/// [`shrink_to_fit`](Self::shrink_to_fit) or its drop. A thread's first push or pop may allocate
/// its node cache.
///
/// Its head keeps a pointer in an integer, so Miri warns of integer-to-pointer casts.
///
/// ```
/// use unlatched::Stack;
///
/// static JOBS: Stack<u32> = Stack::new();
///
/// JOBS.push(1);
/// JOBS.push(2);
/// assert_eq!(JOBS.pop(), Some(2));
/// ```
pub struct Stack<T> {
    pub(super) values: CachePadded<List<T>>,
    pool: Pool<T>,
    _values: PhantomData<T>,
}

// SAFETY: the stack owns its values and its nodes.
unsafe impl<T: Send> Send for Stack<T> {}
// SAFETY: values move between threads, and are never shared. A node's value is used by the node's
// one owner, and a cache by the thread that has that entry.
unsafe impl<T: Send> Sync for Stack<T> {}
impl<T> UnwindSafe for Stack<T> {}
impl<T> RefUnwindSafe for Stack<T> {}

impl<T> Stack<T> {
    /// An empty stack. Does not allocate.
    pub const fn new() -> Self {
        Self { values: CachePadded::new(List::new()), pool: Pool::new(), _values: PhantomData }
    }

    /// An empty stack with `capacity` nodes allocated. Nodes in one thread's cache are not there
    /// for the others, so allow for that if no push may allocate.
    ///
    /// # Panics
    ///
    /// With the cause, if `capacity` overflows or cannot be allocated.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        let stack = Self::new();
        if let Err(error) = stack.pool.reserve(capacity) {
            panic!("{error}");
        }
        stack
    }

    /// Puts `value` on top. Lock-free; allocates when no node is free.
    #[inline]
    pub fn push(&self, value: T) {
        let cache = self.pool.ready();
        let node = self.pool.take(cache);
        // SAFETY: the pool gave this thread the node.
        unsafe { node.value().put(value) };
        self.values.push_by(cache.map(|cache| &cache.cached), node);
    }

    /// Takes the top value, or `None` if the stack is empty. Lock-free.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let cache = self.pool.ready();
        let node = self.values.pop_by(cache.map(|cache| &cache.cached))?;
        // SAFETY: winning the CAS gave this thread the node.
        Some(unsafe { self.recycle_to(cache, node) })
    }

    /// Takes the value out of `node`, and returns the node to the pool.
    ///
    /// # Safety
    ///
    /// The caller must own the node, having taken it from this stack's values.
    #[inline]
    pub(super) unsafe fn recycle(&self, node: Link<T>) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.recycle_to(self.pool.ready(), node) }
    }

    /// # Safety
    ///
    /// As for `recycle`.
    #[inline]
    unsafe fn recycle_to(&self, cache: Option<&Cache<T>>, node: Link<T>) -> T {
        // SAFETY: the node is the caller's, and was pushed with a value.
        let value = unsafe { node.value().take() };
        self.pool.give(cache, node);
        value
    }

    /// Whether the stack was empty at one moment during the call. Lock-free, and never allocates.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.values.first().is_none()
    }

    /// Takes every value in one step, newest first. Lock-free.
    ///
    /// Values that the iterator has not given when it is dropped are dropped with it.
    pub fn take_all(&self) -> TakeAll<'_, T> {
        TakeAll::new(self)
    }

    /// Frees the nodes that hold no value, by moving the values to a new allocation. Meanwhile
    /// it needs room for two more copies of them.
    ///
    /// # Panics
    ///
    /// If the new nodes cannot be allocated. The stack is then unchanged.
    pub fn shrink_to_fit(&mut self) {
        let len = iter::successors(self.values.first(), |node| node.next()).count();
        let values = Vec::from_iter(mem::replace(self, Self::with_capacity(len)));
        self.extend(values.into_iter().rev());
    }
}

impl<T> Drop for Stack<T> {
    fn drop(&mut self) {
        if mem::needs_drop::<T>() {
            let mut nodes = iter::successors(self.values.first(), |node| node.next());
            // SAFETY: nobody else is left, and each of these nodes has a value and is met once.
            drop_each(|| nodes.next().map(|node| unsafe { node.value().take() }));
        }
    }
}

impl<T> Default for Stack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Stack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stack").field("is_empty", &self.is_empty()).finish_non_exhaustive()
    }
}
