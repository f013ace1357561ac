//! A domain of nodes: the public face of the protocol, which `Map` uses too.

use core::fmt;
use core::marker::PhantomData;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::ptr::{self, NonNull};

use super::domain::{Operation, RawDomain};
use super::node::{Guard, Node};
use super::retire::{Retirement, Then};
use super::slot::WriterFence;
use crate::memory::drop_each;
use crate::sys::Ordering::SeqCst;
use crate::sys::{UserAtomicPtr as AtomicPtr, fence, fence_after_rmw};

/// Protects and retires the [`Node`]s of one structure. The [module](super) has a guide.
///
/// It is at most 32 bytes, and keeps nothing for any thread. It owns the nodes that have been retired to it,
/// and the structure owns those that are still linked.
pub struct Domain<T> {
    pub(crate) raw: RawDomain,
    /// It drops values, and is invariant since they come in through a shared reference.
    _nodes: PhantomData<(T, *mut T)>,
}

// SAFETY: it owns what is retired, and no guard is usable while it moves.
unsafe impl<T: Send> Send for Domain<T> {}
// SAFETY: any thread that shares it may read a value, or drop one that another thread retired.
unsafe impl<T: Send + Sync> Sync for Domain<T> {}
// Closures and destructors run only between its steps, so a panic leaves it whole.
impl<T: UnwindSafe> UnwindSafe for Domain<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Domain<T> {}

impl<T> Domain<T> {
    /// A domain with no nodes. Does not allocate.
    pub const fn new() -> Self {
        Self { raw: RawDomain::new(), _nodes: PhantomData }
    }

    /// A guard on the node that `root` points to, or `None` if that is null.
    ///
    /// Lock-free: it retries only if `root` changes meanwhile. It allocates only on a thread's first use
    /// of any domain, or from inside a closure or destructor that one has called. It may run the
    /// destructor of a retired node.
    ///
    /// # Safety
    ///
    /// - `root` must only ever be null or point to a node from [`Node::new`], with no mark. It must have
    ///   been stored with `Release`, or something stronger.
    /// - A node must not be retired while `root` points to it. So `root` must not itself be in a node
    ///   that can be unlinked: use [`try_protect`](Self::try_protect) there.
    /// - While the domain is shared, such nodes may be freed only through its own
    ///   [`retire_with`](Self::retire_with).
    #[inline]
    pub unsafe fn protect(&self, root: &AtomicPtr<Node<T>>) -> Option<Guard<'_, T>> {
        let (operation, load) = (self.raw.enter(), || NonNull::new(root.load(SeqCst)));
        loop {
            // SAFETY: the caller's promise, and the load is `SeqCst`.
            if let Some(guard) = unsafe { Self::try_protect_in(&operation, load) } {
                return Some(guard);
            }
            load()?;
        }
    }

    /// A guard on `node`, unless `reload` gives anything else, such as null or a marked pointer. That is
    /// called twice at most, and the second time is what validates the guard. It may panic, or use the
    /// domain.
    ///
    /// Wait-free, but for allocating and running a destructor as [`protect`](Self::protect) does.
    ///
    /// # Safety
    ///
    /// - `node` may have been freed, but must have no mark.
    /// - If `reload` gives that address, it must have just loaded the pointer, and a node from
    ///   [`Node::new`] must have been linked there while `reload` ran, by what the closure's own
    ///   `Acquire` loads show.
    /// - While the domain is shared, such nodes may be freed only through its own
    ///   [`retire_with`](Self::retire_with).
    #[inline]
    pub unsafe fn try_protect(
        &self,
        node: NonNull<Node<T>>,
        mut reload: impl FnMut() -> *mut Node<T>,
    ) -> Option<Guard<'_, T>> {
        let mut is_first = true;
        let load = || {
            if core::mem::take(&mut is_first) {
                // The closure's loads need not be `SeqCst`, so this orders them after the swap that last
                // released the slot. The second time, the reader's fence has just been made.
                fence_after_rmw();
            }
            // `node` may point to a dead node at the same address, so the guard gets the new pointer.
            NonNull::new(reload()).filter(|&now| now == node)
        };
        // SAFETY: the caller's promise, and both calls follow a fence.
        unsafe { Self::try_protect_in(&self.raw.enter(), load) }
    }

    /// Calls `unlink`, and retires the node that it returns. That node is dropped now if no guard is on
    /// it, and otherwise by its last guard. Returns whether there was one.
    ///
    /// The unlink is a closure because [`synchronize`](Self::synchronize) must know of a write before it
    /// takes effect. The closure may panic, or use the domain in any way but to call `synchronize`.
    ///
    /// Lock-free. It reads a cache line for each thread that uses this domain. It allocates as
    /// [`protect`](Self::protect) does, and when guards keep more than two of this thread's retired nodes.
    ///
    /// # Safety
    ///
    /// - The node must be from [`Node::new`] and [`Box::into_raw`], and this thread must have loaded the
    ///   pointer to it with `Acquire`, or have a guard on it.
    /// - It must have been unlinked for good, by writes that happen before the closure returns. From then on no `protect` may find
    ///   it, and no `reload` of a `try_protect` give it.
    /// - It must be retired only once, and all its guards must be from this domain.
    #[inline]
    #[doc(alias = "retire")]
    pub unsafe fn retire_with(&self, unlink: impl FnOnce() -> Option<NonNull<Node<T>>>) -> bool {
        let retirement = self.raw.enter().begin_retirement();
        let Some(node) = unlink() else { return false };
        // The writer's fence, which pairs with the reader's: see `RawDomain::readers_fence`.
        fence(SeqCst);
        // SAFETY: the caller's promise.
        drop(unsafe { self.retire(retirement, node, Then::Drop) });
        true
    }

    /// Waits until every node that was retired before this call has been dropped.
    ///
    /// Blocking; does not allocate. It holds up no reader or writer, and later ones do not hold it up,
    /// though it may wait for a thread that has stalled inside another call or a guard's drop. A
    /// `retire_with` that is under way counts as earlier if the caller has seen its unlink, and may if not. It polls, so it may return up to a
    /// millisecond late. It never returns if the caller has a guard on such a node. Called from the
    /// destructor of a retired node, it does not wait for destructors.
    pub fn synchronize(&self) {
        self.raw.synchronize(ptr::null_mut, || (), || true);
    }

    /// [`Operation::try_protect`], for a node.
    ///
    /// # Safety
    ///
    /// As for that, and the operation must be on a `Domain<T>`.
    #[inline(always)]
    pub(crate) unsafe fn try_protect_in<'d>(
        operation: &Operation<'d>,
        mut load: impl FnMut() -> Option<NonNull<Node<T>>>,
    ) -> Option<Guard<'d, T>> {
        let slots = &operation.owned.record.nodes;
        // SAFETY: the caller's promise, and `retire` pays these slots.
        unsafe {
            operation.try_protect(
                slots,
                #[inline(always)]
                || load().map(NonNull::cast),
            )
        }
        .map(Guard::new)
    }

    /// Retires the node of `guard`, which from then on has the structure's reference, and no slot.
    ///
    /// # Safety
    ///
    /// As for `retire`.
    #[inline(always)]
    pub(crate) unsafe fn retire_and_keep(
        &self,
        retirement: Retirement<'_>,
        guard: &mut Guard<'_, T>,
    ) {
        let node = guard.protected.as_ptr().cast();
        // SAFETY: the caller's promise. `retire` runs no user code, so it does not unwind, and the
        // reference that it returns is the one that `guard` has taken over.
        unsafe {
            guard.protected.take_over();
            core::mem::forget(self.retire(retirement, node, Then::Keep));
        }
    }

    /// The one way to retire. Returns the structure's reference.
    ///
    /// # Safety
    ///
    /// The caller must have unlinked `node` for good since `retirement` began, on this domain, and then
    /// made the writer's fence. Nothing else may retire it.
    #[inline(always)]
    pub(crate) unsafe fn retire(
        &self,
        retirement: Retirement<'_>,
        node: NonNull<Node<T>>,
        then: Then,
    ) -> Guard<'_, T> {
        let began = retirement.began;
        // SAFETY: the caller's promise, and this domain's hazards in these slots are all of its nodes.
        unsafe {
            self.raw
                .pay_readers::<Node<T>>(node.cast(), WriterFence::Ordinary, |r| r.nodes.in_use());
            retirement.attach(node.cast(), began, then);
            Guard::from_reference(node)
        }
    }
}

impl<T> Drop for Domain<T> {
    fn drop(&mut self) {
        // SAFETY: guards borrow the domain, so none is usable.
        let mut left = unsafe { self.raw.close(false) };
        // SAFETY: each is a boxed node that was retired here, and is now ours.
        drop_each(|| Some(unsafe { Box::from_raw(left.next()?.cast::<Node<T>>().as_ptr()) }));
    }
}

impl<T> Default for Domain<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Domain<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Domain").finish_non_exhaustive()
    }
}
